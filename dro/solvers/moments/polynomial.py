"""Exact pricing for piecewise polynomials, from the roots of a derivative."""

import bisect
import math
from collections.abc import Sequence

import numpy as np

from dro.analytic.piecewise import Piecewise, real_parts_of_roots
from dro.checks import Array
from dro.errors import InputError
from dro.solvers.moments.columns import Columns, Line, Tail

FAR = 1e15
"""At this many scales a polynomial is its leading term to rounding, so it stands for infinity."""


class PolynomialColumns(Columns):
    """Each stretch between knots has its own coordinate, which starts at its inner end."""

    def __init__(self, functions: Sequence[Piecewise], line: Line) -> None:
        self.line = line
        self.origin = line.centre if line.mode is None else line.mode
        inside = {x for f in functions for x in f.knots if line.low <= x <= line.high}
        knots = sorted({self.origin, *inside})
        middle = knots.index(self.origin)
        anchors = knots[: middle + 1] + knots[middle:]
        size = max(len(piece.coefficients) for f in functions for piece in f.pieces)
        self.knots, self.anchors = np.array(knots), np.array(anchors)
        self.terms = np.zeros((len(anchors), len(functions), size))
        for j, anchor in enumerate(anchors):
            for i, f in enumerate(functions):
                place = (
                    bisect.bisect_right(f.knots, knots[j - 1])
                    if j
                    else bisect.bisect_left(f.knots, knots[0])
                )
                own = f.pieces[place].about(anchor, line.scale)
                self.terms[j, i, : len(own)] = own
        if line.mode is not None:
            self._integrate(middle)
        self.reach = line.scale + max(line.centre - knots[0], knots[-1] - line.centre)
        low, high = (
            min(max(line.centre + way * FAR * self.reach, line.low), line.high) for way in (-1, 1)
        )
        ends = [end for end in (low, high, line.low, line.high) if math.isfinite(end)]
        self.edges = [min(ends), *knots, max(ends)]
        self.core, self.ladder = line.core(), line.ladder()
        self.grid = self.seeds = np.unique(
            np.concatenate([self.core, self.ladder, line.marked(knots), ends])
        )
        self.tails = [
            self._tail(way) for way, end in ((-1, line.low), (1, line.high)) if math.isinf(end)
        ]

    def __call__(self, points: Array) -> Array:
        at = np.searchsorted(self.knots, points)
        u = ((points - self.anchors[at]) / self.line.scale)[:, None]
        terms = (self.terms if self.line.mode is None else self.averages)[at]
        with np.errstate(all="ignore"):
            values = terms[:, :, -1]
            for k in range(terms.shape[2] - 2, -1, -1):
                values = values * u + terms[:, :, k]
            if self.line.mode is not None:
                length = self.offsets[at, None] + u
                further = self.areas[at] / length + values * (u / length)
                values = np.where(self.offsets[at, None] == 0, values, further)
        if not np.isfinite(values).all():
            raise InputError(
                "A polynomial overflows on this support: change units or lower its degree."
            )
        return np.asarray(values.T)

    def peaks(self, weights: Array) -> Array:
        terms, powers = weights @ self.terms, np.arange(self.terms.shape[2])
        slopes = terms[:, 1:] * powers[1:]
        if self.line.mode is not None:
            # An average is stationary where it equals the function at its moving end.
            slopes = np.column_stack([-self.areas @ weights, terms * powers / (powers + 1)])
            slopes[:, :-1] += self.offsets[:, None] * terms
        found = []
        for j, (anchor, slope) in enumerate(
            zip(self.anchors.tolist(), slopes.tolist(), strict=True)
        ):
            points = (anchor + self.line.scale * u for u in real_parts_of_roots(slope))
            found += [x for x in points if self.edges[j] < x < self.edges[j + 1]]
        return np.array(found)

    def _integrate(self, middle: int) -> None:
        """The area under each function from the mode to the start of each stretch."""
        powers = np.arange(1, self.terms.shape[2] + 1)
        self.offsets = (self.anchors - self.origin) / self.line.scale
        self.averages = self.terms / powers
        self.areas = np.zeros(self.terms.shape[:2])
        for way, first, stop in ((-1, middle, 0), (1, middle + 1, len(self.anchors) - 1)):
            for j in range(first, stop, way):
                length = (self.anchors[j + way] - self.anchors[j]) / self.line.scale
                self.areas[j + way] = self.areas[j] + self.averages[j] @ length**powers

    def _tail(self, way: int) -> Tail:
        terms = self.terms[-1 if way > 0 else 0]
        degrees = ((terms != 0) * np.arange(terms.shape[1])).max(axis=1)
        leads = terms[np.arange(len(terms)), degrees] * float(way) ** degrees
        decades = np.arange(3, min(60, 200 // max(degrees.max(), 1)) + 1)
        return Tail(self.line.centre + way * self.reach * 10.0**decades, degrees, leads)
