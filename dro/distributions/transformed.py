"""The law of a function of a variable that has a density."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from dro import checks
from dro.checks import Array
from dro.distributions.base import Distribution, Function, Loss, apply, elementwise
from dro.distributions.density import Density
from dro.errors import InputError
from dro.floats import least_float

_SCAN = 200_000


class Transformed(Distribution):
    """The law of function(X), for a function that is known only by calling it."""

    base: Density
    function: Function

    def __init__(self, base: Density, function: Loss) -> None:
        if not callable(function) or checks.is_expression(function):
            raise InputError(
                f"loss must be a function of the value, not {checks.brief(function)}, since "
                f"{base!r} has no list of scenarios. dro.discretize gives it one."
            )
        self._set(base=base, function=function)

    def law_of(self, loss: Loss) -> Distribution:
        if loss is None:
            return self
        return Transformed(self.base, lambda x: loss(self.heights(x)))

    def heights(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return apply("loss", self.function, x)

    def expect(self, function: Function, breaks: Sequence[float] = ()) -> float:
        cuts = [x for level in breaks for x in self.crossings(level)[0]]
        return self.base.expect(lambda x: function(self.heights(x)), cuts + self.features)

    def support(self) -> tuple[float, float]:
        return float(np.nanmin(self._grid[1])), float(np.nanmax(self._grid[1]))

    def sf(self, x: Any) -> Any:
        return elementwise(lambda level: math.exp(self.log_probabilities(level)[0]), x)

    def cdf(self, x: Any) -> Any:
        return elementwise(lambda level: math.exp(self.log_probabilities(level)[1]), x)

    def isf(self, tail: Any) -> Any:
        def one(tail: float) -> float:
            # The grid's own tails narrow the search, since each exact tail needs root finding.
            order = np.argsort(-self._grid[1])
            above = np.cumsum(self._grid[2][order])
            ranks = np.searchsorted(above, [tail * 1.5, tail / 1.5]) + np.array([2, -2])
            low, high = self._grid[1][order[np.clip(ranks, 0, len(order) - 1)]]
            if not self.sf(low) > tail >= self.sf(high):
                low, high = self.support()
            return least_float(lambda x: self.sf(x) <= tail, low, high)

        return elementwise(one, tail)

    def log_probabilities(self, level: float) -> tuple[float, float]:
        """log P(loss > level) and log P(loss <= level), each accurate when it is tiny."""
        cuts, starts_above = self.crossings(level)
        ends = [-math.inf, *cuts, math.inf]
        logs = [self.base.log_between(a, b) for a, b in pairwise(ends)]
        even, odd = (float(np.logaddexp.reduce(logs[k::2], initial=-np.inf)) for k in (0, 1))
        return (min(even, 0.0), min(odd, 0.0)) if starts_above else (min(odd, 0.0), min(even, 0.0))

    def crossings(self, level: float) -> tuple[list[float], bool]:
        """The last points before loss > level changes, and whether it holds at the far left."""
        nodes, heights, _ = self._grid
        above = heights > level
        changes = np.flatnonzero(above[1:] != above[:-1])
        left, right = nodes[changes], nodes[changes + 1]
        fractions = np.linspace(0, 1, 65)
        for _ in range(0 if self.base.lattice or len(changes) == 0 else 12):
            trial = left[:, None] + (right - left)[:, None] * fractions
            trial[:, -1] = right
            flips = (self.heights(trial.ravel()) > level).reshape(trial.shape)
            first = np.maximum((flips != above[changes, None]).argmax(axis=1), 1)
            rows = np.arange(len(changes))
            left, right = trial[rows, first - 1], trial[rows, first]
        return left.tolist(), bool(above[0])

    @cached_property
    def features(self) -> list[float]:
        """Points around the jumps and kinks that a fine scan finds, for quadrature to look at."""
        base = self.base
        if base.lattice:
            return []
        edges = base.edges_for(self.function)
        with np.errstate(all="ignore"):
            likely = base.logpdf(edges) + np.log(np.abs(edges - base._middle) + 1e-300) > -50
            edges = edges[likely.argmax() : len(edges) - likely[::-1].argmax()]
            x = np.linspace(edges[:-1], edges[1:], min(_SCAN // len(edges) + 16, 4096), axis=1)
            heights = self.heights(x.ravel()).reshape(x.shape) if x.size else x
            bends = np.abs(np.diff(heights, 2))
            around = np.pad(bends, [(0, 0), (3, 3)], constant_values=np.inf)
            calm = np.minimum(around[:, :-6], around[:, 6:])
            rounding = 1e-9 * np.abs(heights).max(axis=1, keepdims=True, initial=0.0)
            found = x[:, 1:-1][bends > 100 * calm + rounding]
        return list(found[:: len(found) // 2000 + 1].tolist())

    @cached_property
    def _grid(self) -> tuple[Array, Array, Array]:
        """Points dense enough to find the loss's jumps and peaks, its values, their weights."""
        base = self.base
        edges = base.edges_for(self.function)

        def terms(nodes: Array, log_weights: Array) -> Array:
            return np.nan_to_num(np.exp(log_weights) * np.arcsinh(self.heights(nodes)))

        even = () if base.lattice else np.linspace(base.ppf(1e-4), base.isf(1e-4), 500).tolist()
        nodes, log_weights = base.rule(edges, [*even, *self.features], terms)
        heights = self.heights(nodes)
        possible = log_weights > -np.inf
        if np.isnan(heights[possible]).any():
            at = nodes[np.isnan(heights) & possible][0]
            raise InputError(f"loss is NaN at {at:g}, which is a possible value.")
        return nodes[possible], heights[possible], np.exp(log_weights[possible])

    def __repr__(self) -> str:
        return f"{checks.brief(self.function)} of {self.base!r}"
