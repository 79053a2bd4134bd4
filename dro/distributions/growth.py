"""How fast a function grows in the tails of a law, which decides whether a bound is finite.

Quadrature stops somewhere, so it cannot tell. These tests look at points that double all the
way to the largest float, and compare the function with the log density there.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy

from dro.checks import Array
from dro.distributions.density import FAINT, Density
from dro.errors import SolverError


class Tail(NamedTuple):
    """The last three points of an unbounded tail: the function, and -log of the probability."""

    heights: Array
    rarity: Array

    def has_exponential_moment(self) -> bool:
        """Whether E[exp(theta h)] is finite for some theta > 0: h grows no faster than rarity."""
        earlier, later = np.diff(self.heights) / np.diff(self.rarity)
        # The margin lets a power factor in the density, as in a gamma law, fade.
        return bool(later <= earlier * (1 + 1e-9 + 20 / self.rarity[-1]))

    def has_moment(self, power: float) -> bool:
        earlier, later = np.diff(power * np.log(self.heights) - self.rarity)
        if later >= -1e-9 and later < earlier - 1e-6:
            raise SolverError(f"The moment of order {power:.4g} is beyond floating point.")
        return bool(later < -1e-9)


def unbounded_tails(law: Density, function: Callable[[Array], Array]) -> list[Tail]:
    """The ends of the law towards which the function grows without limit."""
    tails = []
    for end, points in _approaches(law):
        with np.errstate(all="ignore"):
            heights = function(points)
            if math.isfinite(end):
                endless = function(np.array([end]))[0] == math.inf
            else:
                records = np.fmax.accumulate(heights)
                rise = records[-1] - records[3 * len(records) // 4]
                endless = records[-1] == math.inf or rise > 1e-3 * (records[-1] - records[0]) > 0
            if not endless:
                continue
            reach = np.abs(points - (end if math.isfinite(end) else law._middle))
            rarity = -law.logpdf(points) - np.log(reach)
        known = np.isfinite(heights) & np.isfinite(rarity)
        horizon = law.horizon(points)
        known[horizon:] = False
        if math.isinf(end) and not law.lattice and horizon < len(points):
            hidden = law._quantiles[math.copysign(1, end) * (law._quantiles - points[horizon]) > 0]
            if (law.logpdf(hidden) > FAINT).any():
                raise SolverError(
                    f"{law!r} has mass beyond a gap in its density, so its tail cannot be judged. "
                    "Cap the loss, or build the law as a scipy.stats.Mixture."
                )
        last = np.flatnonzero(known)[-3:]
        if len(last) < 3 or not (np.diff(heights[last]) > 0).all() or heights[last[0]] <= 0:
            last = np.empty(0, dtype=int)
        tails.append(Tail(heights[last], rarity[last]))
    return tails


def outlook(law: Density, end: float) -> tuple[Array, Array, int]:
    """Points towards an infinite end, the log mass near each, and how many of those are known.

    Beyond the known ones, the log mass goes on falling in the pattern of its last two steps.
    """
    points = law.towards(end)
    known = law.horizon(points)
    with np.errstate(all="ignore"):
        masses = law.logpdf(points) + np.log(np.abs(points - law._middle))
        known -= known > 0 and not np.isfinite(masses[known - 1])
        if 3 <= known < len(points):
            earlier, later = np.diff(masses[known - 3 : known])
            growth = np.clip(later / earlier, 1.0, 2.0) ** np.arange(1, len(points) - known + 1)
            masses[known:] = masses[known - 1] + np.cumsum(min(later, 0.0) * growth)
    return points, masses, known


def peak(law: Density, function: Callable[[Array], Array], nodes: Array) -> tuple[float, float]:
    """Where a bounded function is largest, and its value there, searching from some nodes."""
    ends = [end for end in law.support() if math.isfinite(end)]
    points = np.unique(np.concatenate([nodes, ends, *(far for _, far in _approaches(law))]))
    with np.errstate(all="ignore"):
        heights = np.nan_to_num(function(points), nan=-np.inf, neginf=-np.inf)
        places = np.flatnonzero(heights == heights.max())
        best = int(places[np.abs(points[places] - law._middle).argmin()])
        found = [(float(points[best]), float(heights[best]))]
        if 0 < best < len(points) - 1 and len(places) == 1 and not law.lattice:
            left, width = points[best - 1], points[best + 1] - points[best - 1]
            polished = scipy.optimize.minimize_scalar(
                lambda share: -function(np.array([left + share * width]))[0],
                bounds=(0, 1),
                options={"xatol": 1e-13},
            )
            found.append((float(left + polished.x * width), -float(polished.fun)))
    return max(found, key=lambda pair: pair[1])


def _approaches(law: Density) -> Iterator[tuple[float, Array]]:
    for end in law.support():
        if math.isinf(end) or not law.lattice:
            points = law.towards(end)
            if math.isinf(end) and not law.lattice and law.horizon(points) < 6:
                # A density that dies this quickly needs some points closer in.
                closer = law._middle + (points[0] - law._middle) * 2 ** (np.arange(-16, 48) / 8)
                points = np.append(closer, points[6:])
            yield end, points
