"""Objectives of the form min over t of E[payoff_t(loss)], with the payoff convex in t."""

import functools
import heapq
import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from dro.checks import Sign
from dro.distributions import Discrete, Distribution, mix
from dro.errors import SolverError
from dro.objectives.base import Objective, Tangent
from dro.oracle import Extremum, Oracle, Payoff, weakest

MAX_INTERVALS = 2000


class ThresholdObjective(Objective):
    """CVaR, the variance, and sums of one of them with means.

    The maximum over a convex set swaps with the minimum over t, which leaves a convex search.
    The minimum over the set is not convex, so branch and bound on t finds it.
    """

    on_scenario = False
    """Whether the best t is always a possible value of the loss."""

    finest = 1e-6
    """The share of `unit` below which a value counts as zero."""

    @abstractmethod
    def payoff(self, t: float) -> Payoff: ...

    @abstractmethod
    def slope(self, t: float) -> Payoff:
        """The payoff's derivative in t, from the right."""

    @abstractmethod
    def threshold(self, law: Distribution) -> float:
        """The best t under one model."""

    @abstractmethod
    def start(self, oracle: Oracle) -> float:
        """A first t to try."""

    @abstractmethod
    def thresholds(self, oracle: Oracle, ceiling: float, tol: float) -> tuple[float, float]:
        """A range that holds the best t of every member whose value is at most `ceiling`."""

    @abstractmethod
    def unit(self, oracle: Oracle, value: float) -> float:
        """The size against which the bracket on a value is judged."""

    def limits(self, oracle: Oracle) -> tuple[float, float]:
        """The range that the objective cannot leave."""
        return -math.inf, math.inf

    def tangent(self, scenarios: Discrete) -> Tangent:
        law = scenarios.law_of(self.loss)
        return lambda q: self.payoff(self.threshold(law.reweighted(q)))(law.values)

    def extremize(self, oracle: Oracle, sign: Sign, tol: float) -> Extremum:
        found = _largest(self, oracle, tol) if sign > 0 else _least(self, oracle, tol)
        return found.clipped(*self.limits(oracle)).judged(self.unit(oracle, found.bound), tol)

    def aim(self, oracle: Oracle, value: float, tol: float) -> float:
        """The width to search for: finer than `unit` asks, where an outlier inflates the range."""
        unit = self.unit(oracle, value)
        return (
            tol * min(unit, max(30 * abs(value - self.limits(oracle)[0]), self.finest * unit)) / 2
        )


class _Cut(NamedTuple):
    """A line below t -> E[payoff_t] under one member, and so below the maximum over members."""

    t: float
    slope: float
    found: Extremum


def _largest(objective: ThresholdObjective, oracle: Oracle, tol: float) -> Extremum:
    low, high = oracle.span
    t, step = objective.start(oracle), oracle.scale or 1.0
    atol = tol * objective.unit(oracle, t) / 4
    left = right = best = None
    for turn in range(200):
        found = oracle.maximize(objective.payoff(t), atol)
        if found.bound == math.inf:
            return found
        best = found if best is None or found.bound < best.bound else best
        cut = _Cut(t, oracle.expect(found, objective.slope(t)), found)
        if cut.slope == 0 or t == (low if cut.slope > 0 else high):
            return replace(best, attained=found.attained, model=found.model, expect=None)
        left, right = (cut, right) if cut.slope < 0 else (left, cut)
        if left is None or right is None:
            t, step = min(max(t - math.copysign(step, cut.slope), low), high), 4 * step
            continue
        # The mixture of the two members with no slope is worth at least where their lines cross.
        share = right.slope / (right.slope - left.slope)
        rise = right.found.attained - left.found.attained - right.slope * (right.t - left.t)
        crossing = left.t + rise / (left.slope - right.slope)
        attained = left.found.attained + left.slope * (crossing - left.t)
        noise = 1.5 * max(left.found.gap, right.found.gap)
        atol = objective.aim(oracle, best.bound, tol) / (100 if oracle.tol <= 1e-9 else 1)
        if best.bound - attained <= max(atol, noise) or not left.t < crossing < right.t:
            break
        # The crossing finds a kink quickly, and the secant of the slopes a smooth minimum.
        secant = right.t - share * (right.t - left.t)
        t = secant if turn % 2 and 0.02 < share < 0.98 else crossing
    if left is None or right is None or best is None:
        raise SolverError(f"The search for the threshold of {objective!r} did not settle.")
    sides = left.found.model, right.found.model

    def model() -> Distribution:
        return mix([side() for side in sides if side], [share, 1 - share])

    return replace(best, attained=min(attained, best.bound), model=model, expect=None)


class _End(NamedTuple):
    """What is kept of a lower bound at one end of an interval."""

    bound: float
    gap: float
    dual: Callable[[], float]


def _least(objective: ThresholdObjective, oracle: Oracle, tol: float) -> Extremum:
    start = objective.start(oracle)
    atol = tol * objective.unit(oracle, start) / 4
    best = oracle.extremize(objective.payoff(start), -1, atol)
    if math.isinf(best.bound) and best.gap == 0:
        return best
    floor = objective.limits(oracle)[0]
    guarantee = best.guarantee
    split = functools.cache(oracle.split if objective.on_scenario else _halfway)
    heap: list[tuple[float, float, float, tuple[_End, _End]]] = []

    @functools.cache
    def under(high: float, t: float) -> _End:
        """The least mean at t of the payoff's tangent at `high`.

        Touching at the upper end keeps CVaR's tangent non-negative, so no model gains by moving
        mass into the interval, and the error is of second order.
        """
        nonlocal best, guarantee
        at = math.nextafter(high, -math.inf)  # a scenario at `high` itself is in the tail
        found = oracle.extremize(objective.payoff(at) + objective.slope(at) * (t - at), -1, atol)
        guarantee = weakest(guarantee, found.guarantee)
        exact = t == high or split(t, high) is None
        if exact and found.attained < best.attained:
            best = found
        return _End(found.bound, found.gap, found.dual)

    def consider(low: float, high: float) -> None:
        """The tangent's least mean is concave in t, so its minimum lies at an end."""
        ends = under(high, low), under(high, high)
        heapq.heappush(heap, (min(end.bound for end in ends), low, high, ends))

    def aim() -> float:
        return objective.aim(oracle, best.attained, tol)

    if best.attained - floor <= aim():
        return replace(best, bound=floor, dual=lambda: floor, expect=None)
    low, high = objective.thresholds(oracle, best.attained, tol)
    if not math.isfinite(high - low):
        reason = "The set leaves the threshold unbounded. A bounded support would make this sharp."
        return replace(best, bound=floor, dual=lambda: floor, promised=False, reason=reason)
    consider(low, high)
    while len(heap) < MAX_INTERVALS:
        bound, low, high, ends = heap[0]
        middle, noise = split(low, high), max(end.gap for end in ends)
        atol = aim()
        closed = best.attained - max(bound, floor) <= atol or best.attained - bound <= 1.5 * noise
        if middle is None or closed:
            break
        heapq.heappop(heap)
        consider(low, middle)
        consider(middle, high)
    duals = [end.dual for entry in heap for end in entry[-1]]
    return replace(
        best,
        bound=min(heap[0][0], best.attained),
        dual=lambda: min(dual() for dual in duals),
        guarantee=guarantee,
        expect=None,
    )


def _halfway(low: float, high: float) -> float | None:
    middle = low / 2 + high / 2
    return middle if low < middle < high else None
