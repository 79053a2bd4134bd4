"""The routing table."""

from dro.checks import Sign
from dro.errors import UnsupportedError
from dro.oracle import Extremum
from dro.routes.balls.density import density_ball
from dro.routes.balls.streamed import streamed_ball
from dro.routes.dependence.choice import marginals_alone, with_knowledge, with_other_sets
from dro.routes.families.search import family_search
from dro.routes.laws import competing_laws
from dro.routes.moments.choice import moment_problem
from dro.routes.moments.covariance import mean_covariance
from dro.routes.request import Request, Route
from dro.routes.scenarios.choice import on_scenarios, one_ball
from dro.routes.scenarios.mean_search import mean_search
from dro.routes.scenarios.peak_search import peak_search
from dro.routes.significance import significance_search
from dro.routes.wasserstein.choice import off_the_scenarios

METHODS = (
    "auto",
    "closed-form",
    "tilting",
    "dual-newton",
    "sinkhorn",
    "linear",
    "column-generation",
    "rearrangement",
    "conic",
    "search",
)

ROUTES: tuple[Route, ...] = (
    one_ball,
    streamed_ball,
    family_search,
    significance_search,
    density_ball,
    competing_laws,
    off_the_scenarios,
    with_knowledge,
    marginals_alone,
    with_other_sets,
    mean_covariance,
    moment_problem,
    peak_search,
    mean_search,
    on_scenarios,
)
"""The first route that answers wins."""


def solve(request: Request, sign: Sign) -> Extremum:
    for route in ROUTES:
        if (found := route(request, sign)) is not None:
            return found
    problem = f"{request.objective!r} over {request.ambiguity!r}"
    if request.method != "auto":
        raise UnsupportedError(f"method={request.method!r} does not cover {problem}. Use 'auto'.")
    raise UnsupportedError(
        f"No route covers {problem}. Every convex set works on a list of scenarios: "
        "dro.discretize turns a scipy distribution into one."
    )
