"""Running a cvxpy problem through one solver after another. The caller judges each answer."""

import warnings
from collections.abc import Iterator
from typing import Any

from dro import checks
from dro.errors import InputError

_CLARABEL = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11, "max_iter": 300}

# Shorter steps keep Clarabel away from the edge of the exponential cone, where it stalls.
_SETTINGS: dict[str, tuple[dict[str, Any], ...]] = {
    "HIGHS": ({"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},),
    "CLARABEL": (
        {**_CLARABEL, "max_step_fraction": 0.8},
        _CLARABEL,
        {**_CLARABEL, "max_step_fraction": 0.6, "equilibrate_enable": False},
    ),
    "ECOS": ({"abstol": 1e-10, "reltol": 1e-10, "feastol": 1e-10, "max_iters": 300},),
    "SCS": ({"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iters": 20_000, "time_limit_secs": 30},),
}


def solver_name(solver: Any) -> str | None:
    """The name of an installed solver as cvxpy spells it; None stays None."""
    if solver is None:
        return None
    import cvxpy as cp

    name = solver.upper() if isinstance(solver, str) else None
    if name not in _SETTINGS and name not in cp.installed_solvers():
        installed = ", ".join(cp.installed_solvers())
        raise InputError(f"solver must be one of {installed}, not {checks.brief(solver)}.")
    return name


def attempts(problem: Any, solver: str | None, log: list[str]) -> Iterator[str]:
    """Solve in each way in turn and yield the status claimed. `log` gets a line for each."""
    import cvxpy as cp

    names = [solver] if solver else ["HIGHS"] * problem.is_lp() + ["CLARABEL", "ECOS", "SCS"]
    for name in names:
        for settings in _SETTINGS.get(name, ({},)):
            step = settings.get("max_step_fraction")
            label = f"{name} with steps of {step}" if step else name
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")  # accuracy is judged by the caller
                    problem.solve(solver=name, warm_start=False, **settings)
            except (cp.SolverError, ValueError, ArithmeticError) as error:
                log.append(f"{label} failed ({str(error).split('.')[0][:80]})")
            else:
                log.append(f"{label} said {problem.status}")
                yield str(problem.status)
