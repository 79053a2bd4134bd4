"""Pricing on a box in a few dimensions: a grid, then an evolution strategy from its peaks."""

from collections.abc import Sequence

import numpy as np
import scipy

from dro.checks import Array
from dro.solvers.moments.columns import Columns, Function
from dro.solvers.moments.sampled import finite_values

MAX_DIMENSIONS = 4
_GRID_POINTS, _STARTS, _BROOD, _PARENTS, _GENERATIONS = 20_000, 12, 48, 8, 50


class BoxColumns(Columns):
    def __init__(self, functions: Sequence[Function], box: Array) -> None:
        self.functions, self.box = functions, box
        self.side = int(_GRID_POINTS ** (1 / len(box))) | 1
        self.grid = self._lattice(self.side)
        self.core = self.seeds = self._lattice(int(150 ** (1 / len(box))) | 1)
        self.ladder = self.grid[:0]
        self.values = self(self.grid)

    def __call__(self, points: Array) -> Array:
        return finite_values(self.functions, points)

    def peaks(self, weights: Array) -> Array:
        size, (low, high) = len(self.box), self.box.T
        heights = (weights @ self.values).reshape((self.side,) * size)
        tops = np.flatnonzero(heights == scipy.ndimage.maximum_filter(heights, 3, mode="nearest"))
        # A peak may rise between the points by about as much as it falls beside them.
        hopes = 2 * heights - scipy.ndimage.minimum_filter(heights, 3, mode="nearest")
        hopeful = tops[np.argsort(-hopes.ravel()[tops])[:_STARTS]]
        tops = np.union1d(hopeful, tops[np.argsort(-heights.ravel()[tops])[:_STARTS]])
        best, record = self.grid[tops], heights.ravel()[tops]
        rows, random = np.arange(len(tops))[:, None], np.random.default_rng(0)
        shape = np.tile(np.eye(size) / self.side**2, (len(tops), 1, 1))
        for _ in range(_GENERATIONS):
            # Steps learn their shape from the best of them, and so follow a ridge or a cliff.
            root = np.linalg.cholesky(
                shape
                + 1e-13 * np.trace(shape, 0, 1, 2)[:, None, None] * np.eye(size)
                + 1e-40 * np.eye(size)
            )
            steps = random.standard_normal((len(tops), _BROOD, size)) @ root.transpose(0, 2, 1)
            trial = np.clip(best[:, None] + steps * (high - low), low, high)
            scores = (weights @ self(trial.reshape(-1, size))).reshape(len(tops), -1)
            order = np.argsort(-scores, axis=1)[:, :_PARENTS]
            chosen = (trial[rows, order] - best[:, None]) / np.where(high > low, high - low, 1.0)
            shape = 0.2 * shape + 0.8 * chosen.transpose(0, 2, 1) @ chosen / _PARENTS
            better = scores[rows, order][:, 0] > record
            best = np.where(better[:, None], trial[rows, order][:, 0], best)
            record = np.maximum(record, scores.max(axis=1))
        return best

    def around(self, peaks: Array, known: Array) -> Array:
        low, high = self.box.T
        width = np.where(high > low, high - low, 1.0)
        gaps = (np.abs(peaks[:, None] - known) / width).max(axis=2).min(axis=1)
        steps = np.random.default_rng(len(known)).uniform(-1, 1, (len(peaks), 16, len(low)))
        return np.clip(peaks[:, None] + steps * gaps[:, None, None] * width, low, high).reshape(
            -1, len(low)
        )

    def _lattice(self, side: int) -> Array:
        axes = [np.linspace(low, high, side) for low, high in self.box]
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
