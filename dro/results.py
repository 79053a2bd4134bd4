"""What `robust_bound` and `sweep` return."""

import importlib
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

import numpy as np

from dro.checks import EPS, Array, Displayed, Sign
from dro.distributions import Discrete, Distribution
from dro.errors import SolverError
from dro.objectives.base import Objective
from dro.oracle import Extremum, Guarantee
from dro.sampling import Reweighting
from dro.sets.base import AmbiguitySet


class Result(Displayed):
    """A result that can be tabulated and drawn. The code for both loads on use."""

    def to_frame(self) -> Any:
        """The figures as a pandas DataFrame."""
        return importlib.import_module("dro.display").frame(self)

    def plot(self, ax: Any = None, kind: str | None = None) -> Any:
        """Draw the result with matplotlib, on `ax` if given, and return the Axes."""
        return importlib.import_module("dro.plot").draw(self, ax, kind)


class Certificate(NamedTuple):
    """The problem that was solved, and the evidence for its answer."""

    objective: Objective
    ambiguity: AmbiguitySet
    evidence: Extremum


@dataclass(frozen=True, eq=False, repr=False)
class Bound(Result):
    """One extreme of an objective over a set.

    Attributes
    ----------
    value : float
        The cautious end of the bracket, also `float(bound)`. Infinite when the extreme is.
    bracket : tuple of float
        Encloses the true extreme. One end is attained by `distribution`; the other comes from
        a dual or a theorem.
    sense : {"max", "min"}
    sharp : bool
        Whether the bracket is within tolerance.
    guarantee : {"proved", "numerical", "local"}
        Whether `value` rests on our own evaluation of a dual or a theorem; on a solver's
        report, quadrature or the search of a black-box function; or on a non-convex search.
    method : str
        The route that found it.
    multipliers : mapping
        By constraint, the rate at which the extreme moves with that constraint's limit.
    reason : str or None
        Why the value is infinite or the bracket is wide, and what would change that.
    """

    value: float
    bracket: tuple[float, float]
    sense: Literal["max", "min"]
    sharp: bool
    guarantee: Guarantee
    method: str
    multipliers: Mapping[str, Any]
    reason: str | None
    _certificate: Certificate = field(repr=False)

    @cached_property
    def distribution(self) -> Distribution | None:
        """The member that attains the inner end of the bracket, built on first use.

        It is near-extremal where the extreme is not attained, and None where the value is
        infinite or only an outer bound is known.
        """
        build = self._certificate.evidence.model
        return None if build is None else build()

    @cached_property
    def effective_sample_size(self) -> float | None:
        """1 / sum q^2 for the extremal model, if it reweights the baseline's scenarios."""
        return self._reweighting and self._reweighting.effective_size()

    @cached_property
    def standard_error(self) -> float | None:
        """The Monte Carlo error of `value`, if the baseline is an independent sample.

        It is known for one divergence ball around equally likely scenarios, and for the
        simulated bounds of partial knowledge; otherwise None. With a `warning` it is too small.
        """
        if (simulated := self._certificate.evidence.standard_error) is not None:
            return simulated
        return self._reweighting and self._reweighting.standard_error(
            self.multipliers.get("radius")
        )

    @cached_property
    def warning(self) -> str | None:
        """A sentence, if the bound rests on a handful of 100 or more equally likely scenarios."""
        return self._reweighting and self._reweighting.warning()

    @cached_property
    def _reweighting(self) -> Any:
        objective, ambiguity, _ = self._certificate
        if not isinstance(ambiguity.baseline, Discrete):
            return None
        return Reweighting.of(objective, ambiguity, self.distribution, self.value)

    def verify(self) -> bool:
        """Check membership, the attained value and the dual again, without a solver.

        Returns
        -------
        bool
            True.

        Raises
        ------
        SolverError
            If a check fails.
        """
        objective, ambiguity, evidence = self._certificate
        sign = 1 if self.sense == "max" else -1
        inner, outer = self.bracket[::sign]
        slack = _allowance(evidence) + 1e-10 * evidence.scale

        def require(holds: bool, complaint: str) -> None:
            if not holds:
                raise SolverError(f"The certificate does not hold: {complaint}.")

        require(self.value == outer, f"the value {self.value!r} is not its bracket's outer end")
        require(self.bracket[0] <= self.bracket[1], f"the bracket {self.bracket} is reversed")
        require(
            not self.sharp or inner == outer or sign * (outer - inner) <= _allowance(evidence),
            f"the bracket {self.bracket} is too wide to be sharp",
        )
        require(_same(self.multipliers, evidence.multipliers), "the multipliers are not the dual's")
        dual = evidence.dual()
        require(
            dual == outer or abs(dual - outer) <= slack, f"the dual gives {dual!r}, not {outer!r}"
        )
        if (model := self.distribution) is None:
            require(inner == evidence.attained, f"no model attains {inner!r}")
            return True
        breach = ambiguity.violation(model)
        require(breach <= 1e-6, f"the model lies outside the set, by {breach:.3g}")
        low, high = objective.reaches(model)
        require(
            low <= self.bracket[1] + slack and high >= self.bracket[0] - slack,
            f"the model gives {low!r}, outside the bracket {self.bracket}",
        )
        return True

    def __getstate__(self) -> dict[str, Any]:
        """For another process. The model is built and the dual evaluated now, since code stays."""
        objective, ambiguity, evidence = self._certificate
        model = evidence.model and partial(_identity, self.distribution)
        plain = replace(evidence, model=model, dual=partial(float, evidence.dual()), expect=None)
        state = {each.name: getattr(self, each.name) for each in fields(self)}
        certificate = Certificate(objective, ambiguity, plain)
        return {**state, "multipliers": dict(self.multipliers), "_certificate": certificate}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, multipliers=MappingProxyType(state["multipliers"]))

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        width = "" if self.sharp else f", bracket=({self.bracket[0]:.7g}, {self.bracket[1]:.7g})"
        text = f"Bound({self.sense}={self.value:.7g}{width}, {self.guarantee}, {self.method})"
        return "\n".join([text, *self._notes()])

    def _notes(self, prefix: str = "") -> list[str]:
        infinite = self.reason if math.isinf(self.value) else None
        return [f"  {prefix}{note}" for note in (infinite, self.warning) if note]


@dataclass(frozen=True, eq=False, repr=False)
class Interval(Result):
    """Both extremes of an objective over a set. It unpacks as `lower, upper`.

    Attributes
    ----------
    lower, upper : Bound
    baseline : float or None
        The objective under the set's baseline, if it has one.
    """

    lower: Bound
    upper: Bound
    baseline: float | None

    def verify(self) -> bool:
        """Verify both bounds."""
        return self.lower.verify() and self.upper.verify()

    def __iter__(self) -> Iterator[Bound]:
        return iter((self.lower, self.upper))

    def __repr__(self) -> str:
        middle = "" if self.baseline is None else f"baseline={self.baseline:.7g}, "
        text = f"Interval(lower={self.lower.value:.7g}, {middle}upper={self.upper.value:.7g})"
        return "\n".join([text, *self.lower._notes("lower: "), *self.upper._notes("upper: ")])


@dataclass(frozen=True, eq=False, repr=False)
class Curve(Result):
    """Bounds against the radius.

    Attributes
    ----------
    radii, lower, upper : ndarray
    baseline : float or None
    intervals : tuple of Interval
        The full result at each radius.
    """

    radii: Array
    lower: Array
    upper: Array
    baseline: float | None
    intervals: tuple[Interval, ...]

    def __repr__(self) -> str:
        return f"Curve({len(self.radii)} radii from {self.radii.min():g} to {self.radii.max():g})"


def certify(objective: Objective, ambiguity: AmbiguitySet, sign: Sign, found: Extremum) -> Bound:
    """A route's answer as a `Bound`. Raises if the route promised more than it reached."""
    outer, inner = float(found.bound) + 0.0, float(found.attained) + 0.0
    width, allowance = 0.0 if inner == outer else sign * (outer - inner), _allowance(found)
    if not width >= -allowance:
        message = f"The {found.method} route contradicts itself: {inner!r} against {outer!r}."
        raise SolverError(message, found.tried)
    bracket = (min(inner, outer), outer) if sign > 0 else (outer, max(inner, outer))
    if width > allowance and found.promised:
        raise SolverError(
            f"The {found.method} route did not reach a tolerance of {found.tol:g} for "
            f"{objective!r}. A larger tol would accept what it found.",
            found.tried,
            bracket,
        )
    sharp = width <= allowance
    return Bound(
        outer,
        bracket,
        "max" if sign > 0 else "min",
        sharp,
        found.guarantee,
        found.method,
        MappingProxyType(dict(found.multipliers)),
        None if sharp and not found.promised and math.isfinite(outer) else found.reason,
        Certificate(objective, ambiguity, found),
    )


def _allowance(found: Extremum) -> float:
    """The width of a sharp bracket: the tolerance, and the rounding of a value far from zero."""
    rounding = 32 * EPS * abs(found.bound) if math.isfinite(found.bound) else 0.0
    return float(found.tol * found.scale + rounding)


def _identity(value: Any) -> Any:
    return value


def _same(a: Mapping[str, Any], b: Mapping[str, Any]) -> bool:
    return a.keys() == b.keys() and all(np.array_equal(a[k], b[k], equal_nan=True) for k in a)
