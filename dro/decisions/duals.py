"""The largest mean over a set on scenarios, as a minimum that cvxpy can carry."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dro.checks import Array
from dro.decisions.standard_form import compiled, dual_cone_member
from dro.distributions import Discrete
from dro.errors import UnsupportedError
from dro.sets.ball import Ball
from dro.sets.base import AmbiguitySet
from dro.sets.power_ball import PowerBall
from dro.sets.total_variation import TotalVariationBall
from dro.sets.wasserstein import WassersteinBall
from dro.solvers.rows import Rows


class Form(NamedTuple):
    """The least of `value` under `constraints`, over the variables that were made for it."""

    value: Any
    constraints: list[Any]


class Hinge(NamedTuple):
    """factor * max(excess, 0), in each scenario."""

    factor: float
    excess: Any


def largest_mean(
    ambiguity: AmbiguitySet, scenarios: Discrete, heights: Any, hinges: Sequence[Hinge] = ()
) -> Form:
    """The largest q @ (heights + hinges) over the set, for convex heights and excesses.

    An intersection splits the heights among its parts in the cheapest way.
    """
    import cvxpy as cp

    forms, curved = [], []
    for part in ambiguity.parts:
        rows = part.rows(scenarios)
        if rows is None:
            curved.append(part)
        elif len(rows.lower):
            charge, form = _charge(rows.standardised()[0])
            heights = heights - charge
            forms.append(form)
    for part in curved[1:]:
        share = cp.Variable(len(scenarios))
        heights = heights - share
        forms.append(_over_one(part, scenarios, share))
    first = curved[0] if curved else None
    kl = first if isinstance(first, PowerBall) and first.order == 1 and hinges else None
    if kl is not None and not (kl.weights is None and _probs(kl).all() and not _is_point(kl)):
        kl = None
    for factor, excess in hinges[kl is not None :]:
        positive = cp.Variable(len(scenarios), nonneg=True)
        heights = heights + factor * positive
        forms.append(Form(0.0, [excess <= positive]))
    if kl is not None:
        forms.append(_kl_of_larger(kl, heights, heights + hinges[0].factor * hinges[0].excess))
    else:
        forms.append(
            Form(cp.max(heights), []) if first is None else _over_one(first, scenarios, heights)
        )
    return Form(sum(form.value for form in forms), [c for form in forms for c in form.constraints])


def _charge(rows: Rows) -> tuple[Any, Form]:
    """A combination of the rows, and a cap on its mean."""
    import cvxpy as cp

    equal = rows.lower == rows.upper
    charge, cap = 0, 0
    for chosen, sign, limits, signed in (
        (equal, 1.0, rows.upper, False),
        (~equal & (rows.upper < np.inf), 1.0, rows.upper, True),
        (~equal & (rows.lower > -np.inf), -1.0, rows.lower, True),
    ):
        if len(at := np.flatnonzero(chosen)):
            prices = cp.Variable(len(at), nonneg=signed)
            charge += (sign * rows.matrix[at].T) @ prices
            cap += (sign * limits[at]) @ prices
    return charge, Form(cap, [])


def _is_point(ball: Ball) -> bool:
    return type(ball.radius) is float and ball.radius == 0


def _kl_of_larger(ball: PowerBall, *branches: Any) -> Form:
    """The KL dual for the larger of some heights, with a cone for each.

    One cone around a variable for the larger would be smaller, but Clarabel often stalls on it.
    """
    import cvxpy as cp

    p, constraints = _probs(ball), []
    level, price, term = cp.Variable(), cp.Variable(nonneg=True), cp.Variable(len(p))
    for branch in branches:
        excess = branch - level
        if not excess.is_affine():
            excess = cp.Variable(len(p))
            constraints.append(branch - level <= excess)
        if excess.is_scalar():
            constraints += [cp.ExpCone(excess, price, floor := cp.Variable()), floor <= term]
        else:
            constraints.append(cp.ExpCone(excess, price * np.ones(len(p)), term))
    return Form(level + price * (ball.convex_limit() - 1) + p @ term, constraints)


def _over_one(part: AmbiguitySet, scenarios: Discrete, heights: Any) -> Form:
    import cvxpy as cp

    if isinstance(part, Ball) and _is_point(part):
        return Form(_probs(part) @ heights, [])
    if isinstance(part, PowerBall):
        return _power(part, heights)
    if isinstance(part, WassersteinBall):
        return _transport(part, heights)
    if isinstance(part, TotalVariationBall):
        top, price = cp.Variable(), cp.Variable(nonneg=True)
        kept = _probs(part) @ cp.maximum(heights, top - price)
        return Form(part.radius * price + kept, [heights <= top])
    return _any_set(part, scenarios, heights)


def _power(ball: PowerBall, heights: Any) -> Form:
    """The conjugate of the divergence, in perspective (Ben-Tal and others, 2013)."""
    import cvxpy as cp

    p, order, limit = _probs(ball), ball.order, ball.convex_limit()
    level, price = cp.Variable(), cp.Variable(nonneg=True)
    kept, constraints = np.flatnonzero(p), []
    if len(kept) < len(p):
        if order < 1:
            constraints.append((1 - order) * (heights[p == 0] - level) <= price)
        p, heights = p[kept], heights[kept]
    if type(limit) is float and math.isinf(limit):
        return Form(cp.max(heights), [])
    excess, spent = heights - level, level + price * limit
    if order != 1 or not excess.is_affine():  # otherwise Clarabel does better without the slack
        excess = cp.Variable(len(p))
        constraints.append(heights - level <= excess)
    if order == 2:
        spread = cp.quad_over_lin(cp.multiply(np.sqrt(p), excess), 2 * price)
        return Form(spent + p @ excess + spread, constraints)
    prices = price * (np.ones(len(p)) if ball.weights is None else ball.weights[kept])
    if order == 0:
        return Form(spent + p @ cp.rel_entr(prices, prices - excess), constraints)
    term, base = cp.Variable(len(p)), prices + (order - 1) * excess
    if order == 1:
        cone = cp.ExpCone(excess, prices, term)
    elif order > 1:
        cone = cp.PowCone3D(term, prices, base, 1 - 1 / order)
    else:
        cone = cp.PowCone3D(term, base, prices, 1 - order)
    return Form(spent + p @ (term - prices) / order, [*constraints, cone])


def _transport(ball: WassersteinBall, heights: Any) -> Form:
    """Each scenario is worth the best height that it can reach, less the fare."""
    import cvxpy as cp

    scenarios = ball.baseline
    worth, price = cp.Variable(len(scenarios)), cp.Variable(nonneg=True)
    value = price * ball.budget(ball.unit) + scenarios.probs @ worth
    if ball.on_a_line:
        order = np.argsort(scenarios.values.ravel())
        gaps = np.diff(scenarios.values.ravel()[order]) / ball.unit
        steps = [cp.abs(cp.diff(worth[order])) <= price * gaps] if len(gaps) else []
        return Form(value, [heights <= worth, *steps])
    reached = cp.Variable(len(scenarios))
    i, j = np.indices((len(scenarios),) * 2).reshape(2, -1)
    fares = ball.fares_in_cvxpy().ravel()
    return Form(value, [heights <= reached, reached[j] - price * fares <= worth[i]])


def _any_set(part: AmbiguitySet, scenarios: Discrete, heights: Any) -> Form:
    """The conic dual of the set's own constraints."""
    import cvxpy as cp

    q = cp.Variable(len(scenarios))
    own = part.restrict(q, scenarios)
    inner = cp.Problem(cp.Minimize(0), own)
    if inner.parameters() or inner.is_mixed_integer():
        raise UnsupportedError(
            f"worst_case cannot take the dual of {part!r}, whose constraints hold cvxpy "
            "parameters or integer variables. dro.minimize needs no dual."
        )
    program, columns = compiled([*own, q >= 0, cp.sum(q) == 1], [q])
    rows = program.scales().rows / len(scenarios)  # prices then have the size of the heights
    prices, constraints = dual_cone_member(program)
    pulls = (program.matrix.T * rows).tocsr()
    others = np.setdiff1d(np.arange(pulls.shape[0]), columns)
    constraints.append(heights <= pulls[columns] @ prices)
    if len(others):
        sizes = abs(pulls[others]).max(axis=1).toarray().ravel()
        constraints.append(cp.multiply(1 / np.maximum(sizes, 1e-300), pulls[others] @ prices) == 0)
    return Form((rows * program.limits) @ prices, constraints)


def _probs(ball: Ball) -> Array:
    if not isinstance(ball.baseline, Discrete):
        raise UnsupportedError(f"{ball!r} has no scenarios: use dro.discretize on its baseline.")
    return ball.baseline.probs
