"""The search over a parametric family."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from dro.checks import Array, Sign
from dro.distributions import Distribution
from dro.errors import EmptySetError, InputError, SolverError, UnsupportedError
from dro.objectives.expectation import Exceedance
from dro.oracle import Extremum
from dro.routes.families.members import Members, membership
from dro.routes.request import Request
from dro.sets.ball import Ball
from dro.sets.base import AmbiguitySet
from dro.sets.covariance import MeanCovariance
from dro.sets.family import Family
from dro.sets.marginals import Marginals
from dro.sets.models import ModelSet
from dro.solvers.search import FEASIBLE, Search, cloud

_STRIDE = 1 / 12
"""One step past an open end of the chart, which multiplies a shape by about ten."""

_OVERFLOW = 1e100
"""A search that gets this far was stopped only by floating point."""


def family_search(request: Request, sign: Sign) -> Extremum | None:
    parts = request.ambiguity.parts
    if not any(isinstance(part, Family) for part in parts):
        return None
    if not request.allows("search") or request.solver is not None:
        raise UnsupportedError(
            f"{request.ambiguity!r} is not convex: use method='auto' or 'search', and no solver."
        )
    loss = request.objective.loss
    if not (loss is None or callable(loss)):
        raise InputError("loss must be a function of the value, since a Family has no scenarios.")
    if any(isinstance(part, Marginals | MeanCovariance) for part in parts):
        raise UnsupportedError(
            f"{request.ambiguity!r} mixes a Family, whose members have one column, with a set of "
            "joint models. State what is known of the sum with Moments."
        )
    if (model := only_model(parts)) is not None:
        return _one_model(request, model)
    if any(isinstance(part, ModelSet) for part in parts):
        raise UnsupportedError(
            "A Family cannot be intersected with a ModelSet of several models. Test each model "
            "with Family.contains, and form a ModelSet of those that pass."
        )
    # Other sets are slow to ask, so they join the search only if they rule out its first answer.
    members = request.remembered("alone", lambda: Members(request.objective, parts, slow=False))
    outer = None
    with suppress(*[SolverError] * bool(members.others)):
        trail = _climb(request, members, sign)
        outer = _result(request, members, sign, trail, members.at(trail[-1]))
        # A finite limit bounds the smaller set too, even if rounding rules out its last members.
        tried = trail[::-1] if math.isfinite(outer.bound) else trail[-1:]
        inside = [law for law in map(members.at, tried) if _within(members.others, law)]
        if inside:
            best = next((law for law in inside if _within(members.implied, law)), inside[0])
            return _result(request, members, sign, trail, best)
    _check_families_nest(members)
    members = request.remembered("narrowed", lambda: Members(request.objective, parts, slow=True))
    trail = _climb(request, members, sign)
    found = _result(request, members, sign, trail, members.at(trail[-1]))
    if found.model is None or not members.thin_at(trail[-1]):
        return found
    reason = (
        "The other sets leave only a sliver of the family, which the search cannot follow, so the "
        "bound ignores them. State the constraint through the parameters, Moments or Moment."
    )
    bound, dual = (outer.bound, outer.dual) if outer else (sign * math.inf, lambda: sign * math.inf)
    return replace(found, bound=bound, dual=dual, promised=False, reason=reason)


def only_model(parts: Sequence[AmbiguitySet]) -> Distribution | None:
    """The model that an intersection must be, if one of its parts holds no other."""
    for part in parts:
        if isinstance(part, ModelSet) and len(part.models) == 1:
            return part.models[0]
        if isinstance(part, Ball) and part.fixed().radius == 0:
            return part.baseline
        if isinstance(part, Family) and not part.free:
            return part.form.member({name: low for name, (low, _) in part.ranges.items()})
    return None


def _check_families_nest(members: Members) -> None:
    """Two forms that cross share only a sliver, which a long search would fail to follow."""
    if (size := len(members.chart.axes)) < 2:
        return
    values, _ = members.chart.place(np.full((3, size), [[0.46], [0.53], [0.57]]), summarise=False)
    laws = [law for law in members.form.members(values) if law is not None]
    for other in members.others:
        if isinstance(other, Family) and laws and all(other.misfit(law) > 1e-6 for law in laws):
            raise UnsupportedError(
                f"{members.family!r} and {other!r} cross, so they share too few members for a "
                "search to follow. Give those as one Family: the gamma and Weibull families, for "
                "example, share Family(scipy.stats.expon)."
            )


def _within(parts: Sequence[AmbiguitySet], model: Distribution) -> bool:
    return all(membership(part, model) <= 1e-7 for part in parts)


def _one_model(request: Request, model: Distribution) -> Extremum:
    if request.ambiguity.violation(model) > 1e-6:
        raise EmptySetError

    def value() -> float:
        return request.objective.evaluate(model)

    found = value()
    scale = abs(found) if math.isfinite(found) else 1.0
    return Extremum(found, found, lambda: model, value, "search", "numerical", scale=scale)


def _climb(request: Request, members: Members, sign: Sign) -> list[Array]:
    """The best point, after the points that lead to it if it lies past an open end."""

    def signed(points: Array) -> tuple[Array, Array]:
        values, slacks = members(points)
        return sign * values, slacks

    size = len(members.chart.axes)
    search = Search(signed, members.equal, size)
    if size == 0:
        search.look(np.zeros((1, 0)))
    else:
        points = cloud(size, min(256 * 2**size, 4096) if members.quick else 16 * 2**size)
        values, slacks = request.remembered(f"sample {id(members)}", lambda: members(points))
        search.run(points, sign * values, slacks, starts=2 + size if members.quick else 2)
    if search.point is None:
        if not members.defined:
            raise InputError(
                f"{members.objective!r} could not be computed for any member of {members.family!r}."
            )
        raise EmptySetError(
            f"The search found no member of {request.ambiguity!r}.",
            [repr(part) for part in request.ambiguity.parts],
        )

    if size == 0:
        return [search.point]
    _check_surroundings(search, members)
    return _walk_out(search, members)


def _walk_out(search: Search, members: Members) -> list[Array]:
    """Follow the best point past the chart's open ends, for as long as that gains."""
    assert search.point is not None
    trail, gains = [search.point], [math.inf]
    open_ends = np.array([axis.open for axis in members.chart.axes])
    while len(trail) < 10 and math.isfinite(before := search.value):
        down = open_ends[:, 0] & (search.point <= search.low + 1e-4)
        up = open_ends[:, 1] & (search.point >= search.high - 1e-4)
        if not (down | up).any():
            if len(trail) > 1:
                _check_surroundings(search, members)
            return trail[-1:]
        search.low, search.high = search.low - _STRIDE * down, search.high + _STRIDE * up
        further = search.point + _STRIDE * up - _STRIDE * down
        search.ascend(further)
        search.polish()
        gain = search.value - before
        if gain == 0 and len(gains) > 2 and gains[-1] > gains[-2] / 2:
            values, slacks = search.look(further[None])
            if values[0] > -math.inf and search.breaches(slacks)[0] <= FEASIBLE:
                return trail[-1:]  # a ceiling, such as a policy limit, and no trend to follow
        # Rounding in scipy's formulas grows outwards, so a small gain must go on shrinking.
        if gain <= 1e-12 * abs(before) or 0.7 * gains[-1] < gain < 1e-4 * abs(before):
            break
        trail.append(search.point)
        gains.append(gain)
        if gain < 1e-7 * abs(before) and len(trail) > 2:
            break
    return trail


def _check_surroundings(search: Search, members: Members) -> None:
    """Refuse an answer that was still improving where the objective stopped being computable."""
    assert search.point is not None
    if abs(search.value) > _OVERFLOW:
        return
    points, size = search.around((1e-4, 1e-6, 1e-8, 1e-10)), len(search.point)
    values, slacks = search.evaluate(points)
    lost = np.isnan(values) & (search.breaches(slacks) <= FEASIBLE)
    behind = np.tile(np.roll(values[: 2 * size], size), 4)
    for point, value in zip(points[lost], behind[lost], strict=True):
        rising = search.value - value > 1e-9 * abs(search.value) + 1e-30
        if rising and members.form.members(members.chart.place(point[None], False)[0])[0]:
            raise SolverError(
                f"{members.objective!r} is still moving at {members.at(search.point)!r}, and "
                "cannot be computed further out. Give the parameters ranges."
            )


def _result(
    request: Request, members: Members, sign: Sign, trail: list[Array], best: Distribution
) -> Extremum:
    objective, tol = request.objective, request.tol or 1e-6
    models = [members.at(point) for point in trail[-4:]]

    def limit() -> float:
        value = sign * _limit([sign * objective.evaluate(model) for model in models])
        return min(max(value, 0.0), 1.0) if isinstance(objective, Exceedance) else value

    attained, bound = objective.evaluate(best), limit()
    reason = None
    if len(trail) > 1:
        reason = f"The extreme is a limit that no member attains, beyond {best!r}."
    if math.isinf(bound):
        reason = (
            f"The family has members with ever more extreme values, such as {best!r}. "
            "Ranges for its parameters or its moments would make the bound finite."
        )
        return Extremum(bound, bound, None, limit, "search", "local", reason=reason)
    # Near zero the tolerance needs another unit: the objective at the centre of the chart.
    central = np.nan_to_num(members(np.full((1, len(trail[0])), 0.5))[0][0], posinf=0, neginf=0)
    scale = max(abs(bound), abs(attained), 1e-3 * abs(float(central)))
    scale = 1.0 if isinstance(objective, Exceedance) else scale
    return Extremum(
        attained,
        bound,
        lambda: best,
        limit,
        "search",
        "local",
        scale=scale,
        tol=tol,
        promised=bound == attained or abs(bound - attained) <= tol * scale,
        reason=reason,
    )


def _limit(values: Sequence[float]) -> float:
    """Where rising values are heading, if their gains go on shrinking at the same rate."""
    last = values[-1]
    if last > _OVERFLOW:
        return math.inf
    if len(values) < 3:
        return last
    earlier, gain = values[-2] - values[-3], last - values[-2]
    if min(earlier, gain) <= 0:
        return last
    if gain < 0.99 * earlier:
        limit = last + gain * gain / (earlier - gain)
        return 0.0 if last < 0 and abs(limit) < 1e-3 * abs(values[-2]) else limit
    return math.inf
