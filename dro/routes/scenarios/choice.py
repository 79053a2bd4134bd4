"""Choosing the oracle for a convex set on scenarios."""

from functools import partial

from dro.checks import Array, Sign
from dro.distributions import Discrete, Loss
from dro.errors import EmptySetError, UnsupportedError
from dro.oracle import Extremum, ScenarioOracle
from dro.routes.balls.listed import BallOracle
from dro.routes.request import Request
from dro.routes.scenarios import decomposition
from dro.routes.scenarios.conic import ConicOracle
from dro.routes.scenarios.linear import LinearOracle, StackedRows
from dro.routes.scenarios.newton import NewtonOracle
from dro.sets.ball import Ball, DivergenceBall
from dro.sets.base import AmbiguitySet
from dro.sets.power_ball import PowerBall

METHODS = ("tilting", "dual-newton", "linear", "conic")


def one_ball(request: Request, sign: Sign) -> Extremum | None:
    """The commonest case, which the table tries first."""
    ball = request.ambiguity
    if isinstance(ball, DivergenceBall) and isinstance(ball.baseline, Discrete):
        return on_scenarios(request, sign)
    return None


def on_scenarios(request: Request, sign: Sign) -> Extremum | None:
    if request.ambiguity.scenarios is None or not request.allows(*METHODS):
        return None
    return request.ask(request.remembered("scenarios", lambda: scenario_oracle(request)), sign)


def scenario_oracle(request: Request) -> ScenarioOracle:
    """The quickest oracle that the request allows. Naming a solver asks for the conic route."""
    whole, loss, method = request.ambiguity, request.objective.loss, request.method
    scenarios = whole.scenarios
    assert scenarios is not None
    if request.solver is not None and method == "auto":
        method = "conic"
    fast = isinstance(whole, DivergenceBall) and whole.lumpable and whole.radius > 0
    if fast and isinstance(whole, DivergenceBall) and method in ("auto", "tilting"):
        return BallOracle(whole, scenarios, loss, request.shared)
    for part in whole.parts:
        if isinstance(part, Ball) and part.radius == 0 and isinstance(part.baseline, Discrete):
            return _OneModel(whole, part.baseline, loss, "tilting" if method == "auto" else method)

    rows = [(part, part.rows(scenarios)) for part in whole.parts]
    curved = [part for part, own in rows if own is None]
    linear = StackedRows([own for _, own in rows if own is not None], len(scenarios))
    only = curved[0] if len(curved) == 1 else None

    def conic(label: str = "conic") -> ScenarioOracle:
        return ConicOracle(curved, linear, scenarios, loss, maximize_alone, request.solver, label)

    if method == "conic":
        return conic()
    large = len(scenarios) >= decomposition.LEAST_SCENARIOS
    few = 0 < len(linear.scales) <= decomposition.MAX_ROWS
    decomposed = None
    if method == "auto" and large and few and isinstance(only, DivergenceBall) and only.lumpable:
        decomposed = partial(decomposition.DecompositionOracle, only, linear, scenarios, loss)
    newton = method in ("auto", "dual-newton")
    if newton and isinstance(only, PowerBall) and NewtonOracle.suits(only, linear):
        fallback = (decomposed or conic) if method == "auto" else None
        return NewtonOracle(only, linear, scenarios, loss, fallback)
    if decomposed:
        return decomposed()
    if whole.polyhedral and method in ("auto", "linear"):
        if not curved:
            return LinearOracle(linear, scenarios, loss)
        if (
            only is whole
            and only.maximize(scenarios.probs, 1.0)
            and not isinstance(only, DivergenceBall)
        ):
            return _OwnRoute(only, scenarios, loss)
        return conic("linear")
    if method == "auto":
        return conic()
    raise UnsupportedError(
        f"method={method!r} does not cover {whole!r}. Use method='auto' or method='conic'."
    )


def maximize_alone(part: AmbiguitySet, heights: Array, atol: float) -> Extremum | None:
    """The largest mean over one set, without cvxpy; None if the set has no such route."""
    if isinstance(part, PowerBall) and not part.lumpable:
        scenarios = part._own_scenarios()
        oracle = NewtonOracle(part, StackedRows([], len(scenarios)), scenarios, heights)
        return oracle.maximize_array(heights, atol)
    return part.maximize(heights, atol)


class _OwnRoute(ScenarioOracle):
    def __init__(self, part: AmbiguitySet, scenarios: Discrete, loss: Loss) -> None:
        super().__init__(scenarios, loss)
        self.part = part

    def maximize_array(self, heights: Array, atol: float) -> Extremum:
        found = self.part.maximize(heights, atol)
        assert found is not None
        return found


class _OneModel(ScenarioOracle):
    """A ball of radius zero leaves its baseline, or nothing."""

    def __init__(self, whole: AmbiguitySet, model: Discrete, loss: Loss, method: str) -> None:
        if whole.violation(model) > 1e-8:
            raise EmptySetError
        super().__init__(model, loss)
        self.method = method

    def maximize_array(self, heights: Array, atol: float) -> Extremum:
        def mean() -> float:
            return self.scenarios._average(heights)

        value = mean()
        return Extremum(value, value, lambda: self.scenarios, mean, self.method)
