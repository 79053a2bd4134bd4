"""The likelihood ball."""

import math
from typing import Any

import numpy as np

from dro import checks
from dro.distributions import Discrete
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

    def restrict(self, q: Any, scenarios: Discrete) -> list[Any]:
        p = self._own_scenarios().probs
        if np.ptp(p) > 0 or len(p) < 100 or (type(self.radius) is float and self.radius == 0):
            return super().restrict(q, scenarios)
        import cvxpy as cp

        # On a large sample, solvers stall in exponential cones. A geometric mean needs only
        # second-order ones: pair the ratios off, padding their number to a power of two.
        least = self.of_radius(lambda radius: math.exp(-radius))
        padding = (1 << (len(p) - 1).bit_length()) - len(p)
        level = cp.hstack([len(p) * q, *[least * np.ones(padding)] * (padding > 0)])
        cones = []
        while level.size > 1:
            left, right, level = level[::2], level[1::2], cp.Variable(level.size // 2)
            cones.append(cp.SOC(left + right, cp.vstack([left - right, 2 * level])))
        return [*cones, level >= least]
