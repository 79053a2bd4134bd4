"""The marginal constraints of a joint law, and the linear algebra that they lead to."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy

from dro.checks import Array

DIRECT_LIMIT = 2500
"""Up to this many unknowns a system is factorised; beyond, it is solved iteratively."""


class Margins:
    """Each scenario has one label in each column, and each label a probability to be met.

    Arrays over the scenarios have the shape `shape`: one axis a column where the scenarios are a
    sorted product grid, and flat otherwise. Vectors over the labels list one column after another.

    Attributes
    ----------
    labels
        For each column, an array that broadcasts to `shape`.
    masses
        The probability of every label.
    """

    def __init__(self, labels: Sequence[Array], masses: Sequence[Array]) -> None:
        self.sizes = tuple(len(each) for each in masses)
        self.masses = np.concatenate(masses)
        self.labels = list(labels)
        self.shape: tuple[int, ...] = labels[0].shape
        if math.prod(self.sizes) == len(labels[0]) and len(labels) <= 32:
            axes = np.ix_(*map(np.arange, self.sizes))
            if all((a.reshape(self.sizes) == b).all() for a, b in zip(labels, axes, strict=True)):
                self.labels, self.shape = list(axes), self.sizes
        ends = [0, *itertools.accumulate(self.sizes)]
        self.columns = [slice(*pair) for pair in itertools.pairwise(ends)]

    def flat(self, k: int) -> Array:
        """Each scenario's label in column k."""
        return np.broadcast_to(self.labels[k], self.shape).ravel()

    def add(self, array: Array, prices: Array) -> Array:
        """Add, in place, the prices of each scenario's labels."""
        for labels, column in zip(self.labels, self.columns, strict=True):
            array += prices[column][labels]
        return array

    def total(self, k: int, array: Array) -> Array:
        """The sum over each label of column k."""
        if len(self.shape) > 1:
            return np.asarray(array.sum(axis=self._other_axes(k)))
        return np.bincount(self.labels[k], array, self.sizes[k])

    def totals(self, array: Array) -> Array:
        return np.concatenate([self.total(k, array) for k in range(len(self.sizes))])

    def peak(self, k: int, array: Array) -> Array:
        """The largest entry under each label of column k; -inf for a label with none."""
        if len(self.shape) > 1:
            return np.asarray(array.max(axis=self._other_axes(k)))
        peaks = np.full(self.sizes[k], -np.inf)
        np.maximum.at(peaks, self.labels[k], array)
        return peaks

    def ceiling(self, heights: Array, prices: Array, possible: Any = True) -> float:
        """The bound that any prices prove on the mean height of a law with these margins."""
        net = self.add(np.where(possible, heights, -np.inf), -prices)
        first = self.masses[self.columns[0]]
        return float(prices @ self.masses + first[first > 0] @ self.peak(0, net)[first > 0])

    def solver(self, q: Array, ridge: Array) -> Callable[[Array], Array]:
        """Solves totals(q * add(0, x)) + ridge * x = b, the normal equations under weights q."""
        diagonal = self.totals(q) + ridge
        first = int(np.argmax(self.sizes))
        others = [k for k in range(len(self.sizes)) if k != first]
        unknowns = sum(self.sizes) - self.sizes[first]
        if unknowns > DIRECT_LIMIT or unknowns * self.sizes[first] > max(q.size, 2e7):
            return lambda b: self._iterate(q, ridge, diagonal, b)

        # The largest column's block is diagonal, so it is eliminated first.
        unit, own = diagonal**-0.5, self.columns[first]
        rest = np.delete(np.arange(len(unit)), own)

        def block(j: int, k: int) -> Array:
            scaled = self._cross(j, k, q) * unit[self.columns[j], None]
            scaled *= unit[self.columns[k]]
            scaled[scaled < 1e-100] = 0.0  # subnormal products are a hundred times slower
            return scaled

        link = block(first, others[0]) if len(others) == 1 else None
        link = np.hstack([block(first, k) for k in others]) if link is None else link
        schur = link.T @ link
        schur *= -1.0
        schur.flat[:: unknowns + 1] += 1.0
        starts = dict(zip(others, np.cumsum([0, *(self.sizes[k] for k in others)]), strict=False))
        for j, k in itertools.combinations(others, 2):
            below = schur[starts[k] :, starts[j] :]
            below[: self.sizes[k], : self.sizes[j]] += block(k, j)
        factor, failed = scipy.linalg.lapack.dpotrf(schur.T, overwrite_a=True, clean=False)
        if failed:
            return self.solver(q, 100 * ridge)

        def solve(b: Array) -> Array:
            x = b * unit
            x[rest] = scipy.linalg.lapack.dpotrs(factor, x[rest] - x[own] @ link)[0]
            x[own] -= link @ x[rest]
            return np.asarray(x * unit)

        return solve

    def staircase(self, heights: Array, reverse_last: bool) -> tuple[Array, Array, Array]:
        """On a full grid, the coupling that sorts every column: its scenarios, masses and prices.

        The prices equal the heights along its path, so they prove it best if anything does.
        """
        parts = [self.masses[column] for column in self.columns]
        parts[-1] = parts[-1][::-1] if reverse_last else parts[-1]
        ends = np.concatenate([np.cumsum(part[:-1], dtype=np.longdouble) for part in parts])
        order = np.argsort(ends, kind="stable")
        moves = np.repeat(np.arange(len(parts)), np.array(self.sizes) - 1)[order]
        path = [np.append(0, np.cumsum(moves == k)) for k in range(len(parts))]
        path[-1] = self.sizes[-1] - 1 - path[-1] if reverse_last else path[-1]
        places = np.ravel_multi_index(path, self.sizes)
        if len(self.shape) == 1:
            places = np.argsort(np.ravel_multi_index(self.labels, self.sizes))[places]
        rises = np.diff(heights.ravel()[places])
        prices = [np.append(0.0, np.cumsum(rises[moves == k])) for k in range(len(parts))]
        prices[-1] = prices[-1][::-1] if reverse_last else prices[-1]
        masses = np.diff(ends[order], prepend=0.0, append=1.0).astype(float)
        return places, np.maximum(masses, 0.0), np.concatenate(prices)

    def _other_axes(self, *kept: int) -> tuple[int, ...]:
        return tuple(axis for axis in range(len(self.shape)) if axis not in kept)

    def _cross(self, j: int, k: int, q: Array) -> Array:
        """The joint table of two columns."""
        if len(self.shape) > 1:
            table = q if q.ndim == 2 else q.sum(axis=self._other_axes(j, k))
            return table if j < k else table.T
        rows, columns = self.sizes[j], self.sizes[k]
        pairs = self.labels[j] * columns + self.labels[k]
        return np.bincount(pairs, q, rows * columns).reshape(rows, columns)

    def _iterate(self, q: Array, ridge: Array, diagonal: Array, b: Array) -> Array:
        unit = diagonal**-0.5

        def product(x: Array) -> Array:
            spread = self.add(np.zeros(self.shape), x * unit)
            spread *= q
            return np.asarray((self.totals(spread) + ridge * x * unit) * unit)

        matrix = scipy.sparse.linalg.LinearOperator((len(b), len(b)), product, dtype=float)
        atol = 1e-14 * math.sqrt(len(b))  # the system is singular, so rounding must not be chased
        x = scipy.sparse.linalg.cg(matrix, b * unit, rtol=1e-8, atol=atol, maxiter=500)[0]
        return np.asarray(x * unit)
