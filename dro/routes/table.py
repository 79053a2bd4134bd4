"""The routing table."""

from dro.checks import Sign
from dro.errors import UnsupportedError
from dro.oracle import Extremum
from dro.routes import dependence, doubt, families, moment_problems, transport
from dro.routes.density_ball import density_ball
from dro.routes.laws import competing_laws
from dro.routes.mean_search import mean_search
from dro.routes.peak_search import peak_search
from dro.routes.request import Request, Route
from dro.routes.scenarios import on_scenarios, one_ball
from dro.routes.streamed import streamed_ball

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
    *families.ROUTES,
    *doubt.ROUTES,
    density_ball,
    competing_laws,
    *transport.ROUTES,
    *dependence.ROUTES,
    *moment_problems.ROUTES,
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
