"""Objectives that are expectations already."""

from functools import partial
from typing import Any

from dro import checks
from dro.checks import Array, Sign
from dro.distributions import Discrete, Distribution, Loss
from dro.distributions.base import apply
from dro.errors import InputError
from dro.objectives.base import Objective, Tangent
from dro.oracle import Extremum, Oracle, Payoff

_LOSS = Payoff.loss()


class Mean(Objective):
    """The expected loss.

    Parameters
    ----------
    loss : array_like, function or cvxpy expression, optional
        By default the value itself, or the row sum.

    Examples
    --------
    >>> dro.Mean(lambda x: x**2).evaluate([1, 3])
    5.0
    """

    def measure(self, law: Distribution) -> float:
        return law.mean()

    def extremize(self, oracle: Oracle, sign: Sign, tol: float) -> Extremum:
        found = oracle.extremize(_LOSS, sign, tol * oracle.scale)
        return found.judged(oracle.scale_at(found.bound), tol)

    def tangent(self, scenarios: Discrete) -> Tangent:
        losses = scenarios.per_scenario("loss", self.loss)
        return lambda q: losses


class Exceedance(Objective):
    """P(loss > threshold).

    Parameters
    ----------
    threshold : float
    loss : array_like or function, optional

    Examples
    --------
    >>> dro.Exceedance(2).evaluate([1, 2, 3, 4])
    0.5
    """

    threshold: float

    def __init__(self, threshold: float, loss: Loss = None) -> None:
        super().__init__(loss)
        self._set(threshold=checks.number("threshold", threshold))

    def measure(self, law: Distribution) -> float:
        return float(law.sf(self.threshold))

    def extremize(self, oracle: Oracle, sign: Sign, tol: float) -> Extremum:
        found = oracle.extremize(Payoff.exceeds(self.threshold), sign, tol)
        return found.clipped(0.0, 1.0).judged(1.0, tol)

    def tangent(self, scenarios: Discrete) -> Tangent:
        event = 1.0 * (scenarios.per_scenario("loss", self.loss) > self.threshold)
        return lambda q: event

    @property
    def _arguments(self) -> list[str]:
        return [f"{self.threshold:.10g}"]


class Probability(Exceedance):
    """The probability of an event.

    Parameters
    ----------
    event : array_like of bool, or function
        One truth value a scenario, or a vectorised test of the values.

    Examples
    --------
    >>> dro.Probability(lambda x: x % 2 == 0).evaluate([1, 2, 4, 6])
    0.75
    """

    event: Any

    def __init__(self, event: Any) -> None:
        if event is None or checks.is_expression(event):
            raise InputError(f"event must be an array or a function, not {checks.brief(event)}.")
        if not callable(event):
            checks.indicator("event", checks.real_array("event", event))
        super().__init__(0.5, partial(_indicator, event) if callable(event) else event)
        self._set(event=event)

    def __repr__(self) -> str:
        return f"Probability({checks.brief(self.event)})"


def _indicator(event: Any, values: Array) -> Array:
    return checks.indicator("event", apply("event", event, values))


def as_objective(objective: Any) -> Objective:
    """An objective as it is; a bare array or function as its mean."""
    if isinstance(objective, Objective):
        return objective
    if isinstance(objective, type) and issubclass(objective, Objective):
        raise InputError(f"objective must be an instance: write dro.{objective.__name__}(...).")
    try:
        return Mean(objective)
    except InputError:
        raise InputError(
            "objective must be an objective such as dro.Mean(), an array or a function, "
            f"not {checks.brief(objective)}."
        ) from None
