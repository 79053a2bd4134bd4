"""The largest mean in a power ball, by Newton's method on the tilt.

`power` has the formulas and the slow, safe search that this one falls back on. Here the values
are scaled to x in [-1, 0], with the largest at zero, so that no weight can overflow.

Many scenarios are first lumped into bins. The best model on the bins is a true member of the
ball, and its tilt is so nearly right that one pass over the data closes the bracket.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from dro.checks import EPS, Array, Sign
from dro.solvers import power
from dro.solvers.blocks import SMALL, Bins, Blocks, dot
from dro.solvers.power import Tilt

Ratio = Callable[[Array], Array]

_TINY_THETA = 1e-2
"""Below this, sum z - 1 and not z, or the divergence drowns in rounding."""


class Solution(NamedTuple):
    """A bracket on the largest mean of sign * values.

    `weights` maps a block of values and probabilities to the member's probabilities, up to a
    common factor. `price` is the slope of the bound in the radius.
    """

    attained: float
    bound: float
    price: float
    tilt: Tilt
    weights: Callable[[Array, Array | None], Array]


class _Point(NamedTuple):
    """One tilt of the scaled values."""

    theta: float
    total: float  # E[z]
    mean: float  # of x under the tilted model
    size: float  # its divergence
    slope: float  # of the divergence in log theta
    norm: float  # log ||z||_order


def maximize(
    data: Blocks, sign: Sign, order: float, radius: float, atol: float, bins: int = 0
) -> Solution:
    """Bracket the largest mean of sign * values, for a positive radius.

    A caller with many radii to solve passes a number of `bins`. They are then trusted to
    bracket the mean on their own, where they can do so within `atol`.
    """
    top = data.high if sign > 0 else -data.low
    width = data.high - data.low
    if width > 0 and radius < math.inf and not 0 < order < 0.01:
        with np.errstate(all="ignore"):
            if data.size <= SMALL:
                solution = _in_memory(data, sign, top, order, radius, atol)
            else:
                solution = _binned(data, sign, top, order, radius, atol, bins)
        if solution is not None:
            return solution
    return _safely(data, sign, order, radius)


def bound_from(data: Blocks, sign: Sign, tilt: Tilt, order: float, radius: float) -> float:
    """Evaluate the dual at a stored tilt, by other arithmetic than the search used."""
    low, high = data.range(possible=order >= 1)
    top = high if sign > 0 else -low
    if tilt.log_theta == math.inf:
        return top
    if order < 1 and top > tilt.anchor:
        return math.inf
    terms = data.reduce(partial(_norm_terms, sign, tilt, order, data.unit), power.add_norm_terms)
    return min(power.holder_bound(tilt, power.log_norm(terms, order), order, radius), top)


def _in_memory(
    data: Blocks, sign: Sign, top: float, order: float, radius: float, atol: float
) -> Solution | None:
    width = data.high - data.low
    x = _scaled(sign * top, sign / width, data.values)
    mean, theta = _first_guess(x, data.probs, order, radius)
    sums = partial(_sums, order, x, data.probs)
    point = _search(sums, data.unit, order, radius, theta, mean, atol / width)
    if point is None:
        return None
    ratio = partial(_ratio, sign * top, sign / width, order, point)
    return _solution(point, point, ratio, mean, top, width, order, radius)


def _binned(
    data: Blocks, sign: Sign, top: float, order: float, radius: float, atol: float, count: int
) -> Solution | None:
    width = data.high - data.low
    bins = data.bins(count)
    x = _from_position(bins.means, bins, sign)
    mean, theta = _first_guess(x, bins.masses, order, radius)
    rough = _search(partial(_sums, order, x, bins.masses), 1.0, order, radius, theta, mean, 0.0)

    def exact(theta: float) -> Array:
        return np.asarray(data.reduce(partial(_block_sums, sign * top, sign / width, order, theta)))

    if rough is not None:
        ratios = np.zeros(bins.size + 1)
        ratios[bins.numbers.astype(int)] = _tilted(order, rough.theta * x)[0] / rough.total
        ratio = partial(_binned_ratio, data, bins.size, ratios)
        if count:
            spread = _point(_spread(bins, sign, order, rough.theta), 1.0, order, rough.theta)
            solution = _solution(rough, spread, ratio, mean, top, width, order, radius)
            if solution.bound - solution.attained <= atol:
                return solution
        check = _point(exact(rough.theta), data.unit, order, rough.theta)
        solution = _solution(rough, check, ratio, mean, top, width, order, radius)
        if solution.bound - solution.attained <= atol:
            return solution
        theta = _step(check, radius, 0.0, math.inf)
    elif order and -math.log(bins.masses[x.argmax()]) <= order * radius:
        return None  # the top bin could take all the mass
    point = _search(exact, data.unit, order, radius, theta, mean, atol / width)
    if point is None:
        return None
    ratio = partial(_ratio, sign * top, sign / width, order, point)
    return _solution(point, point, ratio, mean, top, width, order, radius)


def _search(
    sums: Callable[[float], Array],
    unit: float,
    order: float,
    radius: float,
    theta: float,
    mean: float,
    atol: float,
) -> _Point | None:
    """The tilt whose bracket is narrower than `atol`; None where only logarithms will do."""
    low, high = 0.0, math.inf
    for _ in range(40):
        point = _point(sums(theta), unit, order, theta)
        if not math.isfinite(point.size):
            high, theta = theta, math.sqrt(low * theta) if low else theta / 100
            if high < 1.001 * low:
                return None
            continue
        gap = _bound(point, order, radius) - _attained(point, mean, order, radius)
        noise = 8 * EPS * (abs(point.mean) + (1 / theta if theta >= _TINY_THETA else 1.0))
        wanted = 1e-11 * min(point.mean - mean, -point.mean)
        if point.slope <= 1e-6 * point.size:
            return None  # at or near the vertex
        if gap <= max(min(atol, wanted) if atol else wanted, noise):
            return point
        low, high = (theta, high) if point.size <= radius else (low, theta)
        theta = _step(point, radius, low, high)
    return None


def _step(point: _Point, radius: float, low: float, high: float) -> float:
    """Newton's step on log size against log theta, kept inside the bracket."""
    step = 5.0
    if point.size > 0 and point.slope > 0:
        step = math.log(radius / point.size) * point.size / point.slope
    theta = point.theta * math.exp(min(max(step, -5.0), 5.0))
    if low < theta < high:
        return theta
    return math.sqrt(low * high) if low > 0 and high < math.inf else theta


def _first_guess(x: Array, probs: Array | None, order: float, radius: float) -> tuple[float, float]:
    """The mean, and the tilt that would be right for a small radius."""
    mean = float(x.sum()) / len(x) if probs is None else dot(x, probs)
    square = dot(x, x) / len(x) if probs is None else dot(x * x, probs)
    theta = math.sqrt(2 * radius / max(square - mean * mean, 1e-14 * square, 1e-200))
    return mean, theta / max(1 - (order - 1) * theta * mean, 0.1)


def _point(sums: Array, unit: float, order: float, theta: float) -> _Point:
    total, excess, first, slope_one, slope_two, logs = (unit * s for s in sums.tolist())
    mean = first / total if total > 1e-290 else math.nan
    base = 1 + (order - 1) * mean
    if not base > 1e-5:
        return _Point(theta, total, math.nan, math.nan, math.nan, math.nan)
    level = math.log1p((order - 1) * mean) / (order - 1) if order != 1 else mean
    log_total = math.log1p(excess) if theta < _TINY_THETA else math.log(total)
    size = (level - log_total) / order if order else log_total - logs
    slope = (slope_two - mean * slope_one) / (total * base)
    return _Point(theta, total, mean / theta, size, slope, level - size if order else logs)


def _bound(point: _Point, order: float, radius: float) -> float:
    tilt = Tilt(0.0, math.log(point.theta))
    return min(power.holder_bound(tilt, point.norm, order, radius), 0.0)


def _kept(point: _Point, order: float, radius: float) -> float:
    """How much of a tilted model, mixed with the baseline, is sure to lie in the ball."""
    if point.size <= radius:
        return 1.0
    allowed, used = power.convex_form(radius, order), power.convex_form(point.size, order)
    return allowed / used if allowed < used else 0.0


def _attained(point: _Point, mean: float, order: float, radius: float) -> float:
    return point.mean - (1 - _kept(point, order, radius)) * (point.mean - mean)


def _solution(
    primal: _Point,
    dual: _Point,
    ratio: Ratio,
    mean: float,
    top: float,
    width: float,
    order: float,
    radius: float,
) -> Solution:
    tilt = Tilt(top, math.log(dual.theta) - math.log(width))
    rounding = 16 * EPS * (abs(primal.mean) + min(1 / dual.theta, 1 / _TINY_THETA))
    bound = _bound(dual, order, radius)
    attained = min(_attained(primal, mean, order, radius), bound)
    return Solution(
        top + width * (attained - rounding),
        top + width * min(bound + rounding, 0.0),
        power.shadow_price(tilt, dual.norm, order, radius),
        tilt,
        partial(_shrunk_weights, ratio, _kept(primal, order, radius)),
    )


def _tilted(order: float, y: Array) -> tuple[Array, Array]:
    """The deformed exponential z(y), and its derivative."""
    if order == 1:
        z = np.exp(y)
        return z, z
    base = y * (order - 1)
    base += 1
    if order == 0:
        z = np.reciprocal(base, out=base)
        return z, z * z
    if order > 1:
        np.maximum(base, 1e-300, out=base)
    if order == 2:
        return base, (y > -1).astype(float)
    z = np.exp(np.log1p(np.maximum(y * (order - 1), -1.0)) / (order - 1))
    return z, np.divide(z, base, out=base)


def _sums(order: float, x: Array, probs: Array | None, theta: float) -> Array:
    """The sums of z, z - 1, z y, z' y, z' y^2 and log z, at y = theta x."""
    y = x * theta
    z, slope = _tilted(order, y)
    excess = logs = 0.0
    if theta < _TINY_THETA or order == 0:
        log_z = y if order == 1 else np.log1p(np.maximum(y * (order - 1), -1.0)) / (order - 1)
        logs = float(log_z.sum()) if probs is None else dot(log_z, probs)
        if theta < _TINY_THETA:
            excess = float(np.expm1(log_z).sum()) if probs is None else dot(np.expm1(log_z), probs)
    total = float(z.sum()) if probs is None else dot(z, probs)
    weighted = y if probs is None else y * probs
    first = dot(z, weighted)
    slope_one = first if slope is z else dot(slope, weighted)
    slope *= y
    return np.array([total, excess, first, slope_one, dot(slope, weighted), logs])


def _spread(bins: Bins, sign: Sign, order: float, theta: float) -> Array:
    """The sums with each bin's mass moved to its two edges, which can only raise the dual."""
    share = bins.means - bins.numbers
    edges = np.concatenate([bins.numbers, np.minimum(bins.numbers + 1, bins.size)])
    masses = np.concatenate([bins.masses * (1 - share), bins.masses * share])
    return _sums(order, _from_position(edges, bins, sign), masses, theta)


def _from_position(position: Array, bins: Bins, sign: Sign) -> Array:
    return np.minimum(position / bins.size - 1, 0.0) if sign > 0 else -position / bins.size


def _scaled(anchor: float, factor: float, values: Array) -> Array:
    x = values - anchor
    x *= factor
    return x


def _block_sums(
    anchor: float, factor: float, order: float, theta: float, values: Array, probs: Array | None
) -> Array:
    with np.errstate(all="ignore"):  # the setting does not reach other threads
        return _sums(order, _scaled(anchor, factor, values), probs, theta)


def _ratio(anchor: float, factor: float, order: float, point: _Point, values: Array) -> Array:
    with np.errstate(all="ignore"):
        return _tilted(order, _scaled(anchor, factor, values) * point.theta)[0] / point.total


def _binned_ratio(data: Blocks, count: int, ratios: Array, values: Array) -> Array:
    return ratios[data.position(values, count).astype(np.intp)]


def _shrunk_weights(ratio: Ratio, kept: float, values: Array, probs: Array | None) -> Array:
    weights = kept * ratio(values) + (1 - kept)
    return weights if probs is None else weights * probs


def _log_probs(probs: Array | None, count: int, unit: float) -> Array:
    with np.errstate(divide="ignore"):
        return np.full(count, math.log(unit)) if probs is None else np.log(probs)


def _norm_terms(
    sign: Sign, tilt: Tilt, order: float, unit: float, values: Array, probs: Array | None
) -> Array:
    log_z = power.log_tilt(sign * values, tilt, order)
    return power.norm_terms(log_z, _log_probs(probs, len(values), unit), order)


def _safely(data: Blocks, sign: Sign, order: float, radius: float) -> Solution:
    heights = sign * np.asarray(data.values, dtype=float)
    log_p = _log_probs(data.probs, data.size, data.unit)
    log_q, tilt, _ = power.maximize(heights, log_p, order, min(radius, 1e300))
    q = np.exp(log_q)
    if order < 1:
        # Such a ball may charge without limit for a probability that underflows to zero.
        q = np.where(log_q > -np.inf, np.maximum(q, 5e-324), 0.0)
    q /= q.sum()
    if tilt.log_theta == math.inf:
        return Solution(tilt.anchor, tilt.anchor, 0.0, tilt, lambda values, probs: q)
    top = float(heights.max() if order < 1 else heights[log_p > -np.inf].max())
    bound, price = power.dual(heights, log_p, tilt, order, radius)
    attained = tilt.anchor + dot(q, heights - tilt.anchor)
    rounding = 64 * EPS * dot(q, np.abs(heights - tilt.anchor))
    return Solution(
        min(attained, bound) - rounding,
        min(max(attained, bound) + rounding, top),
        price,
        tilt,
        lambda values, probs: q,
    )
