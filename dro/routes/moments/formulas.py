"""Closed forms for moments and shape.

A theorem bounds a set that may be larger than the one asked about. So its route answers only
when the theorem's extremal law is a member, which makes the bound sharp whatever else is known.
"""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from numpy.polynomial import Polynomial

from dro.analytic import moment_bounds
from dro.analytic.distorted import profile
from dro.analytic.moment_bounds import Extremal, Known
from dro.analytic.piecewise import exact_form, real_parts_of_roots
from dro.checks import EPS, Sign
from dro.distributions import Discrete, Distribution
from dro.distributions.uniforms import UniformMixture
from dro.errors import InputError
from dro.objectives.cvar import CVaR
from dro.objectives.distortion import Distortion
from dro.objectives.expectation import Mean
from dro.objectives.quantile import VaR
from dro.oracle import Extremum
from dro.routes.request import Request
from dro.sets.base import AmbiguitySet
from dro.sets.facts import Facts
from dro.sets.moments import Moment

DISTORTION_TOL = 1e-6

Formula = Callable[[Known, float], Extremal]
"""From the facts, and a probability by which to shift the level so that the bound is attained."""


def closed_form(request: Request, facts: Facts, sign: Sign) -> Extremum | None:
    # Each objective here rises with the loss, and shrinking a law towards one end of its support
    # keeps its shape and lowers its variance. So the extreme mean is the one to use.
    low, high = sorted(sign * end for end in facts.moments.support)
    mean = min(max(sign * end for end in facts.moments.mean), high)
    known = Known(mean, facts.moments.std[1], low, high)
    formula = _formula(request, facts, sign)
    if formula is None or mean < low:
        return None

    def bound(known: Known = known) -> float:
        return sign * (formula(known, 0.0).value if math.isfinite(known.mean) else math.inf)

    value = bound()
    if math.isinf(value):
        if facts.others or facts.mode is not None:
            return None
        reason = (
            f"The facts let the loss be arbitrarily {'large' if sign > 0 else 'small'}. A bounded "
            "support, or a mean with a cap on the std, would make the bound finite."
        )
        if math.isfinite(mean + known.std):
            reason = "g rises from zero as fast as a square root. Bound the support."
        return Extremum(value, value, None, bound, "closed-form", reason=reason)
    near = formula(known, 1.0)
    if facts.unimodal and near.mode is None:
        return None
    law = _law(near, sign)
    scale, tol = max(abs(sign * value - mean), float(np.ptp(near.points))), request.tol or 1e-9
    distorted = isinstance(request.objective, Distortion)
    if distorted:
        near = near._replace(value=sign * request.objective.evaluate(law))
        scale = max(abs(sign * value - mean), known.std if known.std < math.inf else 0.0)
        scale, tol = scale or facts.moments.std[0], request.tol or DISTORTION_TOL
    if abs(sign * near.value - value) > tol * scale or not _fits(request.ambiguity, law, 1e-10):
        return None
    # A quoted probability may forbid the shift by less than rounding, so try a far larger one.
    if not all(_fits(part, _law(formula(known, 1e8), sign), 0.0) for part in facts.others):
        return None
    return Extremum(
        sign * near.value,
        value,
        lambda: law,
        bound,
        "closed-form",
        "numerical" if distorted else "proved",
        multipliers=_prices(bound, known, facts, sign, min(scale, known.std)),
        scale=scale,
        tol=tol,
    )


def _law(found: Extremal, sign: Sign) -> Distribution:
    points = sign * np.array(found.points)
    if found.mode is None:
        return Discrete.from_weights(points, found.weights)
    return UniformMixture(sign * found.mode, points, found.weights)


def _fits(facts: AmbiguitySet, law: Distribution, slack: float) -> bool:
    """An atom on an end of the support may make a function infinite, as zero does a logarithm."""
    with np.errstate(all="ignore"), suppress(InputError):
        return facts.violation(law) <= slack
    return False


def _formula(request: Request, facts: Facts, sign: Sign) -> Formula | None:
    goal = request.objective
    if isinstance(goal, Mean) and sign > 0 and math.isfinite(facts.moments.std[1]):
        form = exact_form(goal.loss)
        if form is None or len(form.knots) != 1:
            return None
        flat, rising = (piece.about(form.knots[0]) for piece in form.pieces)
        if any(flat) or rising != [0.0, 1.0]:
            return None
        return lambda known, _: moment_bounds.stop_loss_premium(known, form.knots[0])
    if isinstance(goal, Distortion) and goal.loss is None and goal.concave and not facts.unimodal:
        return _distortion(goal, facts, sign, request.tol or DISTORTION_TOL)
    if goal.loss is not None or not isinstance(goal, VaR | CVaR):
        return None
    if isinstance(goal, CVaR) and sign < 0:  # a CVaR is at least the mean
        mode = facts.unimodal
        return lambda known, _: Extremal(
            known.mean, (known.mean,), (1.0,), known.mean if mode else None
        )
    if isinstance(goal, CVaR) and facts.unimodal:
        return None
    level, tail = (goal.level, 1 - goal.level)[::sign]
    # A left quantile just misses an atom whose probability is exactly the tail.
    nudge = (1e-11 * min(level, tail) + 4 * EPS) * (isinstance(goal, VaR) and sign > 0)

    def shifted(shift: float) -> tuple[float, float]:
        step = min(shift * nudge, level / 2)
        return level - step, tail + step

    if facts.unimodal:
        return lambda known, shift: moment_bounds.unimodal_quantile(known, *shifted(shift))
    fixed = facts.moments.mean[0] == facts.moments.mean[1]
    caps = [cap for part in facts.others if fixed and (cap := _convex_cap(part, facts, sign))]
    return lambda known, shift: moment_bounds.quantile(known, *shifted(shift), caps)


def _distortion(goal: Distortion, facts: Facts, sign: Sign, tol: float) -> Formula | None:
    moments = facts.moments
    if sign < 0:  # it is at least the mean, and a sliver of distant gains meets a floor on the std
        drop, rise = moments.std[0] * 1e-7, moments.std[0] * 1e7
        return lambda known, _: Extremal(
            known.mean, (known.mean - drop, known.mean + rise), (1.0, 1e-14)
        )
    if not 0 < moments.std[1] < math.inf:
        return None
    norm, points, weights = profile(goal._distort, tol)
    if norm == math.inf and (
        moments.support[1] < math.inf or moments.mean[1] <= moments.support[0]
    ):
        return None
    return lambda known, _: Extremal(
        known.mean + known.std * norm, tuple(known.mean + known.std * points), tuple(weights)
    )


def _convex_cap(part: Moment, facts: Facts, sign: Sign) -> Callable[[float], float] | None:
    """The excess of a polynomial over its cap, if it is convex on the support."""
    form = exact_form(part.f)
    if form is None or form.knots or part.given is not None or part.upper == math.inf:
        return None
    piece = form.pieces[0]
    if len(piece.coefficients) < 3:
        return None
    bend = Polynomial(piece.coefficients).deriv(2)
    low, high = (end - piece.centre for end in facts.moments.support)
    roots = real_parts_of_roots(bend.coef.astype(float).tolist())
    beyond = 2 * max(*map(abs, roots), *(abs(e) for e in (low, high) if math.isfinite(e)), 1.0)
    cuts = np.unique(np.clip([-beyond, *roots, beyond], low, high))
    if (bend(cuts[1:] / 2 + cuts[:-1] / 2) < 0).any():
        return None
    return lambda x: piece(sign * x) - part.upper


def _prices(
    bound: Callable[[Known], float], known: Known, facts: Facts, sign: Sign, scale: float
) -> dict[str, float]:
    """The slopes of the formula in the mean and in the variance."""
    prices, step = {}, max(1e-5 * scale, 1e3 * EPS * abs(known.mean))
    if known.low < known.mean - step < known.mean + step < known.high:
        up, down = (known._replace(mean=known.mean + way * step) for way in (1, -1))
        prices["mean"] = sign * (bound(up) - bound(down)) / (up.mean - down.mean)
    if 0 < known.std < math.inf:
        up, down = (known._replace(std=known.std * (1 + way * 1e-5)) for way in (1, -1))
        prices["variance"] = (bound(up) - bound(down)) / (4e-5 * known.std) / known.std
    return prices
