"""One divergence ball around scenarios that do not fit in memory."""

import math
from functools import partial
from typing import Any

import numpy as np

from dro.checks import Sign
from dro.distributions import Distribution, Loss
from dro.distributions.streamed import Streamed
from dro.errors import UnsupportedError
from dro.oracle import Extremum, Payoff
from dro.routes.balls.listed import BlockOracle
from dro.routes.request import Request
from dro.sets.ball import DivergenceBall
from dro.solvers.blocks import Blocks
from dro.solvers.lazy import blocks_of, lazily
from dro.solvers.tilting import Weights

TAIL_LIMIT = 2**24
"""The most streamed scenarios that are gathered into memory for a search over thresholds."""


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


class StreamedBallOracle(BlockOracle):
    """For a Dask array or a memory map. A tail that fits in memory is gathered once."""

    def __init__(
        self, ball: DivergenceBall, scenarios: Streamed, loss: Loss, shared: dict[str, Any] | None
    ) -> None:
        data = shared["blocks"] if shared and "blocks" in shared else scenarios.law_of(loss).data
        self.scenarios, self.loss = scenarios, loss
        self.span, self.scale = (data.low, data.high), data.high - data.low
        self._prepare(ball, data, shared)

    def guess(self, level: float) -> float:
        """The baseline's quantile, from the histogram alone."""
        if self.scale == 0:
            return self.span[0]
        bins = self.data.bins()
        place = min(int(np.searchsorted(np.cumsum(bins.masses), level)), len(bins.masses) - 1)
        return self.span[0] + self.scale * float(bins.numbers[place]) / bins.size

    def _can_gather(self, knot: float) -> bool:
        if self.data.size <= TAIL_LIMIT or self._tail_from(knot).knot > -math.inf:
            return True
        return bool(
            self.data.reduce(lambda values, _: np.count_nonzero(values > knot)) <= TAIL_LIMIT
        )

    def _model(self, weights: Weights, by: Blocks) -> Distribution:
        return self.scenarios.reweighted(weights, by)

    def _heights(self, payoff: Payoff) -> Blocks:
        return blocks_of(lazily(payoff, self.data.values), self.data.probs)
