"""What every ambiguity set offers, and intersections."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from dro import checks
from dro.checks import Array
from dro.distributions import Discrete, Distribution, as_distribution
from dro.distributions.mixture import on_shared_points
from dro.errors import InputError
from dro.oracle import Extremum
from dro.solvers.rows import Rows


class AmbiguitySet(checks.Immutable, checks.Displayed, ABC):
    """A set of probability distributions. Sets are immutable, and `a & b` intersects them.

    A subclass states its meaning in `violation`, and its cvxpy form in `rows` if it is linear in
    the probabilities or else in `restrict`. With `maximize` as well, its bounds are proved.

    Attributes
    ----------
    baseline : distribution or None
        The model that the set is built around.
    polyhedral : bool
        Whether its cvxpy constraints are linear.
    adapts : bool
        Whether `scenarios` and `baseline` are only defaults, which give way to another set's.
    """

    baseline: Distribution | None = None
    polyhedral = False
    adapts = False

    @property
    def parts(self) -> tuple["AmbiguitySet", ...]:
        """The sets that this one intersects."""
        return (self,)

    @property
    def scenarios(self) -> Discrete | None:
        """The finite list of values on which every member lives, if the set has one."""
        return self.baseline if isinstance(self.baseline, Discrete) else None

    def constraints(self, q: Any, values: Any = None) -> list[Any]:
        """cvxpy constraints that hold when `q` is the probability vector of a member.

        Parameters
        ----------
        q : cvxpy expression of shape (n,)
        values : array_like or Discrete, optional
            The scenarios, for a set that has none of its own.

        Returns
        -------
        list of cvxpy constraints
            They include q >= 0 and sum(q) == 1.
        """
        import cvxpy as cp

        if not isinstance(q, cp.Expression) or q.ndim != 1:
            raise InputError(f"q must be a cvxpy vector, not {checks.brief(q)}.")
        scenarios = self._scenarios_or(values, q.size)
        if q.size != len(scenarios):
            raise InputError(
                f"q must have one entry for each of the {len(scenarios)} scenarios, not {q.size}."
            )
        return [q >= 0, cp.sum(q) == 1, *self.restrict(q, scenarios)]

    def contains(self, distribution: Any, tol: float = 1e-6) -> bool:
        """Whether a distribution is a member.

        Parameters
        ----------
        distribution
            A `Discrete`, a scipy.stats law, a sample, or one probability for each of the set's
            scenarios.
        tol : float
            The relative breach of a constraint that still counts as inside.
        """
        tol = checks.number("tol", tol, 0)
        return bool(self.violation(self._as_model(distribution)) <= tol)

    def __and__(self, other: "AmbiguitySet") -> "AmbiguitySet":
        if not isinstance(other, AmbiguitySet):
            raise InputError(f"& joins two ambiguity sets, but got {checks.brief(other)}.")
        return intersect([self, other])

    @abstractmethod
    def violation(self, model: Distribution) -> float:
        """How far outside the set a model lies, relative to the limit it breaks; 0 if inside."""

    def rows(self, scenarios: Discrete) -> Rows | None:
        """The set as linear constraints on the probabilities, if that is all it is."""
        return None

    def restrict(self, q: Any, scenarios: Discrete) -> list[Any]:
        """The cvxpy constraints, given that q is a probability vector."""
        rows = self.rows(scenarios)
        if rows is None:
            raise NotImplementedError(f"{type(self).__name__} must define rows or restrict.")
        return [constraint for _, _, constraint in row_constraints(rows.standardised()[0], q)]

    def maximize(self, heights: Array, atol: float) -> Extremum | None:
        """Bracket the largest `q @ heights` over this set alone, if it has a way of its own."""
        return None

    def fixed(self) -> "AmbiguitySet":
        """The set at the present values of any cvxpy parameters."""
        return self

    def _scenarios_or(self, values: Any, size: int) -> Discrete:
        if values is not None:
            given = values if isinstance(values, Discrete) else Discrete(values)
            if self.adapts:
                return given
            if self.scenarios is not None and not self.scenarios.same_scenarios(given):
                raise InputError(f"values differ from the scenarios that {self!r} already has.")
            return self.scenarios or given
        if self.scenarios is None:
            raise InputError(
                f"{self!r} has no scenarios of its own: pass them as constraints(q, values). "
                "dro.discretize turns a scipy distribution into scenarios."
            )
        return self.scenarios

    def _as_model(self, given: Any) -> Distribution:
        vector = isinstance(given, list | tuple) or getattr(given, "ndim", 0) == 1
        scenarios = self.scenarios if vector else None
        if scenarios is not None and checks.real_array("distribution", given).shape == (
            len(scenarios),
        ):
            q = scenarios.per_scenario("distribution", given)
            if q.min() > -1e-6 and abs(q.sum() - 1) < 1e-3:
                return scenarios.reweighted(np.maximum(q, 0.0))
        return as_distribution(given, "distribution")


class Intersection(AmbiguitySet):
    """The models that lie in each of several sets. Built by `&`."""

    _parts: tuple[AmbiguitySet, ...]

    def __init__(self, parts: Iterable[AmbiguitySet]) -> None:
        parts = tuple(parts)
        firm = [part for part in parts if not part.adapts]
        listed = [(part, part.scenarios) for part in firm if part.scenarios is not None]
        for part, scenarios in listed[1:]:
            if not scenarios.same_scenarios(listed[0][1]):
                raise InputError(
                    f"{listed[0][0]!r} and {part!r} must list the same scenarios in the same "
                    "order. Give both all the values, with probability zero where needed."
                )
        baselines = [part.baseline for part in (*firm, *parts) if part.baseline is not None]
        self._set(
            _parts=parts,
            baseline=baselines[0] if baselines else None,
            adapts=not listed and len(firm) < len(parts),
            polyhedral=all(part.polyhedral for part in parts),
        )

    @property
    def parts(self) -> tuple[AmbiguitySet, ...]:
        return self._parts

    @property
    def scenarios(self) -> Discrete | None:
        # A baseline comes first, since its probabilities are the best scale for a solver.
        ordered = sorted(self._parts, key=lambda part: (part.adapts, part.baseline is None))
        return next((found for part in ordered if (found := part.scenarios) is not None), None)

    def violation(self, model: Distribution) -> float:
        return max(part.violation(model) for part in self._parts)

    def restrict(self, q: Any, scenarios: Discrete) -> list[Any]:
        return [constraint for part in self._parts for constraint in part.restrict(q, scenarios)]

    def fixed(self) -> AmbiguitySet:
        return self._with(_parts=tuple(part.fixed() for part in self._parts))

    def __repr__(self) -> str:
        return " & ".join(map(repr, self._parts))


class Simplex(AmbiguitySet):
    """Every distribution on a list of scenarios."""

    polyhedral = True
    _scenarios: Discrete

    def __init__(self, scenarios: Discrete) -> None:
        self._set(_scenarios=scenarios)

    @property
    def scenarios(self) -> Discrete:
        return self._scenarios

    def violation(self, model: Distribution) -> float:
        return 0.0 if probs_on(self._scenarios, model) is not None else np.inf

    def rows(self, scenarios: Discrete) -> Rows:
        return Rows.stack([], len(scenarios))

    def __repr__(self) -> str:
        return f"any model on {self._scenarios!r}"


def intersect(sets: Iterable[AmbiguitySet]) -> AmbiguitySet:
    parts = list({id(part): part for whole in sets for part in whole.parts}.values())
    return parts[0] if len(parts) == 1 else Intersection(parts)


def replaced(whole: AmbiguitySet, old: AmbiguitySet, *new: AmbiguitySet) -> AmbiguitySet:
    """An intersection with one of its parts swapped for others."""
    return intersect(s for part in whole.parts for s in (new if part is old else (part,)))


def row_constraints(rows: Rows, q: Any) -> list[tuple[Any, float, Any]]:
    """cvxpy constraints, each with its rows and the sign that turns its dual into prices."""
    equal = rows.lower == rows.upper
    kinds: list[tuple[Any, float, Callable[[Any, Any], Any]]] = [
        (equal, 1.0, lambda means, at: means == rows.upper[at]),
        (~equal & (rows.upper < np.inf), 1.0, lambda means, at: means <= rows.upper[at]),
        (~equal & (rows.lower > -np.inf), -1.0, lambda means, at: means >= rows.lower[at]),
    ]
    chosen = [(np.flatnonzero(mask), sign, build) for mask, sign, build in kinds if mask.any()]
    return [(at, sign, build(rows.matrix[at] @ q, at)) for at, sign, build in chosen]


def probs_on(scenarios: Discrete, model: Distribution) -> Array | None:
    """A model's probability for each scenario; None if it puts mass anywhere else.

    Scenarios with equal values share that value's mass as the scenarios' own probabilities do.
    """
    if not isinstance(model, Discrete) or model.values.shape[1:] != scenarios.values.shape[1:]:
        return None
    if scenarios.same_scenarios(model):
        return model.probs
    _, (own, theirs), (places, _) = on_shared_points([scenarios, model])
    counts = np.bincount(places, minlength=len(own))
    if theirs[counts == 0].any():
        return None
    with np.errstate(all="ignore"):
        shares = np.where(own[places] > 0, scenarios.probs / own[places], 1 / counts[places])
    return np.asarray(theirs[places] * shares)
