"""The entry points: `robust_bound` and `sweep`."""

from typing import Any, Literal, overload

import numpy as np

from dro import checks, progress
from dro.checks import Sign
from dro.distributions import Discrete
from dro.errors import DroError, EmptySetError, InputError
from dro.objectives.base import Objective
from dro.objectives.expectation import Mean, as_objective
from dro.results import Bound, Curve, Interval, certify
from dro.routes import table
from dro.routes.request import Request
from dro.routes.wasserstein.choice import restated
from dro.sets.ball import Ball
from dro.sets.base import AmbiguitySet, Simplex, intersect, replaced
from dro.solvers.conic import solver_name


@overload
def robust_bound(
    objective: Any,
    ambiguity: AmbiguitySet,
    sense: Literal["both"] = ...,
    *,
    method: str = ...,
    solver: str | None = ...,
    tol: float | None = ...,
) -> Interval: ...


@overload
def robust_bound(
    objective: Any,
    ambiguity: AmbiguitySet,
    sense: Literal["max", "min"],
    *,
    method: str = ...,
    solver: str | None = ...,
    tol: float | None = ...,
) -> Bound: ...


def robust_bound(
    objective: Any,
    ambiguity: AmbiguitySet,
    sense: str = "both",
    *,
    method: str = "auto",
    solver: str | None = None,
    tol: float | None = None,
) -> Interval | Bound:
    """The best and worst value of an objective over a set of models.

    Parameters
    ----------
    objective : objective, array_like or function
        Such as `Mean()` or `CVaR(0.99)`. A bare array or function stands for its mean.
    ambiguity : set
        Such as `KLBall(model, 0.05) & Moments(mean=(1.4, 1.8))`.
    sense : {"both", "max", "min"}
    method : str
        "auto", or the name of one route. "conic" works for every convex set on scenarios, and
        is the way to cross-check the others.
    solver : str, optional
        An installed cvxpy solver. Naming one selects the conic route, with no fallback.
    tol : float, optional
        The width that the bracket may have, relative to the range of the loss (to 1 for a
        probability). By default 1e-9, or up to 1e-6 on routes that rest on a solver.

    Returns
    -------
    Interval, or a Bound for one sense

    Raises
    ------
    InputError, EmptySetError, UnsupportedError, SolverError

    Examples
    --------
    >>> model = dro.Discrete([0, 1, 10], [0.88, 0.10, 0.02])
    >>> dro.robust_bound(dro.Mean(), dro.KLBall(model, radius=0.02140665))
    Interval(lower=0.08219868, baseline=0.3, upper=0.652418)
    """
    checks.choice("sense", sense, ("both", "max", "min"))
    request = make_request(objective, ambiguity, method, solver, tol)
    if sense != "both":
        return answer(request, 1 if sense == "max" else -1)
    return Interval(answer(request, -1), answer(request, 1), _baseline_value(request))


def sweep(
    objective: Any,
    ambiguity: AmbiguitySet,
    radii: Any,
    *,
    method: str = "auto",
    solver: str | None = None,
    tol: float | None = None,
) -> Curve:
    """Both bounds at each of several radii.

    Parameters
    ----------
    objective, method, solver, tol
        As for `robust_bound`.
    ambiguity : set
        With exactly one ball, whose own radius is ignored.
    radii : array_like

    Examples
    --------
    >>> dro.sweep(dro.Mean(), dro.ChiSquareBall([0, 1], 0), [0, 0.04, 0.16]).upper.round(6)
    array([0.5, 0.6, 0.7])
    """
    sizes = checks.finite_array("radii", radii).copy()
    if sizes.ndim != 1 or sizes.min() < 0:
        raise InputError(
            f"radii must be a list of non-negative numbers, not {checks.brief(radii)}."
        )
    ball = only_ball(ambiguity)
    shared: dict[str, Any] = {}
    sets = [replaced(ambiguity, ball, ball.with_radius(radius)) for radius in sizes.tolist()]
    requests = [make_request(objective, each, method, solver, tol) for each in sets]
    baseline = _baseline_value(requests[0])
    intervals = []
    for request in progress.track(requests, "radii"):
        request.shared = shared
        intervals.append(Interval(answer(request, -1), answer(request, 1), baseline))
    lower, upper = np.array([(each.lower.value, each.upper.value) for each in intervals]).T
    return Curve(*map(checks.read_only, (sizes, lower, upper)), baseline, tuple(intervals))  # type: ignore[call-arg,arg-type]


def only_ball(ambiguity: AmbiguitySet) -> Ball:
    """The one ball in a set, whose radius a search or a sweep may vary."""
    balls = [part for part in checked_set(ambiguity).parts if isinstance(part, Ball)]
    if len(balls) != 1:
        raise InputError(
            f"ambiguity must hold exactly one ball, but {ambiguity!r} has {len(balls)}."
        )
    return balls[0]


def checked_set(ambiguity: Any) -> AmbiguitySet:
    if not isinstance(ambiguity, AmbiguitySet):
        raise InputError(
            "ambiguity must be a set such as dro.KLBall(baseline, radius), "
            f"not {checks.brief(ambiguity)}."
        )
    return ambiguity


def make_request(
    objective: Any,
    ambiguity: AmbiguitySet,
    method: str = "auto",
    solver: str | None = None,
    tol: float | None = None,
) -> Request:
    """Check the arguments, and fix any cvxpy variables and parameters at their present values."""
    if isinstance(objective, AmbiguitySet):
        raise InputError("The objective comes first and the set second.")
    whole = checked_set(ambiguity).fixed()
    goal = restated(as_objective(objective), whole).fixed()
    checks.choice("method", method, table.METHODS)
    if tol is not None:
        tol = checks.number("tol", tol, 1e-15, 1.0)
    if (
        whole.baseline is None
        and not whole.adapts
        and _lists_scenarios(goal)
        and not whole.scenarios
    ):
        whole = whole & Simplex(Discrete(goal.loss))
    return Request(goal, whole, table.solve, method, solver_name(solver), tol)


def answer(request: Request, sign: Sign) -> Bound:
    try:
        found = table.solve(request, sign)
    except EmptySetError as error:
        if error.conflict:
            raise
        raise EmptySetError(conflict=_conflict(request)) from None
    return certify(request.objective, request.ambiguity, sign, found)


def _lists_scenarios(objective: Objective) -> bool:
    loss = objective.loss
    return not (loss is None or callable(loss) or checks.is_expression(loss))


def _baseline_value(request: Request) -> float | None:
    baseline = request.ambiguity.baseline
    return None if baseline is None else request.objective.evaluate(baseline)


def _conflict(request: Request) -> list[str]:
    """The parts of an empty set, less each one without which it is still empty."""
    parts, scenarios = list(request.ambiguity.parts), request.ambiguity.scenarios
    for part in parts.copy():
        others = [other for other in parts if other is not part]
        if not others:
            break
        rest = intersect(others)
        if scenarios is not None and rest.scenarios is None:
            rest &= Simplex(scenarios)
        try:
            table.solve(request.changed(objective=Mean(), ambiguity=rest, method="auto"), 1)
        except EmptySetError:
            parts = others
        except DroError:
            pass  # undecided, so the part stays on the list
    return [repr(part) for part in parts]
