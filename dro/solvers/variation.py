"""The largest mean in a total variation ball: mass moves from the least values to the largest."""

import math
from functools import partial

import numpy as np

from dro.checks import EPS, Array, Sign
from dro.solvers.blocks import Blocks, dot
from dro.solvers.power import Tilt
from dro.solvers.tilting import Solution


def maximize(data: Blocks, sign: Sign, radius: float) -> Solution:
    """The bracket for sign * values. The dual variable is the last value to lose mass."""
    radius = min(radius, 1.0)
    top = data.high if sign > 0 else -data.low
    cut = sign * data.isf(1 - radius if sign > 0 else radius)
    tally = data.reduce(partial(_tally, sign, cut, top))
    below, at_cut, shortfall = (tally[:3] * data.unit).tolist()
    taken = min(max(radius - below, 0.0), at_cut)
    bound = top - shortfall + (radius - below) * (top - cut)
    attained = top - shortfall + taken * (top - cut)
    share = (below + taken) / data.unit / tally[3]
    weights = partial(_weights, sign, cut, top, taken / at_cut, share)
    rounding = 4 * EPS * shortfall
    upper = min(bound + rounding, top)
    return Solution(min(attained - rounding, upper), upper, top - cut, Tilt(cut, math.inf), weights)


def bound_from(data: Blocks, sign: Sign, cut: float, radius: float) -> float:
    top = data.high if sign > 0 else -data.low
    shortfall = data.expect(lambda values: top - np.maximum(sign * values, cut))
    return min(top - shortfall + radius * (top - cut), top)


def _tally(sign: Sign, cut: float, top: float, values: Array, probs: Array | None) -> Array:
    """The mass below and at the cut, the shortfall from the top of the rest, the count on top."""
    heights = values if sign > 0 else -values
    below = heights < cut
    parts = (below, heights == cut, (top - heights) * ~below)
    if probs is None:
        sums = [np.count_nonzero(parts[0]), np.count_nonzero(parts[1]), parts[2].sum()]
    else:
        sums = [dot(part.astype(float, copy=False), probs) for part in parts]
    return np.array([*sums, np.count_nonzero(heights == top)], dtype=float)


def _weights(
    sign: Sign, cut: float, top: float, lost: float, gain: float, values: Array, probs: Array | None
) -> Array:
    heights = sign * values
    kept = np.where(heights == cut, 1 - lost, heights > cut)
    return (kept if probs is None else kept * probs) + gain * (heights == top)
