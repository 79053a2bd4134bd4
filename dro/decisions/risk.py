"""A worst case as a convex function of cvxpy variables."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
import scipy

from dro import checks
from dro.bound import answer, make_request, robust_bound
from dro.checks import Array
from dro.decisions.duals import Form, Hinge, largest_mean
from dro.decisions.slopes import NoSlope, Tape, data_size
from dro.decisions.terms import check_convex, integrand, linearised, mapped
from dro.distributions import Discrete
from dro.errors import EmptySetError, UnsupportedError
from dro.objectives.base import Objective
from dro.objectives.reading import called, per_scenario
from dro.oracle import Extremum
from dro.results import Bound, certify
from dro.sets.ball import Ball
from dro.sets.base import AmbiguitySet
from dro.sets.power_ball import PowerBall
from dro.sets.wasserstein import WassersteinBall


class Cut(NamedTuple):
    """The worst case at a point, and a plane below it everywhere.

    Attributes
    ----------
    value, height
        The cautious end of the worst case, and the plane's height at the point.
    spread
        How much the loss varies, in the units of the value.
    """

    value: float
    height: float
    slope: Array
    spread: float


class Risk(ABC):
    """An objective whose losses depend on a decision, and the set that judges it.

    Attributes
    ----------
    expressions
        cvxpy expressions that hold every variable on which the losses depend.
    """

    expressions: list[Any]

    def __init__(self, objective: Objective, ambiguity: AmbiguitySet) -> None:
        self.objective, self.ambiguity = objective, ambiguity

    @abstractmethod
    def form(self) -> Form:
        """The worst case in cvxpy's terms."""

    @abstractmethod
    def frozen(self, loss: Any, tape: Tape) -> Any:
        """One of the losses at the tape's point, in numbers."""

    @abstractmethod
    def listed(self, loss: Any, model: Discrete) -> Any:
        """One of the losses as a cvxpy vector, with an entry for each of a model's scenarios."""

    def on_rows(self, loss: Any, rows: Array) -> Any:
        """One of the losses, for a baseline made of some of the scenarios."""
        return loss

    @property
    def program_size(self) -> float:
        """About how many numbers `form` holds; infinite if decomposition is better at any size."""
        return math.inf

    def check_not_empty(self) -> None:  # noqa: B027 (most sets cannot be empty)
        """Raise an `EmptySetError` if the set has no member."""

    def split(self) -> tuple["Risk | None", Any]:
        """A simpler risk and a small convex expression that add up to this one."""
        return self, 0.0

    def extremum(self, tape: Tape, atol: float = math.inf) -> tuple[Objective, Extremum]:
        """The objective in numbers at the tape's point, and its worst case."""
        seen: list[Any] = []

        def frozen(loss: Any) -> Any:
            """Terms are quickest where they share one array."""
            seen.append(self.frozen(loss, tape))
            return next((other for other in seen[:-1] if _same(other, seen[-1])), seen[-1])

        request = make_request(mapped(self.objective, frozen), self.ambiguity)
        try:
            found = request.solve(request, 1)
        except EmptySetError:
            answer(request, 1)  # names the conflict
            raise
        # Only a route that needs no solver can be asked for more than it offers.
        if found.gap > atol and found.scale > 0 and found.tol <= 1e-9:
            closer = request.solve(request.changed(tol=max(atol / found.scale, 1e-13)), 1)
            found = min(found, closer.judged(found.scale, found.tol), key=lambda each: each.gap)
        return request.objective, found

    def bound(self, tape: Tape, atol: float = math.inf) -> Bound:
        objective, found = self.extremum(tape, atol)
        return certify(objective, self.ambiguity.fixed(), 1, found)

    def cut(self, tape: Tape, atol: float) -> Cut:
        """Any member of the set gives a plane below the worst case. The worst one touches it."""
        found = self.extremum(tape, atol)[1]
        model = found.model() if found.model and math.isfinite(found.bound) else None
        if not isinstance(model, Discrete):
            raise UnsupportedError(
                f"minimize needs a finite worst case and a worst model on scenarios, which "
                f"{self.ambiguity!r} does not give here. Put the set on scenarios, with "
                "dro.discretize or Moments(support=values)."
            )
        height, slope, spread, q = 0.0, np.zeros(tape.size), 0.0, model.probs
        for weight, term in self.objective.terms:
            loss = self.listed(term.loss, model)
            losses = tape.value(loss)
            weights, value = linearised(term, model, losses)
            if not loss.is_constant():
                few = np.count_nonzero(weights) < len(weights) / 16
                seeds = scipy.sparse.csr_array(weights[None]) if few else weights[None]
                slope += weight * tape.pull(loss, seeds)[0]
            height += weight * value
            spread += weight * float(np.abs(weights) @ np.abs(losses - q @ losses))
        if not np.isfinite(slope).all():
            raise NoSlope("the loss has no finite slope there")
        return Cut(found.bound, height, slope, spread)

    def curvature(self, tape: Tape) -> Array:
        """A matrix that says which changes to the decision alter the risk most."""
        return np.zeros((tape.size, tape.size))


class ScenarioRisk(Risk):
    """Losses with one entry for each of the set's scenarios."""

    def __init__(self, objective: Objective, ambiguity: AmbiguitySet, scenarios: Discrete) -> None:
        import cvxpy as cp

        def vector(loss: Any) -> Any:
            if callable(loss) and checks.is_expression(result := called(loss, scenarios.values)):
                return result
            if checks.is_expression(loss):
                return per_scenario(loss, len(scenarios))
            return cp.Constant(scenarios.per_scenario("loss", loss))

        objective = mapped(objective, vector)
        for _, term in objective.terms:
            check_convex(term, term.loss)
        super().__init__(objective, ambiguity)
        self.scenarios = scenarios
        self.expressions = list({id(t.loss): t.loss for _, t in objective.terms}.values())

    def check_not_empty(self) -> None:
        whole = self.ambiguity
        radii = [part.radius for part in whole.parts if isinstance(part, Ball)]
        unknown = any(checks.is_expression(radius) and radius.value is None for radius in radii)
        if not (unknown or isinstance(whole, Ball)):
            robust_bound(np.linspace(0.0, 1.0, len(self.scenarios)), whole, "max", tol=1e-2)

    def form(self) -> Form:
        parts = [integrand(term, weight) for weight, term in self.objective.terms]
        hinges = [own for own, _ in parts if isinstance(own, Hinge)]
        heights = sum(own for own, _ in parts if not isinstance(own, Hinge))
        value, constraints = largest_mean(self.ambiguity, self.scenarios, heights, hinges)
        return Form(value + sum(rest for _, rest in parts), constraints)

    def frozen(self, loss: Any, tape: Tape) -> Any:
        if not np.isfinite(losses := tape.value(loss)).all() and not loss.is_constant():
            raise NoSlope("the loss is not finite there")
        return losses

    def listed(self, loss: Any, model: Discrete) -> Any:
        if not self.scenarios.same_scenarios(model):
            raise UnsupportedError(f"The worst model of {self.ambiguity!r} left its scenarios.")
        return loss

    def on_rows(self, loss: Any, rows: Array) -> Any:
        return loss[rows]

    @property
    def program_size(self) -> float:
        terms, count = [term for _, term in self.objective.terms], len(self.scenarios)
        parts = self.ambiguity.parts
        try:
            curved = [part for part in parts if part.rows(self.scenarios) is None]
        except UnsupportedError:  # not convex, so it has no dual
            return math.inf
        if len(curved) == 1 and isinstance(curved[0], PowerBall):
            return math.inf  # its routes are quick, and its cones are hard on a solver
        if any(isinstance(part, WassersteinBall) and not part.on_a_line for part in parts):
            count *= count
        return data_size(self.expressions) + 10 * count * len(terms)

    def curvature(self, tape: Tape) -> Array:
        """The covariance of the scenarios' gradients, from a sample."""
        count = len(self.scenarios)
        rows = np.arange(0, count, max(count // 2000, 1))
        seeds = scipy.sparse.eye_array(count, format="csr")[rows]
        slopes = np.vstack([tape.pull(loss, seeds) for loss in self.expressions])
        slopes -= slopes.mean(axis=0)
        return np.asarray(slopes.T @ slopes / len(slopes))


def _same(a: Any, b: Any) -> bool:
    return isinstance(a, np.ndarray) and np.array_equal(a, b)
