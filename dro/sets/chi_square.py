"""The chi-square ball."""

import math
from typing import Any

from dro.sets.power_ball import PowerBall


class ChiSquareBall(PowerBall):
    """The models q with sum (q - p)^2 / p <= radius.

    While no probability reaches zero, the mean moves by sqrt(radius) standard deviations.

    Parameters
    ----------
    baseline : Discrete, sample or scipy.stats distribution
    radius : float or cvxpy.Parameter

    Examples
    --------
    >>> ball = dro.ChiSquareBall([0, 1], radius=0.04)
    >>> round(dro.robust_bound(dro.Mean(), ball, "max").value, 6)
    0.6
    """

    order = 2.0

    def size_of(self, radius: float) -> float:
        return math.log1p(radius) / 2

    def radius_of(self, size: float) -> float:
        return math.expm1(2 * size) if size < 350 else math.inf

    def size_slope(self, radius: float) -> float:
        return 0.5 / (1 + radius)

    def convex_limit(self) -> Any:
        return self.radius / 2
