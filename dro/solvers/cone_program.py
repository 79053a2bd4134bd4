"""Cone programs in standard form, rescaled so that their units do not matter."""

from typing import Any, NamedTuple

import numpy as np
import scipy

from dro.checks import Array
from dro.solvers.cones import Cone, Outcome, interior_point, simplex


class Scales(NamedTuple):
    """Factors for the rows of a program, and the typical size of each variable."""

    rows: Array
    columns: Array

    def zoomed(self, factor: float) -> "Scales":
        """For variables that are all larger by a factor."""
        return Scales(self.rows / factor, self.columns * factor)

    def covering(self, program: "ConeProgram", first: int) -> "Scales":
        """With new factors for the inequalities of a longer program, from row `first` on."""
        matrix, start = program.matrix, program.matrix.indptr[first]
        sizes = np.abs(matrix.data[start:]) * self.columns[matrix.indices[start:]]
        largest = np.maximum.reduceat(sizes, matrix.indptr[first:-1] - start)
        return Scales(np.append(self.rows[:first], 1 / largest), self.columns)


class ConeProgram(NamedTuple):
    """The points y with limits - matrix @ y in the cones, and whole numbers where `integer`."""

    matrix: Any
    limits: Array
    cones: tuple[Cone, ...]
    integer: Array

    @property
    def is_linear(self) -> bool:
        return all(cone.kind in ("zero", "nonneg") for cone in self.cones)

    def extended(self, matrix: Any, limits: Array, equal: bool = False) -> "ConeProgram":
        """With matrix @ y <= limits as well."""
        return self._replace(
            matrix=scipy.sparse.vstack([self.matrix, scipy.sparse.csr_array(matrix)], format="csr"),
            limits=np.append(self.limits, limits),
            cones=(*self.cones, Cone("zero" if equal else "nonneg", len(limits))),
        )

    def pinned(self, point: Array) -> "ConeProgram":
        """The continuous program that is left when the integers are those of a point."""
        rows = scipy.sparse.eye_array(len(point), format="csr")[self.integer]
        pinned = self.extended(rows, point[self.integer], equal=True)
        return pinned._replace(integer=np.zeros_like(self.integer))

    def about(self, origin: Array) -> "ConeProgram":
        """The same program in the step y - origin."""
        return self._replace(limits=self.limits - self.matrix @ origin)

    def breach(self, point: Array, least: Array) -> float:
        """The worst miss of a linear row, relative to its terms, each at least of size `least`."""
        excess = self.matrix @ point - self.limits
        excess = np.where(self._within("zero"), np.abs(excess), excess * self._within("nonneg"))
        sizes = abs(self.matrix) @ np.maximum(np.abs(point), least) + np.abs(self.limits)
        return float((excess / np.where(sizes > 0, sizes, 1.0)).max(initial=0.0))

    def scales(self) -> Scales:
        """Factors that bring the entries nearest to one in logarithms (Curtis and Reid, 1972).

        They undo any change in the units of a variable or a constraint.
        """
        count, width = self.matrix.shape
        sizes = [cone.size for cone in self.cones]
        starts = self._within("zero", "nonneg")
        starts[(np.cumsum(sizes) - sizes)[np.array(sizes) > 0]] = True
        block = np.cumsum(starts) - 1  # the rows of a curved cone share one factor
        entries, given = self.matrix.tocoo(), np.flatnonzero(self.limits)
        kept = entries.data != 0
        # The limits are one more column. It stays as it is, and so do the integers.
        free = np.where(self.integer, width, np.arange(width))
        i = width + 1 + block[np.append(entries.row[kept], given)]
        j = np.append(free[entries.col[kept]], np.full(len(given), width))
        logs = np.log2(np.abs(np.append(entries.data[kept], self.limits[given])))
        size = width + 1 + count
        # A limit that zero satisfies may be far from the solution, so it has little say.
        idle = (self._within("nonneg") & (self.limits > 0))[given]
        says = np.append(np.ones(kept.sum()), np.where(idle, 1e-3, 1.0))
        links = scipy.sparse.csr_array((says, (i, j)), shape=(size, size))
        degrees = np.maximum(np.bincount(i, says, size) + np.bincount(j, says, size), 1e-3)
        powers, _ = scipy.sparse.linalg.cg(
            links + links.T + scipy.sparse.diags_array(degrees),
            -np.bincount(i, says * logs, size) - np.bincount(j, says * logs, size),
            rtol=1e-9,
            atol=1e-9,
            maxiter=300,
            M=scipy.sparse.diags_array(1 / degrees),
        )
        rows, columns = powers[width + 1 + block] + powers[width], powers[free] - powers[width]
        return Scales(np.exp2(rows.round()), np.exp2(columns.round()))

    def minimize(self, costs: Array, scales: Scales, vertex: bool = False) -> Outcome:
        """The least costs @ y.

        `vertex` tries the simplex method first on a linear program. It is the more exact on a
        small one, and the slower on a large one.
        """
        sizes = np.abs(self.limits * scales.rows)
        least, zoom = sizes[sizes > 0].min(initial=1.0), 1.0
        for _ in range(4):
            found = self._minimize(costs, scales.zoomed(zoom), vertex)
            if found.status == "unbounded" and sizes.max(initial=0.0) > 1e6 * zoom:
                zoom = sizes.max()  # a far limit may yet hold it
                continue
            if found.status != "solved" or self.integer.any():
                break
            # A limit far from the solution misleads the scales, and the tolerances with them.
            size = max(float(np.abs(found.point / scales.columns).max()), least)
            if 0.05 <= size / zoom <= 1e3:
                break
            zoom = size
        return found

    def proximal(self, costs: Array, metric: Any, scales: Scales) -> Array | None:
        """The y with the least costs @ y + y @ metric @ y / 2, given the upper triangle."""
        square = _stretched(metric, scales.columns, scales.columns)
        unit = square.data.max()
        square.data /= unit
        costs = costs * scales.columns / unit
        found = interior_point(square, costs, *self._scaled(scales), self.cones)
        return found.point * scales.columns if found.status == "solved" else None

    def _minimize(self, costs: Array, scales: Scales, vertex: bool) -> Outcome:
        unit = float(np.abs(costs * scales.columns).max()) or 1.0
        data = costs * scales.columns / unit, *self._scaled(scales)
        found = Outcome("failed")
        if self.integer.any() or (vertex and self.is_linear):
            found = simplex(*data, self._within("zero"), self.integer)
        if not self.integer.any() and found.status in ("failed", "infeasible"):
            found = interior_point(scipy.sparse.csc_array(2 * costs.shape), *data, self.cones)
        if found.status == "failed" and self.is_linear and not vertex:
            found = simplex(*data, self._within("zero"), self.integer)
        if found.status != "solved":
            return found
        return Outcome(
            "solved", found.point * scales.columns, found.bound * unit, found.unit * unit
        )

    def _scaled(self, scales: Scales) -> tuple[Any, Array]:
        # An inequality with much room to spare must not set the solver's idea of size.
        room = np.where(self._within("nonneg"), np.maximum(self.limits * scales.rows, 1.0), 1.0)
        rows = scales.rows / room
        return _stretched(self.matrix, rows, scales.columns), self.limits * rows

    def _within(self, *kinds: str) -> Array:
        chosen = [cone.kind in kinds for cone in self.cones]
        return np.repeat(chosen, [cone.size for cone in self.cones])


def _stretched(matrix: Any, rows: Array, columns: Array) -> Any:
    result = scipy.sparse.csc_array(matrix, copy=True)
    result.data *= rows[result.indices] * np.repeat(columns, np.diff(result.indptr))
    return result
