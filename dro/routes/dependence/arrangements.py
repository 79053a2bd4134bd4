"""Couplings that keep a sum high, or even: the attained side of the `rearrangement` route."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dro.checks import EPS, Array
from dro.distributions import Discrete
from dro.distributions.quantiles import Quantiles
from dro.solvers.rearrangement import rearrange, row_sums

MAX_ENTRIES = 2**22
"""The largest matrix that is rearranged."""
_ZOOM = 16
_GRID = np.linspace(0, 1, 513)


class Arrangement(NamedTuple):
    """The rows of a `Coupling` on the top of each risk, and the least sum in them."""

    floor: float
    starts: Array
    widths: Array


def row_counts(risks: Sequence[Quantiles]) -> tuple[int, int]:
    """The fewest and the most rows worth trying."""
    most = max(min(MAX_ENTRIES // len(risks), 2**18), 256)
    return min(max(1024, 16 * len(risks)), most), most


def highest(risks: Sequence[Quantiles], tail: float, rows: int) -> Arrangement:
    """Keep the sum as high as possible on an event of probability `tail`.

    Each slice counts at its lowest value, so the floor holds for the true marginals.
    """
    if len(risks) == 2:
        return opposed(risks, tail)[0]
    rows = _aligned(risks, tail, rows)
    width = tail / rows
    starts, sums = _rearranged(risks, np.tile(np.arange(rows) * width, (len(risks), 1)), width)
    settled: list[tuple[Array, float]] = []
    rest = math.inf
    # Where a quantile function is steep, a few rows lag far behind. Cut those finer.
    for _ in range(6):
        order, few = np.argsort(sums), max(len(sums) // _ZOOM, 1)
        limit, usual = min(rest, sums[order[few]]), sums[order[min(4 * few, len(sums) - 1)]]
        if not limit - sums[order[0]] > (usual - limit if settled else 0.0) or limit == -math.inf:
            break
        slices = np.sort(starts[:, order[:few]])[..., None] + np.arange(_ZOOM) * (width / _ZOOM)
        finer, raised = _rearranged(risks, slices.reshape(len(risks), -1), width / _ZOOM)
        if not raised.min() > sums.min():
            break
        settled.append((starts[:, order[few:]], width))
        starts, sums, width, rest = finer, raised, width / _ZOOM, limit
    settled.append((starts, width))
    widths = np.concatenate([np.full(part.shape[1], each) for part, each in settled])
    return Arrangement(min(rest, sums.min()), np.hstack([part for part, _ in settled]), widths)


def opposed(risks: Sequence[Quantiles], tail: float) -> tuple[Arrangement, float]:
    """Two risks in opposite order on their top `tail`, which is the best there is.

    Also returns the first risk's share of the tail where the sum is least.
    """
    first, second = risks
    cuts = [np.array([0.0, tail]), first.ends, tail - second.ends]
    smooth = first.atoms is None or second.atoms is None
    edges = np.clip(np.concatenate([*cuts, tail * _GRID] if smooth else cuts), 0, tail)
    unit = 1e-8 * sum(risk(tail / 4) - risk(3 * tail / 4) for risk in risks)
    while True:
        edges = np.unique(edges)
        edges = edges[np.append(True, np.diff(edges) > 8 * EPS * tail)]
        edges[-1] = tail
        starts, widths = np.stack([edges[:-1], tail - edges[1:]]), np.diff(edges)
        # Between two risks' steps only the middle is safe from rounding.
        places = edges if smooth else starts[0] + widths / 2
        lows = sums = first(places) + second(tail - places)
        if not smooth:
            break
        lows = first.lowest(starts[0], widths) + second.lowest(starts[1], widths)
        rough = (lows < sums.min() - unit) & (widths > 16 * _ZOOM * EPS * tail)
        if not 0 < _ZOOM * rough.sum() < 2**18 - len(edges):
            break
        finer = starts[0, rough, None] + widths[rough, None] * np.arange(1, _ZOOM) / _ZOOM
        edges = np.append(edges, finer)
    return Arrangement(float(lows.min()), starts, widths), float(places[sums.argmin()])


def flattest(risks: Sequence[Quantiles], rows: int) -> tuple[Array, Array]:
    """The starts and widths of rows that cover every risk, with sums as even as possible."""
    rows = _aligned(risks, 1.0, rows)
    starts = np.arange(rows) / rows
    columns = np.array([risk(starts + 0.5 / rows) for risk in risks])
    return starts[rearrange(columns, evenly=True)], np.full(rows, 1 / rows)


def _rearranged(risks: Sequence[Quantiles], starts: Array, width: float) -> tuple[Array, Array]:
    lows: list[Array] = []
    for k, risk in enumerate(risks):
        twin = risks.index(risk)
        known = twin < k and np.array_equal(starts[twin], starts[k])
        lows.append(lows[twin] if known else risk.lowest(starts[k], width))
    ranks = rearrange(columns := np.array(lows))
    return np.take_along_axis(starts, ranks, axis=1), row_sums(columns, ranks)


def _aligned(risks: Sequence[Quantiles], tail: float, rows: int) -> int:
    """About this many rows, but a whole number for each observation of a sample if possible."""
    sizes = {len(risk.law) for risk in risks if isinstance(risk.law, Discrete)}
    common = math.lcm(*sizes)
    if (
        not sizes
        or common > 1e12
        or not 1 <= (step := round(tail * common)) <= row_counts(risks)[1]
    ):
        return rows
    return step * math.ceil(rows / step) if abs(tail * common - step) < 1e-6 else rows
