"""What every objective offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from dro import checks
from dro.checks import Array, Sign
from dro.distributions import Discrete, Distribution, Loss, as_distribution
from dro.distributions.discrete import COPY_LIMIT
from dro.distributions.streamed import is_streamed
from dro.errors import InputError
from dro.oracle import Extremum, Oracle

Tangent: TypeAlias = Callable[[Array], Array]
"""From probabilities q to heights h, so that q @ h is the objective and h touches it there."""


class Objective(checks.Immutable, ABC):
    """A number that describes the distribution of a loss.

    Objectives that are concave in the distribution may be added and scaled by non-negative
    numbers. The sum is judged under one shared model.

    Attributes
    ----------
    loss : array_like, function, cvxpy expression or None
        One entry a scenario, or a vectorised function of the values. None means the value
        itself, or the row sum when there are several columns.
    """

    loss: Loss
    __array_ufunc__ = None  # so that a numpy number on the left defers to __rmul__

    def __init__(self, loss: Loss = None) -> None:
        if not (loss is None or callable(loss) or checks.is_expression(loss) or is_streamed(loss)):
            array = checks.real_array("loss", loss)
            if array.ndim == 0:
                raise InputError(
                    f"loss must have one entry a scenario, not be {checks.brief(loss)}."
                )
        self._set(loss=loss)

    def evaluate(self, distribution: Any) -> float:
        """The objective under one model."""
        return self.measure(as_distribution(distribution, "distribution").law_of(self.loss))

    @abstractmethod
    def measure(self, law: Distribution) -> float:
        """The objective, given the one-dimensional law of the loss."""

    @abstractmethod
    def extremize(self, oracle: Oracle, sign: Sign, tol: float) -> Extremum:
        """Bracket the largest (sign 1) or least (sign -1) value over the oracle's set."""

    def tangent(self, scenarios: Discrete) -> Tangent | None:
        """For an objective that is concave in the probabilities, its linear majorants."""
        return None

    def reaches(self, model: Distribution) -> tuple[float, float]:
        """The range of values that a model has up to rounding in its probabilities."""
        value = self.evaluate(model)
        return value, value

    def fixed(self) -> "Objective":
        """The objective as it stands, safe from later changes to variables or a small array."""
        if self.loss is None:
            return self
        mutable = isinstance(self.loss, list | np.ndarray) or checks.is_labelled(self.loss)
        if mutable and len(self.loss) <= COPY_LIMIT:
            return self._with(loss=self.loss.copy())
        if checks.is_expression(self.loss) and self.loss.value is not None:
            return self._with(loss=checks.real_array("loss", self.loss.value).copy())
        return self

    @property
    def terms(self) -> tuple[tuple[float, "Objective"], ...]:
        """The objectives that this one adds up, each after its weight."""
        return ((1.0, self),)

    def __add__(self, other: Any) -> "Objective":
        from dro.objectives.combination import Combination

        if isinstance(other, int) and other == 0:  # the start of the built-in sum
            return self
        if not isinstance(other, Objective):
            raise InputError(f"Only an objective adds to an objective, not {checks.brief(other)}.")
        return Combination(self.terms + other.terms)

    def __mul__(self, weight: Any) -> "Objective":
        from dro.objectives.combination import Combination

        factor = checks.number("an objective's weight", weight, 0)
        return Combination(tuple((factor * own, term) for own, term in self.terms))

    __radd__, __rmul__ = __add__, __mul__

    def __repr__(self) -> str:
        words = [*self._arguments, *[f"loss={checks.brief(self.loss)}"] * (self.loss is not None)]
        return f"{type(self).__name__}({', '.join(words)})"

    @property
    def _arguments(self) -> list[str]:
        return []
