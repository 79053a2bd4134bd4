"""Weighted averages of many members of one family."""

import math
import warnings
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from dro import checks
from dro.checks import Array
from dro.distributions.base import tail_limit
from dro.distributions.density import Density
from dro.distributions.forms import Summary
from dro.distributions.interpolant import Interpolant
from dro.distributions.scipy_forms import ScipyForm

_BLOCK = 2**17
_MANY = 200


class ParameterMixture(Density):
    """A loss whose parameters are drawn first, from a finite list of nodes.

    It offers `cdf`, `sf`, `pdf`, `ppf`, `mean`, `std`, `limited_mean` and `stop_loss`, and serves
    wherever a baseline does.

    Attributes
    ----------
    nodes : dict of ndarray
        Each parameter's value at each node.
    weights : ndarray
    notes : tuple of str
        Where the nodes cannot stand for the law of the parameters: its probability outside the
        parameter space, and moments that do not exist.
    """

    form: ScipyForm
    nodes: dict[str, Array]
    weights: Array
    notes: tuple[str, ...]
    _missing: Mapping[str, str]

    def __init__(
        self,
        form: ScipyForm,
        nodes: Mapping[str, Array],
        weights: Array,
        notes: tuple[str, ...] = (),
        missing: Mapping[str, str] | None = None,
    ) -> None:
        self._set(
            form=form,
            nodes={name: checks.read_only(column) for name, column in nodes.items()},
            weights=checks.read_only(weights / weights.sum()),
            lattice=form.lattice,
            notes=(*notes, *(missing or {}).values()),
            _missing=missing or {},
        )

    def logpdf(self, x: Any) -> Any:
        worthwhile = np.size(x) >= 100 or "_interpolant" in vars(self)
        if self.lattice or len(self.weights) <= _MANY or not worthwhile or np.ndim(x) == 0:
            return self._exact_logpdf(x)
        return self._interpolant(np.asarray(x, dtype=float).ravel()).reshape(np.shape(x))

    def cdf(self, x: Any) -> Any:
        return self._across("cdf", x, lambda table: np.minimum(table @ self.weights, 1.0))

    def sf(self, x: Any) -> Any:
        return self._across("sf", x, lambda table: np.minimum(table @ self.weights, 1.0))

    def ppf(self, level: Any) -> Any:
        level = np.asarray(level, dtype=float)
        if self.lattice:
            return super().isf(tail_limit(level))
        return self._quantile(level, 1 - level)

    def isf(self, tail: Any) -> Any:
        tail = np.asarray(tail, dtype=float)
        return super().isf(tail) if self.lattice else self._quantile(1 - tail, tail)

    def support(self) -> tuple[float, float]:
        return self._support

    def mean(self) -> float:
        return self._reported("mean", self._mean)

    def var(self) -> float:
        if not math.isfinite(self._mean):
            return math.inf
        spreads = self._summary.std**2 + (self._summary.mean - self._mean) ** 2
        return self._reported("variance", float(self.weights @ spreads))

    def stop_loss(self, retention: float) -> float:
        if self._mean == math.inf:
            return math.inf
        return self._reported("mean", super().stop_loss(retention))

    def to_frame(self) -> Any:
        """The nodes as a pandas DataFrame, with their weights and their own moments."""
        import pandas as pd

        moments = {"mean": self._summary.mean, "std": self._summary.std}
        return pd.DataFrame({**self.nodes, "weight": self.weights, **moments}, copy=True)

    def __repr__(self) -> str:
        return f"ParameterMixture({self.form.name}, {len(self.weights):,} nodes)"

    @cached_property
    def _summary(self) -> Summary:
        return self.form.summary(self.nodes)

    @cached_property
    def _mean(self) -> float:
        with np.errstate(invalid="ignore"):
            return float(self.weights @ self._summary.mean)

    @cached_property
    def _support(self) -> tuple[float, float]:
        return float(self._summary.low.min()), float(self._summary.high.max())

    @cached_property
    def _interpolant(self) -> Interpolant:
        return Interpolant(self._exact_logpdf, self._support[0], self.ppf([0.25, 0.5, 0.75]))

    def _reported(self, moment: str, value: float) -> float:
        if moment in self._missing and math.isfinite(value):
            warnings.warn(self._missing[moment], stacklevel=3)
        return value

    def _exact_logpdf(self, x: Any) -> Any:
        def average(table: Array) -> Array:
            top = np.nan_to_num(table.max(axis=1), posinf=0.0, neginf=0.0)
            with np.errstate(all="ignore"):
                return top + np.log(np.exp(table - top[:, None]) @ self.weights)

        return self._across("logpdf", x, average)

    def _across(self, method: str, x: Any, combine: Callable[[Array], Array]) -> Any:
        """Combine a method's answers over the nodes, a block of points at a time."""
        points, rows = (
            np.asarray(x, dtype=float).reshape(-1, 1),
            max(_BLOCK // len(self.weights), 1),
        )
        blocks = [
            combine(self.form.call(method, self.nodes, points[start : start + rows]))
            for start in range(0, len(points), rows)
        ]
        answers = np.concatenate([np.zeros(0), *blocks]).reshape(np.shape(x))
        return float(answers) if answers.ndim == 0 else answers

    def _quantile(self, level: Array, tail: Array) -> Any:
        """From the nearer tail, between the least and the largest of the nodes' own quantiles."""
        found = np.empty(level.shape)
        for side, share, inverse, direct in (
            (1, level, "ppf", self.cdf),
            (-1, tail, "isf", self.sf),
        ):
            chosen = (level <= 0.5) == (side > 0)
            low = self._across(inverse, share[chosen], lambda table: table.min(axis=1))
            high = self._across(inverse, share[chosen], lambda table: table.max(axis=1))
            found[chosen] = self._root(direct, share[chosen], low, high)
        found[level == 0], found[tail == 0] = self._support
        return float(found) if found.ndim == 0 else found

    def _root(
        self, function: Callable[[Array], Array], target: Array, low: Array, high: Array
    ) -> Array:
        from scipy.optimize.elementwise import find_root

        # In this coordinate a bracket may span hundreds of powers of ten.
        origin = (
            self._support[0] if math.isfinite(self._support[0]) else np.median(self._summary.median)
        )
        unit = 1e-300 if math.isfinite(self._support[0]) else float(self._summary.spread.min())

        def stretched(x: Array) -> Array:
            gap = np.clip(x - origin, -1e300, 1e300)
            return np.sign(gap) * (np.log(np.abs(gap) + unit) - math.log(unit))

        def plain(y: Array) -> Array:
            return origin + np.sign(y) * (np.exp(np.abs(y) + math.log(unit)) - unit)

        def miss(x: Array, target: Array) -> Array:
            return np.log(function(x) + 1e-320) - np.log(target)

        with np.errstate(all="ignore"):
            ends = stretched(low) - 1e-6, stretched(high) + 1e-6
            rough = find_root(
                lambda y, t: miss(plain(y), t),
                ends,
                args=(target,),
                tolerances={"xatol": 1e-6, "fatol": 0},
            )
            near = plain(rough.x - 2e-6), plain(rough.x + 2e-6)
            fine = find_root(miss, near, args=(target,), tolerances={"fatol": 1e-15})
            return np.where(
                fine.success, fine.x, np.where(rough.success, plain(rough.x), low / 2 + high / 2)
            )
