"""Models with a single peak."""

import math
from typing import Any

import numpy as np
import scipy

from dro import checks
from dro.checks import Array
from dro.distributions import Discrete, Distribution, Mixture
from dro.distributions.uniforms import UniformMixture
from dro.errors import UnsupportedError
from dro.sets.base import AmbiguitySet
from dro.solvers.rows import Rows


class Unimodal(AmbiguitySet):
    """The models whose density rises up to a mode and falls after it.

    The density may be flat in places, and the mode may carry an atom. With several columns,
    this describes the row sum.

    Parameters
    ----------
    mode : float, optional
        By default anywhere. That set is not convex, so `robust_bound` uses a formula or
        searches over the mode, and `constraints` refuses.

    Notes
    -----
    On scenarios, and for any `Discrete`, the density at a listed value is its probability over
    the width of its cell, which reaches halfway to each neighbour. On an even grid, then, the
    probabilities themselves rise and fall.

    Examples
    --------
    >>> facts = dro.Moments(mean=0, std=1) & dro.Unimodal()
    >>> round(dro.robust_bound(dro.VaR(0.95), facts, "max").value, 6)
    2.808717
    """

    polyhedral = True
    mode: float | None

    def __init__(self, mode: float | None = None) -> None:
        self._set(mode=None if mode is None else checks.number("mode", mode))

    def rows(self, scenarios: Discrete) -> Rows:
        if self.mode is None:
            raise UnsupportedError(
                "Unimodal() is not convex: a mixture of two members can have two peaks. On "
                "scenarios, give the mode, as in Unimodal(mode=0)."
            )
        points, places = np.unique(scenarios.per_scenario("values", None), return_inverse=True)
        count, size = len(points), len(places)
        rising, falling = points[1:] <= self.mode, points[:-1] >= self.mode
        at = np.flatnonzero(rising | falling)
        if len(at) == 0:
            return Rows.stack([], size)
        widths = np.gradient(points)
        lumps = scipy.sparse.csr_array(
            (1 / widths[places], (places, np.arange(size))), (count, size)
        )
        units = np.where(rising[at], 1.0, -1.0) * np.minimum(widths[at], widths[at + 1])
        matrix = scipy.sparse.diags_array(units) @ (lumps[at] - lumps[at + 1])
        return Rows(matrix, np.full(len(at), -np.inf), np.zeros(len(at)), ("unimodal",) * len(at))

    def violation(self, model: Distribution) -> float:
        """The most by which the cdf misses being convex up to the mode and concave after it."""
        law = model.law_of(None)
        if self.mode is None and getattr(law, "unimodal", False):
            return 0.0  # by a theorem on its family
        if isinstance(law, Discrete):
            points, places = np.unique(law.values, return_inverse=True)
            if len(points) == 1:
                return float(self.mode is not None and self.mode != points[0])
            masses, widths = np.bincount(places, law.probs), np.gradient(points)
            starts = stops = points
        else:
            points = np.unique(np.append(_landmarks(law), [] if self.mode is None else self.mode))
            points = points[(points == 0) | (np.abs(points) > 1e-280)]
            points = np.union1d(points, np.nextafter(points, -np.inf))
            masses, widths = np.diff(law.cdf(points)), np.maximum(np.diff(points), 1e-290)
            starts, stops = points[:-1], points[1:]
        if self.mode is None:
            # The rounding of a cdf must not pass for a peak in a narrow cell.
            peak = int(np.argmax((masses - 1e-12) / widths))
            left, right = slice(peak + 1), slice(peak, None)
        else:
            listed = isinstance(law, Discrete)
            left = slice(int(np.searchsorted(stops, self.mode, "right" if listed else "left")))
            right = slice(int(np.searchsorted(starts, self.mode)), None)
        return max(_dip(masses[left], widths[left]), _dip(masses[right][::-1], widths[right][::-1]))

    def __repr__(self) -> str:
        return "Unimodal()" if self.mode is None else f"Unimodal(mode={self.mode:.10g})"


def _landmarks(law: Distribution) -> Array:
    """Points between which the cdf is straight, or nearly so."""
    if isinstance(law, UniformMixture):
        return np.append(law.ends, law.mode)
    if isinstance(law, Discrete):
        return law.values
    if isinstance(law, Mixture):
        return np.concatenate([_landmarks(part) for part in law.components])
    points: Any = law.ppf(scipy.special.expit(np.linspace(-20, 20, 4001)))
    return points[np.isfinite(points)]


def _dip(masses: Array, widths: Array) -> float:
    """The largest distance from a cdf to its convex minorant."""
    if len(masses) < 2 or not math.isfinite(widths.sum()):
        return 0.0
    rising = scipy.optimize.isotonic_regression(masses / widths, weights=widths).x
    return float(np.abs(np.cumsum(masses - rising * widths)).max())
