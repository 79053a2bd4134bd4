"""Clarabel and HiGHS on well-scaled data, with each answer checked against the equations."""

import math
from typing import Any, Literal, NamedTuple

import numpy as np

from dro.checks import Array

_RESIDUAL = 1e-8
_ATTEMPTS = ((0.99, 1e-10), (0.8, 1e-8), (0.8, 1e-6), (0.6, 1e-12))
"""Clarabel's longest step and its regularisation. Too much of that blurs nearly parallel rows."""


class Cone(NamedTuple):
    """A run of rows. `shape` is the side of a semidefinite cone or a power cone's exponents."""

    kind: Literal["zero", "nonneg", "soc", "psd", "exp", "power"]
    size: int
    shape: Any = None


class Outcome(NamedTuple):
    """A point and a lower bound, with the size of the objective as the solver saw it."""

    status: Literal["solved", "infeasible", "unbounded", "failed"]
    point: Array = np.empty(0)
    bound: float = -math.inf
    unit: float = 0.0


def interior_point(
    square: Any, costs: Array, matrix: Any, limits: Array, cones: tuple[Cone, ...]
) -> Outcome:
    """Minimise costs @ y + y @ square @ y / 2. Only a linear objective gets a bound."""
    import clarabel  # type: ignore[import-untyped,unused-ignore]

    best, kinds = Outcome("failed"), [_clarabel_cone(cone) for cone in cones if cone.size]
    for step, regularisation in _ATTEMPTS:
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.direct_solve_method = False, "qdldl"
        settings.tol_gap_abs = settings.tol_gap_rel = 1e-8 if square.nnz else 1e-11
        settings.tol_feas, settings.max_step_fraction = 1e-10 if square.nnz else 1e-11, step
        settings.static_regularization_constant = regularisation
        answer = clarabel.DefaultSolver(square, costs, matrix, limits, kinds, settings).solve()
        y, slack, dual = np.array(answer.x), np.array(answer.s), np.array(answer.z)
        if not np.isfinite(np.concatenate([y, slack, dual])).all():
            continue
        # The slack and the dual lie inside their cones, so only the equations need a check.
        moved, size = matrix @ y + slack, max(_largest(y), 1.0)
        if "PrimalInfeasible" in str(answer.status):
            if _largest(dual @ matrix) < -1e-7 * (limits @ dual) and best.status == "failed":
                return Outcome("infeasible")
        elif "DualInfeasible" in str(answer.status):
            if _largest(moved) < -1e-7 * (costs @ y) and best.status == "failed":
                return Outcome("unbounded")
        elif _largest(moved - limits) <= _RESIDUAL * size:
            if square.nnz:
                return Outcome("solved", y)
            found = _bounded(costs, matrix, limits, y, dual)
            best = max(best, found, key=lambda outcome: outcome.bound)
            if costs @ y - found.bound <= 1e-9 * size:
                break
    return best


def simplex(costs: Array, matrix: Any, limits: Array, equal: Array, integer: Array) -> Outcome:
    """Minimise under rows that are at most their limits, or equal to them where `equal`."""
    import highspy

    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call,unused-ignore]
    whole = np.flatnonzero(integer)
    options = {
        "output_flag": False,
        "presolve": "on" if len(whole) else "off",
        "small_matrix_value": 1e-12,
        "primal_feasibility_tolerance": 1e-10,
        "dual_feasibility_tolerance": 1e-10,
        "mip_feasibility_tolerance": 1e-9,
        "mip_rel_gap": 0.0,
        "mip_abs_gap": 0.0,
    }
    for option in options.items():
        highs.setOptionValue(*option)
    highs.addRows(len(limits), np.where(equal, limits, -np.inf), limits, 0, [], [], [])
    entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
    highs.addCols(len(costs), costs, *np.outer([-np.inf, np.inf], np.ones(len(costs))), *entries)
    if len(whole):
        highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), dtype=np.uint8))
    highs.run()
    status, solution = highs.getModelStatus().name, highs.getSolution()
    if "Unbounded" in status and costs.any():
        anywhere = simplex(0 * costs, matrix, limits, equal, integer) if len(whole) else None
        return anywhere if anywhere and anywhere.status != "solved" else Outcome("unbounded")
    if status != "kOptimal":
        return Outcome("infeasible" if "Infeasible" in status else "failed")
    y = np.where(integer, np.round(solution.col_value), solution.col_value) + 0.0
    excess = matrix @ y - limits
    if _largest(np.where(equal, excess, np.maximum(excess, 0))) > _RESIDUAL * max(_largest(y), 1):
        return Outcome("failed")
    if len(whole):
        return Outcome("solved", y, highs.getInfo().mip_dual_bound, 10.0)
    dual = -np.array(solution.row_dual)
    return _bounded(costs, matrix, limits, y, np.where(equal, dual, np.maximum(dual, 0.0)))


def _bounded(costs: Array, matrix: Any, limits: Array, y: Array, dual: Array) -> Outcome:
    """The dual's bound, less what its residual could hide at a point as large as y."""
    residual = np.abs(dual @ matrix + costs)
    if _largest(residual) > _RESIDUAL:
        return Outcome("failed")
    return Outcome("solved", y, float(-(limits @ dual) - residual @ np.abs(y)), 1.0)


def _largest(vector: Array) -> float:
    return float(np.abs(vector).max(initial=0.0))


def _clarabel_cone(cone: Cone) -> Any:
    import clarabel

    match cone.kind:
        case "zero":
            return clarabel.ZeroConeT(cone.size)
        case "nonneg":
            return clarabel.NonnegativeConeT(cone.size)
        case "soc":
            return clarabel.SecondOrderConeT(cone.size)
        case "psd":
            return clarabel.PSDTriangleConeT(cone.shape)
        case "exp":
            return clarabel.ExponentialConeT()
    if cone.size == 3:
        return clarabel.PowerConeT(cone.shape[0])
    return clarabel.GenPowerConeT(cone.shape, 1)
