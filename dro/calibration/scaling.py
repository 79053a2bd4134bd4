"""One amount of doubt, in the units of each ball."""

import math
from typing import Any, TypeVar

from dro import checks
from dro.errors import InputError, UnsupportedError
from dro.sets.ball import Ball
from dro.sets.power_ball import PowerBall

B = TypeVar("B", bound=Ball)

_NEAR = 2.0**-20


def checked_ball(ball: Any) -> None:
    if not isinstance(ball, Ball):
        raise InputError(
            f"ball must be one ball such as dro.KLBall(baseline, 0), not {checks.brief(ball)}. "
            "Its radius is ignored. Intersect it with other sets afterwards."
        )


def matching_kl(ball: B, information: float) -> B:
    """The ball that, near its baseline, coincides with the KL ball of this radius.

    All power divergences agree to second order, so only their units differ.
    """
    checked_ball(ball)
    if not isinstance(ball, PowerBall) or ball.weights is not None:
        raise UnsupportedError(
            f"{ball!r} is not a multiple of KL near its baseline, so this rule gives it no radius. "
            "Use an unweighted KL, likelihood, Renyi, chi-square or Hellinger ball, or size it by "
            "calibration.through or calibration.implied_radius."
        )
    once, twice = ball.radius_of(_NEAR), ball.radius_of(2 * _NEAR)
    if not math.isclose(twice, 2 * once, rel_tol=1e-3):  # such as the root of a divergence
        return ball.with_radius(ball.radius_of(information))
    # The slope at zero gives the textbook radius, such as the quantile over n for chi-square.
    return ball.with_radius(information * (4 * once - twice) / (2 * _NEAR))
