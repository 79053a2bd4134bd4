"""The user's own cvxpy constraints as a set."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from dro import checks
from dro.distributions import Discrete, Distribution
from dro.errors import InputError, SolverError
from dro.sets.base import AmbiguitySet, probs_on
from dro.solvers.conic import attempts


class Custom(AmbiguitySet):
    """The models whose probability vector satisfies your own convex constraints.

    Bounds over such a set are "numerical": two solver runs must agree, but there is no dual
    that `dro` can evaluate for itself.

    Parameters
    ----------
    build : function
        From a cvxpy vector q to a list of cvxpy constraints. It may make variables of its own.
    values : array_like or Discrete, optional
        The scenarios, unless they come from another set in an intersection.

    Examples
    --------
    >>> capped = dro.Custom(lambda q: [q <= 0.5], values=[1, 2, 6])
    >>> round(dro.robust_bound(dro.Mean(), capped, "max").value, 6)
    4.0
    """

    build: Callable[[Any], Any]
    _scenarios: Discrete | None

    def __init__(self, build: Callable[[Any], Any], values: Any = None) -> None:
        if not callable(build):
            raise InputError(f"build must be a function of q, not {checks.brief(build)}.")
        listed = values if values is None or isinstance(values, Discrete) else Discrete(values)
        self._set(build=build, _scenarios=listed)

    @property
    def scenarios(self) -> Discrete | None:
        return self._scenarios

    def restrict(self, q: Any, scenarios: Discrete) -> list[Any]:
        import cvxpy as cp

        try:
            built = self.build(q)
        except (ValueError, IndexError, TypeError) as error:
            raise InputError(f"build failed on a q of {q.size} probabilities: {error}") from error
        constraints = list(built) if isinstance(built, list | tuple) else [built]
        for constraint in constraints:
            if not isinstance(constraint, cp.Constraint):
                raise InputError(f"build must return cvxpy constraints, not {checks.brief(built)}.")
            if not constraint.is_dcp():
                raise InputError(f"build returned a constraint that is not convex: {constraint}.")
        return constraints

    def violation(self, model: Distribution) -> float:
        import cvxpy as cp

        scenarios = self._scenarios or model
        given = probs_on(scenarios, model) if isinstance(scenarios, Discrete) else None
        if given is None or not isinstance(scenarios, Discrete):
            return math.inf
        q = cp.Variable(len(given), value=given)
        constraints = self.restrict(q, scenarios)
        if all(variable is q for each in constraints for variable in each.variables()):
            with np.errstate(all="ignore"):
                return max(map(relative_violation, constraints), default=0.0)
        # Only a solver can choose the other variables.
        nearest = cp.Problem(cp.Minimize(cp.norm1(q - given)), constraints)
        log: list[str] = []
        for status in attempts(nearest, None, log):
            if status in ("optimal", "infeasible"):
                return max(float(nearest.value), 0.0)
        raise SolverError(f"Could not decide membership of {self!r}.", log)

    def _scenarios_or(self, values: Any, size: int) -> Discrete:
        if values is None and self._scenarios is None:
            return Discrete(np.arange(size))
        return super()._scenarios_or(values, size)

    def __repr__(self) -> str:
        return f"Custom({checks.brief(self.build)})"


def relative_violation(constraint: Any) -> float:
    """A cvxpy constraint's breach at the present values, relative to the size of its sides."""
    breach = float(np.max(constraint.violation()))
    if not math.isfinite(breach):
        return math.inf
    return breach / max(1.0, *(float(np.max(np.abs(side.value))) for side in constraint.args))
