"""One divergence ball around scenarios that do not fit in memory."""

from functools import partial

from dro.checks import Sign
from dro.distributions.streamed import Streamed
from dro.errors import UnsupportedError
from dro.oracle import Extremum
from dro.routes.ball import StreamedBallOracle
from dro.routes.request import Request
from dro.sets.ball import DivergenceBall


def streamed_ball(request: Request, sign: Sign) -> Extremum | None:
    ball, baseline, loss = request.ambiguity, request.ambiguity.baseline, request.objective.loss
    if not any(isinstance(part.baseline, Streamed) for part in ball.parts):
        return None
    alone = isinstance(ball, DivergenceBall) and request.allows("tilting") and not request.solver
    if not (alone and isinstance(ball, DivergenceBall) and isinstance(baseline, Streamed)):
        raise UnsupportedError(
            "Scenarios from Dask or a memory map work in one divergence ball, by tilting. For "
            f"{ball!r}, hold them in memory with np.asarray(values)."
        )
    if ball.radius == 0:
        value = request.objective.evaluate(baseline)
        dual = partial(request.objective.evaluate, baseline)
        return Extremum(value, value, lambda: baseline, dual, "tilting", scale=abs(value))
    oracle = request.remembered(
        "streamed", lambda: StreamedBallOracle(ball, baseline, loss, request.shared)
    )
    return request.ask(oracle, sign)
