"""The largest quantile and stop-loss premium, given a mean, a cap on the std and a range.

Each formula returns the bound with a law that attains it. The least quantile is the largest
one of the mirror image. Theorem numbers are those of Bernard, Kazzi and Vanduffel.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from dro.floats import least_float


class Known(NamedTuple):
    """A mean, a cap on the standard deviation and the ends of the support. All may be infinite."""

    mean: float
    std: float
    low: float
    high: float


class Extremal(NamedTuple):
    """A bound and its law: atoms at `points` or, given a mode, uniforms from there to them."""

    value: float
    points: tuple[float, ...] = ()
    weights: tuple[float, ...] = ()
    mode: float | None = None


def quantile(
    known: Known, level: float, tail: float, caps: Sequence[Callable[[float], float]] = ()
) -> Extremal:
    """Theorems 8 and 12 to 14, which also give the largest CVaR.

    By Jensen's inequality, the outcomes on each side of the quantile may as well be one atom.
    That also covers `caps`: convex functions whose means are at most zero.
    """
    mean, std, low, high = known
    odds = level / tail

    def breaks_a_cap(rise: float) -> bool:
        return not all(tail * f(mean + rise) + level * f(mean - rise / odds) <= 0 for f in caps)

    rise = min(high - mean, (mean - low) * odds, std * math.sqrt(odds))
    if caps and breaks_a_cap(min(rise, 1e300)):
        rise = least_float(breaks_a_cap, 0.0, rise)
    top = high if rise == high - mean else mean + rise
    return Extremal(top, (max(mean - rise / odds, low), top), (level, tail))


def unimodal_quantile(known: Known, level: float, tail: float) -> Extremal:
    """Theorems 15 to 17, with the case of a mode above the quantile, which 16 and 17 omit."""
    above, below = _mode_above(known, level, tail), _mode_below(known, tail)
    return above if above.value >= min(below.value, known.high) else below


def _mode_above(known: Known, level: float, tail: float) -> Extremal:
    """The quantile function is concave up to the level: at best straight, and then flat."""
    mean, std, low, high = known
    room = 2 * (high - mean) / level
    width = min(std * math.sqrt(12 / (level * (4 - 3 * level))), (mean - low) / (1 - level / 2))
    top = high if room <= width else mean + level * width / 2
    return Extremal(top, (max(top - min(width, room), low), top), (level, tail), top)


def _mode_below(known: Known, tail: float) -> Extremal:
    """An atom, and a uniform to its right that may overshoot the upper end of the support."""
    mean, std, low, _ = known
    room = mean - low
    if tail >= 0.5 or room == 0:  # region A5 of Theorem 16
        return Extremal(mean, (mean,), (1.0,), mean)
    if math.isinf(min(std, room)):
        return Extremal(math.inf)
    weight = min(3 * tail, 1.0)  # A3 and A4
    width = std * math.sqrt(12 / (weight * (4 - 3 * weight)))
    mode = mean - weight * width / 2
    if mode < low:  # A1, or A2 where the variance binds as well
        weight = max(2 * tail, 4 / (3 + 3 * (std / room) * (std / room)))
        mode, width = low, 2 * room / weight
    return Extremal(
        mode + width * (1 - tail / weight), (mode, mode + width), (1 - weight, weight), mode
    )


def stop_loss_premium(known: Known, retention: float) -> Extremal:
    """Scarf's bound, for a finite std. The upper end of the support is not used."""
    mean, std, low, _ = known
    gap = retention - mean
    if std == 0 or mean == low or retention <= low:
        return Extremal(max(-gap, 0.0), (mean,), (1.0,))
    reach = math.hypot(std, gap)
    drop = min(reach - gap if gap <= 0 else std * (std / (reach + gap)), mean - low)
    rise = std * (std / drop)
    weights = rise / (rise + drop), drop / (rise + drop)
    return Extremal(weights[1] * (rise - gap), (max(mean - drop, low), mean + rise), weights)
