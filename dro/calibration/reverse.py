"""The reverse stress test: how much doubt does it take to reach a given figure?"""

import importlib
import math
from dataclasses import dataclass
from typing import Any

import scipy

from dro import checks
from dro.bound import checked_set, only_ball, robust_bound
from dro.distributions import Distribution
from dro.errors import EmptySetError, InputError
from dro.objectives.base import Objective
from dro.objectives.expectation import as_objective
from dro.results import Bound, Result
from dro.sets.ball import DivergenceBall
from dro.sets.base import AmbiguitySet, replaced
from dro.sets.power_ball import PowerBall

_ACCURACY = 1e-10
"""In the logarithm of the radius."""
_LEAST = 1e-30
"""Relative to the first radius tried, one so small that it counts as zero."""


@dataclass(frozen=True, eq=False, repr=False)
class ReverseStress(Result):
    """The least radius at which a bound reaches a target.

    Attributes
    ----------
    radius : float
        Also `float(result)`. Zero if every positive radius reaches the target.
    target : float
    ambiguity : set
        The given set at that radius.
    bound : Bound
        The bound that reaches the target. A VaR on scenarios may step past it. If it is not
        `sharp`, the radius may be too small, and the model may fall short of the target.
    """

    radius: float
    target: float
    ambiguity: AmbiguitySet
    bound: Bound

    @property
    def distribution(self) -> Distribution | None:
        """The nearest model that reaches the target. None if the bound is infinite."""
        return self.bound.distribution

    def verify(self) -> bool:
        """Verify the bound."""
        return self.bound.verify()

    def plot(self, ax: Any = None, kind: str | None = None) -> Any:
        """Draw the nearest model against the baseline, and return the Axes."""
        return importlib.import_module("dro.plot").draw(self.bound, ax, kind)

    def __float__(self) -> float:
        return self.radius

    def __repr__(self) -> str:
        text = f"ReverseStress(radius={self.radius:.7g}, target={self.target:.7g})"
        return "\n".join([text, *self.bound._notes()])


def implied_radius(objective: Any, ambiguity: AmbiguitySet, target: float) -> ReverseStress:
    """The least radius at which an objective can reach a figure, and the model that gets there.

    Use it to turn a past stress test or a capital figure into a radius (Blanchet et al.,
    section 6.2), or to ask how wrong the model must be for a limit to be breached.

    Parameters
    ----------
    objective : objective, array_like or function
    ambiguity : set
        With exactly one ball, whose own radius is ignored.
    target : float
        Above or below the baseline's figure.

    Raises
    ------
    InputError
        If no radius reaches the target.

    Examples
    --------
    >>> stress = dro.calibration.implied_radius(dro.Mean(), dro.ChiSquareBall([0, 1], 0), 0.6)
    >>> round(stress.radius, 6), stress.distribution.probs.round(6)
    (0.04, array([0.4, 0.6]))
    """
    goal, target = as_objective(objective).fixed(), checks.number("target", target)
    search = _Search(goal, checked_set(ambiguity), target)
    radius = search.least_radius()
    bound = search.reached[min(search.reached)]
    return ReverseStress(radius, target, search.at(radius), bound)


class _Search:
    """Root finding in the logarithm of the radius. It keeps the answers that reach the target."""

    def __init__(self, objective: Objective, whole: AmbiguitySet, target: float) -> None:
        self.objective, self.whole, self.target = objective, whole, target
        self.ball = ball = only_ball(whole)
        self.reached: dict[float, Bound] = {}
        self.nearest: Bound | None = None
        self.senses: list[Any] = ["max", "min"]
        if self.at(0.0).violation(ball.baseline) == 0:
            # The baseline is a member, so only one side can fall short.
            self.senses = ["max" if target >= objective.evaluate(ball.baseline) else "min"]
        if isinstance(ball, PowerBall):
            self.first, self.last = ball.radius_of(0.01), min(ball.radius_of(1e4), 1e300)
        elif isinstance(ball, DivergenceBall):
            self.first, self.last = 0.01, 1.0
        else:  # a distance in the units of the values
            spread = float(ball.baseline.isf(0.01) - ball.baseline.ppf(0.01)) or 1.0
            self.first, self.last = 0.01 * spread, 1e12 * spread

    def at(self, radius: float) -> AmbiguitySet:
        return replaced(self.whole, self.ball, self.ball.with_radius(radius))

    def margin(self, radius: float) -> float:
        """Positive if the target is reached, else negative; never zero, so a plateau is no root."""
        try:
            bounds = [robust_bound(self.objective, self.at(radius), s) for s in self.senses]
        except EmptySetError:
            if radius >= self.last:
                raise
            return -1e100
        gaps = [(b.value - self.target) * (1 if b.sense == "max" else -1) for b in bounds]
        gap, self.nearest = min(zip(gaps, bounds, strict=True), key=lambda pair: pair[0])
        if gap >= 0:
            self.reached[radius] = self.nearest
        return min(max(gap, -1e100), 1e100) or 1e-300

    def least_radius(self) -> float:
        if self.margin(0.0) > 0:
            return 0.0
        low = high = self.first
        factor = 4.0
        while self.margin(high) < 0:
            if high >= self.last:
                assert self.nearest is not None
                raise InputError(
                    f"target {self.target:g} is out of reach: up to a radius of {self.last:g}, "
                    f"{self.objective!r} gets no nearer than {self.nearest.value:.7g}."
                )
            low, high, factor = high, min(high * factor, self.last), factor**1.5
        while low == high or self.margin(low) > 0:
            if low <= _LEAST * self.first:
                return 0.0 if math.isinf(self.reached[low].value) else low
            low, high, factor = low / factor, low, factor**1.5
        ends = {math.log(low): low, math.log(high): high}
        scipy.optimize.brentq(
            lambda x: self.margin(ends.get(x, math.exp(x))), *ends, xtol=_ACCURACY, maxiter=300
        )
        return min(self.reached)
