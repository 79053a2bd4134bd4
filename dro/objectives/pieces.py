"""Losses that are piecewise linear in the values, and how to read one from a numpy function."""

import functools
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dro.checks import Array

MAX_PIECES = 512


class NotPiecewise(Exception):
    """Says what keeps a loss from being read as piecewise linear."""


@dataclass(frozen=True, eq=False)
class Pieces:
    """A continuous function of a row of values that always equals one of some planes.

    Attributes
    ----------
    planes
        Pairs of a slope vector and an intercept. They may be cvxpy expressions.
    bend
        0 for one plane, 1 for the largest of them, -1 for the least, None for a mixture.
    at
        The function of a matrix of values, where the planes are numbers.
    """

    planes: tuple[tuple[Any, Any], ...]
    bend: int | None
    at: Callable[[Array], Array]

    __name__ = "piecewise-linear"

    @staticmethod
    def plane(slope: Any, intercept: Any) -> "Pieces":
        return Pieces(((slope, intercept),), 0, lambda points: points @ slope + intercept)

    def __call__(self, values: Array) -> Array:
        return self.at(values.reshape(len(values), -1))

    def __add__(self, other: Any) -> "Pieces":
        that = self._like(other)
        planes = [(a + c, b + d) for a, b in self.planes for c, d in that.planes]
        bend = _shared_bend(self.bend, that.bend)
        return joined(planes, bend, lambda points: self.at(points) + that.at(points))

    def __mul__(self, factor: Any) -> "Pieces":
        if isinstance(factor, Pieces):
            raise NotPiecewise("it multiplies one value by another")
        factor = float(factor)
        bend = self.bend and (self.bend if factor > 0 else -self.bend)
        planes = [(factor * a, factor * b) for a, b in self.planes]
        return joined(planes, bend, lambda points: factor * self.at(points))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Pieces":
        return self * -1.0

    def __sub__(self, other: Any) -> "Pieces":
        return self + -other

    def __rsub__(self, other: Any) -> "Pieces":
        return -self + other

    def __truediv__(self, divisor: Any) -> "Pieces":
        return self * (1 / divisor)

    def __abs__(self) -> "Pieces":
        return self.larger(-self)

    def __bool__(self) -> bool:
        raise NotPiecewise("it tests the values")

    def __eq__(self, other: object) -> bool:
        raise NotPiecewise("it tests the values")

    def larger(self, other: Any) -> "Pieces":
        if isinstance(other, float) and other == -np.inf:
            return self
        that = self._like(other)
        bend = _shared_bend(1, _shared_bend(self.bend, that.bend))
        planes = [*self.planes, *that.planes]
        return joined(planes, bend, lambda points: np.maximum(self.at(points), that.at(points)))

    def smaller(self, other: Any) -> "Pieces":
        return -(-self).larger(-other)

    def matches(self, other: "Pieces") -> bool:
        """Whether two convex or concave functions of numbers have the same planes."""
        if self.bend is None or (self.bend, len(self.planes)) != (other.bend, len(other.planes)):
            return self is other
        mine, theirs = ([np.append(*plane) for plane in each.planes] for each in (self, other))
        return bool(np.allclose(mine, theirs, rtol=1e-12, atol=0))

    def _like(self, other: Any) -> "Pieces":
        if isinstance(other, Pieces):
            return other
        return Pieces.plane(np.zeros(self.planes[0][0].shape), float(other))


def traced(function: Callable[[Any], Any], shape: tuple[int, ...]) -> Pieces:
    """Run a vectorised function on one row of symbols, of this shape, in place of numbers."""
    row = np.empty((1, *shape), dtype=object)
    row.flat[:] = [Pieces.plane(slope, 0.0) for slope in np.eye(row.size)]
    try:
        (result,) = np.asarray(function(row.view(_Symbols)), dtype=object).ravel()
        return row.flat[0]._like(result)
    except NotPiecewise:
        raise
    except Exception as error:  # whatever the user's code makes of a symbol
        raise NotPiecewise(f"it does more than that ({type(error).__name__}: {error})") from None


class _Symbols(np.ndarray[Any, Any]):
    """An array of `Pieces`. numpy does its arithmetic, and we supply the kinks."""

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        plain = [np.asarray(each, dtype=object) for each in inputs]
        if options.pop("out", None) is not None:
            raise NotPiecewise("it changes an array in place")
        if ufunc.__name__ in _KINKS:
            ufunc = np.frompyfunc(_KINKS[ufunc.__name__], ufunc.nin, 1)
            options = {"axis": options.get("axis", 0)} if method == "reduce" else {}
        return np.asarray(getattr(ufunc, method)(*plain, **options), dtype=object).view(_Symbols)

    def mean(self, axis: Any = None, **_: Any) -> Any:  # type: ignore[override]
        sums = self.sum(axis=axis)  # numpy's own divides in place
        return sums * (sums.size / self.size)


def _kink(name: str) -> Callable[[Any, Any], Pieces]:
    return lambda a, b: getattr(a, name)(b) if isinstance(a, Pieces) else getattr(b, name)(a)


_KINKS: dict[str, Callable[..., Pieces]] = {
    **dict.fromkeys(("maximum", "fmax"), _kink("larger")),
    **dict.fromkeys(("minimum", "fmin"), _kink("smaller")),
    "clip": lambda x, low, high: _kink("smaller")(_kink("larger")(x, low), high),
    "fabs": operator.abs,
}


def _shared_bend(first: int | None, second: int | None) -> int | None:
    return None if first is None or second is None or first * second < 0 else first or second


def joined(planes: list[tuple[Any, Any]], bend: int | None, at: Any) -> Pieces:
    if all(isinstance(a, np.ndarray) and isinstance(b, float) for a, b in planes):
        planes = list({((a + 0.0).tobytes(), b): (a, b) for a, b in planes}.values())
    if len(planes) > MAX_PIECES:
        raise NotPiecewise(f"it has more than {MAX_PIECES} pieces")
    return Pieces(tuple(planes), 0 if len(planes) == 1 else bend, at)


def total(terms: list[Pieces]) -> Pieces:
    return functools.reduce(operator.add, terms)


def broken_line(pieces: Pieces, low: float, high: float, size: float) -> tuple[Array, Array, Array]:
    """For one column, the ends of the pieces, and the slope and intercept between them.

    `size` is that of a typical value.
    """
    slopes, intercepts = np.array([(a[0], b) for a, b in pieces.planes]).T
    with np.errstate(all="ignore"):
        crossings = (intercepts[:, None] - intercepts) / (slopes - slopes[:, None])
    distinct = np.abs(slopes - slopes[:, None]) > 1e-13 * np.abs(slopes)
    inner = np.unique(crossings[distinct & (crossings > low) & (crossings < high)])
    far = 4 * np.abs(np.append(inner, size)).max()
    edges = np.concatenate([[max(low, -far)], inner, [min(high, far)]])
    # No two planes cross between neighbouring edges, so the middle shows which one holds.
    middles = edges[:-1] / 2 + edges[1:] / 2
    wide = np.diff(edges) > 1e-12 * np.abs(middles)
    wide[0] |= not wide.any()
    pairs = zip(middles[wide], pieces(middles[wide]), strict=True)
    active = np.array([np.abs(slopes * x + intercepts - loss).argmin() for x, loss in pairs])
    changes = np.flatnonzero(np.diff(active, prepend=-1))
    knots = np.concatenate([[low], edges[:-1][wide][changes[1:]], [high]])
    return knots, slopes[active[changes]], intercepts[active[changes]]
