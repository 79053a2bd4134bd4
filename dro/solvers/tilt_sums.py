"""The passes over the data that `tilting` needs, on values scaled to x in [-1, 0]."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from dro.checks import Array, Sign
from dro.solvers.blocks import Bins, Blocks, dot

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


def deformed_exp(order: float, y: Array) -> tuple[Array, Array]:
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


def _sums(order: float, x: Array, probs: Array | None, theta: float) -> list[float]:
    y = x * theta
    z, slope = deformed_exp(order, y)
    excess = logs = 0.0
    if theta < TINY_THETA or order == 0:
        log_z = y if order == 1 else np.log1p(np.maximum(y * (order - 1), -1.0)) / (order - 1)
        logs = float(log_z.sum()) if probs is None else dot(log_z, probs)
        if theta < TINY_THETA:
            excess = float(np.expm1(log_z).sum()) if probs is None else dot(np.expm1(log_z), probs)
    total = float(z.sum()) if probs is None else dot(z, probs)
    weighted = y if probs is None else y * probs
    first = dot(z, weighted)
    slope_one = first if slope is z else dot(slope, weighted)
    slope *= y
    return [total, excess, first, slope_one, dot(slope, weighted), logs]


def spread_sums(bins: Bins, sign: Sign, order: float, theta: float) -> list[float]:
    """The sums with each bin's mass moved to its two edges, which can only raise the dual."""
    share = bins.means - bins.numbers
    edges = np.concatenate([bins.numbers, np.minimum(bins.numbers + 1, bins.size)])
    masses = np.concatenate([bins.masses * (1 - share), bins.masses * share])
    return _sums(order, from_position(edges, bins, sign), masses, theta)


def from_position(places: Array, bins: Bins, sign: Sign) -> Array:
    return np.minimum(places / bins.size - 1, 0.0) if sign > 0 else -places / bins.size


def scaled(anchor: float, factor: float, values: Array) -> Array:
    x = values - anchor
    x *= factor
    return x


def moments(anchor: float, factor: float, values: Array, probs: Array | None) -> Array:
    x = scaled(anchor, factor, values)
    weighted = x if probs is None else x * probs
    return np.array([weighted.sum(), dot(weighted, x)])


def over_blocks(data: Blocks, sign: Sign, top: float, order: float, theta: float) -> list[float]:
    factor = sign / (data.high - data.low)
    return list(data.reduce(partial(_block_sums, sign * top, factor, order, theta)).tolist())


def _block_sums(
    anchor: float, factor: float, order: float, theta: float, values: Array, probs: Array | None
) -> Array:
    with np.errstate(all="ignore"):  # the setting does not reach other threads
        return np.array(_sums(order, scaled(anchor, factor, values), probs, theta))
