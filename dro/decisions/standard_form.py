"""From cvxpy constraints to a cone program, and from a cone program to its dual in cvxpy."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from dro.checks import Array
from dro.errors import InputError, UnsupportedError
from dro.solvers.cone_program import ConeProgram
from dro.solvers.cones import Cone


def compiled(constraints: Sequence[Any], variables: Sequence[Any]) -> tuple[ConeProgram, Array]:
    """The constraints as a cone program, and the columns that hold some variables' entries."""
    import cvxpy as cp

    constraints, parts = list(constraints), []
    for variable in variables:
        if variable.ndim > 1:  # cvxpy may store only a triangle or a diagonal of it
            parts.append(cp.Variable(variable.size))
            constraints.append(parts[-1] == cp.vec(variable, order="F"))
        else:
            parts.append(variable)
    vector = cp.hstack(parts)
    # cvxpy does not say where it puts a variable, but these costs show it.
    problem = cp.Problem(cp.Minimize(np.arange(1, vector.size + 1) @ vector), constraints)
    for parameter in problem.parameters():
        if parameter.value is None:
            raise InputError(f"The cvxpy parameter {parameter} has no value yet.")
    whole = problem.is_mixed_integer()
    try:
        data, _, _ = problem.get_problem_data(cp.HIGHS if whole else cp.CLARABEL, ignore_dpp=True)
    except (cp.SolverError, ValueError) as error:
        if isinstance(error, ValueError):
            raise InputError(f"cvxpy cannot use the constraints: {error}") from error
        raise UnsupportedError(
            "With integer variables, the constraints and the cost must be piecewise linear. "
            "For more, put dro.worst_case in a cvxpy problem and name a mixed-integer solver."
        ) from error
    dims, marks = data["dims"], data["c"]
    cones = (
        Cone("zero", dims.zero),
        Cone("nonneg", dims.nonneg),
        *(Cone("soc", size) for size in dims.soc),
        *(Cone("psd", side * (side + 1) // 2, side) for side in dims.psd),
        *[Cone("exp", 3)] * dims.exp,
        *(Cone("power", 3, (alpha, 1 - alpha)) for alpha in dims.p3d),
        *(Cone("power", len(alphas) + 1, tuple(alphas)) for alphas in dims.pnd),
    )
    integer = np.zeros(len(marks), dtype=bool)
    program = ConeProgram(scipy.sparse.csr_array(data["A"]), data["b"], cones, integer)
    if whole:
        integer[data["bool_vars_idx"] + data["int_vars_idx"]] = True
        program = _bounded(program, data)
    elif np.isinf(program.limits).any():
        program = _without_endless_limits(program)
    return program, np.argsort(marks)[-vector.size :]


def dual_cone_member(program: ConeProgram) -> tuple[Any, list[Any]]:
    """A vector with one entry a row, and the constraints that keep it in the dual cones."""
    import cvxpy as cp

    prices, constraints, start = cp.Variable(len(program.limits)), [], 0
    for (kind, size), run in itertools.groupby(program.cones, key=lambda cone: cone[:2]):
        cones = list(run)
        if size == 0:
            continue
        own, start = prices[start : start + size * len(cones)], start + size * len(cones)
        table = cp.reshape(own, (size, len(cones)), order="F")  # one column a cone
        if kind == "nonneg":
            constraints.append(own >= 0)
        elif kind == "soc":
            constraints.append(cp.SOC(table[0], table[1:]))
        elif kind == "exp":
            constraints.append(cp.ExpCone(table[0] - table[1], -table[0], table[2]))
        elif kind == "power":
            alphas = np.array([cone.shape for cone in cones]).T
            bases = cp.multiply(1 / alphas, table[:-1])
            constraints.append(
                cp.PowCone3D(bases[0], bases[1], table[-1], alphas[0])
                if size == 3
                else cp.PowConeND(bases, table[-1], alphas)
            )
        elif kind == "psd":
            j, i = np.tril_indices(side := cones[0].shape)
            for column in range(len(cones)):
                square = cp.Variable((side, side), symmetric=True)
                packed = cp.multiply(np.where(i == j, 1.0, math.sqrt(2)), square[i, j])
                constraints += [square >> 0, packed == table[:, column]]
    return prices, constraints


def _bounded(program: ConeProgram, data: dict[str, Any]) -> ConeProgram:
    """With rows for the bounds that cvxpy hands to HiGHS apart."""
    width, binary = len(program.integer), data["bool_vars_idx"]
    rows = scipy.sparse.eye_array(width, format="csr")
    for sign, key, end in ((-1, "lower_bounds", 0.0), (1, "upper_bounds", 1.0)):
        limits = np.full(width, np.inf) if data[key] is None else sign * data[key]
        limits[binary] = np.minimum(limits[binary], end)
        program = program.extended(sign * rows[limits < np.inf], limits[limits < np.inf])
    return _without_endless_limits(program)


def _without_endless_limits(program: ConeProgram) -> ConeProgram:
    """An inequality such as x <= inf becomes 0 <= 1."""
    endless = program.limits == np.inf
    limits = np.where(endless, 1.0, program.limits)
    if not np.isfinite(limits).all():
        raise InputError("The problem is infeasible: a constraint asks for an infinite value.")
    matrix = scipy.sparse.diags_array(1.0 * ~endless) @ program.matrix
    return program._replace(matrix=matrix.tocsr(), limits=limits)
