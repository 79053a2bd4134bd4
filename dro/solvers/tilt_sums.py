"""The passes over the data that `tilting` needs, on values scaled to x in [-1, 0]."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from dro.checks import Array, Sign
from dro.solvers.blocks import LONG_BLOCK, Bins, Blocks, dot, scratch

Sums = Callable[[float], Sequence[float]]
"""From theta to the sums of z, z - 1, z y, z' y, z' y^2 and log z, at y = theta x."""

TINY_THETA = 1e-2
"""Below this, sum z - 1 and not z, or the divergence drowns in rounding."""


def first_guess(mean: float, square: float, order: float, radius: float) -> float:
    """The tilt that would be right for a small radius."""
    theta = math.sqrt(2 * radius / max(square - mean * mean, 1e-14 * square, 1e-200))
    return float(theta / max(1 - (order - 1) * theta * mean, 0.1))


def in_cache(
    x: Array, probs: Array | None, order: float, radius: float
) -> tuple[float, float, Sums]:
    """The mean, a first tilt, and the sums, for values few enough to keep their powers."""
    powers = np.empty((3, len(x)))
    powers[0] = 1.0 if probs is None else probs
    np.multiply(powers[0], x, out=powers[1])
    np.multiply(powers[1], x, out=powers[2])
    total, first, second = powers.dot(powers[0] if probs is None else np.ones(len(x))).tolist()

    def sums(theta: float) -> Sequence[float]:
        if order != 1 or theta < TINY_THETA:
            return _sums(order, x, probs, theta)
        total, first, second = powers.dot(np.exp(x * theta)).tolist()
        return total, 0.0, first * theta, first * theta, second * theta * theta, 0.0

    return first / total, first_guess(first / total, second / total, order, radius), sums


def deformed_exp(order: float, y: Array, out: Array | None = None) -> tuple[Array, Array]:
    """The deformed exponential z(y), and its derivative, in the two rows of `out`."""
    z, slope = np.empty((2, len(y))) if out is None else out
    if order == 1:
        return np.exp(y, out=z), z
    base = np.multiply(y, order - 1, out=z if order in (0, 2) else slope)
    if order == 0:
        np.reciprocal(np.add(base, 1, out=z), out=z)
        return z, np.square(z, out=slope)
    if order == 2:
        return np.maximum(np.add(base, 1, out=z), 1e-300, out=z), np.greater(y, -1, out=slope)
    np.log1p(np.maximum(base, -1.0, out=z), out=z)
    np.exp(np.divide(z, order - 1, out=z), out=z)
    base += 1
    if order > 1:
        np.maximum(base, 1e-300, out=base)
    return z, np.divide(z, base, out=slope)


def _sums(order: float, x: Array, probs: Array | None, theta: float) -> list[float]:
    """`x` may be the first row of `scratch`."""
    space = scratch(len(x))
    y, rows = np.multiply(x, theta, out=space[0]), space[1:]

    def mean(heights: Array) -> float:
        return float(heights.sum()) if probs is None else dot(heights, probs)

    excess = logs = 0.0
    if theta < TINY_THETA or order == 0:
        log_z = y
        if order != 1:
            log_z = np.multiply(y, order - 1, out=rows[0])
            np.log1p(np.maximum(log_z, -1.0, out=log_z), out=log_z)
            log_z /= order - 1
        logs = mean(log_z)
        if theta < TINY_THETA:
            excess = mean(np.expm1(log_z, out=rows[0]))
    z, slope = deformed_exp(order, y, rows)
    total, same = mean(z), slope is z
    if probs is not None:
        rows[: 1 if same else 2] *= probs
    first = dot(z, y)
    slope_one = first if same else dot(slope, y)
    slope *= y
    return [total, excess, first, slope_one, dot(slope, y), logs]


def spread_sums(bins: Bins, sign: Sign, order: float, theta: float) -> list[float]:
    """The sums with each bin's mass moved to its two edges, which can only raise the dual."""
    share = bins.means - bins.numbers
    edges = np.concatenate([bins.numbers, np.minimum(bins.numbers + 1, bins.size)])
    masses = np.concatenate([bins.masses * (1 - share), bins.masses * share])
    return _sums(order, from_position(edges, bins, sign), masses, theta)


def from_position(places: Array, bins: Bins, sign: Sign) -> Array:
    return np.minimum(places / bins.size - 1, 0.0) if sign > 0 else -places / bins.size


def scaled(anchor: float, factor: float, values: Array, out: Array | None = None) -> Array:
    x = np.subtract(values, anchor, out=out)
    x *= factor
    return x


def moments(anchor: float, factor: float, values: Array, probs: Array | None) -> Array:
    x = scaled(anchor, factor, values)
    weighted = x if probs is None else x * probs
    return np.array([weighted.sum(), dot(weighted, x)])


def over_blocks(data: Blocks, sign: Sign, top: float, order: float, theta: float) -> list[float]:
    factor = sign / (data.high - data.low)
    sums = partial(_block_sums, sign * top, factor, order, theta)
    return list(data.reduce(sums, block=LONG_BLOCK).tolist())


def _block_sums(
    anchor: float, factor: float, order: float, theta: float, values: Array, probs: Array | None
) -> Array:
    with np.errstate(all="ignore"):  # the setting does not reach other threads
        x = scaled(anchor, factor, values, scratch(len(values))[0])
        return np.array(_sums(order, x, probs, theta))
