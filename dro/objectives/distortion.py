"""Distortion risk measures."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from dro import checks
from dro.checks import Array, Sign
from dro.distributions import Discrete, Distribution, Loss, quadrature
from dro.distributions.base import apply
from dro.distributions.density import LATTICE_LIMIT
from dro.errors import InputError
from dro.objectives import concave
from dro.objectives.base import Objective, Tangent
from dro.oracle import Extremum, Oracle, Payoff, ScenarioOracle, probs_of

_THRESHOLDS = 64
"""How many tail probabilities are bounded one by one, where the problem is not convex."""


class Distortion(Objective):
    """The mean of the loss after each tail probability s is replaced by g(s).

    The upper bound is global for a concave g, and the lower bound for a convex one. Otherwise
    the problem is not convex: the bracket still holds the answer, but may not be `sharp`.

    Parameters
    ----------
    g : function
        Vectorised and non-decreasing, with g(0) = 0 and g(1) = 1.
    loss : array_like or function, optional

    Examples
    --------
    >>> dro.Distortion(np.sqrt).evaluate(dro.Discrete([0, 10], [0.75, 0.25]))
    5.0
    """

    g: Callable[[Array], Any]
    concave: bool
    convex: bool

    def __init__(self, g: Callable[[Array], Any], loss: Loss = None) -> None:
        super().__init__(loss)
        if not callable(g):
            raise InputError(f"g must be a function, not {checks.brief(g)}.")
        self._set(g=g)
        ends = np.geomspace(1e-9, 1e-3, 200, endpoint=False)
        s = np.concatenate([[0], ends, np.linspace(1e-3, 1 - 1e-3, 4000), 1 - ends[::-1], [1]])
        heights = self._distort(s)
        if not (abs(heights[0]) < 1e-12 and abs(heights[-1] - 1) < 1e-12):
            raise InputError(
                f"g must map 0 to 0 and 1 to 1, not to {heights[0]:g} and {heights[-1]:g}."
            )
        if not (falls := np.diff(heights) >= -1e-14).all():
            raise InputError(f"g must not decrease, but does after {s[falls.argmin()]:g}.")
        share = (s[1:-1] - s[:-2]) / (s[2:] - s[:-2])
        bulge = heights[1:-1] - (1 - share) * heights[:-2] - share * heights[2:]
        self._set(concave=bool(bulge.min() > -1e-14), convex=bool(bulge.max() < 1e-14))

    def measure(self, law: Distribution) -> float:
        if isinstance(law, Discrete):
            return self._value(np.unique(law.values), law.sf(np.unique(law.values))[:-1])
        middle = float(law.ppf(0.5))
        return middle + self._area(law, middle, 1) - self._area(law, middle, -1)

    def _area(self, law: Distribution, middle: float, side: Sign) -> float:
        """The integral of the distorted tail on one side of the median."""

        def height(distance: Array) -> Array:
            if side > 0:
                return self._distort(law.sf(middle + distance))
            return 1 - self._distort(1 - law.cdf(middle - distance))

        end = side * (law.support()[side > 0] - middle)
        lattice = getattr(law, "lattice", False)
        unit = 1.0 if lattice else float(law.ppf(0.9) - law.ppf(0.1)) / 8 or min(end, 1.0)
        edges = [0.0]
        while edges[-1] < min(end, LATTICE_LIMIT if lattice else 1e290):
            step = min(2 * edges[-1] or unit, end)
            # Stop where the tail would lose its digits: the rest is a geometric series, or nothing.
            tail = law.sf(middle + step) if side > 0 else law.cdf(middle - step)
            if 0 < tail < (1e-280 if side > 0 else 1e-9) and len(edges) > 12 and end == math.inf:
                break
            edges.append(step)
            if tail == 0:
                end = step
        if len(edges) == 1:
            return 0.0
        if lattice:
            nodes = np.arange(0.5, edges[-1])
            terms = height(nodes)
        else:
            flat = np.zeros_like
            fine = quadrature.refine(
                flat, np.array(edges), lambda x, w: np.exp(w) * height(x), 1e-9
            )
            nodes, log_widths = quadrature.rule_on(flat, fine)
            terms = np.exp(log_widths) * height(nodes)
        total = float(terms.sum())
        if edges[-1] >= end:
            return total
        last = np.bincount(np.searchsorted(edges, nodes), terms)[-3:]
        return total + quadrature.remainder(last, total + unit, 1e-7)

    def tangent(self, scenarios: Discrete) -> Tangent | None:
        losses = scenarios.per_scenario("loss", self.loss)
        return self._tangent(losses, 1) if self.concave else None

    def extremize(self, oracle: Oracle, sign: Sign, tol: float) -> Extremum:
        oracle = concave.on_scenarios(self, oracle)
        tol = max(tol, 1e-6) if tol == oracle.tol else tol
        atol = tol * oracle.scale / 100
        if self.concave if sign > 0 else self.convex:
            found = concave.largest(self._tangent(oracle.losses, sign), oracle, atol).mapped(sign)
        else:
            found = self._enclose(oracle, sign, atol)
        assert found.model is not None
        attained = self.evaluate(found.model())
        attained = min(attained, found.bound) if sign > 0 else max(attained, found.bound)
        found = replace(found, attained=attained, guarantee="numerical")
        return found.clipped(*oracle.span).judged(oracle.scale, tol)

    def _enclose(self, oracle: ScenarioOracle, sign: Sign, atol: float) -> Extremum:
        """A local optimum, and an outer bound from the range of each tail probability."""
        levels, places = np.unique(oracle.losses, return_inverse=True)
        gaps = np.diff(levels)
        asked = np.unique(np.linspace(0, max(len(gaps) - 1, 0), _THRESHOLDS).round().astype(int))
        steps = [Payoff.exceeds(float(levels[k])) for k in asked]
        least, most = ([oracle.extremize(step, s, 1e-9) for step in steps] for s in (-1, 1))
        # Tails fall as the threshold rises, so a neighbour's bound serves in between.
        every = np.arange(len(gaps))
        low = np.clip([e.bound for e in least], 0, 1)[np.searchsorted(asked, every)]
        high = np.clip([e.bound for e in most], 0, 1)[np.searchsorted(asked, every, "right") - 1]
        if self.concave or self.convex:
            # Within its range, g lies on the far side of its chord.
            with np.errstate(all="ignore"):
                slopes = (self._distort(high) - self._distort(low)) / (high - low)
            slopes = np.where(high - low > 1e-12, slopes, 0.0)
            offsets = (
                self._distort(np.where(slopes == 0, high if sign > 0 else low, low)) - slopes * low
            )
        else:
            slopes, offsets = np.zeros(len(gaps)), self._distort(high if sign > 0 else low)
        heights = levels[0] + gaps @ offsets + np.append(0.0, np.cumsum(gaps * slopes))[places]
        outer = oracle.maximize_array(sign * heights, atol)
        seeds = [outer, *(most if sign > 0 else least)[:: max(len(asked) // 8, 1)]]
        tangent = self._tangent(oracle.losses, -1 if sign > 0 else 1, exact=False)
        q = concave.descend(tangent, oracle, [probs_of(seed) for seed in seeds], atol)
        model = oracle.scenarios.reweighted(q)
        side, shape = ("upper", "concave") if sign > 0 else ("lower", "convex")
        reason = f"The {side} bound is a convex problem only for a {shape} g."
        return replace(outer.mapped(sign), model=lambda: model, promised=False, reason=reason)

    def _tangent(self, losses: Array, sign: Sign, exact: bool = True) -> Tangent:
        """Tangents of sign * measure, with chords of g in place of its unknown derivative."""
        levels, places = np.unique(losses, return_inverse=True)
        gaps = np.diff(levels)

        def tangent(q: Array) -> Array:
            tails = np.cumsum(np.bincount(places, q, len(levels))[:0:-1])[::-1]
            s = np.clip(tails, 1e-30, 1.0) if exact else np.clip(tails, 1e-12, 1.0)
            step = 1e-7 * np.maximum(np.minimum(s, 1 - s), 1e-2 * s)
            left, right = s - step, np.minimum(s + step, 1.0)
            at_left, at_right = self._distort(left), self._distort(right)
            slopes = (at_right - at_left) / (right - left)
            # Between its ends the chord lies under g, by at most twice as much as at the middle.
            sag = 2 * self._distort((left + right) / 2) - at_left - at_right
            offsets = at_left - slopes * left + (sag if exact else 0.0)
            rises = np.append(0.0, np.cumsum(gaps * slopes))
            return np.asarray(sign * (levels[0] + gaps @ offsets + rises[places]))

        return tangent

    def _value(self, levels: Array, tails: Array) -> float:
        return float(levels[0] + np.diff(levels) @ self._distort(tails))

    def _distort(self, tails: Array) -> Array:
        with np.errstate(all="ignore"):
            heights = apply("g", self.g, np.clip(tails, 0.0, 1.0))
        return checks.finite_array("g(s)", heights) if len(tails) else heights

    @property
    def _arguments(self) -> list[str]:
        return [checks.brief(self.g)]
