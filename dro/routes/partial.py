"""Marginals with partial knowledge: the tightest of the outer bounds that apply."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dro.checks import Sign
from dro.distributions import Distribution
from dro.distributions.coupling import Coupling
from dro.errors import EmptySetError, InputError, UnsupportedError
from dro.objectives.cvar import CVaR
from dro.objectives.expectation import Exceedance, Mean
from dro.objectives.quantile import VaR
from dro.oracle import Extremum, weakest
from dro.routes import theorems
from dro.routes.ceilings import Limit, Sum
from dro.routes.request import Request
from dro.routes.sums import TOL, cvar_floor
from dro.sets.base import AmbiguitySet, intersect
from dro.sets.marginals import Marginals
from dro.sets.moments import Moments
from dro.sets.partial import (
    FactorModel,
    IndependentGroups,
    NegativeCumulative,
    PositiveCumulative,
    PositiveOrthant,
    Simulated,
)

_POSITIVE = PositiveOrthant | PositiveCumulative


def outer_bound(
    request: Request, sign: Sign, known: Sequence[AmbiguitySet], base_tol: float | None
) -> Extremum:
    """The rest of the set is solved as usual, and each part that is `known` may tighten that."""
    objective, whole = request.objective, request.ambiguity
    rest = [part for part in whole.parts if part not in known]
    marginals = next((part for part in rest if isinstance(part, Marginals)), None)
    covered = isinstance(objective, VaR | CVaR | Exceedance | Mean) and objective.loss is None
    if not covered or not request.allows("closed-form", "rearrangement") or request.solver:
        raise UnsupportedError(
            f"{known[0]!r} gives outer bounds on the mean, VaR, CVaR and tail probability of the "
            "plain sum, with method='auto'. Leave it out for anything else."
        )
    if marginals is None and (rest or not all(isinstance(part, FactorModel) for part in known)):
        raise UnsupportedError(f"{whole!r} needs the marginals: intersect it with dro.Marginals.")

    limits: dict[str, Limit | None] = {}
    base = None
    if marginals is not None:
        request.remembered("consistent", lambda: [_check(part, marginals) for part in known])
        base = request.solve(request.changed(ambiguity=intersect(rest), tol=base_tol), sign)
        limits[" & ".join(map(repr, rest))] = Limit(base.bound, base.dual)
    for part in known:
        laws = marginals.marginals if marginals else _all_laws(part)
        limits[repr(part)] = _limit(objective, part, Sum(laws, sign), marginals)
    found = {name: limit for name, limit in limits.items() if limit is not None}
    name, best = min(found.items(), key=lambda pair: sign * pair[1].value)

    reason = f"This is an outer bound, from {name}; no model is known to attain it."
    if idle := [name for name, limit in limits.items() if limit is None]:
        reason += f" No theorem here bounds this side with {' or '.join(idle)}."
    source = next((part for part in known if repr(part) == name), None)
    simulated = isinstance(source, Simulated) and (
        isinstance(objective, CVaR) or not isinstance(source, PositiveCumulative)
    )
    if simulated:
        reason += (
            f" It is simulated, with a standard error of {best.error:.2g}, and was moved "
            f"{theorems.STANDARD_ERRORS} of those to the cautious side."
        )
    risks = Sum(laws, sign)
    guarantee = weakest(risks.guarantee, "numerical" if simulated else "proved")
    if source is None and base is not None:
        guarantee = base.guarantee

    attained, model = -sign * math.inf, None
    if isinstance(objective, Mean) or (
        base is not None and math.isinf(base.bound) and not base.gap
    ):
        attained, reason = best.value, (base and base.reason) or reason
    elif marginals is not None and len(rest) == 1 and all(isinstance(p, _POSITIVE) for p in known):
        model = Coupling.comonotone(risks.risks, marginals.columns).simplified()
        attained = objective.evaluate(model)
        if simulated:  # a member is surer than a simulation
            best = best.mapped(lambda value: min(value, attained))
    return Extremum(
        attained,
        best.value,
        None if model is None else lambda: model,
        best.check,
        base.method if base is not None and source is None else "closed-form",
        guarantee,
        scale=1.0 if isinstance(objective, Exceedance) else risks.scale(sign * best.value),
        tol=request.tol or TOL,
        promised=False,
        reason=reason,
    )


def _limit(objective: Any, part: Any, risks: Sum, marginals: Marginals | None) -> Limit | None:
    """What one piece of knowledge proves, if anything."""
    sign, count = risks.sign, len(risks.risks)
    singles = [[k] for k in range(count)]
    is_cvar = isinstance(objective, CVaR)
    if isinstance(objective, Mean) or (is_cvar and sign < 0 and marginals is None):
        if marginals is not None:
            return None
        mean = Limit.of(lambda: part.weights @ theorems.Conditional(part, 1).means)
        if math.isnan(mean.value):
            raise UnsupportedError(f"A risk of {part!r} has no mean. Use VaR.")
        return mean
    if is_cvar and sign < 0:
        # Such a sum is riskier in convex order than the independent one.
        if not isinstance(part, PositiveCumulative) or math.isinf(_mean(marginals)):
            return None
        upright = Sum([risk.law for risk in risks.risks], 1)
        return theorems.GroupedSum(upright, singles, part.n, part.seed).floor(1 - objective.level)

    if isinstance(part, Moments):
        mean, std = sign * _mean(marginals), part.std[1]
        ceiling = tail_mean = lambda t: Limit.of(lambda: theorems.cantelli(mean, std, t))
    elif isinstance(part, _POSITIVE):
        ceiling, tail_mean = lambda t: theorems.orthant(risks, t), None
    elif isinstance(part, FactorModel):
        states = theorems.Conditional(part, sign)
        ceiling, tail_mean = states.ceiling, states.tail_mean
    else:
        assert marginals is not None and isinstance(part, IndependentGroups | NegativeCumulative)
        groups = part.positions(count, marginals.columns) if hasattr(part, "groups") else singles
        ceiling = tail_mean = theorems.GroupedSum(risks, groups, part.n, part.seed).ceiling
    if is_cvar:
        return None if tail_mean is None else tail_mean(1 - objective.level)
    return risks.bound(objective, ceiling)


def pinned_mean(facts: Moments, marginals: Marginals) -> float:
    """The mean of the sum, which the marginals fix. Raises if the facts rule it out."""
    mean = _mean(marginals)
    if math.isnan(mean):
        raise UnsupportedError(f"{facts!r} needs a mean, which a risk of {marginals!r} lacks.")
    slack = 1e-9 * sum(abs(law.mean()) for law in marginals.marginals)
    if math.isinf(mean) or not facts.mean[0] - slack <= mean <= facts.mean[1] + slack:
        raise EmptySetError(conflict=[repr(marginals), repr(facts)])
    return mean


def _check(part: AmbiguitySet, marginals: Marginals) -> None:
    """Raise if a part plainly contradicts the marginals. Passing does not prove that it fits."""
    laws, fits = marginals.marginals, True
    if isinstance(part, IndependentGroups):
        part.positions(len(laws), marginals.columns)
    elif isinstance(part, Moments):
        fits = _fits_cap(part, marginals)
    elif isinstance(part, FactorModel):
        if len(part.laws[0]) != len(laws):
            raise InputError(f"{part!r} and {marginals!r} must have as many risks.")
        for k, law in enumerate(laws):
            points = law.isf(np.array([0.99, 0.9, 0.7, 0.5, 0.3, 0.1, 0.01]))
            mixed = part.weights @ np.array([state[k].sf(points) for state in part.laws])
            fits &= np.abs(mixed - law.sf(points)).max() < 0.02  # a factor may be discretised
    if not fits:
        raise EmptySetError(conflict=[repr(marginals), repr(part)])


def _fits_cap(facts: Moments, marginals: Marginals) -> bool:
    laws = marginals.marginals
    low, high = np.sum([law.support() for law in laws], axis=0)
    if facts.std[0] > 0 or facts.support[0] > low or facts.support[1] < high:
        raise UnsupportedError(
            f"With marginals this large, {facts!r} may only cap the standard deviation, as in "
            "Moments(std=(None, s)). Use dro.discretize for a grid small enough to solve exactly."
        )
    mean, cap = pinned_mean(facts, marginals), facts.std[1]
    if cap == math.inf:
        return True
    *others, widest = sorted(law.std() for law in laws)
    if widest > (cap + sum(others)) * (1 + 1e-9):
        return False
    if widest == math.inf and (low > -math.inf or high < math.inf):
        return False  # no other risk can offset its tail
    risks = Sum(laws, 1)
    return all(
        cvar_floor(risks, 1 - tail).value
        <= theorems.cantelli(mean, cap, tail) + TOL * (abs(mean) + widest)
        for tail in (0.1, 0.005)
    )


def _mean(marginals: Marginals | None) -> float:
    assert marginals is not None
    return sum(law.mean() for law in marginals.marginals)


def _all_laws(model: Any) -> list[Distribution]:
    """Every conditional law of a factor model: together they say whether the sum has steps."""
    return [law for state in model.laws for law in state]
