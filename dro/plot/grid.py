"""Where along the loss to draw, and the band of tail probabilities there."""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from dro.bound import robust_bound
from dro.checks import Array
from dro.distributions import Discrete, Distribution, Loss
from dro.errors import SolverError, UnsupportedError
from dro.objectives.expectation import Exceedance
from dro.objectives.quantile import VaR
from dro.progress import track
from dro.sets.base import AmbiguitySet
from dro.sets.marginals import Marginals

LISTED = 120
"""Up to this many distinct losses are drawn one by one."""
RAREST = 1e-4
"""How far into the tail of a continuous law a plot goes."""

_POINTS = 240


class Grid:
    """Rising losses. If `listed`, no model has mass between them; if `logged`, they are skewed."""

    def __init__(self, points: Array, listed: bool = False, logged: bool = False) -> None:
        self.points, self.listed, self.logged = points, listed, logged

    @classmethod
    def of_laws(cls, laws: Sequence[Distribution]) -> "Grid":
        """Every loss if they are few; else a range that the first law sets."""
        first, values = laws[0], [law.values for law in laws if isinstance(law, Discrete)]
        if len(values) == len(laws):
            distinct = np.unique(np.concatenate(values))
            if len(distinct) <= LISTED:
                return cls(distinct, listed=True)
            high = float(distinct[-1])
            low = float(distinct[0] if distinct[0] <= 0 else first.isf(1 - 1e-3))
        else:
            low, high = float(first.isf(1 - 1e-3)), float(first.isf(RAREST))
            reach = [float(law.isf(0.004)) for law in laws[1:]]
            high = max([high, *(x for x in reach if x < low + 10 * (high - low))])
        if low == high:
            return cls(np.array([low]), listed=True)
        logged = high > 50 * low > 0 and high > 30 * float(first.isf(0.25))
        return cls((np.geomspace if logged else np.linspace)(low, high, _POINTS), logged=logged)

    @classmethod
    def of_set(cls, ambiguity: AmbiguitySet, loss: Loss, laws: Sequence[Distribution]) -> "Grid":
        """For a set with no baseline, whose extremal laws may have atoms absurdly far out."""
        ends = [float(law.ppf(level)) for law in laws for level in (0.002, 0.998)]
        with suppress(UnsupportedError, SolverError):
            ends.append(robust_bound(VaR(0.1, loss), ambiguity, "min").value)
            ends.append(robust_bound(VaR(0.99, loss), ambiguity, "max").value)
        ends = [end for end in ends if math.isfinite(end)]
        if not ends:
            raise UnsupportedError(f"There is nothing to draw: {ambiguity!r} bounds no quantile.")
        margin = (max(ends) - min(ends)) / 30 or abs(ends[0]) or 1.0
        return cls(np.linspace(min(ends) - margin, max(ends) + margin, _POINTS))

    def band(self, ambiguity: AmbiguitySet, loss: Loss) -> Array | None:
        """The least and largest chance of exceeding each point; None if the set cannot say.

        Unless the losses are listed, some of the points are solved and the rest interpolated.
        """
        points = self.points
        if not self.listed:  # a bounded tail ends abruptly, so the last two points both count
            count = 20 if ambiguity.baseline is None else 48  # sets with none are slower
            solved = np.linspace(0, len(points) - 2, count - 1).round().astype(int)
            points = np.append(points[solved], points[-1])
        # Only the cautious ends are drawn, and for marginals the other ends are the slow ones.
        tol = 1.0 if isinstance(ambiguity, Marginals) else None
        try:
            found = [
                robust_bound(Exceedance(x, loss), ambiguity, tol=tol) for x in track(points, "band")
            ]
        except (UnsupportedError, SolverError):
            return None
        edges = np.array([[end.value for end in each] for each in found]).T
        if self.listed:
            return edges
        # A fourth root is nearly straight on a log axis, and can still reach zero.
        return np.array([np.interp(self.points, points, edge**0.25) ** 4 for edge in edges])

    def outline(self, tails: Array) -> tuple[Array, Array]:
        """A tail function as a path: a staircase from probability one, if the losses are listed."""
        if not self.listed:
            return self.points, tails
        corners = np.column_stack([np.append(1.0, tails[:-1]), tails])
        return np.repeat(self.points, 2), corners.ravel()

    def masses(self, law: Distribution, coarse: bool) -> tuple[Array, Array]:
        """The points and the mass of each if listed; else the edges and masses of some bins."""
        edges = self.points
        if coarse and not self.listed:
            edges = np.append(edges[:-1:4], edges[-1])
        tails = np.asarray(law.sf(edges))[0 if self.listed else 1 :]
        start = float(law.sf(math.nextafter(edges[0], -math.inf)))
        return edges, np.maximum(-np.diff(tails, prepend=start), 0.0)
