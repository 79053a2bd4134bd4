"""What column generation needs to know about the functions and their support."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from dro.checks import Array

Function: TypeAlias = Callable[[Array], Array]

_OUTWARD = np.append(2 * 1.25 ** np.arange(1, 14), 10 ** np.arange(1.75, 15.1, 0.75))
_CLUSTER = np.linspace(-1, 1, 24)
_NEARBY = np.append(0.0, np.outer([-1, 1], np.geomspace(3e-5, 3e-2, 6)))


class Line(NamedTuple):
    """The support, with a point and a distance that are typical of the members.

    Given a mode, the column at x is the uniform law from the mode to x instead of an atom.
    """

    low: float
    high: float
    centre: float
    scale: float
    mode: float | None = None

    def core(self) -> Array:
        """Even points where most of the probability should lie."""
        reach = 2 * self.scale
        ends = max(self.centre - reach, self.low), min(self.centre + reach, self.high)
        return np.linspace(*ends, 33)

    def ladder(self) -> Array:
        """Ever sparser points beyond the core, nearest first."""
        points = self.centre + self.scale * np.outer(_OUTWARD, [1, -1]).ravel()
        return points[(points > self.low) & (points < self.high)]

    def marked(self, marks: Sequence[float]) -> Array:
        """These points, the ends and the mode, each with the floats either side of it."""
        points = np.array([*marks, self.low, self.high, *[self.mode] * (self.mode is not None)])
        points = points[np.isfinite(points)]
        points = np.concatenate(
            [np.nextafter(points, -np.inf), points, np.nextafter(points, np.inf)]
        )
        return points[(points >= self.low) & (points <= self.high)]


class Tail(NamedTuple):
    """One way for a vanishing probability to escape.

    Attributes
    ----------
    path
        Points that lead there.
    ranks
        For each function, a number that orders their growth; zero if it stays bounded.
    leads
        For functions of one rank, numbers in the ratio of their limits.
    """

    path: Array
    ranks: Array
    leads: Array


class Columns(ABC):
    """The objective and the constrained functions, in that order, at any point.

    Attributes
    ----------
    core, ladder
        Typical points, and points further and further out. They set the units.
    seeds
        The first columns.
    grid
        Points in every stretch on which the functions are smooth.
    """

    core: Array
    ladder: Array
    seeds: Array
    grid: Array
    tails: Sequence[Tail] = ()

    @abstractmethod
    def __call__(self, points: Array) -> Array:
        """An array of shape (functions, points)."""

    @abstractmethod
    def peaks(self, weights: Array) -> Array:
        """Points among which, with the seeds, the weighted sum of the functions is largest."""

    def nearby(self, atoms: Array) -> Array:
        """A warm start for a problem like the one that these atoms solved."""
        if atoms.ndim > 1:
            return atoms
        reach = np.abs(atoms - self.core[len(self.core) // 2]) + np.ptp(self.core) / 4
        points = atoms[:, None] + reach[:, None] * _NEARBY
        return points[(points > self.grid[0]) & (points < self.grid[-1])]

    def around(self, peaks: Array, known: Array) -> Array:
        """Points about each peak, out to the known points on both sides.

        A peak alone only halves the distance to an optimal atom. A cluster saves most rounds.
        """
        known = np.sort(known)
        at = np.clip(np.searchsorted(known, peaks), 1, len(known) - 1)
        points = peaks[:, None] + (known[at] - known[at - 1])[:, None] * _CLUSTER
        return points[(points > known[0]) & (points < known[-1])]
