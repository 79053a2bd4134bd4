"""The largest mean in a power ball, by Newton's method on the tilt.

`power` has the formulas and the slow, safe search that this one falls back on. Here the values
are scaled to x in [-1, 0], with the largest at zero, so that no weight can overflow.

Many scenarios are first lumped into bins. The best model on the bins is a true member of the
ball, and its tilt is so nearly right that one pass over the data closes the bracket.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from dro.checks import EPS, Array, Sign
from dro.errors import SolverError
from dro.solvers import power
from dro.solvers.blocks import BLOCK, Blocks, dot, position
from dro.solvers.power import Tilt
from dro.solvers.tilt_sums import (
    TINY_THETA,
    Sums,
    deformed_exp,
    first_guess,
    from_position,
    in_cache,
    moments,
    over_blocks,
    scaled,
    spread_sums,
)

Ratio = Callable[[Array], Array]
Weights = Callable[[Array, Array | None], Array]
"""From a block of values and probabilities (None for ones) to a model's, in the same unit."""

LOAD_LIMIT = 2**26


class Solution(NamedTuple):
    """A bracket on the largest mean of sign * values.

    `weights` gives the member. `price` is the slope of the bound in the radius.
    """

    attained: float
    bound: float
    price: float
    tilt: Tilt
    weights: Weights


class _Point(NamedTuple):
    """One tilt of the scaled values."""

    theta: float
    total: float  # E[z]
    mean: float  # of x under the tilted model
    size: float  # its divergence
    slope: float  # of the divergence in log theta
    norm: float  # log ||z||_order


class Hints(NamedTuple):
    """What a caller with many similar problems knows.

    Attributes
    ----------
    bins
        Use this many bins, and let them bracket the mean on their own where they can.
    start
        The tilt of the last problem.
    """

    bins: int = 0
    start: Tilt | None = None


NO_HINTS = Hints()


def maximize(
    data: Blocks, sign: Sign, order: float, radius: float, atol: float, hints: Hints = NO_HINTS
) -> Solution:
    """Bracket the largest mean of sign * values, for a positive radius."""
    top = data.high if sign > 0 else -data.low
    width = data.high - data.low
    if width > 0 and radius < math.inf and not 0 < order < 0.01:
        theta = 0.0
        if hints.start is not None and abs(hints.start.log_theta + math.log(width)) < 30:
            theta = math.exp(hints.start.log_theta + math.log(width))
        with np.errstate(all="ignore"):
            if data.size <= BLOCK or theta:
                solution = _direct(data, sign, top, order, radius, atol, theta)
            else:
                solution = _binned(data, sign, top, order, radius, atol, hints.bins)
        if solution is not None:
            return solution
    return _at_vertex(data, sign, order, radius) or _safely(data, sign, order, radius)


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


def _direct(
    data: Blocks, sign: Sign, top: float, order: float, radius: float, atol: float, theta: float
) -> Solution | None:
    width = data.high - data.low
    if data.size <= BLOCK and type(data.values) is np.ndarray:
        x = scaled(sign * top, sign / width, data.values)
        mean, guess, sums = in_cache(x, data.probs, order, radius)
    else:
        sums = partial(over_blocks, data, sign, top, order)
        first, second = data.reduce(partial(moments, sign * top, sign / width)) * data.unit
        mean, guess = float(first), first_guess(first, second, order, radius)
    point = _search(sums, data.unit, order, radius, theta or guess, mean, atol / width)
    if point is None:
        return None
    ratio = partial(_ratio, sign * top, sign / width, order, point)
    return _solution(point, point, ratio, mean, top, width, order, radius)


def _binned(
    data: Blocks, sign: Sign, top: float, order: float, radius: float, atol: float, count: int
) -> Solution | None:
    width = data.high - data.low
    bins = data.bins(count)
    x = from_position(bins.means, bins, sign)
    mean, theta, sums = in_cache(x, bins.masses, order, radius)
    rough = _search(sums, 1.0, order, radius, theta, mean, 0.0)
    exact = partial(over_blocks, data, sign, top, order)
    if rough is not None:
        ratios = np.zeros(bins.size + 1)
        ratios[bins.numbers.astype(int)] = deformed_exp(order, rough.theta * x)[0] / rough.total
        ratio = partial(_binned_ratio, data.low, data.high, ratios)
        if count:
            spread = _point(spread_sums(bins, sign, order, rough.theta), 1.0, order, rough.theta)
            solution = _solution(rough, spread, ratio, mean, top, width, order, radius)
            if solution.bound - solution.attained <= atol:
                return solution
        check = _point(exact(rough.theta), data.unit, order, rough.theta)
        solution = _solution(rough, check, ratio, mean, top, width, order, radius)
        if solution.bound - solution.attained <= atol:
            return solution
        theta = _step(check, None, radius, 0.0, math.inf)
    elif order and -math.log(bins.masses[x.argmax()]) <= order * radius:
        return None  # the top bin could take all the mass
    point = _search(exact, data.unit, order, radius, theta, mean, atol / width)
    if point is None:
        return None
    ratio = partial(_ratio, sign * top, sign / width, order, point)
    return _solution(point, point, ratio, mean, top, width, order, radius)


def _search(
    sums: Sums,
    unit: float,
    order: float,
    radius: float,
    theta: float,
    mean: float,
    atol: float,
) -> _Point | None:
    """The tilt whose bracket is narrower than `atol`; None where only logarithms will do."""
    low, high, previous = 0.0, math.inf, None
    for _ in range(40):
        point = _point(sums(theta), unit, order, theta)
        if not math.isfinite(point.size):
            high, theta = theta, math.sqrt(low * theta) if low else theta / 100
            if high < 1.001 * low:
                return None
            continue
        if point.slope <= 1e-6 * point.size:
            return None  # at or near the vertex
        if abs(point.size - radius) < 1e-6 * radius + 1e-13:
            gap = _bound(point, order, radius) - _attained(point, mean, order, radius)
            noise = 8 * EPS * (abs(point.mean) + (1 / theta if theta >= TINY_THETA else 1.0))
            # An outlier widens the range, so ask for more than `atol` where the mean moves less.
            wanted = 1e-8 * min(point.mean - mean, -point.mean)
            if gap <= max(min(atol, wanted) if atol else wanted / 1000, noise):
                return point
        low, high = (theta, high) if point.size <= radius else (low, theta)
        theta, previous = _step(point, previous, radius, low, high), point
    return None


def _step(point: _Point, previous: _Point | None, radius: float, low: float, high: float) -> float:
    """Newton's step on log theta against log size, bent by the last point, kept in the bracket."""
    step = 5.0
    if point.size > 0 and point.slope > 0:
        miss, rate = math.log(radius / point.size), point.size / point.slope
        step = miss * rate
        if previous is not None and previous.size > 0 and previous.slope > 0:
            back = math.log(previous.size / point.size)
            if abs(miss) < abs(back) / 2 and abs(back) > 1e-4:
                # The cubic through both points, with both slopes.
                rise = math.log(previous.theta / point.theta) / back - rate
                turn, share = previous.size / previous.slope - rate, miss / back
                step += miss * share * (3 * rise - turn + share * (turn - 2 * rise))
    theta = point.theta * math.exp(-5.0 if step < -5 else step if step < 5 else 5.0)
    if low < theta < high:
        return theta
    return math.sqrt(low * high) if low > 0 and high < math.inf else theta


def _point(sums: Sequence[float], unit: float, order: float, theta: float) -> _Point:
    total, excess, first, slope_one, slope_two, logs = sums
    mean = first / total if total > 1e-290 else math.nan
    base = 1 + (order - 1) * mean
    if not base > 1e-5:
        return _Point(theta, total, math.nan, math.nan, math.nan, math.nan)
    level = math.log1p((order - 1) * mean) / (order - 1) if order != 1 else mean
    log_total = math.log1p(excess * unit) if theta < TINY_THETA else math.log(total * unit)
    size = (level - log_total) / order if order else log_total - logs * unit
    slope = (slope_two - mean * slope_one) / (total * base)
    return _Point(
        theta, total * unit, mean / theta, size, slope, level - size if order else logs * unit
    )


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
    rounding = 16 * EPS * (abs(primal.mean) + min(1 / dual.theta, 1 / TINY_THETA))
    bound = _bound(dual, order, radius)
    attained = min(_attained(primal, mean, order, radius), bound)
    return Solution(
        top + width * (attained - rounding),
        top + width * min(bound + rounding, 0.0),
        power.shadow_price(tilt, dual.norm, order, radius),
        tilt,
        partial(_shrunk_weights, ratio, _kept(primal, order, radius)),
    )


def _ratio(anchor: float, factor: float, order: float, point: _Point, values: Array) -> Array:
    with np.errstate(all="ignore"):
        return deformed_exp(order, scaled(anchor, factor, values) * point.theta)[0] / point.total


def _binned_ratio(low: float, high: float, ratios: Array, values: Array) -> Array:
    return ratios[position(low, high, len(ratios) - 1, values).astype(np.intp)]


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


def _at_vertex(data: Blocks, sign: Sign, order: float, radius: float) -> Solution | None:
    """All the mass on the largest value, if the radius allows that."""
    end = data.high if sign > 0 else data.low
    mass = data.expect(lambda values: values == end) if data.low < data.high else 1.0
    if mass == 0 or -math.log(mass) > order * radius:
        return None
    if order == 0 and data.expect(lambda values: values != end) > 0:
        return None

    def weights(values: Array, probs: Array | None) -> Array:
        return (values == end) * (1.0 if probs is None else probs) / mass

    return Solution(sign * end, sign * end, 0.0, Tilt(sign * end, math.inf), weights)


def _safely(data: Blocks, sign: Sign, order: float, radius: float) -> Solution:
    if data.size > LOAD_LIMIT and type(data.values) is not np.ndarray:
        raise SolverError(
            f"This radius or these probabilities are so extreme that all {data.size:,} scenarios "
            f"would have to be in memory. The limit for that is {LOAD_LIMIT:,}."
        )
    heights, unit = sign * np.asarray(data.values, dtype=float), data.unit
    log_p = _log_probs(None if data.probs is None else np.asarray(data.probs), data.size, unit)
    log_q, tilt, log_z = power.maximize(heights, log_p, order, min(radius, 1e300))
    possible, q = log_p > -np.inf, np.exp(log_q)
    top = float(heights.max() if order < 1 else heights[possible].max())
    with np.errstate(all="ignore"):
        tilted = power.log_sum_exp(log_p[possible] + log_z(heights[possible]))
    shift = power.log_sum_exp(log_q[possible]) - tilted
    stray = float(q[~possible].sum()) / max(int((heights[~possible] == top).sum()), 1)

    @np.errstate(all="ignore")
    def weights(values: Array, probs: Array | None) -> Array:
        own = _log_probs(probs, len(values), unit)
        kept = np.exp(own + log_z(sign * values) + shift)
        # Below order one, a probability that underflows to zero may cost without limit.
        kept = np.maximum(kept, 5e-324) if order < 1 and tilt.log_theta < math.inf else kept
        return np.where(own > -np.inf, kept, stray * (sign * values == top)) / unit

    bound, price = power.dual(heights, log_p, tilt, order, radius)
    centre = float(heights[q.argmax()])
    attained = centre + dot(q, heights - centre) / float(q.sum())
    rounding = 64 * EPS * dot(q, np.abs(heights - centre))
    inner, outer = min(attained, bound) - rounding, min(max(attained, bound) + rounding, top)
    return Solution(inner, outer, price, tilt, weights)
