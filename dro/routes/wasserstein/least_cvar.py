"""The least CVaR in a Wasserstein ball, by a search over its threshold.

The best model piles mass on the threshold, which defeats the tangents that the general search
relies on. But for a convex loss the moves and the threshold form one convex problem.
"""

import math
from dataclasses import replace

import numpy as np

from dro.checks import Array
from dro.objectives.base import Objective
from dro.objectives.cvar import CVaR
from dro.objectives.expectation import Mean
from dro.objectives.quantile import VaR
from dro.oracle import Extremum, Payoff
from dro.routes.wasserstein.oracle import MovingOracle

MAX_THRESHOLDS = 400


def least_tail(objective: Objective, oracle: MovingOracle, tol: float | None) -> Extremum | None:
    """For one CVaR plus any means of the same loss; None for any other objective."""
    tails = [pair for pair in objective.terms if not isinstance(pair[1], Mean)]
    if len(tails) != 1 or not isinstance(cvar := tails[0][1], CVaR):
        return None
    weight, total = tails[0][0], sum(weight for weight, _ in objective.terms)
    convex = oracle.loss.bend in (0, 1)
    tol, scale = tol or (1e-9 if convex else 1e-6), total * oracle.scale

    def at(t: float) -> Extremum:
        payoff = cvar.payoff(t) * weight + Payoff.loss(t) * (total - weight)
        return oracle.extremize(payoff, -1, tol * scale / 100)

    def floors(lower: list[float]) -> Array:
        upper = np.array([answer.attained for answer in answers])
        return _floors(np.array(points), np.array(lower), upper, weight, convex)

    # The best model raises no loss, so its threshold is at most the baseline's.
    low = VaR(cvar.level).extremize(oracle, -1, 1e-2).bound
    points = np.unique(np.linspace(low, max(low, oracle.guess(cvar.level)), 4)).tolist()
    answers = [at(t) for t in points]
    while len(points) < MAX_THRESHOLDS:
        bounds = floors([answer.bound for answer in answers])
        k, best = int(bounds.argmin()), min(answer.attained for answer in answers)
        middle = points[k] / 2 + points[min(k + 1, len(points) - 1)] / 2
        if best - bounds[k] <= tol * scale / 2 or middle in points:
            break
        points.insert(k + 1, middle)
        answers.insert(k + 1, at(middle))
    found = min(answers, key=lambda answer: answer.attained)
    return replace(
        found,
        bound=min(float(floors([answer.bound for answer in answers]).min()), found.attained),
        dual=lambda: float(floors([answer.dual() for answer in answers]).min()),
        scale=scale,
        tol=tol,
        promised=convex,
        reason=None
        if convex
        else "The least CVaR of a loss that is not convex is hard to enclose.",
        expect=None,
    )


def _floors(t: Array, lower: Array, upper: Array, steepest: float, convex: bool) -> Array:
    """Between neighbouring thresholds, a floor on a function that is known within brackets."""
    if len(t) == 1:
        return lower
    widths = np.diff(t)
    floors = lower[1:] - steepest * widths
    if not convex:
        return floors
    # A convex function lies above the continuations of its chords.
    falls = np.append(-math.inf, (lower[1:-1] - upper[:-2]) / widths[:-1])
    rises = np.minimum(np.append((upper[2:] - lower[1:-1]) / widths[1:], math.inf), steepest)
    from_left = lower[:-1] + np.minimum(falls, 0.0) * widths
    from_right = lower[1:] - np.maximum(rises, 0.0) * widths
    return np.asarray(np.maximum(from_left, from_right))
