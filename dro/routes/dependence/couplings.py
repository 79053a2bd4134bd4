"""Fixed marginals on scenarios: the `sinkhorn` route, and sorting before the transport program."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from dro.checks import Array
from dro.distributions import Discrete, Loss
from dro.errors import SolverError, UnsupportedError
from dro.oracle import Extremum, ScenarioOracle
from dro.sets.kl import KLBall
from dro.sets.marginals import FixedMargins
from dro.solvers.sinkhorn import Sinkhorn


class _MarginsOracle(ScenarioOracle):
    """An oracle with a quick way, and `fallback` for a bracket that the quick way leaves open."""

    tie = 1e-10

    def __init__(
        self,
        fixed: FixedMargins,
        scenarios: Discrete,
        loss: Loss,
        fallback: Callable[[], ScenarioOracle] | None,
    ) -> None:
        super().__init__(scenarios, loss)
        self.margins, self._fallback = fixed.margins(scenarios), fallback
        self._names = fixed.names(len(self.margins.sizes))

    def named(self, prices: Array) -> dict[str, Array]:
        """By column, the prices of its values in rising order, centred on zero."""
        masses, pairs = self.margins.masses, zip(self._names, self.margins.columns, strict=True)
        return {name: prices[at] - prices[at] @ masses[at] for name, at in pairs}

    @cached_property
    def general(self) -> ScenarioOracle | None:
        return self._fallback() if self._fallback else None


class SinkhornOracle(_MarginsOracle):
    """A KL ball with fixed marginals."""

    def __init__(
        self,
        ball: KLBall,
        fixed: FixedMargins,
        loss: Loss,
        fallback: Callable[[], ScenarioOracle] | None,
    ) -> None:
        super().__init__(fixed, ball._own_scenarios(), loss, fallback)
        self.problem = Sinkhorn(self.scenarios.probs, self.margins, ball.radius)

    def maximize_array(self, heights: Array, atol: float) -> Extremum:
        own = self._by_scaling(heights, atol) if self.problem.solvable else None
        if own is not None and own.gap <= max(atol, self.tie * float(np.ptp(heights))):
            return own
        try:
            other = self.general.maximize_array(heights, atol) if self.general else None
        except (SolverError, UnsupportedError):
            other = None
        if not (found := [each for each in (own, other) if each is not None]):
            raise SolverError("No member of the set was found.", ["sinkhorn did not converge"])
        return min(found, key=lambda each: each.gap)

    def _by_scaling(self, heights: Array, atol: float) -> Extremum:
        possible = np.ravel(self.problem.possible)
        top = float(heights.max(where=possible, initial=-np.inf))
        width = top - float(heights.min(where=possible, initial=np.inf))

        def standard() -> Array:
            return np.where(possible, heights - top, 0.0) / (width or 1.0)

        unit, p = standard(), self.scenarios.probs
        # An outlier inflates the range, so aim at the typical size if that is finer.
        wanted = min(atol / (width or 1.0), 1e-9 * float(p @ np.abs(unit - p @ unit))) / 2
        found = self.problem.maximize(unit, max(wanted, 2e-13))
        _, theta, prices = found.proof
        rate = width / theta if theta else math.inf if width else 0.0
        extremum = Extremum(
            found.attained,
            found.proof.bound,
            lambda: self.scenarios.reweighted(found.probs()),
            lambda: self.problem.bound_from(standard(), theta, prices),
            "sinkhorn",
        )
        multipliers = {"radius": rate, **self.named(width * prices)}
        return extremum.clipped(-1.0, 0.0).mapped(width, top)._with(multipliers=multipliers)


class SortingOracle(_MarginsOracle):
    """Marginals alone, on their grid. Sorted couplings are tried first, with their own prices."""

    def maximize_array(self, heights: Array, atol: float) -> Extremum:
        atol = min(atol, self.tol * float(np.ptp(heights)))  # the program is exact in any case
        found = self._staircase(heights, False)
        if found.gap > atol and len(self.margins.sizes) == 2:
            found = self._staircase(heights, True)
        if found.gap <= atol:
            return found
        if self.general is None:
            raise UnsupportedError("Sorting is not exact for this loss. Use method='auto'.")
        return self.general.maximize_array(heights, atol)

    def _staircase(self, heights: Array, reverse_last: bool) -> Extremum:
        margins, top = self.margins, float(heights.max())
        places, masses, prices = margins.staircase(heights, reverse_last)

        def dual() -> float:
            return min(top + margins.ceiling((heights - top).reshape(margins.shape), prices), top)

        def model() -> Discrete:
            return self.scenarios.reweighted(np.bincount(places, masses, len(heights)))

        bound = dual()
        attained = min(top + float(masses @ (heights[places] - top)), bound)
        return Extremum(attained, bound, model, dual, "closed-form", multipliers=self.named(prices))
