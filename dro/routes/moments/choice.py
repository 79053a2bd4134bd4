"""Routes for facts about moments and shape on a continuous support."""

import math

from dro.checks import Sign
from dro.objectives.cvar import CVaR
from dro.objectives.expectation import Exceedance, Mean
from dro.objectives.quantile import VaR
from dro.objectives.variance import Variance
from dro.oracle import Extremum
from dro.routes.moments.formulas import closed_form
from dro.routes.moments.functions import Problem
from dro.routes.moments.mode_search import ModeSearch
from dro.routes.moments.oracle import METHOD, MomentOracle
from dro.routes.request import Request
from dro.sets.base import intersect
from dro.sets.facts import Facts, gather
from dro.sets.moments import Moments
from dro.sets.unimodal import Unimodal


def moment_problem(request: Request, sign: Sign) -> Extremum | None:
    facts = gather(request.ambiguity)
    if facts is None:
        return None
    on_line = facts.moments.box is None
    if request.allows("closed-form") and on_line and (found := closed_form(request, facts, sign)):
        return found
    if not request.allows(METHOD):
        return None
    if not facts.moments.is_linear:
        if on_line and (found := _with_endless_mean(request, facts, sign)):
            return found
        rest = [part for part in request.ambiguity.parts if not isinstance(part, Moments)]
        if len(rest) + 1 == len(request.ambiguity.parts):
            return None  # the search over the mean comes back with linear facts
        return request.solve(request.changed(ambiguity=intersect([facts.moments, *rest])), sign)
    found = _generated(request, facts, sign)
    if isinstance(request.objective, Variance) and request.objective.loss is None:
        # The search over the mean loosens these limits, and could not close its bracket on one.
        return found.clipped(facts.moments.std[0] ** 2, facts.moments.std[1] ** 2)
    return found


def _with_endless_mean(request: Request, facts: Facts, sign: Sign) -> Extremum | None:
    """The search over the mean needs a bounded range. Shifting a law shows which one will do."""
    goal, moments = request.objective, facts.moments
    low, high = max(moments.mean[0], moments.support[0]), min(moments.mean[1], moments.support[1])
    shifts = not facts.others and facts.mode is None and goal.loss is None
    if not (shifts and low < high and math.isinf(high - low)):
        return None
    spread = moments.std[1] if moments.std[1] < math.inf else moments.std[0]
    end = high if sign > 0 else low
    if isinstance(goal, Variance):
        mean = min(max(0.0, low + 10 * spread), high - 10 * spread)
    elif not isinstance(goal, Mean | VaR | CVaR | Exceedance):
        return None
    elif math.isfinite(end):
        mean = end
    elif isinstance(goal, Exceedance):  # far enough for a whole member to be past the threshold
        room = 10 * spread or abs(goal.threshold) or 1.0
        mean = min(max(goal.threshold, low), high) + sign * room
    else:
        reason = "Any member can be shifted without limit. Give a range for the mean."
        return Extremum(end, end, None, lambda: end, METHOD, reason=reason)
    # On the end of the support there is no room for a floor on the std.
    inner = mean - sign * spread if mean in moments.support and moments.std[0] > 0 else mean
    parts = [moments._with(mean=(min(mean, inner), max(mean, inner)))]
    whole = intersect([*parts, *[Unimodal()] * facts.unimodal])
    return request.solve(request.changed(ambiguity=whole), sign)


def _generated(request: Request, facts: Facts, sign: Sign) -> Extremum:
    problem = request.remembered("moment problem", lambda: Problem(facts, request.objective))
    if facts.unimodal and facts.mode is None:
        return request.remembered("modes", lambda: ModeSearch(problem, request.tol)).extremize(sign)
    oracle = request.remembered(METHOD, lambda: MomentOracle(problem, facts.mode))
    return oracle.extreme(sign, request.tol or oracle.tol)
