"""Standard units, in which a third moment of 1e15 and a probability of 1e-6 look alike."""

from typing import NamedTuple

import numpy as np

from dro.analytic.piecewise import MAX_DEGREE
from dro.checks import EPS, Array
from dro.solvers.moments.columns import Columns


class Units(NamedTuple):
    """`matrix @ (functions - offsets)` is the objective and the constraints, of size about one."""

    matrix: Array
    offsets: Array
    lower: Array
    upper: Array

    @staticmethod
    def of(columns: Columns, lower: Array, upper: Array) -> "Units":
        """For the constraints alone: the objective counts as zero."""
        core, ladder = columns(columns.core)[1:], columns(columns.ladder)[1:]
        middle = core[:, core.shape[1] // 2]
        offsets = np.where(np.abs(middle - lower) < np.abs(middle - upper), lower, upper)
        core, ladder = _beyond(core, offsets), _beyond(ladder, offsets)
        sizes = np.array([typical(*pair) for pair in zip(core, ladder, strict=True)])
        matrix = np.diag(np.append(0.0, 1 / sizes))
        rows = core / sizes[:, None]
        # Raw moments far from zero are nearly parallel. Take the equalities out of each other.
        order = np.argsort(np.abs(ladder / sizes[:, None]).max(axis=1, initial=0.0), kind="stable")
        bumps = np.abs(np.diff(rows, MAX_DEGREE + 1)).max(axis=1, initial=0.0)
        order = order[bumps[order] < 1e-7]  # the core is too coarse to compare kinked functions
        for place, k in enumerate(order):
            earlier = [j for j in order[:place] if lower[j] == upper[j]]
            if earlier and np.abs(rows[[k, *earlier]]).max() < 1e6:
                shares = np.linalg.lstsq(rows[earlier].T, rows[k])[0]
                rest = rows[k] - shares @ rows[earlier]
                if 1e-12 < (left := float(np.abs(rest).mean())) < 0.03:
                    matrix[k + 1] = (matrix[k + 1] - shares @ matrix[1:][earlier]) / left
                    rows[k], sizes[k] = rest / left, sizes[k] * left
        limits = (lower - offsets) / sizes, (upper - offsets) / sizes
        return Units(matrix, np.append(0.0, offsets), *limits)

    def without(self, rows: list[int]) -> "Units":
        """The same, with some constraints made void."""
        matrix, lower, upper = self.matrix.copy(), self.lower.copy(), self.upper.copy()
        matrix[np.array(rows, dtype=int) + 1], lower[rows], upper[rows] = 0.0, -np.inf, np.inf
        return Units(matrix, self.offsets, lower, upper)

    def with_objective(self, columns: Columns, points: Array, least: float) -> "Units":
        """The same, with the objective in units of the most that one column can gain.

        The unit is at least the share `least` of the objective's largest move over the core.
        """
        count, regular = len(columns.core), len(columns.core) + len(columns.ladder)
        values = columns(np.concatenate([columns.core, columns.ladder, points]))
        offset = values[0, count // 2]
        masses = self.normalised(values)[-1]
        gains = _beyond(values[:1], np.array([offset]), 1e-12)[0] * masses
        # Where nothing gains, the unit is a typical loss, unswayed by a steep or a flat stretch.
        near, further = np.abs(gains[:count]), np.abs(gains[count:regular])
        losses = np.sort(np.append(near[near > 0], further[further > 0][:3]))
        usual = losses[len(losses) // 2] if len(losses) else np.abs(gains).max() or 1.0
        unit = max(gains[regular:].max(), usual, least * near.max())
        matrix, offsets = self.matrix.copy(), self.offsets.copy()
        matrix[0, 0], offsets[0] = 1 / max(unit, 1e-290), offset
        return Units(matrix, offsets, self.lower, self.upper)

    def normalised(self, values: Array) -> Array:
        """Columns of gain, constraints and mass, each divided by its largest entry."""
        block = np.ones((len(values) + 1, values.shape[1]))
        with np.errstate(over="ignore"):
            block[:-1] = np.clip(self.matrix @ _beyond(values, self.offsets), -1e300, 1e300)
        return np.asarray(block / np.abs(block).max(axis=0))


def _beyond(values: Array, offsets: Array, rounding: float = 16 * EPS) -> Array:
    """values - offsets, with a difference that is only rounding made exactly zero."""
    differences = values - offsets[:, None]
    differences[np.abs(differences) <= rounding * np.abs(offsets)[:, None]] = 0.0
    return np.asarray(differences)


def typical(near: Array, further: Array) -> float:
    """A size that neither a steep rise nor a flat stretch distorts."""
    sizes = np.sort(np.abs(near[near != 0]))
    if len(sizes):
        return float(sizes[len(sizes) // 3])
    return float(np.abs(further[further != 0][:1]).sum()) or 1.0
