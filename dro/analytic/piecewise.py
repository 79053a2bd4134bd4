"""Piecewise polynomials: the functions whose extremes can be found exactly."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from dro import checks
from dro.errors import InputError

MAX_DEGREE = 10


class Piece(NamedTuple):
    """A polynomial in (x - centre), with coefficients from the constant up."""

    centre: float
    coefficients: tuple[float, ...]

    def __call__(self, x: Any) -> Any:
        total = 0.0 * x
        for coefficient in reversed(self.coefficients):
            total = total * (x - self.centre) + coefficient
        return total

    def about(self, centre: float, unit: float = 1.0) -> list[float]:
        """The coefficients in (x - centre) / unit."""
        shifted, step = list(self.coefficients), centre - self.centre
        for done in range(len(shifted) - 1):
            for k in range(len(shifted) - 2, done - 1, -1):
                shifted[k] += step * shifted[k + 1]
        return [coefficient * unit**k for k, coefficient in enumerate(shifted)]


class Piecewise(checks.Immutable):
    """A function that is a polynomial between consecutive knots.

    As a loss or in a `Moment`, it gives proved bounds, where any other function has to be
    searched. With several columns it applies to the row sum.

    Parameters
    ----------
    knots : array_like
        In rising order. Each belongs to the piece on its left.
    pieces : sequence of float or numpy.polynomial.Polynomial
        One more than there are knots, each of degree 10 at most.

    Examples
    --------
    >>> x = np.polynomial.Polynomial([0, 1])
    >>> put = dro.Piecewise([90], [90 - x, 0])
    >>> put(np.array([80, 100]))
    array([10.,  0.])
    """

    knots: tuple[float, ...]
    pieces: tuple[Piece, ...]

    def __init__(self, knots: Any, pieces: Sequence[Any]) -> None:
        points = checks.real_array("knots", knots)
        if points.ndim != 1 or not np.isfinite(points).all() or (np.diff(points) <= 0).any():
            raise InputError(f"knots must be finite numbers that rise, not {checks.brief(knots)}.")
        if not isinstance(pieces, list | tuple | np.ndarray) or len(pieces) != len(points) + 1:
            raise InputError(
                f"pieces must list {len(points) + 1} polynomials, one more than there are knots."
            )
        self._set(knots=tuple(points.tolist()), pieces=tuple(map(_piece, pieces)))

    def __call__(self, x: Any) -> Any:
        at = checks.real_array("x", x)
        at = at.sum(axis=1) if at.ndim == 2 else at
        if not self.knots:
            return self.pieces[0](at)
        places = np.searchsorted(self.knots, at)
        pieces: list[Any] = list(self.pieces)
        return np.piecewise(at, [places == k for k in range(len(pieces))], pieces)[()]

    def mapped(self, slope: float, shift: float) -> "Piecewise":
        """slope * self + shift."""
        pieces = [
            Piece(centre, (slope * first + shift, *(slope * c for c in rest)))
            for centre, (first, *rest) in self.pieces
        ]
        return self._with(pieces=tuple(pieces))

    def __repr__(self) -> str:
        return f"Piecewise(knots={', '.join(f'{knot:.6g}' for knot in self.knots) or None})"


def stop_loss(retention: float, limit: float | None = None) -> Piecewise:
    """The function max(x - retention, 0): a stop-loss cover, or the payoff of a call.

    Parameters
    ----------
    retention : float
    limit : float, optional
        The most that is paid, which makes it a layer.

    Examples
    --------
    >>> facts = dro.Moments(mean=100, std=20)
    >>> round(dro.robust_bound(dro.stop_loss(110), facts, "max").value, 6)
    6.18034
    """
    start = checks.number("retention", retention)
    rise = Piece(start, (0.0, 1.0))
    if limit is None:
        return Piecewise([start], [0.0, rise])._with(__name__=f"stop_loss({start:.10g})")
    most = checks.positive("limit", limit)
    layer = Piecewise([start, start + most], [0.0, rise, most])
    return layer._with(__name__=f"stop_loss({start:.10g}, {most:.10g})")


def exact_form(function: Any) -> Piecewise | None:
    """A loss as a `Piecewise`, if it is known to be one. None is the identity."""
    if function is None:
        return IDENTITY
    if isinstance(function, Polynomial) and function.degree() <= MAX_DEGREE:
        return Piecewise([], [function])._with(
            __name__=f"<polynomial of degree {function.degree()}>"
        )
    return function if isinstance(function, Piecewise) else None


def real_parts_of_roots(coefficients: list[float]) -> list[float]:
    """Points that include every real root of a polynomial, given from the constant up."""
    size = max(map(abs, coefficients), default=0.0)
    terms = [c / size for c in coefficients] if 0 < size < math.inf else []
    while terms and abs(terms[-1]) < 1e-150:
        terms.pop()
    while terms and terms[0] == 0:
        terms.pop(0)
    if len(terms) <= 2:
        return [0.0, -terms[0] / terms[1]] if len(terms) == 2 else [0.0]
    if len(terms) == 3:
        c, b, a = terms
        q = -(b + math.copysign(math.sqrt(max(b * b - 4 * a * c, 0.0)), b)) / 2
        return [0.0, q / a, c / q] if q else [0.0]
    # Eigenvalues resolve the large roots, and those of the reversed polynomial the small ones.
    both = np.array([terms, terms[::-1]])
    companions = np.tile(np.eye(len(terms) - 1, k=-1), (2, 1, 1))
    with np.errstate(all="ignore"):
        companions[:, :, -1] = np.clip(-both[:, :-1] / both[:, -1:], -1e150, 1e150)
        large, small = np.linalg.eigvals(companions)
        return [0.0, *large.real.tolist(), *(1 / small[small != 0]).real.tolist()]


def _piece(given: Any) -> Piece:
    if isinstance(given, Piece):
        return given
    if not isinstance(given, Polynomial):
        return Piece(0.0, (checks.number("each of pieces that is not a Polynomial", given),))
    if given.degree() > MAX_DEGREE:
        raise InputError(f"pieces must have degree {MAX_DEGREE} at most, not {given.degree()}.")
    offset, slope = given.mapparms()
    coefficients = checks.finite_array("coefficients", given.trim().coef)
    return Piece(
        float(-offset / slope),
        tuple((coefficients * slope ** np.arange(len(coefficients))).tolist()),
    )


IDENTITY = Piecewise([], [Piece(0.0, (0.0, 1.0))])
