"""The largest mean under linear constraints, by HiGHS on a growing share of the scenarios."""

from typing import Any

import numpy as np
import scipy

from dro.checks import Array
from dro.errors import EmptySetError, SolverError
from dro.solvers.rows import Rows

_FEASIBLE = 1e-9


class LinearProgram:
    """max heights @ q over probabilities q that satisfy standardised rows.

    An optimum needs no more scenarios than there are rows, so HiGHS sees only those that have
    priced out well. It keeps them, and its basis, from one call to the next.
    """

    def __init__(self, rows: Rows) -> None:
        import highspy

        self.rows = rows
        count, size = rows.matrix.shape
        self._matrix = rows.matrix if rows.is_dense else scipy.sparse.csc_array(rows.matrix)
        self._batch = max(200, 2 * count)
        self._columns = np.empty(0, dtype=np.intp)
        self._optimal = highspy.HighsModelStatus.kOptimal
        self._highs: Any = highspy.Highs()
        for option, value in (
            ("output_flag", False),
            ("presolve", "off"),
            ("primal_feasibility_tolerance", 1e-10),
            ("dual_feasibility_tolerance", 1e-10),
            ("small_matrix_value", 1e-12),
        ):
            self._highs.setOptionValue(option, value)
        lower, upper = np.append(rows.lower, 1.0), np.append(rows.upper, 1.0)
        self._highs.addRows(count + 1, lower, upper, 0, [], [], [])
        # Slack both ways on each row lets the search start without a feasible point.
        self._slacks = 2 * count
        eye = scipy.sparse.eye(count + 1, count)
        self._add(scipy.sparse.hstack([eye, -eye]), np.full(2 * count, -1.0))
        first = np.arange(0, size, max(size // self._batch, 1))
        self._add_scenarios(first, np.zeros(size))
        self._find_member(size)

    def maximize(self, heights: Array) -> tuple[Array, Array]:
        """The best probabilities and the rows' prices."""
        low, width = heights.min(), float(np.ptp(heights)) or 1.0
        # Between the range and the typical size, so that an outlier hides no small gain.
        unit = max(float(np.abs(heights - heights.mean()).mean()), 1e-4 * width)
        costs = (heights - low) / unit
        places = self._slacks + np.arange(len(self._columns))
        self._highs.changeColsCost(len(places), places, -costs[self._columns])
        found, prices = self._sift(costs)
        q = np.zeros(len(heights))
        q[self._columns] = np.maximum(found[self._slacks :], 0.0)
        return q / q.sum(), prices * unit

    def _find_member(self, size: int) -> None:
        found, prices = self._sift(np.zeros(size))
        if self.rows.charge(prices).min() > _FEASIBLE:
            raise EmptySetError
        slacks = np.maximum(found[: self._slacks], 0.0)
        if slacks.sum() > 10 * _FEASIBLE:
            raise SolverError("HiGHS found neither a member of the set nor proof that it is empty.")
        places = np.arange(self._slacks)
        self._highs.changeColsBounds(self._slacks, places, slacks, slacks)

    def _sift(self, costs: Array) -> tuple[Array, Array]:
        while True:
            self._highs.run()
            if self._highs.getModelStatus() != self._optimal:
                self._highs.clearSolver()
                self._highs.run()
            if (status := self._highs.getModelStatus()) != self._optimal:
                raise SolverError("The linear program failed.", [f"HiGHS: {status.name}"])
            solution = self._highs.getSolution()
            duals = -np.array(solution.row_dual)
            gains = costs - duals[:-1] @ self.rows.matrix - duals[-1]
            gains[self._columns] = 0.0
            entering = np.flatnonzero(gains > 1e-11)
            if len(entering) == 0:
                return np.array(solution.col_value), self.rows.usable(duals[:-1])
            if len(entering) > self._batch:
                # The very best are often near copies of each other, so add a spread as well.
                half = self._batch // 2
                best = entering[np.argpartition(gains[entering], -half)[-half:]]
                entering = np.union1d(best, entering[:: len(entering) // half])
            self._add_scenarios(entering, costs)

    def _add_scenarios(self, entering: Array, costs: Array) -> None:
        block = [scipy.sparse.csc_array(self._matrix[:, entering]), np.ones((1, len(entering)))]
        self._add(scipy.sparse.vstack(block), costs[entering])
        self._columns = np.append(self._columns, entering)

    def _add(self, columns: Any, gains: Array) -> None:
        block, count = scipy.sparse.csc_array(columns), len(gains)
        limits = np.zeros(count), np.full(count, np.inf)
        self._highs.addCols(
            count, -gains, *limits, block.nnz, block.indptr[:-1], block.indices, block.data
        )
