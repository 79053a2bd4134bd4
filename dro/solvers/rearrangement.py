"""The rearrangement algorithm of Puccetti and Rueschendorf: make row sums as even as possible."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from dro.checks import Array

Merit: TypeAlias = Callable[[Array], tuple[float, float]]

_COARSEST = 1000
_WINDOW = 256
"""numpy sorts this many numbers within registers, many times faster than a whole column."""
_RESTART_WORK = 20_000
"""A matrix gets as many fresh starts as it has copies in this many entries, up to 30."""


def rearrange(columns: Array, seed: int = 0, *, evenly: bool = False) -> Array:
    """Order each column so that the least row sum is large.

    Parameters
    ----------
    columns : of shape (d, n)
        Each in falling order.
    evenly
        Make the variance of the row sums small instead.

    Returns
    -------
    ranks : of shape (d, n)
        Row r holds columns[j, ranks[j, r]].
    """
    rng, merit = np.random.default_rng(seed), _evenness if evenly else _least
    tame = columns - np.median(columns, axis=1, keepdims=True) if evenly else _tamed(columns)
    count = min(_RESTART_WORK // tame.size, 29) + 1
    tries = [_from_coarse(tame, merit, rng) for _ in range(count)]
    return tries[0] if count == 1 else max(tries, key=lambda ranks: merit(row_sums(tame, ranks)))


def row_sums(columns: Array, ranks: Array) -> Array:
    sums = np.zeros(columns.shape[1])
    for column, order in zip(columns, ranks, strict=True):
        sums += column[order]
    return sums


def _least(sums: Array) -> tuple[float, float]:
    """The least sum, and minus its count, which shows progress where there are ties."""
    least = sums.min()
    return least, -int(np.count_nonzero(sums == least))


def _evenness(sums: Array) -> tuple[float, float]:
    return -np.abs(sums - sums.mean()).mean(), 0.0


def _tamed(columns: Array) -> Array:
    """Without the outliers that would swallow the digits of a row's other entries.

    Some row avoids the top 1/d of every column, so an entry beyond that row's sum is as good as
    any larger one.
    """
    count, size = columns.shape
    least = np.array([column[np.isfinite(column)].min(initial=np.inf) for column in columns])
    heights = np.maximum(columns - np.where(least < np.inf, least, 0.0)[:, None], 0.0)
    return np.minimum(heights, 1e3 * heights[:, (size - 1) // count].sum(), out=heights)


def _from_coarse(columns: Array, merit: Merit, rng: np.random.Generator) -> Array:
    """Start at random, since a sorted start can stall, and on fewer rows, where that is cheap."""
    count, size = columns.shape
    if size <= max(_COARSEST, 16 * count):
        return _sweep(
            columns, rng.permuted(np.tile(np.arange(size), (count, 1)), axis=1), merit, rng
        )
    parts = -(-size // 8)
    coarse = _from_coarse(columns[:, np.minimum(np.arange(parts) * 8 + 4, size - 1)], merit, rng)
    shifts = rng.integers(8, size=(count, parts, 1))
    ranks = (8 * coarse[:, :, None] + (shifts + np.arange(8)) % 8).reshape(count, -1)
    return _sweep(columns, ranks[ranks < size].reshape(count, size), merit, rng)


def _sweep(columns: Array, ranks: Array, merit: Merit, rng: np.random.Generator) -> Array:
    """Set each column against the sum of the others, until the merit stops rising."""
    count, size = columns.shape
    rows, mask = np.arange(size), (1 << (size - 1).bit_length()) - 1
    placed = np.take_along_axis(columns, ranks, axis=1)
    sums, keys = placed.sum(axis=0), np.empty((count, size))
    now, idle = merit(sums), 0

    def rises(*, nearby: bool) -> bool:
        """One sweep. If `nearby`, rows move only a little from their places in the last one."""
        nonlocal sums, now
        for j in rng.permutation(count):
            sums -= placed[j]
            # Sorting numbers is much quicker than sorting indices, so the last bits hold the row.
            # Those bits also break ties, in a new way each time, which leads out of stalls.
            bits, shuffle = keys[j].view(np.int64), rng.integers(mask + 1)
            labels = (bits if nearby else rows) ^ shuffle
            np.add(sums[bits] if nearby else sums, 1e-300, out=keys[j])
            bits &= ~mask
            bits |= labels
            for windows in _windows(keys[j], rng) if nearby else [keys[j]]:
                windows.sort()
            bits &= mask
            bits ^= shuffle
            placed[j][bits] = columns[j]
            sums += placed[j]
        before, now = now, merit(sums)
        return now[0] - before[0] > 0.02 * abs(now[0]) / size or now[1] > 0.8 * before[1] + 2

    for _ in range(100):
        idle = 0 if rises(nearby=False) else idle + 1
        if idle >= (4 if size <= _COARSEST or now[1] < -1 else 1):
            break
        for _ in range(10 if size > 16 * _WINDOW else 0):
            if not rises(nearby=True):
                break
    for own, order in zip(ranks, keys.view(np.int64), strict=True):
        own[order] = rows
    return ranks


def _windows(keys: Array, rng: np.random.Generator) -> list[Array]:
    """Views that cut the keys into short stretches, at new places each time."""
    start = int(rng.integers(_WINDOW))
    stop = len(keys) - (len(keys) - start) % _WINDOW
    return [keys[:start], keys[start:stop].reshape(-1, _WINDOW), keys[stop:]]
