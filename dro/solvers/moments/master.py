"""The restricted master problem, and the loop that feeds it columns."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from dro.checks import Array
from dro.errors import SolverError
from dro.solvers.moments.columns import Columns
from dro.solvers.moments.units import Units

MAX_ROUNDS = 150
ROUNDING = 1e-11
"""A reduced cost this small, relative to its column and to the prices, counts as zero."""

_MAGNIFIED = 100.0  # HiGHS accepts no tolerance below 1e-10
_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "small_matrix_value": 1e-12,
    "simplex_iteration_limit": 5000,  # nearly equal columns can make it cycle
    "ipm_iteration_limit": 200,
}
_RETRIES = ({"simplex_strategy": 4}, {"simplex_scale_strategy": 2}, {"solver": "ipm"})


class Round(NamedTuple):
    """A solution of the master, in standard units, and the bound that its prices give."""

    value: float
    points: Array
    shares: Array
    extra: Array
    prices: Array
    mass_price: float
    excess: float = math.inf

    @property
    def bound(self) -> float:
        return self.value + self.excess


class Master:
    """HiGHS on the columns found so far, each divided by its largest entry.

    That division turns a point far out in a tail into a direction, whose share stays finite as
    its probability vanishes. `extra` holds columns that are not points, laid out like them:
    the gain, the constraints, the mass.
    """

    def __init__(
        self, columns: Columns, units: Units, allowed: Callable[[Array], Array], extra: Array
    ) -> None:
        import highspy

        self.columns, self.units, self.allowed = columns, units, allowed
        self.optimal = highspy.HighsModelStatus.kOptimal
        self.highs: Any = highspy.Highs()
        self._configure(_OPTIONS)
        lower, upper = np.append(units.lower, 1.0), np.append(units.upper, 1.0)
        self.highs.addRows(len(lower), lower, upper, 0, [], [], [])
        self.extras, self.points = extra.shape[1], columns.seeds[:0]
        self.matrix = extra[:, :0]
        self._append(extra)

    def add(self, points: Array) -> None:
        block = self.units.normalised(self.columns(points))
        self.points = np.concatenate([self.points, points])
        self.matrix = np.hstack([self.matrix, block])
        self._append(block)

    def restate(self, gains: Array, limits: Array) -> None:
        """New gains and upper limits for the extra columns."""
        places = np.arange(self.extras)
        self.highs.changeColsCost(self.extras, places, -_MAGNIFIED * gains)
        self.highs.changeColsBounds(self.extras, places, np.zeros(self.extras), limits)

    def generate(self, settled: Callable[[float, float], bool]) -> Round:
        """Add columns until `settled(value, bound)`, or until none would help."""
        best: Round | None = None
        for _ in range(MAX_ROUNDS):
            now = self._solve()
            if settled(now.value, math.inf):
                return now
            peaks = self.peaks(now.prices)
            block = self.units.normalised(self.columns(peaks))
            now = now._replace(excess=self.excess(now, block))
            best = now if best is None or now.excess <= best.excess else best
            gains = reduced_costs(now, block)
            order = np.argsort(-gains)[:12]
            entering = peaks[order[gains[order] > _rounding(now) / 2]]
            if entering.ndim == 1:
                entering = entering[(entering[:, None] != self.points).all(axis=1)]
            if len(entering) == 0 or settled(now.value, now.bound):
                break
            near = self.columns.around(entering, self.points)
            self.add(np.concatenate([entering, self.allowed(near)]))
        assert best is not None
        return best

    def release(self) -> None:
        """Free the solver. A certificate needs only the columns."""
        self.highs = None

    def peaks(self, prices: Array) -> Array:
        return self.allowed(self.columns.peaks(np.append(1.0, -prices) @ self.units.matrix))

    def excess(self, found: Round, peaks: Array) -> float:
        """The most by which the objective rises above the dual function, anywhere."""
        block = np.hstack([self.matrix, peaks])
        rise = (reduced_costs(found, block) - _rounding(found)) / block[-1]
        return max(float(rise.max()), -_rounding(found)) + _rounding(found) * float(
            found.shares.sum()
        )

    def _solve(self) -> Round:
        self.highs.run()
        for options in _RETRIES:
            if self.highs.getModelStatus() == self.optimal:
                break
            self.highs.clearSolver()
            self._configure(options)
            self.highs.run()
        if (status := self.highs.getModelStatus()) != self.optimal:
            raise SolverError("The master problem failed.", [f"HiGHS: {status.name}"])
        solution, units = self.highs.getSolution(), self.units
        values, duals = np.array(solution.col_value), np.array(solution.row_dual) / -_MAGNIFIED
        extra, shares = np.maximum(values[: self.extras], 0.0), values[self.extras :]
        leaning = np.where(duals[:-1] > 0, units.upper, units.lower)
        prices = np.where(np.isfinite(leaning), duals[:-1], 0.0)
        value = self.highs.getObjectiveValue() / -_MAGNIFIED
        used = shares > 0
        return Round(value, self.points[used], shares[used], extra, prices, duals[-1])

    def _append(self, block: Array) -> None:
        rows, count = block[1:].shape
        limits = np.zeros(count), np.full(count, np.inf)
        layout = np.arange(count) * rows, np.tile(np.arange(rows), count), block[1:].T.ravel()
        self.highs.addCols(count, -_MAGNIFIED * block[0], *limits, rows * count, *layout)

    def _configure(self, options: Mapping[str, Any]) -> None:
        for option, value in options.items():
            self.highs.setOptionValue(option, value)


def reduced_costs(found: Round, block: Array) -> Array:
    return np.asarray(block[0] - found.prices @ block[1:-1] - found.mass_price * block[-1])


def _rounding(found: Round) -> float:
    return ROUNDING * max(1.0, abs(found.mass_price), *np.abs(found.prices).tolist())
