"""Generalised linear programming: find a member, then maximise."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dro.checks import Array
from dro.errors import EmptySetError, SolverError
from dro.solvers.moments.columns import Columns, Tail
from dro.solvers.moments.escape import escape
from dro.solvers.moments.law import Atoms, presentable
from dro.solvers.moments.master import Master, Round, reduced_costs
from dro.solvers.moments.units import Units

FEASIBLE = 1e-9


class Infeasible(EmptySetError):
    """An empty set, with the least total breach of its constraints in standard units."""

    def __init__(self, miss: float) -> None:
        super().__init__()
        self.miss = miss


class Solution(NamedTuple):
    """A bracket on the maximum. `atoms` is None when it is infinite."""

    attained: float
    bound: float
    dual: Callable[[], float]
    prices: Array
    atoms: Callable[[], Atoms] | None = None
    raw: Atoms | None = None


class Program:
    """The laws with lower <= E[function] <= upper, for the constrained functions of `columns`.

    Attributes
    ----------
    ranges
        None if the members can put probability anywhere. Facts on the boundary of feasibility
        confine it to these intervals, and there alone does a limit of columns mean anything.
    """

    def __init__(self, columns: Columns, lower: Array, upper: Array) -> None:
        self.lower, self.upper = lower, upper
        self.units = Units.of(columns, lower, upper)
        self.ranges: Array | None = None
        for _ in range(len(lower) + 2):
            if self._is_interior(columns):
                break
        self.recent = self.member[:0]

    def allowed(self, points: Array) -> Array:
        if self.ranges is None:
            return points
        low, high = self.ranges.T
        return points[((points[:, None] >= low) & (points[:, None] <= high)).any(axis=1)]

    def maximize(self, columns: Columns, atol: float) -> Solution:
        tails = [tail for tail in columns.tails if self._reaches(tail)]
        outlook = escape(tails, self.lower, self.upper)
        if outlook.unbounded:

            def still_unbounded() -> float:
                return math.inf if escape(tails, self.lower, self.upper).unbounded else math.nan

            return Solution(math.inf, math.inf, still_unbounded, np.zeros(len(self.lower)))
        binding = self.units.without([row for group in outlook.free for row in group])
        try:
            master, found = self._generate(columns, binding, tails, atol, cautious=False)
        except SolverError:
            master, found = self._generate(columns, binding, tails, atol, cautious=True)
        units = master.units
        unit, offset = 1 / units.matrix[0, 0], units.offsets[0]
        self.recent = self.allowed(columns.nearby(found.points))
        block = units.normalised(columns(found.points))
        limits = np.where(found.prices > 0, units.upper, np.where(found.prices < 0, units.lower, 0))
        cost = found.mass_price + float(found.prices @ limits)

        def dual() -> float:
            peaks = units.normalised(columns(master.peaks(found.prices)))
            return float(offset + unit * (cost + master.excess(found, peaks)))

        bound = float(offset + unit * (cost + found.excess))
        raw = Atoms(found.points, found.shares * block[-1])
        return Solution(
            min(float(offset + unit * (block[0] @ found.shares)), bound),
            bound,
            dual,
            unit * found.prices @ units.matrix[1:, 1:],
            lambda: presentable(raw, columns, units, self.units, tails, outlook.free),
            raw,
        )

    def candidates(self, points: Array) -> Array:
        """Those of the points that are allowed, and the ends of the allowed intervals."""
        if self.ranges is None:
            return points
        return np.union1d(self.allowed(points), self.ranges[np.isfinite(self.ranges)])

    def _generate(
        self, columns: Columns, binding: Units, tails: list[Tail], atol: float, cautious: bool
    ) -> tuple[Master, Round]:
        """A cautious run has a coarser unit and no warm start. It also has dear slack, since the
        first columns may hold a member only to rounding."""
        starts = [self.candidates(columns.seeds), self.member, *[self.recent] * (not cautious)]
        points = np.unique(np.concatenate(starts), axis=0)
        everywhere = np.concatenate([points, self.allowed(columns.grid)])
        units = binding.with_objective(columns, everywhere, 1.0 if cautious else 0.0)
        slack = _slack(len(self.lower))[:, : None if cautious else 0]
        slack[0] = -1e5
        master = Master(columns, units, self.allowed, slack)
        master.add(points)
        aim = min(atol * units.matrix[0, 0], 1e-7)  # a tiny probability keeps its own digits
        found = master.generate(lambda value, bound: bound - value <= aim)
        master.release()
        _check(found, columns, units, tails)
        if not cautious and found.excess > 1e-6:
            raise SolverError("Column generation stalled.")
        return master, found

    def _reaches(self, tail: Tail) -> bool:
        return self.ranges is None or len(self.allowed(tail.path[-1:])) > 0

    def _is_interior(self, columns: Columns) -> bool:
        """Find a member. If none can spread over the whole support, narrow the support."""
        units, count = self.units, len(self.lower)
        everywhere = self.candidates(columns.grid)
        spread = units.normalised(columns(everywhere)).mean(axis=1)
        master = Master(columns, units, self.allowed, np.column_stack([_slack(count), spread]))
        master.add(self.candidates(columns.seeds))
        master.restate(
            np.append(-np.ones(2 * count), 0.0), np.append(np.full(2 * count, np.inf), 0)
        )
        # The atoms that remain of a narrowed support are placed only roughly.
        margin = FEASIBLE if self.ranges is None else 300 * FEASIBLE
        start = master.generate(
            lambda value, bound: value > -1e-13 or bound < min(0.99 * value, -margin)
        )
        if start.bound < -margin:
            raise Infeasible(-start.value)
        if start.value < -10 * margin:
            raise SolverError(
                "Column generation found neither a member nor proof that none exists."
            )
        self.member = start.points
        master.restate(np.append(np.zeros(2 * count), 1.0), np.append(start.extra[:-1], 1.0))
        inner = master.generate(lambda value, bound: value > 1e-6 or bound < FEASIBLE / 10)
        if inner.value > FEASIBLE or everywhere.ndim > 1:
            over, under = start.extra[count:-1], start.extra[:count]
            self.units = units._replace(lower=units.lower - under, upper=units.upper + over)
            return True
        points = np.concatenate([everywhere, master.peaks(inner.prices), master.points])
        self.ranges = _zeros(inner, columns, units, np.unique(points))
        return False


def _slack(count: int) -> Array:
    """Columns that raise each constraint's mean, then columns that lower it."""
    return np.hstack([way * np.eye(count + 2, count, k=-1) for way in (1, -1)])


def _zeros(found: Round, columns: Columns, units: Units, points: Array) -> Array:
    """The intervals on which a non-negative function with mean zero vanishes."""
    prices = np.where(np.abs(found.prices) > 1e-9 * np.abs(found.prices).max(), found.prices, 0.0)
    block = units.normalised(columns(points))
    level = found.mass_price if abs(found.mass_price) > 1e-9 * np.abs(prices).max() else 0.0
    depth = -reduced_costs(found._replace(prices=prices, mass_price=level), block)
    size = np.abs(prices) @ np.abs(block[1:-1]) + (1 + abs(level)) * block[-1]
    zero = np.concatenate([[False], depth <= 1e-8 * size, [False]])
    width = float(np.ptp(columns.core))
    ranges = []
    for first, stop in np.flatnonzero(zero[1:] != zero[:-1]).reshape(-1, 2):
        low, high, run = points[first], points[stop - 1], slice(first, stop)
        flat = (np.abs(depth[run]) <= 1e-14 * size[run]).all()
        if high - low > (1e-6 if flat else 1e-3) * width:
            exact = points[run][depth[run] <= 1e-8 * (size[run] - block[-1, run])]
            low, high = exact[[0, -1]] if len(exact) > 1 else (low, high)
            # An interval that ends with the grid goes on as far as the support does.
            ends = columns.grid[[0, -1]]
            ranges.append((low if low > ends[0] else -np.inf, high if high < ends[1] else np.inf))
            continue
        inside = (found.points >= low) & (found.points <= high)
        atom = points[run][depth[run].argmin()]
        if inside.any():
            atom = low + np.average(found.points[inside] - low, weights=found.shares[inside])
        # An atom at 1 must not count as above a threshold of 1.
        tidy = round(float(atom), 6 - math.floor(math.log10(width))) if width else atom
        tidy = tidy if abs(tidy - atom) < 5e-10 * width else atom
        ranges.append((min(max(tidy, low), high),) * 2)
    if not ranges:
        raise Infeasible(0.0)
    return np.array(ranges)


def _check(found: Round, columns: Columns, units: Units, tails: list[Tail]) -> None:
    block = units.normalised(columns(found.points))
    means = block[1:] @ found.shares
    breach = np.maximum(np.append(units.lower, 1) - means, means - np.append(units.upper, 1)).max()
    if breach > 1e-8 * found.shares.sum():
        raise SolverError("The master problem failed.", [f"HiGHS: a breach of {breach:.2g}"])
    for tail in tails:
        last = block[:, (found.points == tail.path[-1]) & (found.shares > 1e-9)]
        earlier = units.normalised(columns(tail.path[[-len(tail.path) // 10]])) if last.size else 0
        if np.abs(last - earlier).max(initial=0.0) > 1e-7:
            raise SolverError(
                "The bound depends on a tail beyond the range of floating point. Bound the support."
            )
