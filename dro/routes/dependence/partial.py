"""Marginals with partial knowledge: the tightest of the outer bounds that apply."""

import math
from collections.abc import Sequence
from typing import Any

from dro.checks import Sign
from dro.distributions import Distribution
from dro.distributions.coupling import Coupling
from dro.errors import EmptySetError, UnsupportedError
from dro.objectives.cvar import CVaR
from dro.objectives.expectation import Exceedance, Mean
from dro.objectives.quantile import VaR
from dro.oracle import Extremum
from dro.routes.dependence import theorems
from dro.routes.dependence.ceilings import Ceiling, Limit, Sum
from dro.routes.dependence.consistency import check_fit, pinned_mean
from dro.routes.dependence.sums import TOL
from dro.routes.request import Request
from dro.sets.base import AmbiguitySet, intersect
from dro.sets.marginals import Marginals
from dro.sets.moments import Moments
from dro.sets.partial import (
    FactorModel,
    IndependentGroups,
    PositiveCumulative,
    PositiveOrthant,
)

_POSITIVE = PositiveOrthant | PositiveCumulative


def outer_bound(
    request: Request, sign: Sign, known: Sequence[AmbiguitySet], base_tol: float | None
) -> Extremum:
    """The rest of the set is solved as usual, and each part that is `known` may tighten that."""
    objective, rest = request.objective, [p for p in request.ambiguity.parts if p not in known]
    marginals = _covered(request, known, rest)
    risks = Sum(marginals.marginals if marginals else _all_laws(known), sign)
    scale = (lambda _: 1.0) if isinstance(objective, Exceedance) else risks.scale
    found: list[tuple[AmbiguitySet, Extremum]] = []
    idle = []
    if marginals is not None:
        for part in () if "first side" in request.cache else known:
            check_fit(part, marginals)
        base = request.solve(request.changed(ambiguity=intersect(rest), tol=base_tol), sign)
        if not base.gap and (math.isinf(base.bound) or isinstance(objective, Mean)):
            return base._with(model=None)  # every member has this value
        found.append((intersect(rest), base))
    for part in known:
        if (limit := _limit(objective, part, risks, marginals)) is None:
            idle.append(repr(part))
            continue
        guarantee = risks.guarantee if limit.error is None else "numerical"
        proof = Extremum(0.0, limit.value, None, limit.check, "closed-form", guarantee)
        found.append((part, proof._with(standard_error=limit.error)))
    source, best = min(found, key=lambda pair: sign * pair[1].bound)

    allowance = TOL * scale(sign * best.bound)
    if sign * (request.cache.setdefault("first side", best.bound) - best.bound) > allowance:
        raise EmptySetError(conflict=[*map(repr, request.ambiguity.parts)])
    reason = f"This is an outer bound, from {source!r}."
    if (error := best.standard_error) is not None:
        reason += (
            f" It is simulated, with a standard error of {error:.2g}, and was moved "
            f"{theorems.STANDARD_ERRORS} of those to the cautious side."
        )
    if idle:
        reason += f" No theorem here bounds this side with {' or '.join(idle)}."
    best = best._with(attained=-sign * math.inf, model=None, promised=False, reason=reason)
    if marginals is None and isinstance(objective, Mean):
        best = best._with(attained=best.bound)
    elif marginals and len(rest) == 1 and all(isinstance(part, _POSITIVE) for part in known):
        member = Coupling.comonotone(risks.risks, marginals.columns).simplified()
        best = best._with(attained=objective.evaluate(member), model=lambda: member)
        if error is not None:  # a member is surer than a simulation
            best = best.clipped(-math.inf, best.attained)
    return best.judged(scale(sign * best.bound), request.tol or TOL)


def _covered(
    request: Request, known: Sequence[AmbiguitySet], rest: Sequence[AmbiguitySet]
) -> Marginals | None:
    """The marginals, which only factor models can do without. Raises if no theorem applies."""
    objective = request.objective
    plain = isinstance(objective, VaR | CVaR | Exceedance | Mean) and objective.loss is None
    if not plain or not request.allows("closed-form", "rearrangement") or request.solver:
        raise UnsupportedError(
            f"{known[0]!r} gives outer bounds on the mean, VaR, CVaR and tail probability of the "
            "plain sum, with method='auto'. Leave it out for anything else."
        )
    marginals = next((part for part in rest if isinstance(part, Marginals)), None)
    if marginals is None and (rest or not all(isinstance(part, FactorModel) for part in known)):
        raise UnsupportedError(
            f"{request.ambiguity!r} needs the marginals: intersect it with dro.Marginals."
        )
    return marginals


def _limit(objective: Any, part: Any, risks: Sum, marginals: Marginals | None) -> Limit | None:
    """What one piece of knowledge proves, if anything."""
    is_cvar = isinstance(objective, CVaR)
    if isinstance(objective, Mean) or (is_cvar and risks.sign < 0):
        if marginals is None:
            return _factor_mean(part)
        if not (is_cvar and isinstance(part, PositiveCumulative)):
            return None
        # Such a sum is riskier in convex order than the independent one.
        alone = theorems.GroupedSum(Sum(marginals.marginals, 1), None, part.n, part.seed)
        return alone.floor(1 - objective.level)
    ceiling, tail_mean = _theorem(part, risks, marginals)
    if is_cvar:
        return None if tail_mean is None else tail_mean(1 - objective.level)
    return risks.bound(objective, ceiling)


def _theorem(part: Any, risks: Sum, marginals: Any) -> tuple[Ceiling, Ceiling | None]:
    """Bounds on the quantile that leaves a tail above it, and on that tail's mean."""
    if isinstance(part, _POSITIVE):
        return lambda tail: theorems.orthant(risks, tail), None
    if isinstance(part, FactorModel):
        states = theorems.Conditional(part, risks.sign)
        return states.ceiling, states.tail_mean
    if isinstance(part, Moments):
        mean = risks.sign * pinned_mean(part, marginals)

        def capped(tail: float) -> Limit:
            return Limit.of(lambda: theorems.cantelli(mean, part.std[1], tail))

        return capped, capped
    groups = None
    if isinstance(part, IndependentGroups):
        groups = part.positions(len(risks.risks), marginals.columns)
    simulated = theorems.GroupedSum(risks, groups, part.n, part.seed).ceiling
    return simulated, simulated


def _factor_mean(model: FactorModel) -> Limit:
    means = theorems.Conditional(model, 1).means
    mean = Limit.of(lambda: sum(w * m for w, m in zip(model.weights.tolist(), means, strict=True)))
    if math.isnan(mean.value):
        raise UnsupportedError(f"A risk of {model!r} has no mean. Use VaR.")
    return mean


def _all_laws(models: Any) -> list[Distribution]:
    """Every conditional law of some factor models: they say whether the sum has steps."""
    return [law for model in models for state in model.laws for law in state]
