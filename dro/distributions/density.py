"""Laws on the line that are known through a density or a mass function."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import scipy

from dro.checks import Array, read_only
from dro.distributions import quadrature
from dro.distributions.base import Distribution, Function, Loss, apply
from dro.distributions.quadrature import Rule, Terms
from dro.errors import InputError, SolverError

LATTICE_LIMIT = 2**21
"""The most integers that a sum over a lattice law visits."""

FAINT = -690.0
"""Below this, a log density that is taken from the density itself loses its digits."""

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

    def log_between(self, low: float, high: float) -> float:
        """log P(low < X <= high), from the nearer tail."""
        if low == -math.inf:
            return 0.0 if high == math.inf else self.logcdf(high)
        if high == math.inf:
            return self.logsf(low)
        if low >= self._middle:
            outer, inner = self.logsf(low), self.logsf(high)
        else:
            outer, inner = self.logcdf(high), self.logcdf(low)
        return outer + math.log(-math.expm1(inner - outer)) if inner < outer else -math.inf

    def law_of(self, loss: Loss) -> Distribution:
        from dro.distributions.transformed import Transformed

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
        for end in self.open_ends(function) if math.isfinite(size) else ():
            outermost = each[:3] if end < self._middle else each[-3:]
            if math.isinf(end) and np.abs(outermost).max() <= 1e-30 * size:
                continue  # a far mode or layer can make the last panels rise, and then end
            points = self.towards(end)
            last = points[(points >= edges[0]) & (points <= edges[-1])][-4:]
            cuts = np.searchsorted(rule.nodes, last, "right" if end < self._middle else "left")
            sums = [each[min(a, b) : max(a, b)].sum() for a, b in pairwise(cuts)]
            total += quadrature.remainder(np.array(sums), size)
            if math.isfinite(end):  # the series replaces the last sliver
                total -= each[0 if end < self._middle else -1]
        return total

    def open_ends(self, function: Function) -> list[float]:
        """The ends that quadrature cannot reach: infinite ones, and poles of the function."""
        with np.errstate(all="ignore"):
            return [
                end
                for end in self.support()
                if math.isinf(end) or np.isinf(apply("the loss", function, np.array([end]))[0])
            ]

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
            log_weights = self._mended(edges, log_weights)
            if math.isfinite(low):
                nodes = np.append(edges[0], nodes)
                log_weights = np.append(np.log(self.cdf(edges[0])), log_weights)
            if math.isfinite(high):
                nodes = np.append(nodes, edges[-1])
                log_weights = np.append(log_weights, np.log(self.sf(edges[-1])))
        return Rule(nodes, log_weights)

    def _mended(self, edges: Array, log_weights: Array) -> Array:
        """Next to an end away from zero the nodes are coarse, so the cdf sets the mass."""
        panels = log_weights.reshape(len(edges) - 1, -1)
        for end, tail in zip(self.support(), (self.cdf, self.sf), strict=True):
            near = np.flatnonzero(
                np.abs(edges - end) < 1e-5 * min(abs(end), abs(self._middle - end) * 1e4)
            )
            if math.isfinite(end) and len(near) > 1:
                rows, masses = panels[near[:-1]], np.abs(np.diff(tail(edges[near])))
                with np.errstate(all="ignore"):
                    shifts = np.log(masses) - scipy.special.logsumexp(rows, axis=1)
                panels[near[:-1]] += np.where(np.abs(shifts) < 0.01, shifts, 0.0)[:, None]
        return log_weights

    def edges_for(self, function: Function) -> Array:
        """Panel edges, cut short where the function overflows far out in a tail."""
        edges = self.edges
        with np.errstate(all="ignore"):
            lost = ~(np.abs(apply("the loss", function, edges)) < 1e280) & self._far
        start = np.flatnonzero(lost & (edges < self._middle)).max(initial=-1) + 1
        stop = np.flatnonzero(lost & (edges > self._middle)).min(initial=len(edges))
        return edges[start:stop]

    @cached_property
    def edges(self) -> Array:
        """Panel edges that reach as far into both tails as the density can be computed."""
        low, high = self.support()
        body = np.empty(0) if self.lattice else np.append(self._quantiles, self._landmarks)
        edges = np.unique([*self._outward(low, body), self._middle, *self._outward(high, body)])
        if self.lattice:
            return edges
        edges = np.union1d(edges, body[(body > edges[0]) & (body < edges[-1])])
        edges = quadrature.refine(self.logpdf, edges, lambda _, log_weights: np.exp(log_weights))
        mass = float(np.exp(self.rule(edges).log_weights).sum())
        # Mass that is missed at a remote mode moves a mean by as much times the distance.
        between = edges[(edges > np.nanmin(body)) & (edges < np.nanmax(body))]
        remote = math.isinf(high - low) and (self.logpdf(between) < -800).any()
        if not abs(mass + self._mass_beyond(edges) - 1) < (1e-12 if remote else 1e-7):
            raise SolverError(
                f"The density of {self!r} integrates to {mass:.14g} by quadrature. "
                "Use a sample or dro.discretize instead."
            )
        return edges

    @cached_property
    def _quantiles(self) -> Array:
        return np.append(self.ppf(_TAILS), self.isf(_TAILS))

    @cached_property
    def _landmarks(self) -> Array:
        """Where a mixture's components lie. One may be too rare for any quantile to find."""
        return np.empty(0)

    @cached_property
    def _middle(self) -> float:
        return float(self.ppf(0.5))

    @cached_property
    def _far(self) -> Any:
        """Which edges lie beyond tail probabilities of 1e-6."""
        return (self.edges < self.ppf(1e-6)) | (self.edges > self.isf(1e-6))

    def _mass_beyond(self, edges: Array) -> float:
        total = 0.0
        for end, tail, x in zip(self.support(), (self.cdf, self.sf), edges[[0, -1]], strict=True):
            # Where the density is negligible, a tail found by scipy's own quadrature is noise.
            if math.isinf(end) and self.logpdf(x) + math.log(abs(x - self._middle) + 1e-300) > -40:
                total += float(tail(x - (self.lattice and end < 0)))
        return total

    def towards(self, end: float) -> Array:
        """Points from the median to an end: doubling to infinity, closing in on a finite end."""
        if end not in self._memo:
            self._memo[end] = read_only(self._ladder(end))
        return self._memo[end]

    @cached_property
    def _memo(self) -> dict[float, Array]:
        """The points towards each end, which a search asks for again and again."""
        return {}

    def _ladder(self, end: float) -> Array:
        if math.isfinite(end) and not self.lattice:
            gaps = (self._middle - end) * 0.5 ** np.append(
                np.arange(0.0, 60, 3), np.arange(60, 961, 30)
            )
            points = end + gaps[np.abs(gaps) >= 1e3 * np.spacing(abs(end))]
            return points if len(points) else np.array([self._middle])
        unit = 1.0 if self.lattice else abs(float(self.isf(0.25) - self.ppf(0.25)))
        if not 0 < unit < math.inf:
            raise SolverError(f"The quartiles of {self!r} are beyond floating point.")
        doublings = 52 if self.lattice else math.floor(996 - max(math.log2(unit), 0))
        return self._middle + np.ldexp(
            math.copysign(unit, end - self._middle), np.arange(doublings)
        )

    def _outward(self, end: float, quantiles: Array) -> Array:
        """Edges towards one end, until the density is lost or smaller than any float."""
        if self.lattice and abs(end - self._middle) <= LATTICE_LIMIT:
            return np.array([end])
        points = self.towards(end)
        if self.lattice:
            points = points[np.abs(points - self._middle) <= LATTICE_LIMIT]
        elif math.isfinite(end):
            return points
        # Another mode may lie beyond a stretch where the density vanishes.
        modes = math.copysign(1, end) * quantiles[self.logpdf(quantiles) > -800]
        passed = int((math.copysign(1, end) * points < modes.max(initial=-np.inf)).sum())
        stop = self.horizon(points, -800.0)
        if stop <= passed:
            stop = passed + max(self.horizon(points[passed:], -800.0), 1)
        return points[: max(stop, 4)]

    def horizon(self, points: Array, floor: float = -np.inf) -> int:
        """How many of these points, which run outwards, have a density that can be trusted."""
        with np.errstate(all="ignore"):
            heights = self.logpdf(points)
        # So far out, only underflow makes a cliff: a sum of densities has lost its heaviest term.
        cliffs = np.append(False, (heights[:-1] > -800) & (heights[1:] < -1e5))
        heights = np.where(cliffs & (np.arange(len(points)) >= 12), -np.inf, heights)
        lost = np.flatnonzero(~(heights > floor) | (heights == np.inf))
        if len(lost) == 0:
            return len(points)
        stop = int(lost[0])
        if np.isfinite(heights[stop]) or stop == 0:
            return stop + 1
        # A density that underflowed lost its digits first. A light tail ends within one panel.
        if heights[stop - 1] < FAINT:
            sound = np.flatnonzero(heights[:stop] > FAINT).max(initial=-1) + 1
            return int(sound) if heights[stop - 1] > -746 else stop
        return stop + 1 if stop < 12 else stop

    def _log_tail(self, x: float, side: int, tail: float) -> float:
        """Many families find a tail as one minus the rest, so integrate the density instead."""
        plain = math.log(tail) if tail > 0 else -math.inf
        if tail > 1e-5 or math.isinf(x) or side * (x - self.support()[side > 0]) >= 0:
            return plain
        if self.lattice:
            first = self._middle + math.floor(x - self._middle) + (side > 0)
            logs = self.logpdf(first + side * np.arange(4096.0))
            faded = logs[-1] < logs[0] - 40 and logs[0] > -math.inf
            return float(scipy.special.logsumexp(logs)) if faded else plain
        if math.isfinite(self.support()[side > 0]):
            return plain
        reach = abs(x - self._middle)
        offsets = np.ldexp(reach, np.arange(-40, min(1020 - math.frexp(reach)[1], 200)))
        points = x + side * np.append(0.0, offsets)
        with np.errstate(all="ignore"):
            logs = self.logpdf(points)
            top = float(logs[0]) + math.log(reach)
            faded = np.flatnonzero(logs + np.log(np.abs(points - self._middle)) < top - 50)
        # Just above underflow, a density that is not computed in logarithms has few digits.
        if (
            not math.isfinite(top)
            or len(faded) == 0
            or (logs[0] < -650 and logs[faded[0]] == -np.inf)
        ):
            return plain

        def integral(edges: Array) -> float:
            unit = max(top, plain)
            edges = quadrature.refine(self.logpdf, edges, lambda _, logs: np.exp(logs - unit))
            return float(scipy.special.logsumexp(quadrature.rule_on(self.logpdf, edges)[1]))

        edges = np.unique(points[: faded[0] + 1])
        if not len(self._landmarks):
            found = integral(edges)
            # A shortfall is noise in `tail`, or a mode further out.
            if tail - math.exp(found) <= 1e-15 + 1e-9 * tail:
                return found
        return integral(np.union1d(edges, self.edges[side * (self.edges - x) > 0]))
