"""The cheapest ways for scenarios to change a piecewise-linear loss, as straight stretches."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dro.checks import Array


class Tracks(NamedTuple):
    """Stretches along which each scenario may move. Arrays have shape (stretches, scenarios).

    At u between `start` and `end`, a scenario has moved by hypot(aside, u) and its loss is
    level + rate * u. An absent stretch has start > end.

    Attributes
    ----------
    place
        From a stretch and a u for each scenario to the points that they reach.
    """

    start: Array
    end: Array
    aside: Array
    level: Array
    rate: Array
    place: Callable[[Array, Array], Array]


def along_a_line(x: Array, knots: Array, slopes: Array, intercepts: Array) -> Tracks:
    """Both ways through each piece of a function of one value. The knots include its two ends."""
    low, high = knots[:-1, None], knots[1:, None]
    signs = np.repeat([1.0, -1.0], len(slopes))
    level = np.tile(intercepts[:, None] + slopes[:, None] * x, (2, 1))

    def place(stretch: Array, u: Array) -> Array:
        return np.clip(x + signs[stretch] * u, knots[0], knots[-1])[:, None]

    start = np.maximum(np.vstack([low - x, x - high]), 0.0)
    rate = np.broadcast_to((signs * np.tile(slopes, 2))[:, None], level.shape)
    return Tracks(start, np.vstack([high - x, x - low]), 0 * level, level, rate, place)


def across_a_box(
    points: Array, box: tuple[Array, Array], norm: float, ways: list[tuple[Array, float, int]]
) -> Tracks:
    """For each slope, intercept and direction, the steepest path along that plane."""
    parts = [_steepest(points, box, norm, *way) for way in ways]
    firsts = np.cumsum([0, *(len(part.start) for part in parts)])

    def place(stretch: Array, u: Array) -> Array:
        result = points.copy()
        for part, first, last in zip(parts, firsts, firsts[1:], strict=False):
            own = (first <= stretch) & (stretch < last)
            if own.any():
                result[own] = part.place(np.where(own, stretch - first, 0), u * own)[own]
        return result

    start, end, aside, level, rate = (
        np.vstack(each) for each in zip(*(part[:5] for part in parts), strict=True)
    )
    return Tracks(start, end, aside, level, rate, place)


def _steepest(
    points: Array, box: tuple[Array, Array], norm: float, slope: Array, intercept: float, sign: int
) -> Tracks:
    """Columns move until they meet the box: in turn for the 1-norm, and together otherwise."""
    count, losses = len(points), points @ slope + intercept
    columns = np.argsort(-np.abs(slope))[: max(np.count_nonzero(slope), 1)]
    walls = np.where(sign * slope > 0, box[1], box[0])[columns]
    if norm == 1 and np.isinf(walls).any():
        columns = columns[: np.isinf(walls).argmax() + 1]
    walls, gains = walls[: len(columns), None], np.abs(slope[columns, None])
    room = np.abs(walls - points[:, columns].T)
    speeds = gains / gains[0] if norm == 2 and gains[0] > 0 else np.ones_like(gains)
    stretches = min(int(np.isfinite(walls).sum()) + 1, len(columns))
    if norm == 1:
        end, used = np.cumsum(room, axis=0), np.nan_to_num(room, posinf=0.0)
        start, rate = _before(end), np.broadcast_to(gains, room.shape)
        aside, level = np.zeros_like(start), _before(np.cumsum(rate * used, axis=0)) - rate * start
        pace = np.ones_like(start)
    else:
        order = np.argsort(room / speeds, axis=0)
        used, speed, gain = np.take_along_axis(room, order, 0), speeds[order, 0], gains[order, 0]
        moving = np.cumsum((gain * speed)[::-1], axis=0)[::-1][:stretches]
        pace = np.sqrt(np.cumsum(speed[::-1] ** 2, axis=0))[::-1][:stretches]
        pace = pace if norm == 2 else np.ones_like(pace)
        used, times = np.nan_to_num(used[:stretches], posinf=0.0), (used / speed)[:stretches]
        start, end, rate = _before(times) * pace, times * pace, moving / pace
        aside = np.sqrt(_before(np.cumsum(used**2, axis=0))) * (norm == 2)
        level = _before(np.cumsum(gain[:stretches] * used, axis=0))
    waits = start if norm == 1 else 0.0

    def place(stretch: Array, u: Array) -> Array:
        time = u / pace[stretch, np.arange(count)]
        moves = np.clip(speeds * (time - waits), 0.0, room)
        result = points.copy()
        result[:, columns] += np.where(sign * slope[columns] > 0, 1, -1) * moves.T
        return np.clip(result, *box)

    return Tracks(start, end, aside, losses + sign * level, sign * rate, place)


def _before(totals: Array) -> Array:
    return np.vstack([np.zeros_like(totals[:1]), totals[:-1]])


def split(tracks: Tracks, knot: float, above: bool, rounding: float) -> tuple[Array, Array]:
    """The ends of each stretch's part above a loss, or at most that loss."""
    with np.errstate(all="ignore"):
        crossing = (knot - tracks.level) / tracks.rate
    enters = tracks.rate > 0 if above else tracks.rate < 0
    flat = tracks.rate == 0
    start = np.where(enters, np.maximum(tracks.start, crossing), tracks.start)
    end = np.where(enters | flat, tracks.end, np.minimum(tracks.end, crossing))
    absent = flat & ((tracks.level > knot) != above)
    if above:  # a stretch that only touches the knot never gets above it
        highest = tracks.level + tracks.rate * np.where(enters, tracks.end, tracks.start)
        absent |= ~flat & (highest <= knot + rounding)
    return np.where(absent, math.inf, start), np.where(absent, -math.inf, end)


def best_stop(gain: Array, aside: Array, price: float, order: int) -> Array:
    """The u that maximises gain * u - price * hypot(aside, u)^order, or where it is heading."""
    with np.errstate(all="ignore"):
        if order == 2:
            return np.where(gain > 0, gain / (2 * price), 0.0)
        inner = np.where(aside > 0, aside * gain / np.sqrt(price**2 - gain**2), 0.0)
        return np.where(gain > price, math.inf, np.where(gain > 0, inner, 0.0))
