"""Where the members' probability lies, and on what scale, as far as the facts show."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dro.checks import Array
from dro.solvers.moments.columns import Function, Line
from dro.solvers.moments.sampled import evaluate

_STEPS = 2.0 ** np.arange(-200.0, 201.0)


class Limit(NamedTuple):
    """lower <= E[function(X)] <= upper."""

    function: Function
    lower: float
    upper: float


def locate(
    limits: Sequence[Limit], low: float, high: float, start: float, hints: Sequence[float]
) -> Line:
    """Where the facts give none, `start` is the centre and the points `hints` set the scale."""
    means = [found for limit in limits if (found := _mean_range(limit, low, high))]
    least, most = max([low, *(m[0] for m in means)]), min([high, *(m[1] for m in means)])
    origin = min(max(start, least), most)
    centre = least / 2 + most / 2 if means and math.isfinite(most - least) else None
    if centre is None:
        dips = (_dip(limit, origin, low, high) for limit in limits)
        centre = next((dip for dip in dips if dip is not None), origin)
    centre = min(max(centre, low), high)
    spreads = sorted(d for limit in limits if (d := _spread(limit, centre, low, high)))
    sizes = spreads[(len(spreads) - 1) // 2 :][:1]
    sizes += [gap for gap in (centre - low, high - centre) if 0 < gap < math.inf]
    if not sizes:
        others = [abs(x - centre) for x in (least, most, *hints, 0.0)]
        sizes = [size for size in others if 0 < size < math.inf][:1]
    return Line(low, high, centre, max(min(sizes, default=1.0), 1e-12 * abs(centre)))


def _mean_range(limit: Limit, low: float, high: float) -> tuple[float, float] | None:
    """The range of the mean, if the function is a straight line."""
    origin = min(max(0.0, low), high)
    x = np.unique(np.clip(origin + np.outer([-1, 1], _STEPS[::20]), low, high))
    y = evaluate([limit.function], x)[0]
    if len(x) < 3 or not np.isfinite(y).all() or y[0] == y[-1]:
        return None
    at = int(np.abs(x - origin).argmin())
    slope = (y[-1] - y[0]) / (x[-1] - x[0])
    if (np.abs(y - y[at] - slope * (x - x[at])) > 1e-12 * (np.abs(y) + abs(y[at]))).any():
        return None
    first, second = sorted(float(x[at] + (end - y[at]) / slope) for end in limit[1:])
    return first, second


def _dip(limit: Limit, origin: float, low: float, high: float) -> float | None:
    """The nearest point at which a function is least, if its cap rules out the origin."""
    if not evaluate([limit.function], np.array([origin]))[0, 0] > limit.upper:
        return None
    x: Array = np.unique(np.clip(origin + np.outer([-1, 1], _STEPS), low, high))
    for _ in range(12):
        y = np.nan_to_num(evaluate([limit.function], x)[0], nan=np.inf)
        lowest = np.flatnonzero(y == y.min())
        at = lowest[np.abs(x[lowest] - origin).argmin()]
        best = float(x[at])
        x = np.union1d(np.linspace(x[max(at - 1, 0)], x[min(at + 1, len(x) - 1)], 33), best)
    # A function that only falls is under its cap for most of the way back.
    halfway = evaluate([limit.function], np.array([(best + origin) / 2]))[0, 0]
    return best if halfway > limit.upper and math.isfinite(y.min()) and abs(best) < 1e50 else None


def _spread(limit: Limit, centre: float, low: float, high: float) -> float | None:
    """How far two equal atoms must move from the centre to cross a limit."""
    steps = _STEPS[1e-13 * abs(centre) < _STEPS]
    x = np.clip(centre + np.outer([-1, 1], steps), low, high)
    y = evaluate([limit.function], x.ravel())[0].reshape(x.shape)
    for end in (limit.upper, limit.lower):
        if math.isfinite(end):
            with np.errstate(all="ignore"):
                above, noise = y.mean(axis=0) - end, 1e-14 * np.abs(y).max(axis=0)
            sure = np.flatnonzero(np.abs(above) > noise)
            crossed = sure[np.sign(above[sure]) != np.sign(above[sure[:1]])] if len(sure) else sure
            if len(crossed):
                return float(steps[crossed[0]]) * 0.75
    return None
