"""Weighted averages of distributions."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dro import checks
from dro.checks import Array
from dro.distributions.base import Distribution, Function, Loss
from dro.distributions.discrete import Discrete
from dro.distributions.streamed import Streamed
from dro.solvers.lazy import lazily


class Mixture(Distribution):
    """Draws from `components[k]` with probability `weights[k]`."""

    components: tuple[Distribution, ...]
    weights: Array

    def __init__(self, components: Sequence[Distribution], weights: Any) -> None:
        shares = np.array(weights, dtype=float)
        self._set(components=tuple(components), weights=checks.read_only(shares / shares.sum()))

    def expect(self, function: Function, breaks: Sequence[float] = ()) -> float:
        return float(self._average(lambda part: part.expect(function, breaks)))

    def mean(self) -> float:
        return float(self._average(lambda part: part.mean()))

    def stop_loss(self, retention: float) -> float:
        return float(self._average(lambda part: part.stop_loss(retention)))

    def sf(self, x: Any) -> Any:
        return self._average(lambda part: part.sf(x))

    def cdf(self, x: Any) -> Any:
        return self._average(lambda part: part.cdf(x))

    def support(self) -> tuple[float, float]:
        ends = [part.support() for part, _ in self._present()]
        return min(low for low, _ in ends), max(high for _, high in ends)

    def law_of(self, loss: Loss) -> Distribution:
        return Mixture([part.law_of(loss) for part in self.components], self.weights)

    def __repr__(self) -> str:
        if len(self.components) > 4:
            return f"Mixture({len(self.components)} components)"
        return " + ".join(f"{weight:.4g} x {part!r}" for part, weight in self._present())

    def _present(self) -> list[tuple[Distribution, float]]:
        pairs = zip(self.components, self.weights.tolist(), strict=True)
        return [(part, weight) for part, weight in pairs if weight > 0]

    def _average(self, measure: Callable[[Distribution], Any]) -> Any:
        return sum(weight * measure(part) for part, weight in self._present())


def mix(components: Sequence[Distribution], weights: Sequence[float] | Array) -> Distribution:
    """The mixture in its simplest form: discrete components give a `Discrete`."""
    kept = [(part, float(w)) for part, w in zip(components, weights, strict=True) if w > 0]
    if len(kept) == 1:
        return kept[0][0]
    streamed = [part for part, _ in kept if isinstance(part, Streamed)]
    if len(streamed) == len(kept) and all(part.values is streamed[0].values for part in streamed):
        shares = np.array([w for _, w in kept]) / math.fsum(w for _, w in kept)
        return streamed[0].with_probs(
            lazily(lambda *each: shares @ each, *(p.probs for p in streamed))
        )
    discrete = [(part, w) for part, w in kept if isinstance(part, Discrete)]
    if len(discrete) < len(kept):
        return Mixture([part for part, _ in kept], [w for _, w in kept])
    first = discrete[0][0]
    total = math.fsum(w for _, w in kept)
    if all(first.same_scenarios(part) for part, _ in discrete):
        return first.reweighted(np.sum([w * part.probs for part, w in discrete], axis=0))
    points, rows, _ = on_shared_points([part for part, _ in discrete])
    return points.reweighted(np.array([w / total for _, w in discrete]) @ rows)


def on_shared_points(models: Sequence[Discrete]) -> tuple[Discrete, Array, list[Any]]:
    """The distinct values of all the models, each model's probabilities on them, and its places."""
    stacked = np.concatenate([model.values for model in models])
    points, places = np.unique(stacked, axis=0, return_inverse=True)
    own = np.split(places.ravel(), np.cumsum([len(model) for model in models])[:-1])
    rows = [np.bincount(at, m.probs, len(points)) for at, m in zip(own, models, strict=True)]
    return Discrete(points)._with(columns=models[0].columns), np.array(rows), own
