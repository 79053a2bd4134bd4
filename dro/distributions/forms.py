"""Parametric forms: laws as functions of their parameters."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from dro import checks
from dro.checks import Array
from dro.distributions.base import Distribution
from dro.distributions.convert import as_distribution
from dro.errors import InputError

Range: TypeAlias = tuple[float, float]
Values: TypeAlias = Mapping[str, Any]
"""By name, each parameter's value, or an array with its value in each of several members."""

LINE = (-math.inf, math.inf)


class Summary(NamedTuple):
    """Facts about several members, one entry each. NaN marks invalid parameters."""

    mean: Array
    std: Array
    low: Array
    high: Array
    median: Array
    spread: Array  # from the 10% quantile to the 90% one

    def moved(self, loc: Any, scale: Any) -> "Summary":
        """The same for loc + scale * X."""
        mean, low, high, median = (loc + scale * x for x in (self.mean, *self[2:5]))
        return Summary(mean, scale * self.std, low, high, median, scale * self.spread)


class Form(checks.Immutable):
    """A function from named parameters to a distribution.

    Attributes
    ----------
    domains
        By parameter, the interval in which it makes sense.
    defaults
        The parameters that are fixed unless the user says otherwise.
    whole
        The parameters that must be whole numbers.
    unimodal
        Whether every member is known to have a single peak.
    """

    source: Any
    name: str
    domains: dict[str, Range]
    defaults: dict[str, float]
    whole: frozenset[str] = frozenset()
    unimodal = False

    def __init__(self, source: Callable[..., Any], name: str, domains: dict[str, Range]) -> None:
        self._set(source=source, name=name, domains=domains, defaults={})

    def member(self, values: Values) -> Distribution:
        """One law. Raises an `InputError` if the parameters are invalid."""
        try:
            law = as_distribution(self.source(**values), f"what {self.name} returns")
        except (ValueError, ArithmeticError) as error:
            raise InputError(f"{self.describe(values)} is not a distribution: {error}") from None
        return law._with(_origin=(self, dict(values)))

    def parameters_of(self, model: Distribution) -> dict[str, float] | None:
        """A model's parameters, if it was built from this form."""
        form, values = getattr(model, "_origin", (None, None))
        return values if form is not None and self.same_as(form) else None

    def same_as(self, other: "Form") -> bool:
        return bool(self.source == other.source)

    def members(self, values: Values) -> list[Distribution | None]:
        """Several laws, with None where the parameters are invalid."""

        def one(row: list[float]) -> Distribution | None:
            try:
                return (
                    None
                    if np.isnan(row).any()
                    else self.member(dict(zip(values, row, strict=True)))
                )
            except InputError:
                return None

        return [one(row) for row in np.column_stack(list(values.values())).tolist()]

    def summary(self, values: Values) -> Summary:
        def facts(law: Distribution) -> tuple[float, ...]:
            first, median, last = law.ppf(np.array([0.1, 0.5, 0.9]))
            return law.mean(), law.std(), *law.support(), median, last - first

        rows = [(math.nan,) * 6 if law is None else facts(law) for law in self.members(values)]
        return Summary(*np.array(rows).T)

    def known(self, names: Mapping[str, Any]) -> None:
        """Refuse a name that is not one of the parameters."""
        for name in names:
            if name not in self.domains:
                raise InputError(
                    f"{self.name} has no parameter {name!r}: it has {', '.join(self.domains)}."
                )

    def describe(self, values: Values) -> str:
        shown = [f"{k}={v:.7g}" for k, v in values.items() if v != self.defaults.get(k)]
        return f"{self.name}({', '.join(shown)})"
