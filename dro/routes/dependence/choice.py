"""Known marginals: choosing among sorting, scaling, rearrangement and the general routes."""

import warnings
from typing import Any

import numpy as np

from dro.checks import Sign
from dro.distributions import Discrete
from dro.distributions.coupling import is_row_sum
from dro.objectives.cvar import CVaR
from dro.objectives.expectation import Exceedance, Mean
from dro.objectives.quantile import VaR
from dro.oracle import Extremum, ScenarioOracle, weakest
from dro.routes.dependence import partial, sums
from dro.routes.dependence.consistency import pinned_mean
from dro.routes.dependence.couplings import SinkhornOracle, SortingOracle
from dro.routes.dependence.weighted import weighted_sum
from dro.routes.request import Request
from dro.routes.scenarios.choice import scenario_oracle
from dro.sets.base import replaced
from dro.sets.kl import KLBall
from dro.sets.marginals import FixedMargins, Marginals
from dro.sets.moments import Moments
from dro.sets.partial import Knowledge

EXACT_LIMIT = 20_000
"""A sum on a larger grid than this is rearranged, not solved as a linear program."""


def with_knowledge(request: Request, sign: Sign) -> Extremum | None:
    """Theorems for partial knowledge, and for a variance cap where the grid is too large."""
    parts = request.ambiguity.parts
    if _spells_out_the_sum(request):
        plain = request.changed(objective=request.objective._with(loss=None), cache=request.cache)
        found = request.solve(plain, sign)
        return found._with(guarantee=weakest(found.guarantee, "numerical"))
    known = [part for part in parts if isinstance(part, Knowledge | Moments)]
    others = [part for part in parts if part not in known]
    large = len(others) == 1 and _rearranges(request, others[0])
    if not large or any(part.scenarios is not None for part in known):
        known, large = [part for part in known if isinstance(part, Knowledge)], False
    # No member of the marginals alone is wanted, so the roughest rearrangement will do.
    return partial.outer_bound(request, sign, known, 1.0 if large else None) if known else None


def marginals_alone(request: Request, sign: Sign) -> Extremum | None:
    marginals, objective = request.ambiguity, request.objective
    if not isinstance(marginals, Marginals):
        return None
    if request.solver is None and (found := _without_grid(request, marginals, sign)):
        build: Any = found.model
        return found._with(model=build and (lambda: build().simplified()))
    grid = marginals.grid  # or the reason why there is none
    if request.solver is not None or not request.allows("closed-form"):
        return None
    general = (lambda: scenario_oracle(request)) if request.method == "auto" else None
    oracle = request.remembered(
        "sorting", lambda: SortingOracle(marginals, grid, objective.loss, general)
    )
    return request.ask(oracle, sign)


def with_other_sets(request: Request, sign: Sign) -> Extremum | None:
    whole = request.ambiguity
    fixed = next((part for part in whole.parts if isinstance(part, FixedMargins)), None)
    if fixed is None or fixed is whole:
        return None
    if isinstance(fixed, Marginals):
        scenarios = whole.scenarios or fixed.grid
        for part in whole.parts:
            if isinstance(part, Moments) and not part.is_linear:  # the mean is known after all
                mean = pinned_mean(part, fixed)
                linear = replaced(whole, part, part._with(mean=(mean, mean)))
                return request.solve(request.changed(ambiguity=linear), sign)
        request.remembered("warned", lambda: _warn_if_pinned(fixed, scenarios))
    ball = next((part for part in whole.parts if isinstance(part, KLBall)), None)
    if ball is None or ball.weights is not None or len(whole.parts) > 2:
        return None
    if request.solver is not None or not request.allows("sinkhorn"):
        return None

    def oracle() -> ScenarioOracle:
        general = (lambda: scenario_oracle(request)) if request.method == "auto" else None
        return SinkhornOracle(ball, fixed, request.objective.loss, general)

    return request.ask(request.remembered("sinkhorn", oracle), sign)


def _without_grid(request: Request, marginals: Marginals, sign: Sign) -> Extremum | None:
    """An answer whose model is a `Coupling`."""
    objective = request.objective
    if not request.allows("closed-form", "rearrangement"):
        return None
    if found := sums.closed_form(objective, marginals, sign):
        return found
    bracketed = request.allows("rearrangement") and _rearranges(request, marginals)
    if bracketed and isinstance(objective, VaR | Exceedance | CVaR):
        return sums.by_rearrangement(objective, marginals, sign, request.tol)
    large = marginals.grid_size > EXACT_LIMIT and request.method == "auto"
    if (large or request.method == "rearrangement") and objective.terms == ((1.0, objective),):
        return weighted_sum(objective, marginals, sign, request.tol)
    return None


def _spells_out_the_sum(request: Request) -> bool:
    """Whether the loss is the plain sum as a function, where only the plain sum is covered."""
    parts = request.ambiguity.parts
    marginals = next((part for part in parts if isinstance(part, Marginals)), None)
    if marginals is None or request.objective.loss is None:
        return False
    if any(part.scenarios is not None for part in parts if not part.adapts):
        return False
    plain = request.changed(objective=request.objective._with(loss=None))
    gridless = _rearranges(plain, marginals) or any(isinstance(part, Knowledge) for part in parts)
    single = isinstance(request.objective, VaR | Exceedance | CVaR | Mean)
    return gridless and single and is_row_sum(request.objective.loss, len(marginals.marginals))


def _rearranges(request: Request, part: object) -> bool:
    """Whether this is a plain sum that is to be bounded without a grid."""
    objective = request.objective
    plain = isinstance(objective, VaR | Exceedance | CVaR | Mean) and objective.loss is None
    if not (plain and isinstance(part, Marginals) and request.solver is None):
        return False
    large = request.allows("closed-form") and part.grid_size > EXACT_LIMIT
    return large or request.method == "rearrangement"


def _warn_if_pinned(marginals: Marginals, scenarios: Discrete) -> None:
    counts = (np.count_nonzero(law.probs) for law in marginals._discrete())
    if 2 < len(scenarios) < min(max(counts) / 0.9, marginals.grid_size):
        warnings.warn(
            "A column of the sample hardly repeats a value, so its marginal fixes nearly every "
            "probability and leaves the copula no room. Pass bins= to CopulaBall or "
            "Marginals.of to fix quantile bands instead.",
            stacklevel=8,
        )
