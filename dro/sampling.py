"""How far a bound computed from a simulated sample can be trusted."""

import math
from typing import NamedTuple

import numpy as np

from dro.checks import Array
from dro.distributions import Discrete, Distribution
from dro.objectives.base import Objective
from dro.objectives.quantile import VaR
from dro.sets.ball import DivergenceBall
from dro.sets.base import AmbiguitySet

HANDFUL = 10
LEAST_SAMPLE = 100
"""A shorter list of equally likely values is more often a model than a sample."""


class Reweighting(NamedTuple):
    """A bound whose model reweights the scenarios of its baseline."""

    objective: Objective
    ambiguity: AmbiguitySet
    baseline: Discrete
    q: Array
    value: float

    @staticmethod
    def of(
        objective: Objective, ambiguity: AmbiguitySet, model: Distribution | None, value: float
    ) -> "Reweighting | None":
        baseline = ambiguity.baseline
        if not (isinstance(baseline, Discrete) and isinstance(model, Discrete)):
            return None
        same = baseline.same_scenarios(model)
        return Reweighting(objective, ambiguity, baseline, model.probs, value) if same else None

    @property
    def is_sample(self) -> bool:
        return self.baseline._weights is None or bool(np.ptp(self.baseline.probs) == 0)

    def effective_size(self) -> float:
        return float(1 / (self.q @ self.q))

    def warning(self) -> str | None:
        size = len(self.q)
        if size < LEAST_SAMPLE or not self.is_sample:
            return None
        carriers = min(self._carriers(), self.effective_size())
        if carriers >= HANDFUL:
            return None
        return (
            f"This bound rests on about {max(round(carriers), 1)} of the {size:,} scenarios. "
            "If they are a sample, a larger one may move it far."
        )

    def standard_error(self, price: float | None) -> float | None:
        """By the delta method: the dual is a sample mean, at multipliers that are near optimal."""
        size, parts = len(self.q), self.ambiguity.parts
        balls = [part for part in parts if part.baseline is not None]
        ball = balls[0]
        if not (self.is_sample and size > 1 and len(balls) == 1):
            return None
        if not (isinstance(ball, DivergenceBall) and ball.lumpable):
            return None
        if isinstance(self.objective, VaR):
            return self._quantile_error() if len(parts) == 1 else None
        heights = self._heights()
        if ball.radius == 0:
            influence = heights
        else:
            alone = heights if len(parts) == 1 else None
            influence = ball.influence(self.q * size, alone, price) if price else None
        return None if influence is None else float(influence.std(ddof=1) / math.sqrt(size))

    def _heights(self) -> Array | None:
        tangent = self.objective.tangent(self.baseline)
        return None if tangent is None else tangent(self.q)

    def _carriers(self) -> float:
        """The effective number of scenarios whose gain in mass moves the bound."""
        heights = self._heights()
        if heights is None:
            losses = self.baseline.per_scenario("loss", self.objective.loss)
            if isinstance(self.objective, VaR):
                return float(min((losses >= self.value).sum(), (losses <= self.value).sum()))
            heights = losses
        gains = np.maximum(self.q - 1 / len(self.q), 0.0) * np.abs(heights - heights.mean())
        if gains.sum() <= 1e-9 * np.ptp(heights):
            return math.inf
        gains /= gains.max()
        return float(gains.sum() ** 2 / (gains @ gains))

    def _quantile_error(self) -> float | None:
        """The bound is a sample quantile, so the binomial error of its rank gives its own."""
        law, size = self.baseline.law_of(self.objective.loss), len(self.q)
        tail = float(law.sf(self.value))
        if not 0 < tail < 1 - 1 / size:
            return None
        spread = 2 * math.sqrt(tail * (1 - tail) / size)
        return float(law.isf(max(tail - spread, 0.0)) - law.isf(min(tail + spread, 1.0))) / 4
