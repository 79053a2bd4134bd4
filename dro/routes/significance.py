"""The `search` route for a significance set."""

from dataclasses import replace

from dro.checks import Array, Sign
from dro.distributions import Discrete, Loss
from dro.oracle import Extremum, ScenarioOracle
from dro.routes.request import Request
from dro.sets.significance import SignificanceSet
from dro.solvers import ascent


class _SignificanceOracle(ScenarioOracle):
    tol = 1e-6

    def __init__(self, tested: SignificanceSet, loss: Loss) -> None:
        super().__init__(tested.baseline, loss)
        self.limit = tested._limit

    def maximize_array(self, heights: Array, atol: float) -> Extremum:
        q = ascent.most_adverse(heights, self.scenarios.probs, self.limit)
        return searched(self.scenarios.reweighted(q), heights)


def searched(model: Discrete, heights: Array) -> Extremum:
    """The best model that a local search found. There is no dual, only its own mean."""
    value = model._average(heights)
    return Extremum(value, value, lambda: model, lambda: model._average(heights), "search", "local")


def significance_search(request: Request, sign: Sign) -> Extremum | None:
    whole = request.ambiguity
    tested = next((part for part in whole.parts if isinstance(part, SignificanceSet)), None)
    if tested is None:
        return None
    if tested is not whole or request.solver is not None or not request.allows("search"):
        raise tested._not_convex()
    oracle = _SignificanceOracle(tested, request.objective.loss)
    found = replace(request.ask(oracle, sign), guarantee="local", promised=False)
    model = found.model() if found.model else None
    if not isinstance(model, Discrete) or tested.violation(model) <= 1e-7:
        return found
    # The objective mixed two members, which can leave a set that is not convex.
    member = model.reweighted(ascent.to_edge(tested.baseline.probs, model.probs, tested._limit))
    value = request.objective.evaluate(member)
    return replace(
        found,
        attained=min(value, found.bound) if sign > 0 else max(value, found.bound),
        model=lambda: member,
        reason="The set is not convex, and the cautious end needs a mixture that lies outside it.",
    )
