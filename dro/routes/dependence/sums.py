"""The plain sum of risks with known marginals: closed forms, and the `rearrangement` route."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from dro.checks import Array, Sign
from dro.distributions import Discrete
from dro.distributions.coupling import Coupling
from dro.distributions.quantiles import Quantiles
from dro.errors import UnsupportedError
from dro.objectives.base import Objective
from dro.objectives.cvar import CVaR
from dro.objectives.distortion import Distortion
from dro.objectives.expectation import Exceedance, Mean
from dro.objectives.quantile import VaR
from dro.objectives.variance import Variance
from dro.oracle import Extremum
from dro.routes.dependence import arrangements
from dro.routes.dependence.ceilings import Ceiling, Limit, Sum, crossing
from dro.sets.marginals import Marginals
from dro.solvers import convolution
from dro.solvers.convolution import Windows

TOL, AIM = 1e-6, 5e-5
"""By default: the width at which a bracket is sharp, and at which refining it stops."""

_REASON = (
    "The rearrangement algorithm attains one end and a convolution bound proves the other. "
    "Neither need be exact; a smaller tol spends more rows on the first."
)


def closed_form(objective: Objective, marginals: Marginals, sign: Sign) -> Extremum | None:
    """In convex order, risks that rise together are worst, and two that are opposed are best."""
    terms, laws = [term for _, term in objective.terms], marginals.marginals
    discrete = all(isinstance(law, Discrete) for law in laws)
    adds_up = all(
        isinstance(term, Mean | CVaR) or (isinstance(term, Distortion) and term.concave)
        for term in terms
    )
    convex = adds_up or (discrete and isinstance(objective, Variance))
    together = sign > 0 or all(isinstance(term, Mean) for term in terms)
    if not convex or any(term.loss is not None for term in terms):
        return None
    if not together and not (discrete and len(laws) == 2):
        return None
    risks = Sum(laws, 1)

    def model() -> Coupling:
        if together:
            return Coupling.comonotone(risks.risks, marginals.columns)
        return _model(risks, marginals, *arrangements.opposed(risks.risks, 1.0)[0][1:])()

    def value() -> float:
        if not (together and adds_up):
            return objective.evaluate(model().simplified())
        if isinstance(objective, CVaR):
            return risks.tail_mean(1 - objective.level)
        return sum(objective.evaluate(law) for law in laws)

    if math.isnan(found := value()):
        raise UnsupportedError(f"{objective!r} is undefined, since a risk has no mean. Use VaR.")
    if math.isinf(found):
        return infinite(found, value)
    scale = risks.scale(found)
    return Extremum(found, found, model, value, "closed-form", risks.guarantee, scale=scale)


def by_rearrangement(
    objective: VaR | Exceedance | CVaR,
    marginals: Marginals,
    sign: Sign,
    tol: float | None,
    rounded: bool = False,
) -> Extremum:
    """A bracket on the VaR or the tail probability, or on the least CVaR.

    `rounded` says that the values were computed, so that rounding may have broken a tie.
    """
    if isinstance(objective, CVaR):
        return _least_cvar(objective, marginals, tol)
    risks = Sum(marginals.marginals, sign)
    exact = len(risks.risks) == 2 and risks.all_steps and not rounded
    outer = risks.bound(objective, convolution_ceiling(risks), exact)
    if isinstance(objective, VaR):
        scale = risks.scale(sign * outer.value)
        tail = risks.var_tail(objective.level)
        found = _adapted(risks, tail, sign * outer.value, (tol or AIM) * scale)
        attained = sign * found.floor
    else:
        end = sum(law.support()[sign > 0] for law in marginals.marginals)
        if (end <= objective.threshold) == (sign > 0):  # the sum cannot cross the threshold
            outer = Limit.of(lambda: float(end > objective.threshold))
        limit = outer.value if sign > 0 else 1 - outer.value
        tail, found = _likeliest(risks, objective.threshold, limit, tol, exact)
        attained, scale = tail if sign > 0 else 1 - tail, 1.0
    model = _model(risks, marginals, found.starts, found.widths)
    return _bracket(risks, attained, outer, model, scale, tol)


def stop_losses(
    retentions: Array, amounts: Array, marginals: Marginals, sign: Sign, tol: float | None
) -> Extremum:
    """The mean of positive amounts of max(sum - retention, 0), for risks that have means."""
    risks, layers = Sum(marginals.marginals, 1), list(zip(retentions, amounts, strict=True))
    slices = np.zeros((len(risks.risks), 1)), np.ones(1)
    if sign < 0:
        rows, most = arrangements.row_counts(risks.risks)
        slices = arrangements.flattest(risks.risks, min(8 * rows, most // 8))
    model = Coupling(risks.risks, *slices)

    def value() -> float:
        return sum(amount * model.stop_loss(retention) for retention, amount in layers)

    def floor(retention: float) -> Limit:
        """A premium is at least tail * (CVaR - retention) for any tail, so try the model's own."""
        limits = [Limit.of(lambda: max(model.mean() - retention, 0.0))]
        if 1e-12 < (tail := model.sf(retention)) < 1 - 1e-12:
            limits.append(cvar_floor(risks, 1 - tail).mapped(lambda x: tail * (x - retention)))
        return max(limits, key=lambda limit: limit.value)

    attained = value()
    scale = max(attained, amounts.sum() * risks.scale(math.inf))
    if sign > 0:
        return Extremum(
            attained, attained, lambda: model, value, "closed-form", risks.guarantee, scale=scale
        )
    floors = [floor(retention) for retention in retentions]
    outer = Limit.of(lambda: float(amounts @ [each.check() for each in floors]))
    return _bracket(risks, attained, outer, lambda: model, scale, tol)


def convolution_ceiling(risks: Sum) -> Ceiling:
    """The best convolution bound, a family that holds the standard, dual and CVaR bounds."""
    count, searched, best = len(risks.risks), math.inf, Windows(np.empty(0), 0.0)

    def ceiling(tail: float) -> Limit:
        nonlocal searched, best
        if count == 2:  # Makarov's bound, which is exact
            share = arrangements.opposed(risks.risks, tail)[1]
            choices = [Windows(np.array([share, tail - share]), 0.0)]
        elif abs(tail - searched) < (3e-3 if risks.has_steps else 3e-5) * min(tail, 1 - tail):
            # Near the end of a root search, the best windows barely change.
            shrink = tail / searched
            return _limit(
                risks, Windows(best.skips * shrink, best.width * shrink), Quantiles.average
            )
        else:
            choices = convolution.for_quantile(risks.lines, tail)
        if risks.comonotone(0.0) < math.inf:
            choices.append(Windows(np.zeros(count), 0.0))
        limits = [(_limit(risks, windows, Quantiles.average), windows) for windows in choices]
        searched, (limit, best) = tail, min(limits, key=lambda pair: pair[0].value)
        return limit

    return ceiling


def cvar_floor(risks: Sum, level: float) -> Limit:
    """A bound below the CVaR of every coupling.

    Some event of probability 1 - width holds the skipped top of every risk. On it, each risk is
    at least its top and its bottom, which is all but its window.
    """

    def outside(risk: Quantiles, skip: float, width: float) -> float:
        rest = max(1 - width - skip, 0.0)
        parts = (
            (skip and skip * risk.average(0.0, skip)),
            (rest and rest * risk.mirror.average(0.0, rest)),
        )
        return (parts[0] - parts[1]) / (1 - width)

    mean = _limit(risks, Windows(np.zeros(len(risks.risks)), 0.0), outside)
    choices = convolution.for_tail_mean(risks.lines, 1 - level)
    limits = [mean, *(_limit(risks, windows, outside) for windows in choices)]
    if risks.whole:  # at best the sum takes the two whole numbers around its mean
        limits.append(mean.mapped(lambda m: math.floor(m) + min(m % 1 / (1 - level), 1.0)))
    if len(risks.risks) == 2:
        limits.append(_opposed_tail_mean(risks, 1 - level))
    return max(limits, key=lambda limit: limit.value)


def _opposed_tail_mean(risks: Sum, tail: float) -> Limit:
    """Two risks do best in opposite order, and their CVaR is then at least this event's mean."""
    (first, second), size = risks.risks, 2**16
    middles = (np.arange(size) + 0.5) / size
    order = np.argsort(second.mirror(middles) - first(middles), kind="stable")
    starts = order[: math.ceil(tail * size)] / size
    ends = starts + np.minimum(tail - np.arange(len(starts)) / size, 1 / size)
    return Limit.of(
        lambda: (first.integral(starts, ends) - second.mirror.integral(starts, ends)) / tail
    )


def _limit(risks: Sum, windows: Windows, measure: Callable[..., float]) -> Limit:
    def total() -> float:
        pairs = list(zip(risks.risks, windows.skips.tolist(), strict=True))
        each = {pair: measure(*pair, windows.width) for pair in set(pairs)}
        return sum(each[pair] for pair in pairs)

    return Limit.of(total)


def _adapted(risks: Sum, tail: float, bound: float, width: float) -> arrangements.Arrangement:
    """Add rows until the floor is near the bound, or stops approaching it."""
    rows, most = arrangements.row_counts(risks.risks)
    best = arrangements.highest(risks.risks, tail, rows)
    while (gap := bound - best.floor) > width and rows < most and len(risks.risks) > 2:
        rows = int(min(rows * min(max(1.2 * gap / (width or gap), 2), 16), most))
        found = arrangements.highest(risks.risks, tail, rows)
        best = max(best, found, key=lambda each: each.floor)
        if bound - best.floor > 0.8 * gap:
            break
    return best


def _likeliest(
    risks: Sum, threshold: float, limit: float, tol: float | None, exact: bool
) -> tuple[float, arrangements.Arrangement]:
    """The most probability, up to `limit`, that rearranging keeps beyond a threshold."""
    edge = risks.sign * threshold + (0.0 if exact else risks.blur(threshold))
    edge = edge if risks.sign > 0 else math.nextafter(edge, -math.inf)
    rows, most = arrangements.row_counts(risks.risks)
    nothing = arrangements.Arrangement(math.inf, np.empty((len(risks.risks), 0)), np.empty(0))
    best, pair = (0.0, nothing), len(risks.risks) == 2

    def excess(tail: float) -> float:
        nonlocal best
        found = arrangements.highest(risks.risks, tail, rows)
        if found.floor > edge and tail > best[0]:
            best = tail, found
        return found.floor - edge

    if limit > (tol or 1e-14) and not excess(limit) > 0:
        crossing(excess, limit, *((1e-8, 1e-8) if pair else (1e-2, min(tol or AIM, 0.1))))
    if not pair and best[0] > 0 and limit - best[0] > (tol or AIM * min(limit, 1 - best[0])):
        # The shortfall shrinks in proportion to the rows, if the bound is sharp.
        top, reached = scipy.special.logit([min(limit, 1 - 1e-12), best[0]])
        share = max(rows / most, 1 / 64)
        rows = int(rows / share)
        for lag in (1.5 * share, 6 * share, 0.5):
            if lag < 1 and excess(float(scipy.special.expit(top - lag * (top - reached)))) > 0:
                break
    return best


def _least_cvar(objective: CVaR, marginals: Marginals, tol: float | None) -> Extremum:
    risks, laws = Sum(marginals.marginals, 1), marginals.marginals
    if not all(math.isfinite(law.mean()) for law in laws):
        if any(math.isinf(risk.mirror.average(0.0, 0.5)) for risk in risks.risks):
            raise UnsupportedError(
                f"A risk of {marginals!r} has gains with no mean, which may cancel any loss, so "
                "the least CVaR is not covered. VaR is."
            )
        return infinite(math.inf, lambda: risks.tail_mean(0.5))
    outer = cvar_floor(risks, objective.level)
    scale, (rows, most) = risks.scale(outer.value), arrangements.row_counts(risks.risks)
    tries = []
    for count in (rows, 8 * rows):
        slices = arrangements.flattest(risks.risks, min(count, most // 8))
        tries.append((Coupling(risks.risks, *slices).cvar(objective.level), slices))
        if tries[-1][0] - outer.value <= (tol or AIM) * scale or 8 * count >= most:
            break
    attained, slices = min(tries, key=lambda each: each[0])
    return _bracket(risks, attained, outer, _model(risks, marginals, *slices), scale, tol)


def _model(risks: Sum, marginals: Marginals, starts: Array, widths: Array) -> Any:
    return lambda: Coupling(risks.risks, starts, widths, marginals.columns)


def _bracket(
    risks: Sum, attained: float, outer: Limit, model: Any, scale: float, tol: float | None
) -> Extremum:
    found = Extremum(attained, outer.value, model, outer.check, "rearrangement", risks.guarantee)
    return found._with(promised=False, reason=_REASON).judged(scale, tol or TOL)


def infinite(value: float, check: Callable[[], float]) -> Extremum:
    reason = "A risk has too heavy a tail. VaR is finite, and so is this under a policy limit."
    return Extremum(value, value, None, check, "closed-form", "numerical", reason=reason)
