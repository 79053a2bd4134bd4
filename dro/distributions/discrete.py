"""A finite list of scenarios with their probabilities."""

import math
import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from dro import checks
from dro.checks import Array
from dro.distributions.base import Distribution, Function, Loss, apply
from dro.distributions.streamed import Streamed, is_streamed
from dro.errors import InputError

COPY_LIMIT = 2**18
"""Larger arrays are borrowed, not copied."""


class Discrete(Distribution, checks.Displayed):
    """Scenarios and their probabilities.

    Parameters
    ----------
    values : array_like, Series or DataFrame, of shape (n,) or (n, d)
        One row a scenario. Order and pandas labels are kept. A float64 array of more than
        262,144 entries is borrowed, not copied: leave it unchanged while it is in use.
        A Dask array or a large memory map is streamed, and works in one divergence ball.
    probs : array_like of shape (n,), optional
        Equal by default. A sum within 1e-3 of one is renormalised, with a warning beyond 1e-6.
        A Series is matched to labelled values by its labels.

    Attributes
    ----------
    values, probs : ndarray
        Read-only.
    index, columns : pandas.Index or None
        The labels of `values`.

    Examples
    --------
    >>> model = dro.Discrete([0, 1, 10], [0.88, 0.10, 0.02])
    >>> round(model.mean(), 6), model.ppf(0.95)
    (0.3, 1.0)
    """

    index: Any
    columns: Any
    _values: Array
    _range: tuple[float, float]
    _weights: Array | None  # None when equal, which spares a large sample a second array
    _fingerprint: Array | None

    def __new__(cls, values: Any = None, probs: Any = None) -> "Discrete":
        if type(values) is not np.ndarray and is_streamed(values):
            return Streamed(values, probs)  # type: ignore[return-value]
        return super().__new__(cls)

    def __init__(self, values: Any, probs: Any = None) -> None:
        labelled = type(values) is not np.ndarray and checks.is_labelled(values)
        array = checks.real_array("values", values)
        if array.ndim not in (1, 2):
            raise InputError(f"values must have shape (n,) or (n, d), not {array.shape}.")
        borrowed = array.size > COPY_LIMIT
        self._set(
            _range=checks.finite_range("values", array),
            _values=checks.read_only(array if borrowed else array.copy()),
            _fingerprint=_sample_of(array).copy() if borrowed else None,
            _weights=None,
            index=values.index if labelled else None,
            columns=getattr(values, "columns", None) if labelled else None,
        )
        if probs is not None:
            self._set(_weights=self._normalised(probs))

    @classmethod
    def from_weights(cls, values: Any, weights: Any) -> "Discrete":
        """Scenarios whose probabilities are proportional to `weights`, such as counts."""
        if is_streamed(values):
            return cls(values, weights / weights.sum(dtype=float))
        scenarios = cls(values)
        array = scenarios._non_negative("weights", weights)
        if array.max() == 0:
            raise InputError("weights are all zero.")
        return scenarios.reweighted(array / array.max())

    @property
    def values(self) -> Array:
        if self._fingerprint is not None and (_sample_of(self._values) != self._fingerprint).any():
            raise InputError(
                "values changed after the Discrete was built. Large arrays are borrowed, "
                "not copied: build it again, or from a copy."
            )
        return self._values

    @property
    def probs(self) -> Array:
        if self._weights is None:
            return checks.read_only(np.full(len(self), 1 / len(self)))
        return self._weights

    def reweighted(self, weights: Array) -> "Discrete":
        """The same scenarios and labels under other non-negative weights, taken on trust."""
        twin = self._with(_weights=checks.read_only(weights / weights.sum()))
        twin.__dict__.pop("_steps", None)
        return twin

    def per_scenario(self, name: str, quantity: Loss) -> Array:
        """One finite number a scenario, from anything that may be given as a loss."""
        values = self.values
        if quantity is None:
            return values if values.ndim == 1 else values.sum(axis=1)
        quantity = checks.present_value(name, quantity)
        if callable(quantity):
            quantity = apply(name, quantity, values)
        array = checks.finite_array(name, self._aligned(name, quantity))
        if array.shape not in ((len(self),), (len(self), 1)):
            raise InputError(
                f"{name} must have one entry for each of the {len(self)} scenarios, "
                f"not shape {array.shape}."
            )
        return array.reshape(-1)

    def same_scenarios(self, other: "Discrete") -> bool:
        """Whether both list the same values in the same order."""
        return self._values is other._values or np.array_equal(self.values, other.values)

    def law_of(self, loss: Loss) -> "Discrete":
        if loss is None and self._values.ndim == 1:
            return self
        law = Discrete(self.per_scenario("loss", loss))
        return law._with(_weights=self._weights, index=self.index)

    def expect(self, function: Function, breaks: Sequence[float] = ()) -> float:
        return self._average(self.per_scenario("function", function))

    def mean(self) -> float:
        return self._average(self.per_scenario("values", None))

    def support(self) -> tuple[float, float]:
        totals = self.per_scenario("values", None)
        possible = totals if self._weights is None else totals[self._weights > 0]
        return float(possible.min()), float(possible.max())

    def sf(self, x: Any) -> Any:
        if np.ndim(x) == 0:
            return self._average(self.per_scenario("values", None) > x)
        points, tails = self._steps
        return np.append(1.0, tails)[np.searchsorted(points, x, side="right")]

    def isf(self, tail: Any) -> Any:
        if self._weights is None and np.ndim(tail) == 0:
            rank = max(len(self) - 1 - math.floor(tail * len(self)), 0)
            return float(np.partition(self.per_scenario("values", None), rank)[rank])
        points, tails = self._steps
        found = points[np.searchsorted(-tails, -np.asarray(tail))]
        return float(found) if np.ndim(tail) == 0 else found

    def to_frame(self) -> Any:
        """The scenarios as a pandas DataFrame, with a last column "probability"."""
        import pandas as pd

        columns = ["value"] if self._values.ndim == 1 else self.columns
        frame = pd.DataFrame(self.values.copy(), index=self.index, columns=columns)
        frame.insert(frame.shape[1], "probability", self.probs.copy(), allow_duplicates=True)
        return frame

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        width = f" x {self._values.shape[1]}" if self._values.ndim == 2 else ""
        return f"Discrete({len(self):,} scenarios{width})"

    @cached_property
    def _steps(self) -> tuple[Array, Array]:
        """The possible totals in order, and the probability of the scenarios after each."""
        totals = self.per_scenario("values", None)
        if self._weights is None:
            return np.sort(totals), np.arange(len(self) - 1, -1, -1) / len(self)
        order = np.argsort(totals)
        order = order[self._weights[order] > 0]
        tails = np.cumsum(self._weights[order[:0:-1]], dtype=np.longdouble)[::-1]
        return totals[order], np.append(tails.astype(float), 0.0)

    def _average(self, array: Any) -> float:
        mean = array.mean() if self._weights is None else (array * self._weights).sum()
        # Rounding must not push the mean of equal values off that value.
        return float(min(max(mean, array.min()), array.max()))

    def _aligned(self, name: str, data: Any) -> Any:
        if self.index is None or not checks.is_labelled(data) or data.index.equals(self.index):
            return data
        matches = len(data) == len(self) and self.index.isin(data.index).all()
        if not (matches and data.index.is_unique and self.index.is_unique):
            raise InputError(
                f"{name} has other labels than the scenarios, or repeats them in another order. "
                f"Reindex it, or pass {name}.to_numpy() to match by position."
            )
        return data.reindex(self.index)

    def _non_negative(self, name: str, data: Any) -> Array:
        if callable(data) or np.ndim(checks.real_array(name, data)) != 1:
            raise InputError(f"{name} must have shape ({len(self)},), not {np.shape(data)}.")
        array = self.per_scenario(name, data)
        if array.min() < 0:
            raise InputError(
                f"{name} must not be negative, but {name}[{array.argmin()}] is {array.min():g}."
            )
        return array

    def _normalised(self, probs: Any) -> Array:
        array = self._non_negative("probs", probs)
        total = float(array.sum())
        if abs(total - 1) > 1e-3:
            raise InputError(
                f"probs must sum to 1, not {total:.10g}. For counts or other weights, "
                "use Discrete.from_weights."
            )
        if abs(total - 1) > 1e-6:
            warnings.warn(f"probs sum to {total:.10g}; they were renormalised.", stacklevel=3)
        return checks.read_only(array / total)


def _sample_of(array: Array) -> Array:
    """Enough rows to notice that an array was rescaled, sorted or refilled in place."""
    return array[:: max(len(array) // 256, 1)]
