"""A linear loss of a vector with a known mean and covariance.

Every law on the line with the loss's mean and variance is the law of that loss under some member
(Popescu, 2007). So the problem is solved on the line, and its extremal law is lifted back.
"""

import math
from dataclasses import replace

import numpy as np

from dro.checks import EPS, Array, Sign
from dro.distributions import Discrete, Distribution, Loss
from dro.distributions.base import apply
from dro.errors import UnsupportedError
from dro.objectives.combination import Combination
from dro.objectives.expectation import Exceedance, Probability
from dro.oracle import Extremum, weakest
from dro.routes.request import Request
from dro.sets.covariance import MeanCovariance
from dro.sets.moments import Moments


def mean_covariance(request: Request, sign: Sign) -> Extremum | None:
    known, goal = request.ambiguity, request.objective
    if not isinstance(known, MeanCovariance):
        return None
    if isinstance(goal, Probability) or any(term.loss is not goal.loss for _, term in goal.terms):
        raise UnsupportedError(
            f"{known!r} covers one linear loss, not {goal!r}. For an event, use "
            "Exceedance(threshold, loss)."
        )
    mean, exposure = _projection(known, goal.loss)
    std = float(np.linalg.norm(exposure))
    terms = tuple((weight, term._with(loss=None)) for weight, term in goal.terms)
    plain = Combination(terms) if isinstance(goal, Combination) else terms[0][1]
    found = request.solve(request.changed(objective=plain, ambiguity=Moments(mean, std)), sign)
    build = found.model

    def model() -> Distribution:
        law = build() if build else None
        assert isinstance(law, Discrete)
        values = law.values
        if isinstance(goal, Exceedance) and std > 0:
            # Rounding in the loss must not carry an atom across the threshold.
            margin = 1e3 * EPS * (abs(mean) + abs(goal.threshold) + math.sqrt(known.cov.trace()))
            away = np.where(values > goal.threshold, margin, -margin)
            values = np.where(
                np.abs(values - goal.threshold) < margin, goal.threshold + away, values
            )
        return _lifted(known, exposure, (values - mean) / (std or 1.0), law.probs)

    return replace(
        found,
        model=model if build else None,
        guarantee=weakest(found.guarantee, "proved" if goal.loss is None else "numerical"),
        expect=None,
    )


def _projection(known: MeanCovariance, loss: Loss) -> tuple[float, Array]:
    """The mean of the loss, and its slopes along the columns of the covariance's root."""
    if loss is None:
        return math.fsum(known.mean), known.root.sum(axis=0)
    size, rank = known.root.shape
    # Long steps keep the slopes' digits. Trials near and very far then test the straight line.
    steps = 1e3 * (np.abs(known.mean) + np.sqrt(known.cov.diagonal())) + 1e-100
    lengths = np.geomspace(1e-2, 1e12, 100)[:, None]
    trials = lengths * np.random.default_rng(0).normal(size=(len(lengths), rank)) @ known.root.T
    moves = np.vstack([np.zeros(size), np.diag(steps), trials, -trials])
    with np.errstate(all="ignore"):
        heights = apply("loss", loss, known.mean + moves)
        mean, slopes = float(heights[0]), (heights[1 : size + 1] - heights[0]) / steps
        rounding = 1e-12 * (abs(mean) + np.abs(known.mean) @ np.abs(slopes))
        allowed = np.abs(moves) @ (1e-9 * np.abs(slopes) + 1e-15 * abs(mean) / steps) + rounding
        linear = (np.abs(heights - mean - moves @ slopes) <= allowed).all()
    if not (linear and np.isfinite(heights).all()):
        raise UnsupportedError(
            f"{known!r} covers a loss that is linear in the vector, such as lambda x: x @ weights. "
            "For another, intersect it with a set on scenarios."
        )
    return mean, slopes @ known.root


def _lifted(known: MeanCovariance, exposure: Array, scores: Array, probs: Array) -> Discrete:
    """The standardised loss drives one direction, and independent pairs of points the others."""
    rank = len(exposure)
    if rank == 0:
        return Discrete(known.mean[None])
    if not exposure.any():
        exposure, scores, probs = np.eye(rank)[0], np.array([-1.0, 1.0]), np.array([0.5, 0.5])
    others = np.linalg.qr(exposure[:, None], mode="complete").Q[:, 1:].T * math.sqrt(rank - 1)
    noise = np.vstack([others, -others]) if rank > 1 else np.zeros((1, 1))
    moves = scores[:, None, None] * exposure / np.linalg.norm(exposure) + noise
    values = known.mean + moves.reshape(-1, rank) @ known.root.T
    return Discrete.from_weights(values, np.repeat(probs, len(noise)))
