"""Mixtures of a few laws that are not all lists of scenarios."""

import math
from collections.abc import Sequence

import numpy as np

from dro.checks import Array, Sign
from dro.distributions import Distribution, Loss
from dro.distributions.density import Density
from dro.distributions.growth import peak, unbounded_tails
from dro.distributions.transformed import Transformed
from dro.errors import InputError, UnsupportedError
from dro.oracle import Extremum, Oracle, Payoff
from dro.routes.request import Request
from dro.sets.models import ModelSet


def competing_laws(request: Request, sign: Sign) -> Extremum | None:
    whole = request.ambiguity
    rivals = next((p for p in whole.parts if isinstance(p, ModelSet) and p.scenarios is None), None)
    if rivals is None:
        return None
    if whole is not rivals or request.solver or not request.allows("linear"):
        raise UnsupportedError(
            f"{rivals!r} has no list of scenarios, which intersections and other methods need. "
            "Pass each model through dro.discretize."
        )
    oracle = request.remembered("laws", lambda: LawOracle(rivals.models, request.objective.loss))
    return request.ask(oracle, sign)


class LawOracle(Oracle):
    """An expectation is linear in the model, so one of the laws themselves is the best mixture."""

    def __init__(self, models: Sequence[Distribution], loss: Loss) -> None:
        self.models, self.loss = models, loss
        self.laws = [model.law_of(loss) for model in models]
        ends = np.array([_span(law) for law in self.laws])
        self.span = float(ends[:, 0].min()), float(ends[:, 1].max())
        self._middle = _rough_quantile(self.laws[0], 0.5)
        # The range would be a poor unit: a distant cap must not blur the result.
        self.scale = min(self.span[1] - self.span[0], 1.0)
        for tail in (1e-2, 1e-4, 1e-8, 1e-12):
            spread = max(
                _rough_quantile(law, 1 - tail) - _rough_quantile(law, tail) for law in self.laws
            )
            if spread > 0:
                self.scale = spread
                break
        if len(self.laws) > 1:
            self.scale += float(np.ptp([_rough_quantile(law, 0.5) for law in self.laws]))
        self.discrete = all(
            isinstance(law, Density) and law.lattice and (law.ppf(0.5) - self._middle).is_integer()
            for law in self.laws
        )

    def maximize(self, payoff: Payoff, atol: float) -> Extremum:
        def means() -> list[float]:
            return [_mean(law, payoff) for law in self.laws]

        values = means()
        if any(map(math.isnan, values)):
            raise InputError("The loss has no mean under one of the models: both tails diverge.")
        best = int(np.argmax(values))
        value, model = values[best], self.models[best]
        exact = payoff.is_step and not any(isinstance(law, Transformed) for law in self.laws)
        return Extremum(
            value,
            value,
            (lambda: model) if math.isfinite(value) else None,
            lambda: max(means()),
            "linear",
            "proved" if exact else "numerical",
            reason=None
            if math.isfinite(value)
            else f"It is infinite under {model!r}: cap the loss.",
        )

    def guess(self, level: float) -> float:
        return self._middle if level == 0.5 else _rough_quantile(self.laws[0], level)

    def split(self, low: float, high: float) -> float | None:
        if not self.discrete:
            return super().split(low, high)
        middle = self._middle + math.floor(low / 2 + high / 2 - self._middle)
        return next((x for x in (middle, middle + 1) if low < x < high), None)


def _mean(law: Distribution, payoff: Payoff) -> float:
    if not payoff.is_step:
        return law.expect(payoff, [payoff.knot])
    above = float(law.sf(payoff.knot))
    if above < 0.5:
        return payoff.below[0] + (payoff.above[0] - payoff.below[0]) * above
    return payoff.above[0] + (payoff.below[0] - payoff.above[0]) * float(law.cdf(payoff.knot))


def _span(law: Distribution) -> tuple[float, float]:
    if not isinstance(law, Transformed):
        return law.support()

    def end(side: float) -> float:
        def heights(x: Array) -> Array:
            return side * law.heights(x)

        endless = unbounded_tails(law.base, heights)
        return side * (math.inf if endless else peak(law.base, heights, law._grid[0])[1])

    return end(-1.0), end(1.0)


def _rough_quantile(law: Distribution, level: float) -> float:
    if not isinstance(law, Transformed):
        return float(law.ppf(level))
    _, heights, weights = law._grid
    order = np.argsort(heights)
    place = np.searchsorted(np.cumsum(weights[order]), level * weights.sum())
    return float(heights[order[min(int(place), len(order) - 1)]])
