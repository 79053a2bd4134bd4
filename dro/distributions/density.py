"""Laws on the line that are known through a density or a mass function."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import scipy

from dro import checks
from dro.checks import Array
from dro.distributions import quadrature
from dro.distributions.base import Distribution, Function, Loss, apply, elementwise, least_float
from dro.distributions.quadrature import Rule, Terms
from dro.errors import InputError, SolverError

LATTICE_LIMIT = 2**21
"""The most integers that a sum over a lattice law visits."""

_TAILS = 1 / (1 + np.exp(np.arange(1.0, 30.0, 1.5)))


class Density(Distribution):
    """A law with a density, or with a mass function on evenly spaced points (a lattice)."""

    lattice: bool = False

    @abstractmethod
    def logpdf(self, x: Any) -> Any:
        """The logarithm of the density, or of the mass on a lattice."""

    def pdf(self, x: Any) -> Any:
        return np.exp(self.logpdf(x))

    def logsf(self, x: float) -> float:
        """log P(X > x), also where the probability itself underflows."""
        return self._log_tail(x, 1, float(self.sf(x)))

    def logcdf(self, x: float) -> float:
        return self._log_tail(x, -1, float(self.cdf(x)))

    def law_of(self, loss: Loss) -> Distribution:
        return self if loss is None else Transformed(self, loss)

    def expect(self, function: Function, breaks: Sequence[float] = ()) -> float:
        def terms(nodes: Array, log_weights: Array) -> Array:
            heights = apply("the loss", function, nodes)
            if np.isnan(heights[log_weights > -np.inf]).any():
                at = nodes[np.isnan(heights) & (log_weights > -np.inf)][0]
                raise InputError(f"the loss is NaN at {at:g}, which is a possible value.")
            sizes = np.sign(heights) * np.exp(log_weights + np.log(np.abs(heights)))
            return np.where(log_weights > -np.inf, sizes, 0.0)

        with np.errstate(all="ignore"):
            edges = self.edges_for(function)
            rule = self.rule(edges, breaks, terms)
            each = terms(*rule)
            total, size = float(each.sum()), float(np.abs(each).sum())
        # Far from zero the nodes are rounded, and the mass misses one by enough to move a mean.
        total /= float(np.exp(rule.log_weights).sum()) + self._mass_beyond(edges)
        for end, outermost in zip(self.support(), (edges[3::-1], edges[-4:]), strict=True):
            if math.isinf(end) and math.isfinite(size):
                cuts = np.searchsorted(rule.nodes, outermost)
                sums = [each[min(a, b) : max(a, b)].sum() for a, b in pairwise(cuts)]
                total += quadrature.remainder(np.array(sums), size)
        return total

    def rule(self, edges: Array, breaks: Sequence[float] = (), terms: Terms | None = None) -> Rule:
        """A quadrature rule between the outer edges, refined until it sums `terms` accurately."""
        if self.lattice:
            first, last = np.round(edges[[0, -1]] - self._middle)
            nodes = self._middle + np.arange(first, last + 1)
            return Rule(nodes, self.logpdf(nodes))
        inside = [x for x in breaks if edges[0] < x < edges[-1]]
        edges = np.union1d(edges, inside)
        if terms is not None:
            edges = quadrature.refine(self.logpdf, edges, terms)
        nodes, log_weights = quadrature.rule_on(self.logpdf, edges)
        # The density may be infinite at a finite end, so the last sliver counts as one point.
        low, high = self.support()
        with np.errstate(divide="ignore"):
            if math.isfinite(low):
                nodes = np.append(edges[0], nodes)
                log_weights = np.append(np.log(self.cdf(edges[0])), log_weights)
            if math.isfinite(high):
                nodes = np.append(nodes, edges[-1])
                log_weights = np.append(log_weights, np.log(self.sf(edges[-1])))
        return Rule(nodes, log_weights)

    def edges_for(self, function: Function) -> Array:
        """Panel edges, cut short where the function overflows far out in a tail."""
        edges = self.edges
        with np.errstate(all="ignore"):
            lost = ~np.isfinite(apply("the loss", function, edges)) & self._far
        start = np.flatnonzero(lost & (edges < self._middle)).max(initial=-1) + 1
        stop = np.flatnonzero(lost & (edges > self._middle)).min(initial=len(edges))
        return edges[start:stop]

    @cached_property
    def edges(self) -> Array:
        """Panel edges that reach as far into both tails as the density can be computed."""
        low, high = self.support()
        with np.errstate(all="ignore"):
            body = np.concatenate([self.ppf(_TAILS), [self._middle], self.isf(_TAILS)])
        body = np.unique(body[(body >= low) & (body <= high) & np.isfinite(body)])
        left, right = self._outward(low, body[0]), self._outward(high, body[-1])
        first, last = (left[-1], right[-1])
        edges = np.union1d(np.append(left, right), body[(body > first) & (body < last)])
        if self.lattice:
            return edges
        edges = quadrature.refine(self.logpdf, edges, lambda _, log_weights: np.exp(log_weights))
        mass = float(np.exp(self.rule(edges).log_weights).sum())
        if not abs(mass + self._mass_beyond(edges) - 1) < 1e-7:
            raise SolverError(
                f"The density of {self!r} integrates to {mass:.10g} by quadrature. "
                "Use a sample or dro.discretize instead."
            )
        return edges

    @cached_property
    def _middle(self) -> float:
        return float(self.ppf(0.5))

    @cached_property
    def _far(self) -> Any:
        """Which edges lie beyond tail probabilities of 1e-6."""
        return (self.edges < self.ppf(1e-6)) | (self.edges > self.isf(1e-6))

    def _mass_beyond(self, edges: Array) -> float:
        low, high = self.support()
        left = self.cdf(edges[0] - self.lattice) if math.isinf(low) else 0.0
        return float(np.nan_to_num(left + (self.sf(edges[-1]) if math.isinf(high) else 0.0)))

    def _outward(self, end: float, start: float) -> Array:
        """Edges from the body towards one end: doubling to infinity, halving to a finite end."""
        if math.isfinite(end):
            if self.lattice and abs(end - self._middle) <= LATTICE_LIMIT:
                return np.array([end])
            if not self.lattice:
                gaps = (self._middle - end) * 0.5 ** np.arange(0.0, 960.0, 3.0)
                points = end + gaps[np.abs(gaps) >= 1e3 * np.spacing(abs(end))]
                return points if len(points) else np.array([self._middle])
        unit = 1.0 if self.lattice else abs(float(self.isf(0.25) - self.ppf(0.25)))
        reach = LATTICE_LIMIT if self.lattice else 1e300
        steps = math.floor(math.log2(reach) - math.log2(unit))
        offsets = np.ldexp(unit, np.arange(steps + 1))
        points = self._middle + math.copysign(1.0, end - self._middle) * offsets
        return points[: max(self.horizon(points, -1e7), 4)]

    def horizon(self, points: Array, floor: float = -np.inf) -> int:
        """How many of these points, which run outwards, have a density that can be trusted."""
        with np.errstate(all="ignore"):
            heights = self.logpdf(points)
        lost = np.flatnonzero(~(heights > floor) | (heights == np.inf))
        if len(lost) == 0:
            return len(points)
        stop = int(lost[0])
        if np.isfinite(heights[stop]) or stop == 0:
            return stop + 1
        # A density that underflowed lost its digits first. A light tail ends within one panel.
        if heights[stop - 1] < -690:
            return int((heights[:stop] > -690).sum()) if heights[stop - 1] > -746 else stop
        return stop + 1 if stop < 12 else stop

    def _log_tail(self, x: float, side: int, tail: float) -> float:
        low, high = self.support()
        end = high if side > 0 else low
        if tail > 1e-5 or side * (x - end) >= 0 or self.lattice:
            return math.log(tail) if tail > 0 else -math.inf
        # Many families compute a tail as one minus the rest, so integrate the density instead.
        if math.isfinite(end):
            return math.log(tail) if tail > 0 else -math.inf
        reach = abs(x - self._middle)
        offsets = np.ldexp(reach, np.arange(-30, min(1020 - math.frexp(reach)[1], 1000)))
        points = x + side * np.append(0.0, offsets)
        with np.errstate(all="ignore"):
            top = float(self.logpdf(x)) + math.log(reach)
            heights = self.logpdf(points) + np.log(np.abs(points - self._middle)) - top
        faded = np.flatnonzero(heights < -60)
        if (
            not math.isfinite(top)
            or len(faded) == 0
            or heights[faded[0] - 1] > -35 > heights[faded[0]] == -np.inf
        ):
            return math.log(tail) if tail > 0 else -math.inf
        edges = np.unique(points[: faded[0] + 1])
        edges = quadrature.refine(self.logpdf, edges, lambda _, weights: np.exp(weights - top))
        return float(scipy.special.logsumexp(quadrature.rule_on(self.logpdf, edges).log_weights))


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
        return self.base.expect(lambda x: function(self.heights(x)), cuts)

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
        logs = [self._log_between(a, b) for a, b in pairwise(ends)]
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
    def _grid(self) -> tuple[Array, Array, Array]:
        """Points dense enough to find the loss's jumps and peaks, its values, their weights."""
        base = self.base
        edges = base.edges_for(self.function)

        def terms(nodes: Array, log_weights: Array) -> Array:
            return np.nan_to_num(np.exp(log_weights) * np.arcsinh(self.heights(nodes)))

        even = () if base.lattice else np.linspace(base.ppf(1e-4), base.isf(1e-4), 500).tolist()
        nodes, log_weights = base.rule(edges, even, terms)
        heights = self.heights(nodes)
        possible = log_weights > -np.inf
        if np.isnan(heights[possible]).any():
            at = nodes[np.isnan(heights) & possible][0]
            raise InputError(f"loss is NaN at {at:g}, which is a possible value.")
        return nodes[possible], heights[possible], np.exp(log_weights[possible])

    def _log_between(self, a: float, b: float) -> float:
        """log P(a < X <= b), from the nearer tail."""
        if a == -math.inf:
            return 0.0 if b == math.inf else self.base.logcdf(b)
        if b == math.inf:
            return self.base.logsf(a)
        if a >= self.base._middle:
            outer, inner = self.base.logsf(a), self.base.logsf(b)
        else:
            outer, inner = self.base.logcdf(b), self.base.logcdf(a)
        return outer + math.log(-math.expm1(inner - outer)) if inner < outer else -math.inf

    def __repr__(self) -> str:
        return f"{checks.brief(self.function)} of {self.base!r}"
