"""The posteriors that a baseline and one alternative can form, as a set with an oracle.

Under the likelihood weight they form a convex set: p + y is one of them when, for some weight t,
t D(p + y/t) <= t log((1 - t)/t) / n, and that is convex in (y, t). So each objective's own
reduction to means finds a global maximum.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import scipy

from dro.bound import robust_bound
from dro.checks import Array
from dro.distributions import Discrete, Distribution, Loss, mix
from dro.objectives.base import Objective
from dro.objectives.expectation import Mean
from dro.oracle import Extremum, ScenarioOracle
from dro.results import Bound
from dro.routes.significance import searched
from dro.sets.likelihood import LikelihoodBall
from dro.solvers import ascent, significance

METHODS = ("likelihood", "significance", "symmetric")

_FARTHEST = 1.28
"""The best log likelihood ratio is at most 1 + W(1/e), which it nears when the gain is linear."""


class Doubt(NamedTuple):
    """A baseline, the observations behind it, and the rule that weighs an alternative."""

    baseline: Distribution
    n: float
    method: str

    def likelihood_ratio(self, alternative: Distribution) -> float:
        return math.exp(-self.n * LikelihoodBall(self.baseline, 0).distance(alternative))

    def weight(self, alternative: Distribution) -> float:
        """The posterior probability of the alternative, from even prior odds."""
        if self.method == "likelihood":
            ratio = self.likelihood_ratio(alternative)
            return ratio / (1 + ratio)
        assert isinstance(self.baseline, Discrete) and isinstance(alternative, Discrete)
        p, q = self.baseline.probs, alternative.probs
        alpha = significance.normal(p, q, self.n)
        if self.method == "symmetric":
            return alpha
        return alpha / (alpha + 1 - significance.normal(q, p, self.n))

    def posterior(self, alternative: Distribution) -> Distribution:
        weight = self.weight(alternative)
        return mix([self.baseline, alternative], [1 - weight, weight])


class Peak(NamedTuple):
    """The worst plausible model at the best radius, and a ceiling on every posterior mean."""

    worst: Bound
    ceiling: Callable[[], float]


def likelihood_peak(objective: Objective, baseline: Distribution, n: float) -> Peak:
    """Maximise gain(x) / (1 + exp(x)) over the log likelihood ratio x, for an expectation.

    The gain is concave in x, so there is one peak, and the gain's tangent there bounds it.
    """
    centre, ball = objective.evaluate(baseline), LikelihoodBall(baseline, 0)

    @cache
    def worst(x: float) -> Bound:
        return robust_bound(objective, ball.with_radius(x / n), "max")

    def ascent_at(x: float) -> float:
        """Has the sign of the slope of the weighted gain."""
        price = worst(x).multipliers.get("radius", 0.0) / n
        return float(price * (1 + math.exp(-x)) - (worst(x).value - centre))

    x = _FARTHEST
    if math.isfinite(worst(x).value) and ascent_at(x) < 0:
        low = x / 2
        while ascent_at(low) < 0 and low > 1e-12:
            x, low = low, low / 8
        x = scipy.optimize.brentq(ascent_at, low, x, xtol=1e-9) if ascent_at(low) >= 0 else low
    best = worst(x)

    def ceiling() -> float:
        gain, price = best._certificate.evidence.dual() - centre, best.multipliers.get("radius", 0)
        if not (price > 0 and math.isfinite(gain)):
            return centre + gain / 2
        odds = min(float(scipy.special.wrightomega(gain * n / price - x - 1)), 1.0)
        return float(centre + (gain - price / n * (x + math.log(odds))) * odds / (1 + odds))

    return Peak(best, ceiling)


class Posteriors(ScenarioOracle):
    """Maximises means over the posteriors, and remembers the alternative behind each."""

    def __init__(self, doubt: Doubt, loss: Loss) -> None:
        assert isinstance(doubt.baseline, Discrete)
        super().__init__(doubt.baseline, loss)
        self.doubt = doubt
        self.tol = 1e-8 if doubt.method == "likelihood" else 1e-6
        self._behind: WeakKeyDictionary[Distribution, Distribution] = WeakKeyDictionary()

    def maximize_array(self, heights: Array, atol: float) -> Extremum:
        baseline, (_, n, method) = self.scenarios, self.doubt
        if method != "likelihood":
            q = ascent.most_credible(heights, baseline.probs, n, method == "symmetric")
            return searched(self._posterior(baseline.reweighted(q)), heights)
        # Each flat end of a payoff counts as one scenario, whose ratio its members share.
        p, low, high = baseline.probs, heights.min(), heights.max()
        ends = [heights == low, (heights == high) & (high > low)]
        inner, masses = ~(ends[0] | ends[1]), [float(p @ end) for end in ends]
        lumped = Discrete.from_weights(
            np.append([low, high], heights[inner]), np.append(masses, p[inner])
        )
        worst, ceiling = likelihood_peak(Mean(), lumped, n)
        assert isinstance(worst.distribution, Discrete)
        q = np.zeros(len(p))
        q[inner] = worst.distribution.probs[2:]
        for end, mass, new in zip(ends, masses, worst.distribution.probs, strict=False):
            q[end] = p[end] / mass * new if mass else new / max(end.sum(), 1)
        posterior = self._posterior(baseline.reweighted(q))
        attained = posterior._average(heights)
        return Extremum(attained, max(ceiling(), attained), lambda: posterior, ceiling, "search")

    def alternative(self, posterior: Distribution) -> Distribution:
        """The alternative that leads to a posterior, or as far towards it as any does."""
        if posterior in self._behind:
            return self._behind[posterior]
        assert isinstance(posterior, Discrete)
        p = self.scenarios.probs
        change = posterior.probs - p
        least = float(np.max(-change[p > 0] / p[p > 0]))
        if least <= 0:
            return self.scenarios

        def at(weight: float) -> Discrete:
            return self.scenarios.reweighted(np.maximum(p + change / weight, 0.0))

        def shortfall(weight: float) -> float:
            return 1 - self.doubt.weight(at(weight)) / weight

        grid = np.linspace(min(least, 0.5), 0.5, 17)
        best = int(np.argmin([shortfall(weight) for weight in grid]))
        near = grid[max(best - 1, 0)], grid[min(best + 1, 16)]
        weight = scipy.optimize.minimize_scalar(shortfall, bounds=near, options={"xatol": 1e-10}).x
        if shortfall(weight) < 0 < shortfall(0.5):
            weight = scipy.optimize.brentq(shortfall, weight, 0.5, xtol=1e-14)
        return at(weight)

    def _posterior(self, alternative: Distribution) -> Discrete:
        posterior = self.doubt.posterior(alternative)
        assert isinstance(posterior, Discrete)
        self._behind[posterior] = alternative
        return posterior
