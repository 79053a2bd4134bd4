"""The likelihood ball."""

import math
from typing import Any

from dro import checks
from dro.sets.power_ball import PowerBall


class LikelihoodBall(PowerBall):
    """The models q with sum p log(p/q) <= radius (Major, Wang and Woolstenhulme, Theorem 1).

    These are the models under which data that look like the baseline are not much less likely.
    They may give mass to a listed scenario of probability zero.

    Parameters
    ----------
    baseline : Discrete, sample or scipy.stats distribution
    radius : float or cvxpy.Parameter

    Examples
    --------
    >>> ball = dro.LikelihoodBall.from_ratio(dro.datasets.cat_model(), n=250, ratio=3)
    >>> round(dro.robust_bound(dro.Exceedance(25), ball, "max").value, 4)
    0.0191
    """

    order = 0.0

    @classmethod
    def from_ratio(cls, baseline: Any, n: float, ratio: float) -> "LikelihoodBall":
        """The models at least 1/ratio as likely as the baseline, given n observations."""
        return cls(baseline, math.log(checks.number("ratio", ratio, 1)) / checks.positive("n", n))
