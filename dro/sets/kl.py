"""The Kullback-Leibler ball."""

from typing import Any

import numpy as np
import scipy

from dro import checks
from dro.checks import Array
from dro.distributions import Discrete
from dro.errors import InputError
from dro.sets.power_ball import PowerBall


class KLBall(PowerBall):
    """The models q with sum q log(q/p) <= radius.

    The worst model tilts the baseline exponentially. It gives no mass to a scenario that the
    baseline rules out.

    Parameters
    ----------
    baseline : Discrete, sample or scipy.stats distribution
    radius : float or cvxpy.Parameter
    weights : array_like or function, optional
        Positive, one a scenario: the larger, the more that scenario's probability is trusted.
        The divergence becomes sum w (q log(q/p) - q + p), which is KL for unit weights.

    Examples
    --------
    >>> ball = dro.KLBall([0, 1], radius=0.1)
    >>> round(dro.robust_bound(dro.Mean(), ball, "max").value, 6)
    0.719795
    """

    order = 1.0

    def __init__(self, baseline: Any, radius: Any, weights: Any = None) -> None:
        super().__init__(baseline, radius)
        if weights is None:
            return
        if not isinstance(self.baseline, Discrete):
            raise InputError("weights need a baseline on scenarios: use dro.discretize first.")
        array = self.baseline.per_scenario("weights", weights).copy()
        if array.min() <= 0:
            at = array.argmin()
            raise InputError(f"weights must be positive, but weights[{at}] is {array[at]:g}.")
        self._set(weights=checks.read_only(array), lumpable=False)

    def divergence(self, p: Array, q: Array) -> float:
        if self.weights is None:
            return super().divergence(p, q)
        with np.errstate(all="ignore"):
            change = (q - p) / p
            near = p * ((1 + change) * np.log1p(change) - change)
        return float(
            self.weights @ np.where(np.abs(change) < 0.5, near, scipy.special.kl_div(q, p))
        )

    @property
    def _extras(self) -> str:
        return "" if self.weights is None else f", weights={checks.brief(self.weights)}"
