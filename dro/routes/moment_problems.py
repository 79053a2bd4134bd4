"""Routes for facts about moments and shape on a continuous support."""

from dro.checks import Sign
from dro.objectives.variance import Variance
from dro.oracle import Extremum
from dro.routes.mode_search import ModeSearch
from dro.routes.moment_formulas import closed_form
from dro.routes.moment_functions import Problem
from dro.routes.moment_oracle import METHOD, MomentOracle
from dro.routes.request import Request
from dro.sets.base import intersect
from dro.sets.facts import Facts, gather
from dro.sets.moments import Moments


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
        rest = [part for part in request.ambiguity.parts if not isinstance(part, Moments)]
        if len(rest) + 1 == len(request.ambiguity.parts):
            return None  # the search over the mean comes back with linear facts
        return request.solve(request.changed(ambiguity=intersect([facts.moments, *rest])), sign)
    found = _generated(request, facts, sign)
    if isinstance(request.objective, Variance) and request.objective.loss is None:
        # The search over the mean loosens these limits, and could not close its bracket on one.
        return found.clipped(facts.moments.std[0] ** 2, facts.moments.std[1] ** 2)
    return found


def _generated(request: Request, facts: Facts, sign: Sign) -> Extremum:
    problem = request.remembered("moment problem", lambda: Problem(facts, request.objective))
    if facts.unimodal and facts.mode is None:
        return request.remembered("modes", lambda: ModeSearch(problem, request.tol)).extremize(sign)
    oracle = request.remembered(METHOD, lambda: MomentOracle(problem, facts.mode))
    return oracle.extreme(sign, request.tol or oracle.tol)
