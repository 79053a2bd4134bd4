"""Linear constraints on the probabilities of scenarios."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from dro.checks import Array


class Rows(NamedTuple):
    """lower <= matrix @ q <= upper, for probabilities q.

    Attributes
    ----------
    matrix
        Dense, or a scipy sparse array, of shape (rows, scenarios).
    names
        One for each row. Rows that share a name report their multipliers as one array.
    """

    matrix: Any
    lower: Array
    upper: Array
    names: tuple[str, ...]

    @staticmethod
    def stack(parts: Sequence["Rows"], size: int) -> "Rows":
        if len(parts) == 1:
            return parts[0]
        matrices = [np.empty((0, size)), *(part.matrix for part in parts)]
        dense = all(isinstance(matrix, np.ndarray) for matrix in matrices)
        return Rows(
            np.vstack(matrices) if dense else scipy.sparse.vstack(matrices, format="csr"),
            np.concatenate([np.empty(0), *(part.lower for part in parts)]),
            np.concatenate([np.empty(0), *(part.upper for part in parts)]),
            tuple(name for part in parts for name in part.names),
        )

    @property
    def is_dense(self) -> bool:
        return isinstance(self.matrix, np.ndarray)

    def standardised(self, out: Array | None = None) -> tuple["Rows", Array]:
        """The same constraints in rows of typical size one, and what each was divided by."""
        if not self.is_dense:
            return self, np.ones(len(self.lower))
        # Since q sums to one, a row may be shifted together with its limits.
        limits = zip(self.lower, self.upper, strict=True)
        measures = [typical(row, ends) for row, ends in zip(self.matrix, limits, strict=True)]
        centres, scales = np.reshape(measures, (-1, 2)).T
        matrix = np.subtract(self.matrix, centres[:, None], out=out)
        matrix /= scales[:, None]
        lower, upper = (self.lower - centres) / scales, (self.upper - centres) / scales
        return Rows(matrix, lower, upper, self.names), scales

    def usable(self, prices: Array) -> Array:
        """The prices, with zero for any that leans on a limit that is not there."""
        return np.where(np.isfinite(np.where(prices > 0, self.upper, self.lower)), prices, 0.0)

    def charge(self, prices: Array) -> Array:
        """By scenario, a quantity whose mean is at most zero under every feasible q."""
        limits = np.where(prices > 0, self.upper, np.where(prices < 0, self.lower, 0.0))
        return np.asarray(prices @ self.matrix - prices @ limits)

    def violation(self, q: Array) -> float:
        """The largest breach, relative to how far the row typically lies from its limit."""
        means = self.matrix @ q
        breaches = np.maximum(self.lower - means, means - self.upper)
        if not self.is_dense:
            return float(breaches.max(initial=0.0))
        worst = 0.0
        for k in np.flatnonzero(breaches > 0):
            offsets = self.matrix[k] - np.clip(means[k], self.lower[k], self.upper[k])
            distances = np.abs(offsets)
            if distances.any():
                typical = max(q @ distances, np.median(distances[distances > 0]))
                worst = max(worst, float(abs(q @ offsets) / typical))
        return worst

    def named(self, prices: Array) -> dict[str, Any]:
        names = np.array(self.names)
        groups = {name: prices[names == name] + 0.0 for name in dict.fromkeys(self.names)}
        return {name: float(g[0]) if len(g) == 1 else g for name, g in groups.items()}


def typical(row: Array, limits: tuple[float, float] = (-np.inf, np.inf)) -> tuple[float, float]:
    """A centre and a unit for some numbers and their limits, which an outlier does not sway."""
    low, high = float(row.min()), float(row.max())
    sample = row[:: len(row) // 4096 + 1]
    middle = np.partition(sample, len(sample) // 2)[len(sample) // 2]
    centre = float(min(max(min(max(middle, limits[0]), limits[1]), low), high))
    # The mean of all but the largest: a median would ignore the few that matter in a layer.
    distances = np.sort(np.abs(sample - centre))
    distances = distances[distances > 0]
    usual = (
        distances[: len(distances) - len(distances) // 4].mean() if len(distances) else high - low
    )
    reach = [abs(limit - centre) for limit in limits if low <= limit <= high]
    return centre, float(max(usual, 1e-13 * (high - low), *reach)) or 1.0
