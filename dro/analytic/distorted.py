"""The largest concave distortion of a loss with mean 0 and standard deviation 1.

By the Cauchy-Schwarz inequality it is the norm of g' - 1, and the quantile that leaves s above it
is then proportional to g'(s) - 1.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dro.checks import Array

_NEAREST = 1e-250
_START = np.concatenate([np.geomspace(_NEAREST, 1e-2, 600), np.linspace(0.02, 1, 99)])
_MAX_CELLS = 200_000


class Profile(NamedTuple):
    """A bound on the norm, and a standard law that comes close to it."""

    norm: float
    points: Array
    weights: Array


def profile(g: Callable[[Array], Array], tol: float) -> Profile:
    """Chords stand for g'. On each cell it lies between the slopes of the neighbouring chords."""
    first, second = g(np.array([_NEAREST, 1e10 * _NEAREST])).tolist()
    power = math.log10(second / first) / 10 if first > 0 else 1.0
    if power < 0.5 + 1e-9:
        return Profile(math.inf, np.empty(0), np.empty(0))
    # Nearer to zero than the first cell's end, g is taken to follow that power.
    unseen = first * (first / _NEAREST) * (1 - power) ** 2 / (2 * power - 1)
    edges = np.append(0.0, _START)
    for _ in range(40):
        widths = np.diff(edges)
        slopes = np.diff(g(edges)) / widths
        square = float((widths * (slopes - 1)) @ (slopes - 1))
        if square < 1e-20:  # the mean
            return Profile(0.0, np.array([-1.0, 1.0]), np.array([0.5, 0.5]))
        spans = slopes[:-1] - np.append(slopes[2:], 0.0)
        doubts = widths[1:] * spans * spans / 4
        # Where rounding hides that g is concave, shorter chords would only be noisier.
        falls = np.diff(slopes, append=0.0) <= 0
        clean = (widths * slopes > 1e-13)[1:] | (falls[:-1] & falls[1:])
        rough = clean & (doubts > tol * square / len(edges))
        if not rough.any() or len(edges) > _MAX_CELLS:
            break
        edges = np.union1d(edges, (edges[1:-1] + widths[1:] / 2)[rough])
    points = (slopes - 1) / math.sqrt(square)
    return Profile(math.sqrt(square + doubts.sum() + unseen), points, widths)
