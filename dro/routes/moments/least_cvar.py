"""The least CVaR under moment constraints, by branch and bound on its threshold.

The extremal law usually has an atom on the threshold. Tangents of the payoff then err at first
order in an interval's width, and need thousands of intervals. Interpolating the dual functions
of its two ends errs at second order.
"""

import functools
import heapq
import math
from collections.abc import Callable
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from dro.checks import Array
from dro.objectives.cvar import CVaR
from dro.objectives.expectation import Mean
from dro.objectives.quantile import VaR
from dro.oracle import Extremum, Payoff
from dro.solvers.moments.scan import Score, highest

if TYPE_CHECKING:
    from dro.routes.moments.oracle import MomentOracle

MAX_INTERVALS = 500
_NODES = (1 - np.cos(np.linspace(0, np.pi, 65))) / 2
_OVERSHOOT = 0.02
"""Between these nodes a polynomial of degree 11 exceeds their highest by less of their range."""


def least_cvar(
    oracle: "MomentOracle", cvar: CVaR, share: float, tol: float, quick: bool
) -> Extremum:
    """The least (1 - share) * CVaR + share * mean. If `quick`, by a line search with no proof."""

    @functools.cache
    def at(t: float) -> Extremum:
        payoff = cvar.payoff(t) * (1 - share) + Payoff.loss(t) * share
        return oracle.extremize(payoff, -1, tol * oracle.scale / 10)

    mean = Mean().extremize(oracle, -1, tol)
    least = mean.bound
    if least == -math.inf:
        # Either a sliver alone escapes downwards, or the threshold can follow all the probability.
        near, far = (at(oracle.guess(0.5) - depth * oracle.scale) for depth in (1e4, 1e7))
        if far.attained == -math.inf or far.attained < near.attained - 5e6 * oracle.scale:
            return mean._with(guarantee="numerical")
        low = VaR(cvar.level).extremize(oracle, -1, 1e-2).bound
        high = at(low).attained if share == 0 and math.isfinite(low) else math.inf
    else:
        # A CVaR is at least the mean, and equals it if nearly all the probability is one atom.
        atom = at(mean.attained)
        room = (atom.attained - least) / (1 - share)
        if room <= tol * mean.scale:
            return mean._with(attained=atom.attained, model=atom.model)
        low, high = least - room * (1 - cvar.level) / cvar.level, least + room
    low, high = max(low, oracle.span[0]), min(high, oracle.span[1])
    plain = oracle.mode is None and oracle.loss is None and oracle.problem.box is None
    if quick and -math.inf < low < high < math.inf:
        scale = oracle.scale_at(high)
        # An atom at the mode makes a kink, and a look to each side of it saves a long search.
        mode = oracle.mode if oracle.loss is None else None
        marks = [] if mode is None else [mode + k * tol * scale for k in (-1, 0, 1)]
        points = sorted(
            {*np.linspace(low, high, 5).tolist(), *(x for x in marks if low < x < high)}
        )
        t = highest(
            lambda t: Score(-at(t).attained, tol * scale / 10), points, low, tol * scale / 10
        )
        return at(t).judged(scale, tol)
    if plain and -math.inf < low < high < math.inf:
        return _branch(oracle, at, low, high, tol)
    goal = cvar if share == 0 else (1 - share) * cvar + share * Mean(cvar.loss)
    found = goal.extremize(oracle, -1, tol)
    return found._with(bound=least, dual=mean.dual) if least > found.bound else found


def _branch(
    oracle: "MomentOracle", at: Callable[[float], Extremum], low: float, high: float, tol: float
) -> Extremum:
    def floor(low: float, high: float, value: Callable[[Extremum], float]) -> float:
        """The interpolated dual can rise above the payoff only at its kink, where that is x."""
        ends, rise = (at(low), at(high)), 0.0
        for left, right in pairwise([low, *oracle.problem.breaks(low, high), high]):
            x = oracle.program.candidates(
                np.clip(left + (right - left) * _NODES, math.nextafter(left, right), right)
            )
            x = x[(x > left) & (x <= right)]
            if len(x):
                first, second = _dual_functions(oracle, ends, x)
                excess = first + (second - first) * (x - low) / (high - low) - x
                rise = max(rise, float(excess.max() + _OVERSHOOT * np.ptp(excess)))
        return min(map(value, ends)) - rise

    def entry(low: float, high: float) -> tuple[float, float, float]:
        return floor(low, high, lambda end: end.bound), low, high

    best, heap = min(at(low), at(high), key=lambda end: end.attained), [entry(low, high)]
    while len(heap) < MAX_INTERVALS:
        bound, low, high = heap[0]
        middle = low / 2 + high / 2
        if (
            best.attained - bound <= tol * oracle.scale_at(best.attained) / 4
            or not low < middle < high
        ):
            break
        heapq.heapreplace(heap, entry(low, middle))
        heapq.heappush(heap, entry(middle, high))
        best = min(best, at(middle), key=lambda end: end.attained)
    return best._with(
        bound=heap[0][0],
        dual=lambda: min(floor(low, high, lambda end: end.dual()) for _, low, high in heap),
        expect=None,
    ).judged(oracle.scale_at(best.attained), tol)


def _dual_functions(oracle: "MomentOracle", ends: tuple[Extremum, ...], x: Array) -> list[Array]:
    """For each minimum, the combination of the facts that lies under its payoff."""
    problem = oracle.problem
    values = np.array([f(x) for f in problem.functions[1:]]).reshape(-1, len(x))
    functions = []
    for end in ends:
        prices = np.hstack([[], *end.multipliers.values()])
        limits = np.where(prices > 0, problem.lower, np.where(prices < 0, problem.upper, 0.0))
        functions.append(end.bound + prices @ (values - limits[:, None]))
    return functions
