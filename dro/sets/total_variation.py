"""The total variation ball."""

from typing import Any

import numpy as np

from dro.checks import Array, Sign
from dro.distributions import Discrete, Distribution
from dro.errors import UnsupportedError
from dro.sets.ball import DivergenceBall
from dro.solvers import variation
from dro.solvers.blocks import Blocks
from dro.solvers.power import Tilt
from dro.solvers.tilting import Solution
from dro.solvers.two_point import CERTAIN, Event


class TotalVariationBall(DivergenceBall):
    """The models q with sum |q - p| / 2 <= radius.

    No event's probability moves by more than the radius. Mass may go to any listed scenario,
    also one of probability zero. From radius 1 on, the ball holds every model on the scenarios.

    Parameters
    ----------
    baseline : Discrete, sample or scipy.stats distribution
    radius : float or cvxpy.Parameter

    Examples
    --------
    >>> ball = dro.TotalVariationBall([0, 1], radius=0.1)
    >>> round(dro.robust_bound(dro.Mean(), ball, "max").value, 6)
    0.6
    """

    polyhedral = True

    def divergence(self, p: Array, q: Array) -> float:
        return float(np.abs(q - p).sum() / 2)

    def solve(self, data: Blocks, sign: Sign, atol: float, bins: int = 0) -> Solution:
        return variation.maximize(data, sign, self.radius)

    def dual(self, data: Blocks, sign: Sign, tilt: Tilt) -> float:
        return variation.bound_from(data, sign, tilt.anchor, self.radius)

    def likeliest(self, baseline: Event) -> Event:
        if self.radius == 0:
            return baseline
        outside = baseline.complement.probability - self.radius
        return Event.of(baseline.probability + self.radius, outside) if outside > 0 else CERTAIN

    def event_divergence(self, baseline: Event, model: Event) -> float:
        if baseline.log_inside > baseline.log_outside:
            baseline, model = baseline.complement, model.complement
        return abs(model.probability - baseline.probability)

    def density_divergence(self, model: Distribution) -> float:
        raise UnsupportedError("Use dro.discretize.")

    def restrict(self, q: Any, scenarios: Discrete) -> list[Any]:
        import cvxpy as cp

        p = self._own_scenarios().probs
        return [cp.sum(cp.pos(len(p) * (q - p))) / len(p) <= self.radius]
