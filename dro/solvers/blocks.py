"""Reductions over many scenarios, in cache-sized blocks and on every core."""

import math
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial, reduce
from typing import Any, NamedTuple, TypeVar

import numpy as np

from dro.checks import Array

T = TypeVar("T")
BlockFunction = Callable[[Array, Array | None], Any]
Combine = Callable[[Any, Any], Any]

_DOT = 2**13
BLOCK = 2**15
SMALL = 2**17
"""This many scenarios are quick to sort or copy. Threads pay from four times as many."""
LONG_BLOCK = 5 * 2**15
"""For functions that work in `scratch`. On shorter blocks, threads wait for the interpreter."""

_thread = threading.local()


def cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return min(len(affinity(0)) if affinity else os.cpu_count() or 1, 8)


def in_threads(function: Callable[[Any], T], items: Sequence[Any]) -> Iterator[T]:
    """`map`, on as many threads as there are cores. numpy lets go of the interpreter lock."""
    if len(items) < 2 or cores() < 2:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(cores()) as pool:
        yield from pool.map(function, items)


def dot(a: Array, b: Array) -> float:
    # Above this length BLAS starts threads of its own, which fight with ours.
    if len(a) <= _DOT:
        return float(a.dot(b))
    whole = len(a) - len(a) % _DOT
    parts = np.vecdot(a[:whole].reshape(-1, _DOT), b[:whole].reshape(-1, _DOT))
    return float(parts.sum() + a[whole:].dot(b[whole:]))


def scratch(size: int) -> Array:
    """Three rows of working space, valid until this thread's next call.

    A fresh array for each block can cost five times the arithmetic, in page faults.
    """
    if size > LONG_BLOCK:
        return np.empty((3, size))
    if not hasattr(_thread, "rows"):
        _thread.rows = np.empty((3, LONG_BLOCK))
    return _thread.rows[:, :size]


def fold(
    values: Any, probs: Any, function: BlockFunction, combine: Combine, block: int = BLOCK
) -> Any:
    """Combine the function's results over the blocks of one array."""
    total = None
    for start in range(0, len(values), block):
        part = slice(start, start + block)
        weights = None if probs is None else np.asarray(probs[part], dtype=float)
        result = function(np.asarray(values[part], dtype=float), weights)
        total = result if total is None else combine(total, result)
        del result  # a histogram is as large as a block
    return total


class Bins(NamedTuple):
    """The occupied bins of a histogram: their numbers, probabilities and mean positions.

    Bin k holds the values whose `position` lies in [k, k + 1).
    """

    size: int
    numbers: Array
    masses: Array
    means: Array


class Blocks:
    """Values and their probabilities (None when equal), read a block at a time.

    Attributes
    ----------
    low, high
        The range of the values, those of probability zero included.
    """

    def __init__(self, values: Any, probs: Any, span: tuple[float, float] | None = None) -> None:
        self.values, self.probs = values, probs
        self.size = len(values)
        self.low, self.high = span or self.range()
        self._bins: Bins | None = None

    def reduce(self, function: BlockFunction, combine: Combine = np.add, block: int = BLOCK) -> Any:
        """Apply a function to each block of values and probabilities, and combine the results."""
        if self.size <= 4 * SMALL:
            return fold(self.values, self.probs, function, combine, block)
        # The shares do not depend on the number of cores, so neither does rounding.
        share = -(-self.size // (8 if self.size > 16 * block else 2))

        def work(start: int) -> Any:
            part = slice(start, start + share)
            probs = None if self.probs is None else self.probs[part]
            return fold(self.values[part], probs, function, combine, block)

        return reduce(combine, in_threads(work, range(0, self.size, share)))

    def expect(self, function: Callable[[Array], Any]) -> float:
        return float(self.reduce(partial(_weighted_sum, function))) * self.unit

    @property
    def unit(self) -> float:
        """What turns a sum over blocks into an expectation."""
        return 1 / self.size if self.probs is None else 1.0

    def range(
        self, low: float = -math.inf, high: float = math.inf, possible: bool = False
    ) -> tuple[float, float]:
        """The least and largest values strictly between two limits."""
        least, negated = self.reduce(
            partial(_range_within, low, high, possible), np.minimum, 4 * BLOCK
        )
        return float(least), -float(negated)

    def select(self, low: float, high: float = math.inf) -> tuple[Array, Array | None, float]:
        """The values in (low, high], their probabilities, and the probability of those below."""
        pieces = self.reduce(partial(_select, low, high), list.__add__, 4 * BLOCK)
        values = np.concatenate([piece[0] for piece in pieces])
        probs = None if self.probs is None else np.concatenate([piece[1] for piece in pieces])
        return values, probs, math.fsum(piece[2] for piece in pieces) * self.unit

    def bins(self, count: int = 0) -> Bins:
        """A histogram of at least `count` bins, kept for later calls."""
        count = count or min(max(self.size // 16, 2**11), 2**16)
        if self._bins is None or self._bins.size < count:
            tally = partial(_tally, self.low, self.high, count)
            masses, sums = self.reduce(tally, block=LONG_BLOCK)
            numbers = np.flatnonzero(masses)
            means = np.clip(sums[numbers] / masses[numbers], numbers, numbers + 1)
            self._bins = Bins(count, numbers.astype(float), masses[numbers] * self.unit, means)
        return self._bins

    def isf(self, tail: float) -> float:
        """The least possible value with at most `tail` of the probability above it."""
        low, high = -math.inf, math.inf
        above = 0.0
        first, last, count = self.low, self.high, 2**12
        # Narrow by histograms until the candidates fit in memory, or are all equal.
        candidates = self.size
        while candidates > SMALL and last - first > 1e3 * count * math.ulp(max(-first, last)):
            edges = np.linspace(first, last, count + 1)
            masses, counts = self.reduce(partial(_histogram, low, high, edges), block=4 * BLOCK)
            tails = above + np.cumsum(masses[::-1], dtype=np.longdouble)[::-1] * self.unit
            bin_ = np.flatnonzero((tails > tail) & (masses > 0)).max(initial=-1)
            bin_ = bin_ if bin_ >= 0 else np.flatnonzero(masses)[0]
            above, candidates = float(tails[bin_] - masses[bin_] * self.unit), int(counts[bin_])
            low, high = (edges[bin_] if bin_ else low), edges[bin_ + 1]
            if candidates > SMALL:
                first, last = self.range(low, math.nextafter(high, math.inf), possible=True)
        if first == last:
            return first
        values, probs, _ = self.select(low, high)
        order = np.argsort(-values)
        masses = np.full(len(order), self.unit) if probs is None else probs[order]
        order, masses = order[masses > 0], masses[masses > 0]
        passed = np.searchsorted(above + np.cumsum(masses, dtype=np.longdouble), tail, "right")
        return float(values[order[min(int(passed), len(order) - 1)]])


def _weighted_sum(function: Callable[[Array], Any], values: Array, probs: Array | None) -> float:
    heights = function(values)
    return float(heights.sum()) if probs is None else dot(heights.astype(float, copy=False), probs)


def _range_within(
    low: float, high: float, possible: bool, values: Array, probs: Array | None
) -> Array:
    if possible and probs is not None:
        values = values[probs > 0]
    if low > -math.inf or high < math.inf:
        values = values[(values > low) & (values < high)]
    return np.array([values.min(initial=math.inf), -values.max(initial=-math.inf)])


def _select(low: float, high: float, values: Array, probs: Array | None) -> list[Any]:
    inside = values > low
    below = len(values) - np.count_nonzero(inside) if probs is None else dot(probs, ~inside * 1.0)
    if high < math.inf:
        inside &= values <= high
    places = np.flatnonzero(inside)
    return [(values[places], None if probs is None else probs[places], below)]


def position(low: float, high: float, count: int, values: Any, out: Array | None = None) -> Any:
    """Where values lie on a scale that runs from 0 at `low` to `count` at `high`."""
    places = np.subtract(values, low, out=out)
    places *= count / (high - low)
    return places


def _tally(low: float, high: float, count: int, values: Array, probs: Array | None) -> Array:
    places, spare, _ = scratch(len(values))
    numbers = spare.view(np.int64)
    numbers[:] = position(low, high, count, values, places)
    if probs is not None:
        places *= probs
    tallies = np.empty((2, count + 1))
    tallies[0] = np.bincount(numbers, probs, count + 1)
    tallies[1] = np.bincount(numbers, places, count + 1)
    return tallies


def _histogram(low: float, high: float, edges: Array, values: Array, probs: Array | None) -> Array:
    """Probability and count in each (edge, next edge], of the possible values in (low, high]."""
    if low > -math.inf or high < math.inf or probs is not None:
        inside = (values > low) & (values <= high)
        if probs is not None:
            inside &= probs > 0
        values, probs = values[inside], None if probs is None else probs[inside]
    count = len(edges) - 1
    numbers = position(edges[0], edges[-1], count, values).astype(np.intp)
    np.minimum(numbers, count - 1, out=numbers)
    # Rounding may put a value one bin off.
    numbers -= (values <= edges[numbers]) & (numbers > 0)
    numbers += (values > edges[numbers + 1]) & (numbers < count - 1)
    counts = np.bincount(numbers, minlength=count)
    return np.array(
        [counts if probs is None else np.bincount(numbers, probs, count), counts], float
    )
