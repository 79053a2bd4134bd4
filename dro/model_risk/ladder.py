"""The ladder of assumptions (Bernard, Kazzi and Vanduffel)."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

from dro import checks
from dro.distributions import Distribution, as_distribution
from dro.errors import DroError, InputError, SolverError
from dro.model_risk.assessment import Assessment, Step
from dro.model_risk.assumptions import Assumption, Selections
from dro.objectives.expectation import as_objective
from dro.oracle import weakest
from dro.results import Interval
from dro.routes.families.members import membership


def assess_model_risk(
    objective: Any, assumptions: Sequence[Assumption], adopted: Any
) -> Assessment:
    """Which assumptions a figure rests on, and how much capital the doubt in them calls for.

    Parameters
    ----------
    objective : objective
        Such as `VaR(0.995)`. It may be None if all the bounds and `adopted` are numbers.
    assumptions : list of Assumption
        From the surest, which must have credibility one, to the boldest. Each set is intersected
        with those before it. To give credit to the adopted model itself, end with it.
    adopted : distribution or float
        The model in use, or its value of the objective.

    Returns
    -------
    Assessment

    Raises
    ------
    InputError
        If the adopted model breaks an assumption, or given bounds do not nest.

    Examples
    --------
    >>> from scipy import stats
    >>> adopted = stats.expon(scale=10)
    >>> steps = [
    ...     dro.Assumption("moments", dro.Moments(mean=(8, 12), std=(0, 14))),
    ...     dro.Assumption("exponential", dro.Family(stats.expon), credibility=0.5),
    ...     dro.Assumption("adopted", adopted, credibility=0.9),
    ... ]
    >>> report = dro.assess_model_risk(dro.VaR(0.75), steps, adopted)
    >>> round(report.lower, 2), round(report.upper, 2), round(report.capital(power=2), 2)
    (6.75, 25.19, 6.96)
    """
    assumptions = _checked(assumptions)
    numeric = isinstance(adopted, numbers.Real)
    model = None if numeric else as_distribution(adopted, "adopted")
    if objective is not None:
        objective = as_objective(objective)
    elif not (numeric and all(isinstance(each.ambiguity, tuple) for each in assumptions)):
        raise InputError("objective may be None only if all the bounds and adopted are numbers.")
    value = checks.number("adopted", adopted) if numeric else objective.evaluate(model)
    if not math.isfinite(value):
        raise InputError(f"{objective!r} is {value} under the adopted model, {model!r}.")

    selections, steps = Selections(objective, assumptions), list[Step]()
    outer, slack = (-math.inf, math.inf), 0.0
    for k, assumption in enumerate(assumptions):
        interval = None
        if selections.own[k] is None:
            bounds, guarantee = assumption.ambiguity, "given"
        elif (only := _admit(selections, k, assumptions, model)) is not None:
            bounds, guarantee = (objective.evaluate(only),) * 2, "numerical"
        else:
            interval = _bounds(selections, k, assumption.name)
            bounds = interval.lower.value, interval.upper.value
            guarantee = weakest(interval.lower.guarantee, interval.upper.guarantee)
        slack = _slack(bounds, outer, slack, rounded=numeric or guarantee == "given")
        _check_nesting(assumption.name, bounds, interval, steps, slack)
        if not bounds[0] - slack <= value <= bounds[1] + slack:
            error = SolverError if interval is not None and model is not None else InputError
            raise error(
                f"The adopted value {value:.7g} lies outside the bounds of {assumption.name!r}, "
                f"{bounds[0]:.7g} to {bounds[1]:.7g}."
            )
        # Earlier bounds hold for this smaller set too, and the adopted model is a member.
        outer = min(max(bounds[0], outer[0]), value), max(min(bounds[1], outer[1]), value)
        steps.append(Step(assumption.name, *outer, assumption.credibility, guarantee, interval))
    return Assessment(tuple(steps), value, selections)


def _checked(assumptions: Any) -> Sequence[Assumption]:
    listed = isinstance(assumptions, list | tuple) and len(assumptions) > 0
    if not (listed and all(isinstance(each, Assumption) for each in assumptions)):
        raise InputError(
            f"assumptions must be a list of dro.Assumption, not {checks.brief(assumptions)}."
        )
    names = [each.name for each in assumptions]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"assumptions must have different names, but {repeated[0]!r} repeats.")
    if assumptions[0].credibility < 1:
        raise InputError(
            f"The first assumption, {names[0]!r}, must have credibility 1, not "
            f"{assumptions[0].credibility:g}: if it failed, nothing would bound the risk."
        )
    return assumptions


def _admit(
    selections: Selections, k: int, assumptions: Sequence[Assumption], model: Distribution | None
) -> Distribution | None:
    """Check a step against the adopted model. Returns the only model left, if there is one."""
    only = selections.only(range(k + 1))
    candidate = only if model is None else model
    for step in range(k + 1) if model is None else [k]:
        for part in selections.own[step] or ():
            if candidate is not None and (breach := membership(part, candidate)) > 1e-6:
                raise InputError(
                    f"The adopted model, {candidate!r}, breaks the assumption "
                    f"{assumptions[step].name!r}: it lies outside {part!r}, by {breach:.3g}."
                )
    return only


def _bounds(selections: Selections, k: int, name: str) -> Interval:
    try:
        return selections.bounds(range(k + 1))
    except DroError as error:
        error.add_note(
            f"This was at the assumption {name!r}, which may be given as a pair of bounds."
        )
        raise


def _slack(
    bounds: tuple[float, float], outer: tuple[float, float], before: float, rounded: bool
) -> float:
    """How far numbers may disagree: by a solver's tolerance, or by rounding to four digits."""
    size = max((abs(end) for end in bounds if math.isfinite(end)), default=0.0)
    widths = [high - low for low, high in (outer, bounds) if 0 < high - low < math.inf]
    width = widths[0] if widths else size
    slack = min(5e-4 * size, 1e-2 * width) if rounded else 0.0
    return max(slack, 1e-6 * width + 1e-9 * size, before)


def _check_nesting(
    name: str,
    bounds: tuple[float, float],
    interval: Interval | None,
    steps: Sequence[Step],
    slack: float,
) -> None:
    if not steps:
        return
    last = steps[-1]
    if interval is not None:
        if any(step.guarantee == "given" for step in steps):
            return  # the sets alone leave out what the given bounds assume
        bounds = interval.lower.bracket[1], interval.upper.bracket[0]  # what members attain
    if bounds[0] < last.lower - slack or bounds[1] > last.upper + slack:
        raise (InputError if interval is None else SolverError)(
            f"The steps do not nest: {name!r} reaches from {bounds[0]:.7g} to {bounds[1]:.7g}, "
            f"but {last.name!r} only from {last.lower:.7g} to {last.upper:.7g}."
        )
