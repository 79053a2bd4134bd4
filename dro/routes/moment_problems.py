"""Routes for facts about moments and shape on a continuous support."""

from dro.checks import Sign
from dro.oracle import Extremum
from dro.routes.moment_formulas import closed_form
from dro.routes.request import Request, Route
from dro.sets.facts import gather


def moment_problem(request: Request, sign: Sign) -> Extremum | None:
    facts = gather(request.ambiguity)
    if facts is None or not request.allows("closed-form"):
        return None
    return closed_form(request, facts, sign)


ROUTES: tuple[Route, ...] = (moment_problem,)
