"""A quick stand-in for a log density that is smooth but costly."""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from dro.checks import Array

_NODES = chebyshev.chebpts1(24)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_MOST_PANELS = 300


class Interpolant:
    """Chebyshev series on panels, good to about 1e-12. Where none is, it calls the function.

    Parameters
    ----------
    start
        The lower end of the support, or -inf.
    quartiles
        The three of them, which set the units.
    """

    def __init__(self, exact: Callable[[Array], Array], start: float, quartiles: Array) -> None:
        self.exact, self.start = exact, start
        self.centre, self.unit = quartiles[1], quartiles[2] - quartiles[0]
        first, middle, last = self._stretched(quartiles)
        offsets = (last - first) * 2.0 ** np.arange(math.ceil(math.log2(1400 / (last - first))))
        edges = np.unique(np.clip(middle + np.concatenate([-offsets, [0], offsets]), -700, 700))
        left, right = edges[:-1], edges[1:]
        kept = [
            (np.array([np.inf]), np.array([np.inf]), np.zeros((1, len(_NODES))), np.array([False]))
        ]
        tried = 0
        while len(left) and (tried := tried + len(left)) <= _MOST_PANELS:
            halfway = (left + right) / 2
            with np.errstate(all="ignore"):
                places = self._unstretched(halfway[:, None] + np.outer(right - halfway, _NODES))
                heights = exact(places.ravel()).reshape(places.shape)
                # A light tail falls exponentially in this coordinate, so take its logarithm.
                deep = heights.max(axis=1) < -1e3
                heights = np.where(deep[:, None], np.log(-heights), heights)
                series = heights @ _TO_SERIES.T
                allowed = 1e-12 + 2e-14 * np.abs(heights).min(axis=1)
                good = np.abs(series[:, -3:]).max(axis=1) <= allowed
            kept.append((left[good], right[good], series[good], deep[good]))
            split = (
                ~good & np.isfinite(heights).any(axis=1) & (right - left > 1e-3 * (last - first))
            )
            left = np.append(left[split], halfway[split])
            right = np.append(halfway[split], right[split])
        left, right, series, deep = (np.concatenate(column) for column in zip(*kept, strict=True))
        order = np.argsort(left)
        self.left, self.right, self.series = left[order], right[order], series[order]
        self.deep = deep[order]

    def __call__(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            y = self._stretched(x)
        panel = np.minimum(np.searchsorted(self.right, y), len(self.right) - 1)
        covered = (self.left[panel] <= y) & np.isfinite(y)
        panel, heights = panel[covered], np.empty(len(x))
        left, right = self.left[panel], self.right[panel]
        within = (2 * y[covered] - left - right) / (right - left)
        found = chebyshev.chebval(within, self.series[panel].T, tensor=False)
        heights[covered] = np.where(self.deep[panel], -np.exp(np.minimum(found, 709)), found)
        heights[~covered] = self.exact(x[~covered])
        return heights

    def _stretched(self, x: Array) -> Array:
        if math.isfinite(self.start):
            return np.log(x - self.start)
        return np.arcsinh((x - self.centre) / self.unit)

    def _unstretched(self, y: Array) -> Array:
        if math.isfinite(self.start):
            return self.start + np.exp(y)
        return self.centre + self.unit * np.sinh(y)
