"""From bounds on the quantiles of a sum to bounds on its VaR and its tail probability.

Everything is stated for sign * sum, so that a best case is the worst case of the negated risks.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy

from dro.checks import EPS, Sign
from dro.distributions import Discrete, Distribution
from dro.distributions.quantiles import Quantiles
from dro.objectives.expectation import Exceedance
from dro.objectives.quantile import VaR
from dro.oracle import Guarantee
from dro.solvers.convolution import Lines


class Limit(NamedTuple):
    """A bound, the way to evaluate it again, and any standard error that it allows for."""

    value: float
    check: Callable[[], float]
    error: float | None = None

    @staticmethod
    def of(check: Callable[[], float]) -> "Limit":
        return Limit(check(), check)

    def mapped(self, function: Callable[[float], float]) -> "Limit":
        return Limit(function(self.value), lambda: function(self.check()), self.error)


Ceiling: TypeAlias = Callable[[float], Limit]
"""From a probability t to a number that sign * sum exceeds with probability t at most."""


class Sum:
    """The risks in a sum, seen from the top (sign 1) or from the bottom."""

    def __init__(self, laws: Sequence[Distribution], sign: Sign) -> None:
        self.sign, self.risks = sign, Quantiles.of(laws, sign)
        atoms = [risk.atoms for risk in self.risks if risk.atoms is not None]
        self.has_steps, self.all_steps = bool(atoms), len(atoms) == len(laws)
        self.whole = self.all_steps and all((each % 1 == 0).all() for each in atoms)
        listed = all(isinstance(law, Discrete) for law in laws)
        self.guarantee: Guarantee = "proved" if listed else "numerical"

    @cached_property
    def lines(self) -> Lines:
        return Lines([risk.knots for risk in self.risks])

    def comonotone(self, tail: float) -> float:
        return sum(float(risk(tail)) for risk in self.risks)

    def tail_mean(self, tail: float) -> float:
        """The largest mean that the top `tail` of the sum can have."""
        means = {id(risk): risk.average(0.0, tail) for risk in set(self.risks)}
        return sum(means[id(risk)] for risk in self.risks)

    def scale(self, value: float) -> float:
        """The unit in which a bracket near this value is judged."""
        far = abs(value - self.comonotone(0.5)) if math.isfinite(value) else 0.0
        rounding = 1e-8 * sum(abs(float(risk(0.5))) for risk in self.risks)  # where terms cancel
        return max(far, rounding, self.comonotone(0.25) - self.comonotone(0.75))

    def var_tail(self, level: float) -> float:
        """The least probability of sign * sum that decides the left quantile at a level."""
        if self.sign < 0:
            return level
        return min((1 - level) + 1e-11 * min(level, 1 - level) + 16 * EPS, 1.0)

    def blur(self, threshold: float) -> float:
        """How far rounding can move a sum that should equal a threshold."""
        if self.whole or not self.has_steps:
            return 0.0
        return 1e-13 * (abs(threshold) + sum(abs(float(risk(0.5))) for risk in self.risks))

    def bound(self, objective: VaR | Exceedance, ceiling: Ceiling, exact: bool = False) -> Limit:
        """The cautious end for an objective. An `exact` ceiling has no rounding to allow for."""

        def rounded(value: float) -> float:
            if not self.whole or not math.isfinite(value):
                return value
            return math.floor(value + 1e-9 + 1e-13 * abs(value))

        if isinstance(objective, VaR):
            tail = self.var_tail(objective.level) if self.has_steps else 1 - objective.level
            tail = tail if self.sign > 0 else objective.level * (1 - 8 * EPS)
            return ceiling(tail).mapped(lambda value: self.sign * rounded(value))

        edge = self.sign * objective.threshold - (0.0 if exact else self.blur(objective.threshold))
        edge = edge if self.sign > 0 else math.nextafter(edge, -math.inf)
        found: dict[float, Limit] = {}

        def excess(tail: float) -> float:
            value = found.setdefault(tail, ceiling(tail)).value
            return math.inf if math.isnan(value) else rounded(value) - edge

        tail = crossing(excess, 0.5, 3.0, 1e-10 if exact else 1e-8)[1]
        slack = 0.0 if exact or self.whole else 1e-12 * abs(edge)

        def check() -> float:
            return tail if tail == 1 or rounded(found[tail].check()) <= edge + slack else math.inf

        error = found[tail].error if tail < 1 else None
        if error:  # in probability, it is the ceiling's error over the ceiling's slope
            step = min(tail, 1 - tail) / 10
            slope = (found[tail].value - ceiling(tail + step).value) / step
            error = error / slope if slope > 0 else tail
        return Limit(tail, check, error).mapped(lambda t: t if self.sign > 0 else 1 - t)


def crossing(
    excess: Callable[[float], float], start: float, step: float, xtol: float
) -> tuple[float, float]:
    """Probabilities close together, with a falling function positive at the first only.

    They are 0 and 1 where none is found. `step` and `xtol` are in log odds.
    """
    below, above = 0.0, 1.0
    seen: dict[float, float] = {}

    def signed(odds: float) -> float:
        nonlocal below, above
        if odds not in seen:
            seen[odds] = excess(tail := 1 / (1 + math.exp(-odds)))
            below, above = (
                (max(below, tail), above) if seen[odds] > 0 else (below, min(above, tail))
            )
        unit = next((abs(x) for x in seen.values() if 0 < abs(x) < math.inf), 1.0)
        # Heavy tails are nearly straight on this scale. A zero must not end the search.
        return math.asinh(min(max(seen[odds] / unit, -1e100), 1e100)) or -1e-300

    here = float(np.clip(scipy.special.logit(start), -34.0, 28.0))
    step = math.copysign(step, signed(here))
    while (there := min(max(here + step, -34.0), 28.0)) != here:
        if (signed(there) > 0) != (step > 0):
            scipy.optimize.brentq(signed, here, there, xtol=xtol, maxiter=200, disp=False)
            break
        here, step = there, 3 * step
    return below, above
