"""The search for the tightest convolution bound of Blanchet, Lam, Liu and Wang.

Cut from each risk's quantile function a window of one shared width, after skipping some of its
top. If the width and all the skips add up to t, the windows' means add up to a bound on the
quantile of the sum that leaves t above it. Every choice is valid, so the search may be rough: it
runs on broken lines, and the caller evaluates its answers exactly.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from dro.checks import Array

_ODDS = np.array([-16.0, -9, -6, -4, -3, -2, -1, 0, 1, 2, 3, 4, 6, 9, 13])
"""First guesses at the log odds of the width against the skips."""


class Windows(NamedTuple):
    skips: Array
    width: float


class Lines:
    """Falling broken lines on [0, 1], each less its median, evaluated all at once.

    Parameters
    ----------
    knots
        For each line, the places and heights of its corners. A repeated object is stored once.
    """

    def __init__(self, knots: Sequence[tuple[Array, Array]]) -> None:
        distinct = {id(line): line for line in knots}
        shifts = {key: 200.0 * k for k, key in enumerate(distinct)}
        self._shifts = np.array([shifts[id(line)] for line in knots])
        self.medians = np.array([np.interp(0.5, *line) for line in knots])
        pieces = [self._segments(*line, shifts[key]) for key, line in distinct.items()]
        self._keys, self._starts, self._heights, self._slopes, self._areas = np.hstack(pieces)

    def __len__(self) -> int:
        return len(self._shifts)

    def __call__(self, s: Array | float) -> tuple[Array, Array]:
        """The heights and an antiderivative, at places whose last axis runs over the lines."""
        s = np.minimum(s, 1.0)
        at = np.searchsorted(self._keys, _key(s) + self._shifts, side="right") - 1
        run = s - self._starts[at]
        rise = self._slopes[at] * run
        return self._heights[at] + rise, self._areas[at] + run * (self._heights[at] + rise / 2)

    @staticmethod
    def _segments(s: Array, heights: Array, shift: float) -> Array:
        runs, heights = np.diff(s), heights - np.interp(0.5, s, heights)
        real = runs > 0
        s, runs, left, right = s[:-1][real], runs[real], heights[:-1][real], heights[1:][real]
        areas = runs * (left + right) / 2
        # Add up from 0, unless a huge area there would swallow the digits of the rest.
        heavy = areas[s < 1e-12].sum() > areas[(s >= 1e-12) & (s < 0.5)].sum()
        origin = int(np.searchsorted(s, 0.5)) if heavy else 0
        before, after = -np.cumsum(areas[:origin][::-1])[::-1], np.cumsum(areas[origin:])
        total = np.concatenate([before, [0.0], after])[:-1]
        return np.stack([_key(s) + shift, s, left, (right - left) / runs, total])


def for_quantile(lines: Lines, tail: float) -> list[Windows]:
    """The windows that may bound the quantile best."""
    count = len(lines)
    standard = Windows(np.full(count, tail / count), 0.0)
    low = lines(tail)[0]
    if not (spread := float((lines(tail / count)[0] - low).sum())) > 0:
        return [standard]
    unit = max(float((lines(tail / 4)[0] - low).sum()), 1e-3 * spread)
    # For a best case at a high level, the window must be far narrower than what lies beyond it.
    narrow = math.log(max(1 - tail, 1e-13)) + np.array([-12.0, -9, -6, -3])
    odds = np.append(narrow[narrow < _ODDS[0]], _ODDS)
    found = _search(lines, tail, odds, unit, lambda area, w: (area / w, 1 / w, -area / w**2))
    points = [Windows(skips * (tail / skips.sum()), 0.0) for skips, w in found if w < 1e-3 * tail]
    # Theorem 1 of Bernard, Kazzi and Vanduffel skips nothing. It is costly, so must come close.
    skips, width = found[0]
    least = (lines(skips + width)[1] - lines(skips)[1]).sum() / width
    plain = (lines(tail)[1] - lines(0.0)[1]).sum() / tail
    close = plain - least <= 1e-3 * (least - low.sum())
    return [standard, *found, *points, *[Windows(np.zeros(count), tail)] * bool(close)]


def for_tail_mean(lines: Lines, tail: float) -> list[Windows]:
    """The windows whose outsides, of probability `tail` or more, have the largest mean."""
    whole = float((lines(1.0)[1] - lines(0.0)[1]).sum())
    unit = float((lines(tail / 2)[0] - lines(1 - tail / 2)[0]).sum()) or 1.0
    widest = math.log((1 - tail) / tail)

    def cost(area: Array, width: float) -> tuple[Array, float, Array]:
        return (area - whole) / (1 - width), 1 / (1 - width), (area - whole) / (1 - width) ** 2

    return _search(lines, 1.0, np.append(_ODDS[widest > _ODDS], widest), unit, cost)


def _search(
    lines: Lines,
    total: float,
    odds: Array,
    unit: float,
    cost: Callable[[Array, float], tuple[Array, float, Array]],
) -> list[Windows]:
    """`cost` takes the windows' area and width. It gives a value and its two derivatives."""

    def windows(x: Array) -> Windows:
        shares = np.exp(x[1:] - x[1:].max())
        shares[shares < 1e-20] = 0.0  # as good, and scipy cannot compute every far quantile
        spare = total / (1 + math.exp(x[0]))
        return Windows(shares * (spare / shares.sum()), total / (1 + math.exp(-x[0])))

    def value(x: Array) -> tuple[float, Array]:
        skips, width = windows(x)
        (first, last), areas = lines(np.stack([skips, skips + width]))
        result, by_area, by_width = cost((areas[1] - areas[0]).sum(), width)
        by_skip = by_area * (last - first)
        shared = by_skip @ skips / skips.sum()
        by_odds = (by_area * last.sum() + by_width - shared) * width * skips.sum() / total
        return float(result) / unit, np.append(by_odds, (by_skip - shared) * skips) / unit

    # The skips are shared out where the lines are convex, and go to one risk where concave.
    shared, single = [], []
    for odd in odds:
        width, spare = total / (1 + math.exp(-odd)), total / (1 + math.exp(odd))
        places = np.array([[0.0], [spare], [spare / len(lines)]])
        (first, start), (last, end) = lines(places), lines(places + width)
        drops = (first - last)[2]
        shared.append(np.append(odd, np.log(drops / (drops.max() or 1.0) + 1e-3)))
        taker = np.argmin((end - start)[1] - (end - start)[0])
        single.append(np.append(odd, np.where(np.arange(len(lines)) == taker, 0.0, -800.0)))
    shared.sort(key=lambda x: value(x)[0])
    corner = min(single, key=lambda x: value(x)[0])
    limits = [(min(-16.0, odds[0]), odds[-1] if odds[-1] != _ODDS[-1] else 30.0)]
    options = {"ftol": 1e-13, "gtol": 1e-10, "maxfun": 150}
    ends = [
        scipy.optimize.minimize(
            value, x, jac=True, bounds=limits + [(None, None)] * len(lines), options=options
        ).x
        for x in (*shared[:3:2], corner)
    ]
    ranked = sorted((value(x)[0], k) for k, x in enumerate(ends))
    rivals = [k for found, k in ranked[1:] if 1e-7 < found - ranked[0][0] < 1e-4]
    return [windows(ends[k]) for k in (ranked[0][1], *rivals)]


def _key(s: Array) -> Array:
    """Log odds within +/-95, so that one sorted array can hold every line's places."""
    return np.log((s + 1e-41) / (1 - s + 1e-41))
