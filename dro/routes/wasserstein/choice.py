"""The routes for a Wasserstein ball whose mass may leave the scenarios."""

from dataclasses import replace
from typing import Any

import numpy as np

from dro.checks import Array, Sign
from dro.distributions import Discrete
from dro.errors import UnsupportedError
from dro.objectives.base import Objective
from dro.objectives.combination import Combination
from dro.objectives.cvar import CVaR
from dro.objectives.expectation import Mean, Probability
from dro.objectives.pieces import Pieces, total
from dro.objectives.reading import pieces_of
from dro.oracle import Extremum
from dro.routes.request import Request
from dro.routes.wasserstein.least_cvar import least_tail
from dro.routes.wasserstein.oracle import MovingOracle, flattened, moved
from dro.sets.base import AmbiguitySet
from dro.sets.wasserstein import WassersteinBall
from dro.solvers.transport import corner_coupling


def moving_ball(ambiguity: AmbiguitySet) -> WassersteinBall | None:
    """The set itself, if it is a Wasserstein ball that nothing holds to a list of scenarios."""
    balls = [part for part in ambiguity.parts if isinstance(part, WassersteinBall)]
    if all(ball.scenarios is not None for ball in balls):
        return None
    scenarios = ambiguity.scenarios
    if scenarios is not None and all(ball.baseline.same_scenarios(scenarios) for ball in balls):
        return None
    if len(ambiguity.parts) > 1:
        raise UnsupportedError(
            f"No route covers {ambiguity!r}. A Wasserstein ball intersects with other sets when "
            "it has support='scenarios'. To let mass reach new values, list them in its "
            "baseline with probability zero."
        )
    return balls[0]


def restated(objective: Objective, ambiguity: AmbiguitySet) -> Objective:
    """The objective with its loss as one function of the values, if the set can move them."""
    if (ball := moving_ball(ambiguity)) is None:
        return objective
    terms = objective.terms
    if any(isinstance(term, Probability) for _, term in terms):
        raise UnsupportedError(
            f"{ball!r} cannot tell how far an event is. Write it as Exceedance(threshold, loss), "
            "or use support='scenarios'."
        )
    losses = {id(term.loss): term.loss for _, term in terms}
    read = {key: pieces_of(loss, ball.baseline) for key, loss in losses.items()}
    first = read[id(terms[0][1].loss)]
    if not isinstance(objective, Combination):
        return objective._with(loss=first)
    if all(isinstance(term, Mean) for _, term in terms):
        return Mean(total([read[id(term.loss)] * weight for weight, term in terms]))
    if not all(first.matches(other) for other in read.values()):
        raise UnsupportedError(
            f"Over {ball!r}, the terms of a sum must share one loss. Use support='scenarios'."
        )
    return Combination(tuple((weight, term._with(loss=first)) for weight, term in terms))


def spectrum(objective: Objective) -> tuple[Array, Array] | None:
    """Slices of probability from the least loss up, and the weight that the objective gives each.

    None unless it is a sum of means and CVaRs.
    """
    if not all(isinstance(term, Mean | CVaR) for _, term in objective.terms):
        return None
    levels, weights = np.array([(getattr(t, "level", 0.0), w) for w, t in objective.terms]).T
    cuts = np.union1d(levels, [0.0])
    return np.diff(cuts, append=1.0), (cuts[:, None] >= levels) @ (weights / (1 - levels))


def leverage(objective: Objective, order: int) -> float:
    """How far the objective rises when the law of the loss moves by one, in that order."""
    slices = spectrum(objective)
    assert slices is not None
    return float(slices[1][-1] if order == 1 else np.sqrt(slices[0] @ slices[1] ** 2))


def has_room(objective: Objective, ball: WassersteinBall) -> bool:
    """Whether the support leaves the worst case of every linear loss as it would be without it."""
    if ball.is_unbounded or type(ball.radius) is not float:
        return ball.is_unbounded
    assert not isinstance(ball.support, str)
    (low, high), step = ball.support, ball.radius * _steps(objective, ball.order)[-1]
    ends = ball.points.min(axis=0), ball.points.max(axis=0)
    return bool((ends[0] - step >= low).all() and (ends[1] + step <= high).all())


def _steps(objective: Objective, order: int) -> Array:
    """How many radii each slice moves in the worst model of a linear loss.

    Order 1 spends all on the slice that weighs most, and order 2 in proportion to the weights.
    """
    slices, factor = spectrum(objective), leverage(objective, order)
    assert slices is not None
    widths, weights = slices
    if order == 2:
        return np.asarray(weights / (factor or 1.0))
    return np.append(np.zeros(len(widths) - 1), 1 / widths[-1])


def off_the_scenarios(request: Request, sign: Sign) -> Extremum | None:
    if (ball := moving_ball(request.ambiguity)) is None:
        return None
    if request.solver is not None or not request.allows("closed-form", "search"):
        raise UnsupportedError(
            f"{ball!r} has a continuous support, so it needs no solver and its method is "
            "'auto'. With support='scenarios' it has the others."
        )
    objective = restated(request.objective, ball)
    if ball.radius == 0:
        value = objective.evaluate(ball.baseline)
        return Extremum(
            value,
            value,
            lambda: ball.baseline,
            lambda: objective.evaluate(ball.baseline),
            "closed-form",
            scale=float(np.ptp(objective.loss(ball.points))),
        )
    if request.allows("closed-form") and (found := _norm_penalty(objective, ball, sign)):
        return found
    if not request.allows("search"):
        return None
    oracle = request.remembered("moving", lambda: MovingOracle(ball, objective.loss))
    found = least_tail(objective, oracle, request.tol) if sign < 0 else None
    found = found or request.changed(objective=objective).ask(oracle, sign)
    build: Any = found.model
    return replace(found, model=build and (lambda: flattened(ball, build())))


def _norm_penalty(objective: Objective, ball: WassersteinBall, sign: Sign) -> Extremum | None:
    """A linear loss with room to move: the baseline's value plus a multiple of the slope's norm."""
    pieces: Pieces = objective.loss
    slices = spectrum(objective)
    if slices is None or pieces.bend != 0 or not has_room(objective, ball):
        return None
    widths, weights = slices
    if sign < 0 and len(widths) > 1:
        return None
    slope, losses = pieces.planes[0][0], pieces(ball.points)
    factor = leverage(objective, ball.order)
    price = sign * factor * float(np.linalg.norm(slope, ball.dual_norm))

    def value() -> float:
        return objective.measure(ball.baseline.law_of(losses)) + price * ball.radius

    def model() -> Discrete:
        if price == 0:
            return ball.baseline
        steps, order = _steps(objective, ball.order), np.argsort(losses)
        i, k, masses = corner_coupling(ball.baseline.probs[order], widths)
        move = sign * ball.radius * _steepest_direction(slope, ball.norm)
        points = ball.points[order[i]] + np.outer(steps[k], move)
        # A move that rounding lengthens would leave the ball.
        points = np.nextafter(points, ball.points[order[i]])
        by_origin = np.argsort(order[i], kind="stable")
        return moved(ball, order[i][by_origin], points[by_origin], masses[by_origin])

    found, scale = value(), float(widths @ weights * np.ptp(losses)) + abs(price) * ball.radius
    prices = {"radius": price}
    return Extremum(found, found, model, value, "closed-form", multipliers=prices, scale=scale)


def _steepest_direction(slope: Array, norm: float) -> Array:
    if norm == 1:
        return np.asarray(np.sign(slope) * (np.arange(len(slope)) == np.abs(slope).argmax()))
    return np.asarray(slope / np.linalg.norm(slope) if norm == 2 else np.sign(slope))
