"""What each kind of partial knowledge proves about a sum.

The theorems are numbered as in Appendix C of Bernard, Kazzi and Vanduffel.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from dro.checks import EPS, Array, Sign
from dro.floats import least_float
from dro.routes.dependence.ceilings import Limit, Sum
from dro.sets.partial import FactorModel

STANDARD_ERRORS = 4
"""How far a simulated bound is moved to the cautious side."""
_BATCHES = 10


def cantelli(mean: float, std: float, tail: float) -> float:
    """Theorem 7: the largest mean of the top `tail` of a law with this mean and spread."""
    return mean + std * math.sqrt((1 - tail) / tail) if std < math.inf else math.inf


def orthant(risks: Sum, tail: float) -> Limit:
    """Theorem 2: all the risks stay below their quantiles as often as independent ones.

    The theorem takes one level for all. Any levels with the same product do, so search too.
    """
    budget, count = -math.log1p(-tail), len(risks.risks)
    shares = np.geomspace(1e-4 / count, 1.0, 1000)
    heights = risks.lines(-np.expm1(-budget * shares)[:, None])[0]

    def chosen(price: float) -> Array:
        return np.asarray(shares[np.argmin(heights + price * shares[:, None], axis=0)])

    def limit(split: Array) -> Limit:
        tails = -np.expm1(-budget * split / split.sum())
        return Limit.of(lambda: sum(float(r(s)) for r, s in zip(risks.risks, tails, strict=True)))

    best = chosen(least_float(lambda price: chosen(price).sum() <= 1, 0.0, 1e300))
    return min(limit(np.ones(count)), limit(best), key=lambda each: each.value)


class GroupedSum:
    """A simulation of independent groups, each of which is comonotone inside.

    With no groups given, every risk is one. Each batch is a Latin hypercube. A group's top
    stratum is cut off and added back exactly, so that the standard error holds for heavy tails.
    """

    def __init__(
        self, risks: Sum, groups: Sequence[Sequence[int]] | None, n: int, seed: int
    ) -> None:
        groups = groups or [[k] for k in range(len(risks.risks))]
        rng, size = np.random.default_rng(seed), n // _BATCHES
        self.cut, self.sums = 0.0, np.zeros((_BATCHES, size))
        self.restored = np.zeros((_BATCHES, size))
        self.loose = set(range(len(risks.risks))).difference(*groups)
        self.risks = risks.risks
        for group in groups:
            members = [risks.risks[k] for k in group]
            strata = rng.permuted(np.tile(np.arange(size), (_BATCHES, 1)), axis=1)
            tails = np.clip((strata + rng.random(strata.shape)) / size, 1 / size, 1 - EPS)
            self.sums += sum(members.count(risk) * risk(tails) for risk in dict.fromkeys(members))
            excess = sum(risk.average(0.0, 1 / size) - risk(1 / size) for risk in members)
            self.restored[strata == 0] += excess
            self.cut += excess / size

    def ceiling(self, tail: float) -> Limit:
        """Theorems 4 to 6: the mean of the top `tail`, plus that of each risk in no group."""
        others = sum(self.risks[k].average(0.0, tail) for k in sorted(self.loose))
        found = self._tail_mean(self.sums, tail, 1)
        return found.mapped(lambda mean: mean + self.cut / tail + others)

    def floor(self, tail: float) -> Limit:
        """A bound below the mean of the top `tail`: averaging within a stratum only lowers it."""
        return self._tail_mean(self.sums + self.restored, tail, -1)

    @staticmethod
    def _tail_mean(sums: Array, tail: float, side: Sign) -> Limit:
        if tail * sums.size < 100:  # too few draws reach the tail for their spread to mean much
            return Limit.of(lambda: side * math.inf)
        threshold = np.quantile(sums, 1 - tail)

        def estimate() -> tuple[float, float]:
            means = threshold + np.maximum(sums - threshold, 0.0).mean(axis=1) / tail
            error = float(means.std(ddof=1)) / math.sqrt(len(means))
            return float(means.mean()) + side * STANDARD_ERRORS * error, error

        value, error = estimate()
        return Limit(value, lambda: estimate()[0], error)


class Conditional:
    """Theorems 10 and 11: bound the sum in each state of a factor, and mix the states."""

    _tails = np.append(1 / (1 + np.exp(-np.arange(-36.0, 25.0, 0.02))), 1.0)

    def __init__(self, model: FactorModel, sign: Sign) -> None:
        self.weights, self.caps = model.weights, model.caps
        self.states = [Sum(laws, sign) for laws in model.laws]
        self.means = [sign * sum(law.mean() for law in laws) for laws in model.laws]

    def ceiling(self, tail: float) -> Limit:
        """Share the tail among the states. The worst state's ceiling then holds for the mixture."""
        shares = self._level(self._tail_means, tail)[1]
        # A state that is given all of its probability needs no ceiling.
        partly = np.flatnonzero(shares < 1)
        if len(partly) == 0 or self.weights @ shares > tail:
            return Limit.of(lambda: math.inf)
        return Limit.of(lambda: max(self._tail_mean(k, shares[k]) for k in partly.tolist()))

    def tail_mean(self, tail: float) -> Limit:
        """Rockafellar and Uryasev's bound, at the quantile of the conditionally comonotone sum."""
        tails = self._tails
        quantiles = np.array([sum(risk(tails) for risk in state.risks) for state in self.states])
        threshold = self._level(quantiles, tail)[0]

        def stop_loss(k: int) -> float:
            above = int((quantiles[k] > threshold).sum())
            known = tails[max(above - 1, 0)]
            area = known * max(self.states[k].tail_mean(known) - threshold, 0.0)
            if 0 < above < len(tails):  # the sum falls to the threshold before the next point
                area += (tails[above] - known) * (quantiles[k, above - 1] - threshold)
            if self.caps[k] == math.inf:
                return float(area)
            gap = threshold - self.means[k]
            return float(min(area, (math.hypot(self.caps[k], gap) - gap) / 2))  # Scarf's bound

        states = range(len(self.states))
        return Limit.of(lambda: threshold + self.weights @ [*map(stop_loss, states)] / tail)

    def _tail_mean(self, k: int, tail: float) -> float:
        return min(self.states[k].tail_mean(tail), cantelli(self.means[k], self.caps[k], tail))

    @cached_property
    def _tail_means(self) -> Array:
        """A rough `_tail_mean` of every state on a grid."""
        tails, rows = self._tails, []
        for state, mean, cap in zip(self.states, self.means, self.caps, strict=True):
            areas = state.lines(tails[:, None])[1] - state.lines(0.0)[1]
            rows.append(areas.sum(axis=1) / tails + state.lines.medians.sum())
            if cap < math.inf:
                rows[-1] = np.minimum(rows[-1], mean + cap * np.sqrt((1 - tails) / tails))
        return np.minimum.accumulate(rows, axis=1)

    def _level(self, curves: Array, tail: float) -> tuple[float, Array]:
        """The least height at which falling curves leave `tail` on average, and what each does."""
        curves = np.clip(curves, -1e300, 1e300)

        def tails_at(height: float) -> Array:
            return np.array([np.interp(height, row[::-1], self._tails[::-1]) for row in curves])

        height = least_float(
            lambda x: self.weights @ tails_at(x) <= tail, curves.min(), curves.max()
        )
        return height, tails_at(height)
