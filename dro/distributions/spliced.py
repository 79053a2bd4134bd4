"""Observed losses up to a threshold, and a fitted law beyond it."""

import math
from typing import Any

import numpy as np

from dro.distributions.base import Distribution, Loss
from dro.distributions.discrete import Discrete
from dro.distributions.mixture import Mixture


class Spliced(Mixture):
    """With probability `share` a draw from `tail`, which lies wholly above `body`."""

    body: Discrete
    tail: Distribution
    share: float

    def __init__(self, body: Discrete, tail: Distribution, share: float) -> None:
        super().__init__([body, tail], [1 - share, share])
        self._set(body=body, tail=tail, share=share)

    def law_of(self, loss: Loss) -> Distribution:
        return self if loss is None else super().law_of(loss)

    def isf(self, tail: Any) -> Any:
        tail = np.asarray(tail, dtype=float)
        above = self.tail.isf(np.minimum(tail / self.share, 1.0))
        below = self.body.isf(np.maximum(tail - self.share, 0.0) / (1 - self.share))
        found = np.where(tail < self.share, above, below)
        return float(found) if found.ndim == 0 else found

    def var(self) -> float:
        if not math.isfinite(mean := self.mean()):
            return math.inf
        return float(self._average(lambda part: part.var() + (part.mean() - mean) ** 2))

    def __repr__(self) -> str:
        return f"Spliced({len(self.body):,} observations, then {self.tail!r})"
