"""One power ball under a few linear constraints: the `dual-newton` route."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from dro.checks import Array
from dro.distributions import Discrete, Loss
from dro.errors import EmptySetError, SolverError, UnsupportedError
from dro.oracle import Extremum, ScenarioOracle
from dro.routes.scenarios.linear import StackedRows
from dro.sets.power_ball import PowerBall
from dro.solvers import newton, power
from dro.solvers.linear import LinearProgram
from dro.solvers.rows import typical

MAX_ROWS = 400


class NewtonOracle(ScenarioOracle):
    """Newton's method on the multipliers, with `fallback` for a bracket that it leaves open."""

    tie = 1e-10

    def __init__(
        self,
        ball: PowerBall,
        linear: StackedRows,
        scenarios: Discrete,
        loss: Loss,
        fallback: Callable[[], ScenarioOracle] | None = None,
    ) -> None:
        super().__init__(scenarios, loss)
        self.ball, self.linear, self._fallback = ball, linear, fallback
        p = ball._own_scenarios().probs
        self._kept = slice(None) if p.min() > 0 else p > 0
        matrix = linear.rows.matrix if linear.rows.is_dense else linear.rows.matrix.toarray()
        self._rows = linear.rows._replace(matrix=matrix[:, self._kept])
        self._radius = power.convex_form(ball.size, ball.order)
        weights = None if ball.weights is None else ball.weights[self._kept]
        self._problem = newton.Problem(p[self._kept], weights, ball.order, self._radius, self._rows)

    @staticmethod
    def suits(ball: PowerBall, linear: StackedRows) -> bool:
        """Below order one, scenarios of probability zero add constraints that Newton lacks."""
        reachable_zeros = ball.reaches_zeros and ball._own_scenarios().probs.min() == 0
        return len(linear.scales) <= MAX_ROWS and ball.size < math.inf and not reachable_zeros

    def maximize_array(self, heights: Array, atol: float) -> Extremum:
        own = self._by_newton(heights, atol)
        if own is not None and own.gap <= atol + 1e-14 * abs(own.bound):
            return own
        failure = SolverError("No member of the set was found.", ["dual-newton did not converge"])
        try:
            other = None if self._general is None else self._general.maximize_array(heights, atol)
        except (SolverError, UnsupportedError) as error:
            other, failure = None, error if isinstance(error, SolverError) else failure
        except EmptySetError:
            if own is None:
                raise
            other = None
        found = [each for each in (own, other) if each is not None]
        if not found:
            raise failure
        return min(found, key=lambda each: each.gap)

    def _by_newton(self, heights: Array, atol: float) -> Extremum | None:
        kept = heights[self._kept]
        top = float(kept.max())
        wanted = min(atol, 1e-9 * typical(kept)[1]) / 2
        found = self._problem.maximize(kept, wanted, lambda: self._program.maximize(kept))
        if found is None:
            return None

        def model() -> Discrete:
            q = np.zeros(len(heights))
            q[self._kept] = found.probs()
            return self.scenarios.reweighted(q)

        def dual() -> float:
            charged = kept - self._rows.charge(found.prices)
            if found.theta == math.inf:
                return min(float(charged.max()), top)
            return min(self._problem.bound_from(charged, found.theta, found.level), top)

        multipliers = {
            "radius": self.ball.convex_slope / found.theta,
            **self.linear.named(found.prices),
        }
        bound = min(found.bound, top)
        return Extremum(
            min(found.attained, bound), bound, model, dual, "dual-newton", multipliers=multipliers
        )

    @cached_property
    def _program(self) -> LinearProgram:
        return LinearProgram(self._rows)

    @cached_property
    def _general(self) -> ScenarioOracle | None:
        return self._fallback() if self._fallback else None
