"""Power divergences (Cressie and Read, 1984), in logarithms, for any probabilities and radii.

One order covers them all: 0 is the likelihood ball, 1/2 Hellinger, 1 KL, 2 chi-square. Sizes
are stated as D = log E_p[(q/p)^order] / (order (order - 1)), the Renyi divergence over its
order, which stays finite at 0 and 1.

The model with the largest mean has q/p proportional to the deformed exponential
z = (1 + (order - 1) theta (h - anchor))^(1 / (order - 1)). For any theta and anchor, Hoelder's
inequality bounds the mean over the whole ball by

    anchor + expm1((order - 1) (log ||z||_order + radius)) / ((order - 1) theta).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from dro.checks import Array


class Tilt(NamedTuple):
    """The dual variables. An infinite theta stands for the bound `anchor`, the largest value."""

    anchor: float
    log_theta: float


class Tilted(NamedTuple):
    """A member as log probabilities, the tilt that bounds its mean, and log z by height."""

    log_probs: Array
    tilt: Tilt
    log_z: Callable[[Array], Array]


def log_sum_exp(logs: Array) -> float:
    top = float(logs.max(initial=-np.inf))
    return top + math.log(np.exp(logs - top).sum()) if math.isfinite(top) else top


def convex_form(size: float, order: float) -> float:
    """The f-divergence, convex in q, that rises with the size D."""
    bend = order * (order - 1)
    return math.expm1(min(bend * size, 700.0)) / bend if bend else size


def size_from(convex: float, order: float) -> float:
    """The inverse of `convex_form`."""
    bend = order * (order - 1)
    if bend * convex <= -1:
        return math.inf
    return math.log1p(bend * convex) / bend if bend else convex


@np.errstate(all="ignore")
def convex_terms(p: Array, q: Array, order: float) -> Array:
    """Each scenario's part in the convex form."""
    z = q / p
    if order == 1:
        terms = np.where(z > 0, z * np.log(z), 0.0) - (z - 1)
    else:
        bent = np.expm1(order * np.log(z)) / order if order else np.log(z)
        terms = (bent - (z - 1)) / (order - 1)
    stray = q / (1 - order) if order < 1 else np.where(q > 0, np.inf, 0.0)
    return np.where(p > 0, p * terms, stray)


@np.errstate(all="ignore")
def divergence(log_p: Array, log_ratio: Array, order: float, stray: float = 0.0) -> float:
    """The size D of q = p exp(log_ratio), which also puts mass `stray` where p is zero."""
    if stray > 0 and order >= 1:
        return math.inf
    bend = order * (order - 1)
    if bend:
        size = log_sum_exp(log_p + order * log_ratio) / bend
        if abs(size * bend) > 0.1:
            return size
    # Near the baseline, add up terms that are each non-negative, so that nothing cancels.
    p, q = np.exp(log_p), np.exp(log_p + log_ratio)
    rise = np.where(log_ratio < 1, p * np.expm1(log_ratio), q - p)
    if order < 0.5:
        total = (rise - _scaled_expm1(log_p, log_ratio, order)).sum() / (1 - order)
    else:
        bent = _scaled_expm1(log_p + log_ratio, log_ratio, order - 1)
        total = (np.where(log_ratio > -np.inf, bent, 0.0) - rise).sum() / order
    total = max(float(total), 0.0) + (stray / (1 - order) if stray else 0.0)
    return size_from(total, order)


def _scaled_expm1(log_scale: Array, x: Array, rate: float) -> Array:
    """exp(log_scale) expm1(rate x) / rate, without overflow; its limit when rate is zero."""
    if rate == 0:
        return np.exp(log_scale) * x
    scale = np.exp(log_scale)
    return (
        np.where(rate * x < 1, scale * np.expm1(rate * x), np.exp(log_scale + rate * x) - scale)
        / rate
    )


@np.errstate(all="ignore")
def log_tilt(heights: Array, tilt: Tilt, order: float) -> Array:
    """log z."""
    offset = heights - tilt.anchor
    if order == 1:
        return np.sign(offset) * np.exp(tilt.log_theta + np.log(np.abs(offset)))
    size = tilt.log_theta + np.log(np.abs((order - 1) * offset))
    shrunk = np.log1p(-np.exp(np.minimum(size, 0.0)))
    return np.where((order - 1) * offset >= 0, np.logaddexp(0.0, size), shrunk) / (order - 1)


@np.errstate(all="ignore")
def norm_terms(log_z: Array, log_p: Array, order: float) -> Array:
    """Two sums for `log_norm`: log E[z^order], and E[z^order - 1] / order."""
    log_z, log_p = log_z[log_p > -np.inf], log_p[log_p > -np.inf]
    logged = log_sum_exp(log_p + order * log_z) if order else 0.0
    return np.array([logged, _scaled_expm1(log_p, log_z, order).sum()])


def add_norm_terms(a: Array, b: Array) -> Array:
    return np.array([np.logaddexp(a[0], b[0]), a[1] + b[1]])


def log_norm(terms: Array, order: float) -> float:
    """log ||z||_order, from whichever sum has kept more digits."""
    logged, excess = map(float, terms)
    if order == 0:
        return excess
    return math.log1p(order * excess) / order if abs(order * excess) < 0.5 else logged / order


def holder_bound(tilt: Tilt, norm: float, order: float, radius: float) -> float:
    """The bound on the mean, given `norm` = log ||z||_order."""
    level = norm + radius
    if order == 1 or level == 0:
        return tilt.anchor + level * math.exp(min(-tilt.log_theta, 700.0))
    power = (order - 1) * level
    log_size = power if power > 40 else math.log(abs(math.expm1(power)))
    log_step = log_size - tilt.log_theta - math.log(abs(order - 1))
    return tilt.anchor + math.copysign(math.exp(min(log_step, 709.0)), level)


def shadow_price(tilt: Tilt, norm: float, order: float, radius: float) -> float:
    """The slope of `holder_bound` in the radius."""
    return math.exp(min((order - 1) * (norm + radius) - tilt.log_theta, 709.0))


@np.errstate(all="ignore")
def maximize(heights: Array, log_p: Array, order: float, radius: float) -> Tilted:
    """The member with the largest mean, for a positive radius. Slow, and safe at any scale."""
    possible = log_p > -np.inf
    h, logs = heights[possible], log_p[possible]
    top = float(heights.max() if order < 1 else h.max())

    def normalised(log_z: Array) -> Array:
        if np.abs(log_z).max() < 1:
            return log_z - math.log1p(np.exp(logs) @ np.expm1(log_z))
        return log_z - log_sum_exp(logs + log_z)

    def size(log_z: Array) -> float:
        return divergence(logs, normalised(log_z), order)

    def member(shape: Callable[[Array], Array], tilt: Tilt, log_kept: float = 0.0) -> Tilted:
        log_q = np.full(len(heights), -np.inf)
        log_q[possible] = logs + normalised(shape(h)) + log_kept
        if log_kept < 0:
            log_q[heights.argmax()] = math.log(-math.expm1(log_kept))
        return Tilted(log_q, tilt, shape)

    def exhausted(x: Array) -> Array:
        return np.log((top - np.minimum(x, h.max())) / (top - h.max())) / (order - 1)

    def vertex(x: Array) -> Array:
        return np.where(x >= top, 0.0, -np.inf)

    if top > h.max():
        # The largest value has probability zero. Tilting runs out, and then mass moves there.
        spare = radius - size(exhausted(h))
        if spare >= 0:
            tilt = Tilt(top, 45 - math.log((1 - order) * (top - h.max())))
            return member(exhausted, tilt, -(1 - order) * spare)
    elif size(vertex(h)) <= radius:
        return member(vertex, Tilt(top, math.inf))

    anchor, least, floor = top, -math.inf, -math.inf
    if order > 1:
        # Anchoring at the least value that keeps any mass avoids every cancellation.
        levels = np.unique(h)
        low, high = -1, len(levels) - 2
        while high - low > 1:
            middle = (low + high) // 2
            if size(np.log(np.maximum(h - levels[middle], 0)) / (order - 1)) <= radius:
                low = middle
            else:
                high = middle
        anchor = float(levels[high])
        if low >= 0:
            floor = float(levels[low])
            least = -math.log((order - 1) * (anchor - floor))

    def tilted(log_theta: float, x: Array) -> Array:
        return log_tilt(x, Tilt(anchor, log_theta), order)

    def excess(log_theta: float) -> float:
        log_z = tilted(log_theta, h)
        return size(np.where(h < anchor, -np.inf, log_z) if order > 1 else log_z) - radius

    def shape(x: Array) -> Array:
        return np.where(x <= floor, -np.inf, tilted(log_theta, x))

    middle = h[logs.argmax()]
    typical = float(np.exp(logs) @ np.minimum(np.abs(h - middle), 1e300)) or top - h.min()
    start = max(least, math.log(min(radius, 1.0)) / 2 - math.log(typical))
    log_theta = feasible_root(excess, start, least)
    mode = float(h[(logs + shape(h)).argmax()])
    if order == 1 and mode < anchor and log_theta + math.log(anchor - mode) > 5:
        # Any anchor gives the same model, and one amid the mass keeps the most digits.
        anchor = mode
        log_theta = feasible_root(excess, log_theta, least)
    return member(shape, Tilt(anchor, log_theta))


def dual(
    heights: Array, log_p: Array, tilt: Tilt, order: float, radius: float
) -> tuple[float, float]:
    """The bound that a tilt proves, and its slope in the radius."""
    top = float(heights.max() if order < 1 else heights[log_p > -np.inf].max())
    if tilt.log_theta == math.inf:
        return top, 0.0
    norm = log_norm(norm_terms(log_tilt(heights, tilt, order), log_p, order), order)
    return min(holder_bound(tilt, norm, order, radius), top), shadow_price(
        tilt, norm, order, radius
    )


def feasible_root(excess: Callable[[float], float], start: float, least: float) -> float:
    """The largest point, not below `least`, at which a rising function is at most zero."""
    best = least

    def recorded(x: float) -> float:
        nonlocal best
        value = excess(x)
        if value <= 0:
            best = max(best, x)
        return min(value, 1e300)

    low = high = start
    step = 1.0
    if recorded(start) <= 0:
        while step < 1e15 and recorded(high := high + step) <= 0:
            low, step = high, 2 * step
    else:
        while low > least and step < 1e15 and recorded(low := max(low - step, least)) > 0:
            high, step = low, 2 * step
    if best == low < high and step < 1e15:
        scipy.optimize.brentq(recorded, low, high, xtol=1e-15, maxiter=300, disp=False)
    return best
