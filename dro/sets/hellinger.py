"""The Hellinger ball."""

import math
from typing import Any

from dro.sets.power_ball import PowerBall


class HellingerBall(PowerBall):
    """The models q with sum (sqrt q - sqrt p)^2 <= radius.

    Mass may go to a listed scenario of probability zero. From radius 2 on, the ball holds every
    model on the scenarios.

    Parameters
    ----------
    baseline : Discrete, sample or scipy.stats distribution
    radius : float or cvxpy.Parameter

    Examples
    --------
    >>> ball = dro.HellingerBall(dro.Discrete([0, 1], [1, 0]), radius=0.4)
    >>> round(dro.robust_bound(dro.Mean(), ball, "max").value, 6)
    0.36
    """

    order = 0.5

    def size_of(self, radius: float) -> float:
        return -4 * math.log1p(-radius / 2) if radius < 2 else math.inf

    def radius_of(self, size: float) -> float:
        return -2 * math.expm1(-size / 4)

    def size_slope(self, radius: float) -> float:
        return 4 / (2 - radius) if radius < 2 else 0.0

    def convex_limit(self) -> Any:
        return 2 * self.radius
