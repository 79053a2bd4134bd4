"""What every distribution offers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from dro import checks
from dro.checks import EPS, Array
from dro.errors import InputError
from dro.floats import least_float

Function: TypeAlias = Callable[[Array], Any]
Loss: TypeAlias = Any
"""None, an array with one entry a scenario, a vectorised function, or a cvxpy expression."""


class Distribution(checks.Immutable, ABC):
    """A probability law.

    Where there are several columns, the methods that need one number use the row sum.
    """

    @abstractmethod
    def expect(self, function: Function, breaks: Sequence[float] = ()) -> float:
        """E[function(X)], where `breaks` lists any points at which the function jumps or bends."""

    @abstractmethod
    def sf(self, x: Any) -> Any:
        """P(X > x)."""

    @abstractmethod
    def support(self) -> tuple[float, float]:
        """The ends of the range that holds all the probability."""

    @abstractmethod
    def law_of(self, loss: Loss) -> "Distribution":
        """The one-dimensional distribution of a loss."""

    def cdf(self, x: Any) -> Any:
        """P(X <= x)."""
        return 1.0 - self.sf(x)

    def isf(self, tail: Any) -> Any:
        """The least x with P(X > x) <= tail."""
        return elementwise(lambda s: least_float(lambda x: self.sf(x) <= s, *self.support()), tail)

    def ppf(self, level: Any) -> Any:
        """The left quantile: the least x with P(X <= x) >= level."""
        return self.isf(tail_limit(level))

    def quantile(self, level: float) -> float:
        """`ppf` at one level, made sure of where a library may miss the left end of a gap."""
        return float(self.ppf(level))

    def mean(self) -> float:
        return self.law_of(None).expect(lambda x: x)

    def var(self) -> float:
        mean = self.mean()
        if not math.isfinite(mean):
            return math.inf
        return self.law_of(None).expect(lambda x: (x - mean) ** 2)

    def std(self) -> float:
        return math.sqrt(self.var())

    def stop_loss(self, retention: float) -> float:
        """E[max(X - retention, 0)]."""
        return self.law_of(None).expect(lambda x: np.maximum(x - retention, 0.0), [retention])

    def limited_mean(self, limit: float) -> float:
        """E[min(X, limit)]."""
        return self.law_of(None).expect(lambda x: np.minimum(x, limit), [limit])

    def cvar(self, level: float) -> float:
        """The mean of the worst 1 - level of outcomes."""
        threshold = float(self.ppf(checks.level("level", level)))
        return min(threshold + self.stop_loss(threshold) / (1 - level), self.support()[1])


def tail_limit(level: Any) -> Any:
    """1 - level, widened so that rounding cannot break a tie such as 1 - 0.9 against 0.1."""
    return (1 - level) + 1e-12 * np.minimum(level, 1 - level) + EPS


def elementwise(function: Callable[[float], float], points: Any) -> Any:
    """Apply a scalar function to a number or to each entry of an array."""
    if np.ndim(points) == 0:
        return function(float(points))
    return np.vectorize(function, otypes=[float])(points)


def apply(name: str, function: Function, values: Array) -> Array:
    """Call a user's vectorised function, and check that it gives one number a scenario."""
    try:
        result = function(checks.read_only(values))
    except (TypeError, ValueError, IndexError, KeyError, AttributeError) as error:
        raise InputError(
            f"{name} must be a vectorised function that leaves its argument unchanged, but on "
            f"a numpy array of shape {values.shape} it raised {type(error).__name__}: {error}"
        ) from error
    array = checks.real_array(name, checks.present_value(name, result))
    if array.shape not in ((len(values),), (len(values), 1)):
        raise InputError(
            f"{name} must return one number for each of the {len(values)} values that it is "
            f"given, not an array of shape {array.shape}."
        )
    return array.reshape(-1)
