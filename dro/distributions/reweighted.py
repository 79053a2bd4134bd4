"""Laws whose density is a baseline's times a known ratio."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from dro.checks import Array
from dro.distributions import quadrature
from dro.distributions.base import Distribution, elementwise
from dro.distributions.density import Density
from dro.distributions.discrete import Discrete
from dro.distributions.mixture import Mixture
from dro.distributions.quadrature import Rule, Terms
from dro.errors import UnsupportedError
from dro.floats import least_float


class Reweighted(Density):
    """The law with density `base.pdf(x) * exp(log_ratio(x))`."""

    base: Density
    log_ratio: Callable[[Array], Array]
    _first_edges: Array

    def __init__(self, base: Density, log_ratio: Callable[[Array], Array], edges: Array) -> None:
        self._set(base=base, log_ratio=log_ratio, lattice=base.lattice, _first_edges=edges)

    def support(self) -> tuple[float, float]:
        return self.base.support()

    def logpdf(self, x: Any) -> Any:
        points = np.atleast_1d(np.asarray(x, dtype=float))
        logs = self._shifted(points, self.base.logpdf(points))
        return logs if np.ndim(x) else float(logs[0])

    def sf(self, x: Any) -> Any:
        return self._tail(x, 1)

    def cdf(self, x: Any) -> Any:
        return self._tail(x, -1)

    def isf(self, tail: Any) -> Any:
        return self._invert(tail, 1)

    def ppf(self, level: Any) -> Any:
        return self._invert(level, -1)

    def towards(self, end: float) -> Array:
        """The baseline's, at which the panels end, so that no part of a tail counts twice."""
        return self.base.towards(end)

    def rule(self, edges: Array, breaks: Sequence[float] = (), terms: Terms | None = None) -> Rule:
        shifted = terms and (lambda x, log_weights: terms(x, self._shifted(x, log_weights)))
        nodes, log_weights = self.base.rule(edges, breaks, shifted)
        return Rule(nodes, self._shifted(nodes, log_weights))

    @cached_property
    def edges(self) -> Array:
        if self.lattice:
            return self._first_edges
        return quadrature.refine(self.logpdf, self._first_edges, lambda _, logs: np.exp(logs))

    def __repr__(self) -> str:
        return f"Reweighted({self.base!r})"

    def _mass_beyond(self, edges: Array) -> float:
        return 0.0

    def _shifted(self, x: Array, logs: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.where(logs > -np.inf, logs + self.log_ratio(x), -np.inf)

    @cached_property
    def _table(self) -> tuple[Array, Array, Array]:
        """Points, with the probability up to each and above each."""
        nodes, log_weights = self.rule(self.edges)
        masses = np.exp(log_weights)
        points = nodes if self.lattice else self.edges
        passed = np.searchsorted(nodes, points, side="right")
        below = np.append(0.0, np.cumsum(masses))[passed]
        return points, below, np.append(np.cumsum(masses[::-1])[::-1], 0.0)[passed]

    def _tail(self, x: Any, side: int) -> Any:
        points, below, above = self._table
        at = np.atleast_1d(np.asarray(x, dtype=float))
        panel = np.clip(np.searchsorted(points, at, side="right") - 1, 0, len(points) - 1)
        if self.lattice:
            tails = (above if side > 0 else below)[panel]
        else:
            panel = np.minimum(panel, len(points) - 2)
            inside = np.clip(at, points[0], points[-1])
            ends = (inside, points[panel + 1]) if side > 0 else (points[panel], inside)
            part = quadrature.masses(self.logpdf, *ends)
            tails = part + (above[panel + 1] if side > 0 else below[panel])
        tails = np.where(at < points[0], side > 0, np.minimum(tails, 1.0))
        tails = np.where(at >= max(points[-1], self.support()[1]), side < 0, tails)
        return tails if np.ndim(x) else float(tails[0])

    def _invert(self, probability: Any, side: int) -> Any:
        points, below, above = self._table
        target = side * np.atleast_1d(np.asarray(probability, dtype=float))
        place = np.minimum(np.searchsorted(-above if side > 0 else below, -target), len(points) - 1)
        low, high = points[np.maximum(place - 1, 0)], points[place]
        for _ in range(0 if self.lattice else 52):
            middle = low / 2 + high / 2
            reached = side * self._tail(middle, side) <= target
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return high if np.ndim(probability) else float(high[0])


class Stepped(Reweighted):
    """A reweighting that is constant between cuts. Its tails are exact however far out."""

    pieces: list[tuple[float, float, float]]

    def __init__(self, base: Density, cuts: Sequence[float], log_ratios: Sequence[float]) -> None:
        inside = [x for x in cuts if base.edges[0] < x < base.edges[-1] and not base.lattice]
        ratios, ends = np.array(log_ratios), pairwise([-math.inf, *cuts, math.inf])
        super().__init__(
            base, lambda x: ratios[np.searchsorted(cuts, x)], np.union1d(base.edges, inside)
        )
        self._set(pieces=[(a, b, ratio) for (a, b), ratio in zip(ends, log_ratios, strict=True)])

    def logsf(self, x: float) -> float:
        return self.log_between(x, math.inf)

    def logcdf(self, x: float) -> float:
        return self.log_between(-math.inf, x)

    def log_between(self, low: float, high: float) -> float:
        logs = [
            ratio + self.base.log_between(max(a, low), min(b, high))
            for a, b, ratio in self.pieces
            if max(a, low) < min(b, high)
        ]
        return min(float(np.logaddexp.reduce(logs, initial=-np.inf)), 0.0)

    def _tail(self, x: Any, side: int) -> Any:
        return elementwise(lambda at: math.exp(self.logsf(at) if side > 0 else self.logcdf(at)), x)

    def _invert(self, probability: Any, side: int) -> Any:
        if np.ndim(probability):
            return super()._invert(probability, side)
        tail, (low, high) = probability if side > 0 else 1 - probability, self.support()
        if self.lattice and math.isinf(high):  # scipy may sum the masses up to any point tried
            high = next((x for x in self.towards(high).tolist() if self.sf(x) <= tail), high)
        return least_float(lambda x: self.sf(x) <= tail, low, high)


class Comparison(NamedTuple):
    """A model against a baseline: log p and log(q/p) on some cells, and the mass of q elsewhere."""

    log_p: Array
    log_ratio: Array
    stray: float
    outermost: Any = None
    """Marks the cells at the limits of quadrature, which should add nothing."""


def compare(base: Density, model: Distribution) -> Comparison | None:
    """The cells on which to sum a divergence; None if the model leaves the baseline's range."""
    low, high = base.support()
    parts = _flattened(model, 1.0)
    for part, _ in parts:
        if not isinstance(part, Density | Discrete):
            raise UnsupportedError(f"The density of {part!r} is not known: use dro.discretize.")
        if part.support()[0] < low or part.support()[1] > high:
            return None
    smooth = [(p, w) for p, w in parts if isinstance(p, Density) and p.lattice == base.lattice]
    atoms = [(p, w) for p, w in parts if isinstance(p, Discrete) and base.lattice]
    stray = max(1 - math.fsum(w for _, w in smooth + atoms), 0.0)
    stray = stray if len(smooth) + len(atoms) < len(parts) else 0.0
    if len(smooth) == 1 and isinstance(only := smooth[0][0], Stepped) and only.base is base:
        log_p, log_ratio = np.array([(base.log_between(a, b), r) for a, b, r in only.pieces]).T
        kept = log_p > -np.inf
        return Comparison(log_p[kept], log_ratio[kept] + math.log(smooth[0][1]), 1 - smooth[0][1])

    def log_ratio_at(x: Array) -> Array:
        logs = [np.full(len(x), -np.inf)]
        for part, weight in smooth:
            own = isinstance(part, Reweighted) and part.base is base
            ratio = part.log_ratio(x) if own else part.logpdf(x) - base.logpdf(x)  # type: ignore[attr-defined]
            lost = own & ~(ratio < np.inf) & ((x < part.edges[0]) | (x > part.edges[-1]))
            logs.append(math.log(weight) + np.where(lost, -np.inf, ratio))
        for atom, weight in atoms:
            logs.append(np.log(weight * (atom.sf(x - 0.5) - atom.sf(x))) - base.logpdf(x))
        return np.asarray(np.logaddexp.reduce(logs))

    def terms(x: Array, log_weights: Array) -> Array:
        p, q = np.exp(log_weights), np.exp(log_weights + log_ratio_at(x))
        return np.nan_to_num([q, np.abs(q - p) + 1e-3 * p])

    with np.errstate(all="ignore"):
        edges = np.unique(np.concatenate([base.edges, *(part.edges for part, _ in smooth)]))
        heights = base.logpdf(edges)  # beyond its own edges, trust only a density kept in logs
        tilted = [part.edges[[0, -1]] for part, _ in smooth if getattr(part, "base", None) is base]
        reach = [
            *np.ravel(tilted),
            *base.edges[[0, -1]],
            *edges[(heights < -746) & (heights > -1e6)],
        ]
        edges = edges[(edges >= min(reach)) & (edges <= max(reach))]
        nodes, log_p = base.rule(edges, terms=terms)
        nodes, log_p = nodes[log_p > -np.inf], log_p[log_p > -np.inf]
        log_ratio = log_ratio_at(nodes)
        unseen = 1 - float(np.exp(log_p + log_ratio).sum())
    kept = (log_p > -200) | (log_ratio > 0)  # further out, the model's own formula may overflow
    ends = [(edges[0], edges[1]), (edges[-2], edges[-1])]
    outermost = np.zeros(len(nodes), dtype=bool)
    for end, (a, b) in zip((low, high), ends, strict=True):
        if not all(isinstance(part, Reweighted) for part, _ in smooth) and (
            math.isinf(end) or not base.lattice
        ):
            outermost |= (nodes >= a) & (nodes <= b)
    # Mass beyond the last edges is not stray: the baseline has some there too.
    beyond = sum(
        w * (p.cdf(edges[0]) * math.isinf(low) + p.sf(edges[-1]) * math.isinf(high))
        for p, w in smooth
    )
    stray = unseen if unseen > stray + 1e-7 + beyond * (beyond < 1e-4) else stray
    return Comparison(log_p[kept], log_ratio[kept], stray, outermost[kept])


def _flattened(model: Distribution, weight: float) -> list[tuple[Distribution, float]]:
    if type(model) is not Mixture:
        return [(model, weight)]
    return [pair for part, share in model._present() for pair in _flattened(part, weight * share)]
