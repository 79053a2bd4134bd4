"""`minimize`, and the `Decision` that it returns."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dro import checks
from dro.checks import EPS
from dro.decisions.expressions import as_risk
from dro.decisions.master import Master, risks_in, size_of
from dro.decisions.risk import Risk
from dro.decisions.slopes import NoSlope, data_size, variables_of
from dro.distributions import Distribution
from dro.errors import InputError, SolverError, UnsupportedError
from dro.results import Bound
from dro.sets.base import AmbiguitySet
from dro.solvers.bundle import Bundle

DIRECT_LIMIT = 200_000
"""A direct program with more numbers than this is quicker by decomposition."""


@dataclass(frozen=True, eq=False, repr=False)
class Decision:
    """The least worst case. The decision itself is in the cvxpy variables.

    Attributes
    ----------
    value : float
        The worst case of the chosen decision plus its cost, also `float(decision)`.
    bracket : tuple of float
        Encloses the least value that any feasible decision has. Its upper end is `value`.
    bound : Bound
        The worst case of the chosen decision, without the cost.
    method : {"direct", "decomposition"}
    """

    value: float
    bracket: tuple[float, float]
    method: str
    bound: Bound = field(repr=False)
    _cost: float = field(repr=False)
    _floor: float = field(repr=False)

    @property
    def distribution(self) -> Distribution | None:
        """The worst model for the chosen decision."""
        return self.bound.distribution

    def verify(self) -> bool:
        """Verify the worst case of the chosen decision, and that the bracket holds it.

        The lower end is compared with the one that the program gave, which is not solved again.
        Later changes to the cvxpy variables make no difference.

        Returns
        -------
        bool
            True.

        Raises
        ------
        SolverError
            If a check fails.
        """
        self.bound.verify()
        worth = self.bound.value + self._cost
        if (self.value, self.bracket) != (worth, (min(self._floor, worth), worth)):
            raise SolverError(
                f"The certificate does not hold: the decision is worth {worth!r} and none is below "
                f"{self._floor!r}, but the value is {self.value!r} and the bracket {self.bracket}."
            )
        return True

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        return f"Decision(value={self.value:.7g}, {self.method})"


def minimize(
    objective: Any,
    ambiguity: AmbiguitySet,
    constraints: Iterable[Any] = (),
    *,
    cost: Any = 0.0,
    method: str = "auto",
    tol: float = 1e-7,
) -> Decision:
    """Choose the cvxpy variables that make the worst case least, and fill them in.

    Parameters
    ----------
    objective, ambiguity
        As for `worst_case`. No dual is needed, so a concave `Distortion` works too, as do sets
        that are not convex, and moment sets with a loss that is a function of the values.
    constraints : list of cvxpy constraints
        They may hold `worst_case` and `best_case`, and integer variables.
    cost : convex cvxpy scalar, optional
        Added to the worst case.
    method : {"auto", "direct", "decomposition"}
        One cone program that holds every scenario, or a small one that learns the worst case
        from the routes of `robust_bound`.
    tol : float
        The width of the bracket and the breach of a worst-case constraint, relative to the value.

    Raises
    ------
    InputError
        Also if the problem is infeasible or unbounded.
    EmptySetError, UnsupportedError, SolverError
        After any error the variables are as they were.

    Examples
    --------
    >>> import cvxpy as cp
    >>> returns = dro.datasets.eu_stock_returns().to_numpy()
    >>> x = cp.Variable(4, nonneg=True)
    >>> risk = dro.CVaR(0.95, -returns @ x)
    >>> decision = dro.minimize(risk, dro.KLBall(returns, 0.01), [cp.sum(x) == 1])
    >>> round(decision.value, 4), x.value.round(2)
    (0.0216, array([0.  , 0.01, 0.  , 0.99]))
    """
    checks.choice("method", method, ("auto", "direct", "decomposition"))
    tol = checks.number("tol", tol, 1e-10, 1.0)
    risk = as_risk(objective, ambiguity)
    cost, constraints = checked_cost(cost), checked_constraints(constraints)
    risks = risks_in(risk, cost, constraints)
    for each in risks:
        each.ambiguity.fixed()  # a radius without a value fails here, by name
    losses = [loss for each in risks for loss in each.expressions]

    def solved(way: str) -> Decision:
        return _solved(Master(risk, cost, constraints, way == "direct", tol), risk, cost)

    with variables_restored([*losses, cost, *constraints]):
        if method != "auto":
            return solved(method)
        small = sum(each.program_size for each in risks) <= DIRECT_LIMIT
        try:
            return solved("direct" if small else "decomposition")
        except (SolverError, UnsupportedError) as error:
            if not small and isinstance(error, SolverError) and data_size(losses) > DIRECT_LIMIT:
                raise
            try:
                return solved("decomposition" if small else "direct")
            except UnsupportedError:
                raise error from None


@contextmanager
def variables_restored(expressions: list[Any], always: bool = False) -> Iterator[None]:
    """Put the variables' values back after an error, or in any case."""
    before, failed = [(v, v.value) for v in variables_of(expressions)], True
    try:
        yield
        failed = False
    finally:
        for variable, value in before if failed or always else ():
            variable.save_value(value)


def _solved(master: Master, risk: Risk, cost: Any) -> Decision:
    program, tol = master.program, master.tol
    way = "decomposition" if master.risks else "direct"
    scales = program.scales()
    status, point, lower, unit = program.minimize(master.costs * (way == "direct"), scales)
    allowed = 3e-10 * unit
    if status == "solved" and master.risks:
        bundle = Bundle(master.costs, master.columns, master.probe, master.curvature, tol)
        status, best, lower = bundle.minimize(program, point)
        if status == "failed":
            tried = f"decomposition stopped in round {bundle.probes}"
            raise SolverError(
                f"minimize did not reach a tolerance of {tol:g}.",
                [f"{tried}, as {master.obstacle}" if master.obstacle else tried],
                best and (lower, best.value),
            )
        if best is not None:
            point, allowed = best.point, abs(best.value - lower) + best.noise
    if status == "infeasible":
        raise InputError("The problem is infeasible: no decision satisfies the constraints.")
    if status == "unbounded":
        risk.check_not_empty()  # the dual of an empty set is unbounded too
        raise InputError(
            "The problem is unbounded: some decisions make the worst case arbitrarily low. "
            "Add constraints that limit their size."
        )
    if status != "solved":
        raise SolverError("minimize found no decision.", [f"the {way} program failed its checks"])
    least = np.maximum(scales.columns, np.abs(point[master.columns]).max(initial=0.0))
    if (breach := program.breach(point, least / 10)) > 1e-6:
        tried = f"the {way} program missed a constraint by {breach:.2g} of its size"
        raise SolverError("minimize found no decision.", [tried])
    try:
        bound = risk.bound(master.filled(point), tol * abs(lower) / 8)
    except NoSlope as error:
        raise SolverError("minimize stopped outside the domain of the loss.") from error
    with np.errstate(all="ignore"):
        spent = float(cost.value)
    value, lower = bound.value + spent, float(lower)
    allowed += tol * size_of(value, bound._certificate.evidence.scale) + 64 * EPS * abs(value)
    if not abs(value - lower) <= allowed + bound.bracket[1] - bound.bracket[0] < math.inf:
        raise SolverError(
            f"minimize did not reach a tolerance of {tol:g}.",
            [f"the {way} program gave {lower:.12g}, but its decision is worth {value:.12g}"],
        )
    return Decision(value, (min(lower, value), value), way, bound, spent, lower)


def checked_cost(cost: Any) -> Any:
    import cvxpy as cp

    if not checks.is_expression(cost):
        return cp.Constant(checks.number("cost", cost))
    if not (cost.is_scalar() and cost.is_convex()):
        raise InputError(f"cost must be a convex cvxpy scalar, not {checks.brief(cost)}.")
    return cp.sum(cost) if cost.ndim else cost


def checked_constraints(constraints: Any) -> list[Any]:
    import cvxpy as cp

    listed = list(constraints) if isinstance(constraints, Iterable) else [constraints]
    for place, constraint in enumerate(listed):
        if not isinstance(constraint, cp.Constraint):
            raise InputError(
                f"constraints[{place}] must be a cvxpy constraint, not {checks.brief(constraint)}."
            )
        if not constraint.is_dcp():
            raise InputError(f"constraints[{place}] is not convex by cvxpy's rules.")
    return listed
