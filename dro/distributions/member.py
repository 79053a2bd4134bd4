"""One law of a scipy.stats family, cheap to build and sound near the family's edges."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from dro.checks import Array
from dro.distributions import quadrature
from dro.distributions.base import Distribution, Function, apply
from dro.distributions.convert import as_distribution
from dro.distributions.forms import Summary, Values
from dro.distributions.parametric import Parametric
from dro.errors import InputError, SolverError

if TYPE_CHECKING:
    from dro.distributions.scipy_forms import ScipyForm


class Member(Parametric):
    """One law of a scipy.stats family.

    Attributes
    ----------
    parameters : dict
    law
        The frozen scipy object.
    """

    form: "ScipyForm"
    parameters: dict[str, float]

    def __init__(self, form: "ScipyForm", values: Values) -> None:
        values = {name: float(values[name]) for name in form.domains}
        ends = tuple(map(float, form.call("support", values)))
        self._set(form=form, parameters=values, lattice=form.lattice, _names={}, _support=ends)
        if math.isnan(ends[0]):
            raise InputError(f"{self!r} has invalid parameters.")

    @cached_property
    def law(self) -> Any:
        """Built on first use: freezing costs more than a search spends on a whole member."""
        return self.form.source(**self.parameters)

    @property
    def unimodal(self) -> bool:
        return self.form.unimodal

    def listed(self) -> Distribution:
        """The same law as a list of scenarios, where it has few enough values."""
        if not self.lattice:
            return self
        return as_distribution(self.law)._with(_origin=(self.form, self.parameters))

    def mean(self) -> float:
        return float(self._summary.mean[0])

    def var(self) -> float:
        return float(self._summary.std[0]) ** 2

    def stop_loss(self, retention: float) -> float:
        quick = float(self.form.stop_loss(self.parameters, retention, self._summary.mean)[0])
        return super().stop_loss(retention) if math.isnan(quick) else quick

    def expect(self, function: Function, breaks: Sequence[float] = ()) -> float:
        if self.lattice:
            return super().expect(function, breaks)
        narrow = self._narrowness > 300 or not self.isf(0.25) > self.ppf(0.25) + 1e-100
        by_density = partial(Parametric.expect, self, function, breaks)
        by_quantiles = partial(self._expect_by_quantiles, function)
        with suppress(SolverError):
            return by_quantiles() if narrow else by_density()
        return by_density() if narrow else by_quantiles()

    @property
    def _narrowness(self) -> float:
        """How far the law lies from zero, in spreads. Its quantiles' rounding grows with this."""
        facts = self._summary
        return abs(float(facts.median[0])) / (float(facts.spread[0]) + 1e-300)

    def _expect_by_quantiles(self, function: Function) -> float:
        """For the nearly degenerate members at a family's edge, whose density is of no use."""

        def logistic(z: Array) -> Array:
            return -np.logaddexp(0, z) - np.logaddexp(0, -z)

        def terms(z: Array, log_weights: Array) -> Array:
            tails = scipy.special.expit(-np.abs(z))
            x = np.append(self.ppf(tails[z < 0]), self.isf(tails[z >= 0]))
            heights = np.empty(len(z))
            heights[np.argsort(z >= 0, kind="stable")] = apply("the loss", function, x)
            return heights * np.exp(log_weights)

        with np.errstate(all="ignore"):
            edges = np.linspace(-60, 60, 13)
            coarse = terms(*quadrature.rule_on(logistic, edges))
            # Rounded quantiles are steps: resolve them only as far as they matter.
            cushion = max(1e3, 1e-2 * self._narrowness) * np.abs(coarse).sum()
            edges = quadrature.refine(
                logistic,
                edges,
                lambda *rule: terms(*rule) + cushion * np.exp(rule[1]),
            )
            each = terms(*quadrature.rule_on(logistic, edges))
            size = np.abs(each).sum()
        if not (np.isfinite(size) and np.abs(coarse[[0, -1]]).sum() <= 1e-12 * size):
            raise SolverError(f"The expectation under {self!r} depends on too far a tail.")
        return float(each.sum())

    def __repr__(self) -> str:
        return self.form.describe(self.parameters)

    @cached_property
    def _summary(self) -> Summary:
        return self.form.summary(self.parameters)

    def _call(self, method: str, *arguments: Any) -> Any:
        result = self.form.call(method, self.parameters, *arguments)
        return float(result) if np.ndim(result) == 0 else np.asarray(result, dtype=float)
