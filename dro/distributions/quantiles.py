"""Quantile functions, read from the end of the law that matters."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from dro.checks import EPS, Array, Sign
from dro.distributions import quadrature
from dro.distributions.base import Distribution
from dro.distributions.density import LATTICE_LIMIT, Density
from dro.distributions.discrete import Discrete
from dro.errors import SolverError, UnsupportedError

_KNOTS = 1 / (1 + np.exp(-np.arange(-45.0, 34.0, 0.04)))


class Quantiles:
    """The quantile of sign * X that leaves probability s above it, which falls as s grows.

    Counting from the top keeps far tails exact, and the sign makes a best case a worst case.

    Attributes
    ----------
    listed, atoms, ends
        For a law with steps: the law as scenarios, its values from the top, and the probability
        up to and with each.
    """

    listed: Discrete | None = None
    atoms: Array | None = None
    ends: Array = np.empty(0)

    def __init__(self, law: Distribution, sign: Sign) -> None:
        self.law, self.sign = law, sign
        if not isinstance(law, Discrete | Density):
            raise UnsupportedError(f"{law!r} has no quick quantiles: use dro.discretize on it.")
        if isinstance(law, Discrete) or law.lattice:
            self.listed = listed = law if isinstance(law, Discrete) else _listed(law)
            values, probs = sign * listed.values.ravel(), listed.probs
            order = np.argsort(-values)
            order = order[probs[order] > 0]
            ends = np.cumsum(probs[order], dtype=np.longdouble)
            last = np.append(np.diff(values[order]) < 0, True)
            self.atoms, self.ends = values[order][last], (ends[last] / ends[-1]).astype(float)

    @staticmethod
    def of(laws: Sequence[Distribution], sign: Sign) -> list["Quantiles"]:
        """One for each law, shared among the laws that are the same object."""
        distinct = {id(law): law for law in laws}
        built = {key: Quantiles(law, sign) for key, law in distinct.items()}
        return [built[id(law)] for law in laws]

    def __call__(self, s: Any) -> Any:
        if self.atoms is not None:
            return self.atoms[np.searchsorted(self.ends[:-1], s, side="right")]
        s = np.clip(s, 0.0, 1.0)
        values = self._read(s)
        if not self._plausible(s, values).all():
            raise SolverError(
                f"{self.law!r} gave a quantile that is NaN or on the wrong side of its median. "
                "Use dro.discretize on it."
            )
        return values

    def lowest(self, starts: Array, widths: Array | float) -> Array:
        """The least value on each slice. Rounding in its end does not reach the next atom."""
        if self.atoms is None:
            return self((starts + widths) * (1 + 2 * EPS))
        return self(np.maximum((starts + widths) * (1 - 4 * EPS), starts + widths / 2))

    def highest(self, starts: Array, widths: Array | float) -> Array:
        """The largest value on each slice."""
        if self.atoms is None:
            return self(starts)
        return self(np.minimum(starts * (1 + 4 * EPS), starts + widths / 2))

    @cached_property
    def mirror(self) -> "Quantiles":
        return Quantiles(self.law, -1 if self.sign > 0 else 1)

    @cached_property
    def knots(self) -> tuple[Array, Array]:
        """The corners of a broken line that follows the function from s = 0 to 1."""
        if self.atoms is not None:
            return np.repeat(np.append(0.0, self.ends), 2)[1:-1], np.repeat(self.atoms, 2)
        s = np.concatenate([[0.0], np.unique(_KNOTS), [1.0]])
        values = self._read(s)
        kept = (np.abs(values) < 1e150) & self._plausible(s, values)
        return np.r_[0.0, s[kept], 1.0], np.pad(values[kept], 1, mode="edge")

    def average(self, start: float, width: float) -> float:
        """The mean over [start, start + width]; at width 0, the value at the start."""
        end = min(start + width, 1.0)
        if not end > start:
            return float(self(start))
        return self.integral(np.array([start]), np.array([end])) / (end - start)

    def integral(self, starts: Array, ends: Array) -> float:
        """The integral over some intervals that do not overlap."""
        order = np.argsort(starts)
        starts, ends = starts[order], ends[order]
        apart = starts[1:] > ends[:-1] * (1 + 4 * EPS)
        starts, ends = starts[np.append(True, apart)], ends[np.append(apart, True)]
        if self.atoms is not None:
            steps = self.ends[slice(*np.searchsorted(self.ends, [starts[0], ends[-1]]))]
            edges = np.unique(np.concatenate([starts, ends, steps]))
            inside = _inside(edges[:-1], starts, ends)
            return float((np.diff(edges) * self(edges[:-1]))[inside].sum())
        near, far = starts < 0.5, (ends > 0.5)[::-1]
        rest = np.where(ends > 1 - 4 * EPS, 0.0, 1 - ends)[::-1], 1 - np.maximum(starts, 0.5)[::-1]
        total = self._upper_half(starts[near], np.minimum(ends[near], 0.5))
        return total - self.mirror._upper_half(rest[0][far], rest[1][far]) if far.any() else total

    def _read(self, s: Any) -> Any:
        return self.law.isf(s) if self.sign > 0 else -self.law.ppf(s)

    def _plausible(self, s: Any, values: Any) -> Any:
        """scipy loses some far quantiles, at times to the opposite infinity."""
        low, high = self._middle
        return np.where(s < 0.5, values >= low, values <= high)

    @cached_property
    def _middle(self) -> Array:
        return np.asarray(self._read(np.array([0.75, 0.25])))

    def _upper_half(self, starts: Array, ends: Array) -> float:
        if len(starts) == 0:
            return 0.0
        if starts[0] == 0 and not self._fades(ends[0]):  # the density knows a heavy tail best
            edge = float(self(ends[0]))
            excess = self.law.expect(
                lambda x: np.maximum(self.sign * x - edge, 0.0), [self.sign * edge]
            )
            return float(ends[0] * edge + excess + self._upper_half(starts[1:], ends[1:]))
        least = starts[0] or 1e-18 * ends[0]
        doubling = least * 2.0 ** np.arange(math.log2(ends[-1] / least))
        edges = np.unique(np.concatenate([starts, ends, doubling]).clip(least))

        def log_density(s: Array) -> Array:
            return np.where(_inside(s, starts, ends), 0.0, -np.inf)

        def terms(s: Array, log_weights: Array) -> Array:
            each, inside = np.exp(log_weights), log_weights > -np.inf
            each[inside] *= self(s[inside])
            return each

        edges = quadrature.refine(log_density, edges, terms)
        return float(terms(*quadrature.rule_on(log_density, edges)).sum())

    def _fades(self, end: float) -> bool:
        """Whether the integral up to `end` may leave out its first 1e-18."""
        top, far, near, edge = self(end * np.array([0.0, 1e-18, 1e-17, 1.0]))
        return bool(top < math.inf or near < far < edge + 1e5 * (abs(edge) + abs(edge - self(0.9))))


def _inside(s: Array, starts: Array, ends: Array) -> Array:
    latest = np.searchsorted(starts, s, side="right") - 1
    return np.asarray((latest >= 0) & (s < ends[latest]))


def _listed(law: Density) -> Discrete:
    """A lattice law out to where its tails are below rounding."""
    middle, (low, high) = float(law.ppf(0.5)), law.support()
    for reach in 2.0 ** np.arange(4, math.log2(LATTICE_LIMIT)):
        first, last = max(middle - reach, low), min(middle + reach, high)
        beyond = [x for x in (first - 1, last + 1) if low <= x <= high]
        if all(law.logpdf(x) + 2 * math.log(reach) < -50 for x in beyond):
            points = np.arange(first, last + 1)
            masses = np.exp(law.logpdf(points))
            if masses.sum() > 1 - 1e-9:
                return Discrete.from_weights(points, masses)
    raise UnsupportedError(f"{law!r} has too long a tail to list: use dro.discretize on it.")
