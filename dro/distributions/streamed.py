"""Scenarios that are read a block at a time."""

import math
import warnings
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from dro import checks
from dro.checks import Array
from dro.distributions.base import Distribution, Function, Loss, apply, elementwise
from dro.errors import InputError
from dro.solvers.blocks import Blocks
from dro.solvers.lazy import Computed, alike, blocks_of, is_dask, lazily

SMALL_MAP = 2**18
"""A memory map with no more entries is simply read."""


def is_streamed(values: object) -> bool:
    return is_dask(values) or (isinstance(values, np.memmap) and values.size > SMALL_MAP)


class Streamed(Distribution):
    """The `Discrete` of a Dask array or a large memory map.

    Attributes
    ----------
    values
        As given.
    probs
        A Dask array for Dask values. Otherwise an array that is computed when it is sliced or
        passed to `np.asarray`.
    """

    values: Any
    _weights: Any

    def __init__(self, values: Any, probs: Any = None) -> None:
        _check_shape("values", values, (1, 2))
        self._set(values=values, _weights=None)
        if probs is None:
            return
        given = self._column("probs", probs)
        data = blocks_of(given, None)
        total = data.expect(np.asarray) * len(self)
        if not (data.low >= 0 and abs(total - 1) <= 1e-3):
            raise InputError(
                f"probs must be non-negative and sum to 1, not reach {data.low:g} and sum to "
                f"{total:.10g}. Divide weights by their sum."
            )
        if abs(total - 1) > 1e-6:
            warnings.warn(f"probs sum to {total:.10g}; they were renormalised.", stacklevel=3)
        self._set(_weights=lazily(lambda p: p / total, given))

    @property
    def probs(self) -> Any:
        if self._weights is not None:
            return self._weights
        share = 1 / len(self)
        return lazily(lambda rows: np.full(len(rows), share), self.values)

    @cached_property
    def data(self) -> Blocks:
        """The row sums. Building this is the pass that finds their range."""
        totals = (
            self.values if self.values.ndim == 1 else lazily(partial(np.sum, axis=1), self.values)
        )
        data = blocks_of(totals, self._weights)
        if not math.isfinite(data.high - data.low):
            raise InputError("values and losses must be finite, but hold NaN or infinity.")
        return data

    def reweighted(self, weights: Callable[[Array, Array | None], Array], by: Blocks) -> "Streamed":
        """The same scenarios, with probabilities that a function gives for each block of `by`."""
        unit = by.unit
        return self.with_probs(
            lazily(lambda values, p: weights(values, p) * unit, by.values, by.probs)
        )

    def with_probs(self, probs: Any) -> "Streamed":
        twin = self._with(_weights=probs)
        if "data" in vars(self):
            twin._set(data=blocks_of(self.data.values, probs, (self.data.low, self.data.high)))
        return twin

    def law_of(self, loss: Loss) -> "Streamed":
        if loss is None:
            return self
        loss = checks.present_value("loss", loss)
        losses = (
            lazily(partial(apply, "loss", loss), self.values)
            if callable(loss)
            else self._column("loss", loss)
        )
        law = self._with(values=losses)
        vars(law).pop("data", None)
        return law

    def expect(self, function: Function, breaks: Sequence[float] = ()) -> float:
        if self.values.ndim == 2:
            return self.law_of(function).mean()
        return self.data.expect(partial(apply, "function", function))

    def mean(self) -> float:
        low = self.data.low
        return low + self.data.expect(lambda x: x - low)

    def var(self) -> float:
        mean = self.mean()
        return self.data.expect(lambda x: (x - mean) ** 2)

    def stop_loss(self, retention: float) -> float:
        return self.data.expect(lambda x: np.maximum(x - retention, 0.0))

    def sf(self, x: Any) -> Any:
        return elementwise(lambda at: self.data.expect(lambda values: values > at), x)

    def isf(self, tail: Any) -> Any:
        return elementwise(self.data.isf, tail)

    def support(self) -> tuple[float, float]:
        if self._weights is None:
            return self.data.low, self.data.high
        return self.data.range(possible=True)

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        return f"Discrete({len(self):,} scenarios, streamed)"

    def _column(self, name: str, data: Any) -> Any:
        lazy = is_dask(data) or isinstance(data, np.memmap | Computed)
        array = data if lazy else checks.real_array(name, data)
        _check_shape(name, array, (1,))
        if len(array) != len(self):
            raise InputError(
                f"{name} must have one entry a scenario, so {len(self)}, not {len(array)}."
            )
        return alike(self.values, array)


def _check_shape(name: str, array: Any, dimensions: tuple[int, ...]) -> None:
    if any(map(math.isnan, array.shape)):
        raise InputError(f"{name} has chunks of unknown size: call compute_chunk_sizes() on it.")
    if array.ndim not in dimensions or 0 in array.shape or array.dtype.kind not in "biuf":
        raise InputError(
            f"{name} must be real numbers with one row a scenario, not of shape {array.shape} "
            f"and type {array.dtype}."
        )
