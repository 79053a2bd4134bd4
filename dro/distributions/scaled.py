"""A risk in other units."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dro.distributions.base import Distribution, Function
from dro.distributions.density import Density
from dro.distributions.discrete import Discrete
from dro.distributions.quantiles import Quantiles


def scaled(law: Distribution, factor: float, shift: float = 0.0) -> Distribution:
    """The law of factor * X + shift, for a factor other than zero."""
    if factor == 1 and shift == 0:
        return law
    listed = Quantiles(law, 1).listed
    if listed is None:
        assert isinstance(law, Density)
        return _Scaled(law, factor, shift)
    return Discrete(factor * listed.values.ravel() + shift)._with(_weights=listed._weights)


class _Scaled(Density):
    law: Density
    factor: float
    shift: float

    def __init__(self, law: Density, factor: float, shift: float) -> None:
        self._set(law=law, factor=factor, shift=shift)

    def logpdf(self, x: Any) -> Any:
        return self.law.logpdf(self._back(x)) - math.log(abs(self.factor))

    def sf(self, x: Any) -> Any:
        return (self.law.sf if self.factor > 0 else self.law.cdf)(self._back(x))

    def cdf(self, x: Any) -> Any:
        return (self.law.cdf if self.factor > 0 else self.law.sf)(self._back(x))

    def isf(self, tail: Any) -> Any:
        return self._forth((self.law.isf if self.factor > 0 else self.law.ppf)(tail))

    def ppf(self, level: Any) -> Any:
        return self._forth((self.law.ppf if self.factor > 0 else self.law.isf)(level))

    def support(self) -> tuple[float, float]:
        low, high = sorted(map(self._forth, self.law.support()))
        return low, high

    def mean(self) -> float:
        return self._forth(self.law.mean())

    def expect(self, function: Function, breaks: Sequence[float] = ()) -> float:
        return self.law.expect(lambda x: function(self._forth(x)), [*map(self._back, breaks)])

    def __repr__(self) -> str:
        return f"{self.factor:g} * {self.law!r}" + (f" + {self.shift:g}" if self.shift else "")

    def _forth(self, x: Any) -> Any:
        with np.errstate(over="ignore"):
            return self.factor * x + self.shift

    def _back(self, x: Any) -> Any:
        with np.errstate(over="ignore"):
            return (np.asarray(x) - self.shift) / self.factor
