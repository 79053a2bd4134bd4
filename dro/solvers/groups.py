"""A sorted tail in groups of neighbouring values, for many solves at different thresholds.

Each group at its mean gives true members of a ball. Each group's mass moved to its two ends
can only raise a dual. So a few thousand groups bracket an extreme over millions of scenarios.
"""

from typing import NamedTuple

import numpy as np

from dro.checks import Array

GROUP = 24


class Grouped(NamedTuple):
    """The groups above a threshold, in rising order."""

    firsts: Array
    lasts: Array
    means: Array
    masses: Array

    def spread(self) -> tuple[Array, Array]:
        """The ends of the groups, with the masses that keep each group's mean."""
        widths = self.lasts - self.firsts
        upper = self.masses * np.clip(
            (self.means - self.firsts) / np.where(widths > 0, widths, 1.0), 0, 1
        )
        return np.append(self.firsts, self.lasts), np.append(self.masses - upper, upper)


class SortedTail:
    """The values above `knot`, whose probabilities must be positive."""

    def __init__(self, knot: float, values: Array, probs: Array | float, below: float) -> None:
        self.knot = knot
        if isinstance(probs, float):
            self._values, self._probs = np.sort(values), np.full(len(values), probs)
        else:
            order = np.argsort(values)
            self._values, self._probs = values[order], probs[order]
        self._below = below + np.append(0.0, np.cumsum(self._probs, dtype=np.longdouble))
        # Counting from the top gives the same groups whatever the knot. Ties stay together.
        starts = np.searchsorted(self._values, self._values[::-GROUP])
        self._starts = np.unique(np.append(starts, 0))
        self._groups = _summarise(self._values, self._probs, self._starts)

    def count_above(self, knot: float) -> int:
        return len(self._values) - int(np.searchsorted(self._values, knot, side="right"))

    def above(self, knot: float) -> tuple[Grouped, float]:
        """The groups of the values above a knot, and the mass up to it."""
        start = len(self._values) - self.count_above(knot)
        following = int(np.searchsorted(self._starts, start, side="right"))
        stop = self._starts[following] if following < len(self._starts) else len(self._values)
        cut = _summarise(self._values[start:stop], self._probs[start:stop], np.array([0]))
        joined = (np.append(a, b[following:]) for a, b in zip(cut, self._groups, strict=True))
        return Grouped(*joined), float(self._below[start])


def _summarise(values: Array, probs: Array, starts: Array) -> Grouped:
    stops = np.append(starts[1:], len(values))
    firsts, lasts, masses = values[starts], values[stops - 1], np.add.reduceat(probs, starts)
    offsets = np.add.reduceat(probs * (values - np.repeat(firsts, stops - starts)), starts)
    return Grouped(firsts, lasts, np.minimum(firsts + offsets / masses, lasts), masses)
