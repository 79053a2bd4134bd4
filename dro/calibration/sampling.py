"""Radii from the number of observations behind the baseline."""

import math
from typing import Any

import scipy

from dro import checks
from dro.calibration.scaling import B, checked_ball, matching_kl
from dro.distributions import Discrete
from dro.distributions.streamed import Streamed
from dro.errors import InputError
from dro.objectives.expectation import as_objective
from dro.objectives.threshold import ThresholdObjective
from dro.sets.ball import Ball


def from_confidence(
    ball: B,
    confidence: float = 0.95,
    *,
    n: float | None = None,
    objective: Any = None,
    dof: int | None = None,
) -> B:
    """The ball whose two bounds form a confidence interval (Blanchet et al., sections 6.1 and 8).

    The KL radius is a chi-square quantile over 2n. Coverage holds as n grows, for independent
    observations of a loss with finite variance. It allows for sampling error only.

    Parameters
    ----------
    ball : KLBall, LikelihoodBall, RenyiBall, ChiSquareBall or HellingerBall
        Its own radius is ignored.
    confidence : float
        Two-sided. For a one-sided 95% bound on a mean, use 0.90.
    n : float, optional
        The number of observations behind the baseline. By default the size of an equally
        weighted sample. For a simulation, give the size of the data, not of the simulation.
    objective : objective, optional
        Sets the degrees of freedom: one, and one more for each CVaR or variance in it.
    dof : int, optional
        The degrees of freedom, in place of `objective`. With k, the bounds on k means hold jointly.

    Examples
    --------
    >>> ball = dro.KLBall(dro.datasets.danish_fire(), 0)
    >>> dro.calibration.from_confidence(ball, 0.95)
    KLBall(Discrete(2,167 scenarios), radius=0.000886354)
    """
    confidence = checks.level("confidence", confidence)
    if dof is None:
        terms = as_objective(objective).terms
        dof = 1 + sum(isinstance(term, ThresholdObjective) for _, term in terms)
    elif objective is not None:
        raise InputError("Give objective or dof, not both.")
    half_quantile = float(scipy.special.gammaincinv(checks.count("dof", dof) / 2, confidence))
    return matching_kl(ball, half_quantile / _observations(ball, n))


def from_ratio(ball: B, ratio: float, *, n: float | None = None) -> B:
    """The models at least 1/ratio as likely as the baseline (Major et al., section 3.2).

    The radius log(ratio) / n is exact for a `LikelihoodBall`. Another ball gets the radius at
    which it matches that one near the baseline.

    Parameters
    ----------
    ball, n
        As for `from_confidence`.
    ratio : float
        At least 1.

    Examples
    --------
    >>> dro.calibration.from_ratio(dro.LikelihoodBall(dro.datasets.cat_model(), 0), 3, n=250)
    LikelihoodBall(Discrete(29 scenarios), radius=0.00439445)
    """
    return matching_kl(ball, math.log(checks.number("ratio", ratio, 1)) / _observations(ball, n))


def _observations(ball: Ball, n: float | None) -> float:
    checked_ball(ball)
    if n is not None:
        return checks.positive("n", n)
    baseline = ball.baseline
    if isinstance(baseline, Discrete | Streamed) and baseline._weights is None:
        return len(baseline)
    raise InputError(
        f"n is needed: {baseline!r} is not a plain sample, so say how many observations it was "
        "fitted to."
    )
