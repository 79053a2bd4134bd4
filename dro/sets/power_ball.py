"""Balls of a power divergence, which share all their numerical routes."""

import math
from typing import Any

import numpy as np

from dro.checks import Array, Sign
from dro.distributions import Discrete, Distribution
from dro.errors import UnsupportedError
from dro.sets.ball import DivergenceBall
from dro.solvers import power, tilting, two_point
from dro.solvers.blocks import Blocks
from dro.solvers.two_point import Event


class PowerBall(DivergenceBall):
    """A ball whose radius is a rising function of a power divergence.

    A subclass gives the `order`, and converts between its radius and the size
    D = log E_p[(q/p)^order] / (order (order - 1)).
    """

    order: float
    weights: Array | None = None

    def size_of(self, radius: float) -> float:
        return radius

    def radius_of(self, size: float) -> float:
        return size

    def size_slope(self, radius: float) -> float:
        """The derivative of `size_of`."""
        return 1.0

    def convex_limit(self) -> Any:
        """The radius as a limit on (E_p[(q/p)^order] - 1) / (order (order - 1)).

        It must be written in cvxpy's terms, since the radius may be a parameter.
        """
        return self.radius

    @property
    def size(self) -> float:
        return self.size_of(self.radius)

    def divergence(self, p: Array, q: Array) -> float:
        possible = p > 0
        with np.errstate(all="ignore"):
            log_p, ratio = np.log(p[possible]), q[possible] / p[possible]
            log_ratio = np.where(ratio < np.inf, np.log(ratio), np.log(q[possible]) - log_p)
        stray = float(q[~possible].sum())
        return self.radius_of(power.divergence(log_p, log_ratio, self.order, stray))

    def solve(self, data: Blocks, sign: Sign, atol: float, bins: int = 0) -> tilting.Solution:
        found = tilting.maximize(data, sign, self.order, self.size, atol, bins)
        slope = self.size_slope(self.radius)
        return found if slope == 1 else found._replace(price=found.price and found.price * slope)

    def dual(self, data: Blocks, sign: Sign, tilt: power.Tilt) -> float:
        return tilting.bound_from(data, sign, tilt, self.order, self.size)

    def likeliest(self, baseline: Event) -> Event:
        return two_point.largest(baseline, self.order, self.size)

    def event_divergence(self, baseline: Event, model: Event) -> float:
        return self.radius_of(two_point.size(baseline, model, self.order))

    def density_divergence(self, model: Distribution) -> float:
        raise UnsupportedError("Use dro.discretize.")

    def restrict(self, q: Any, scenarios: Discrete) -> list[Any]:
        import cvxpy as cp

        p, order = self._own_scenarios().probs, self.order
        if type(self.radius) is float and self.radius == 0:
            return [q == p]
        # Above order one, a scenario this unlikely cannot gain mass that a solver would notice.
        kept = p > (1e-13 ** (order / (order - 1)) if order > 1 else 0.0)
        barred = [q[~kept] == 0] if order >= 1 and not kept.all() else []
        weights = 1.0 if self.weights is None else self.weights[kept]
        inside, p = (q if kept.all() else q[kept]), p[kept]
        # Solvers want each cone's entries near one, whatever the probabilities.
        unit = np.maximum(p, 1e-3 / len(p))
        ratio = cp.multiply(1 / unit, inside)
        if order == 1:
            used = (weights * unit) @ cp.rel_entr(ratio, p / unit)
            if self.weights is not None:
                used += weights @ (p - inside)
        elif order == 0:
            used = p @ np.log(p / unit) - p @ cp.log(ratio)
        elif order == 2:
            used = cp.sum_squares(cp.multiply(p**-0.5, inside - p)) / 2
        else:
            # A small fraction is exact in second-order cones, which every solver has.
            exact = max(order.as_integer_ratio()) <= 4
            if order > 1:
                unit = np.maximum(p, (p * len(p)) ** (1 - 1 / order) / len(p))
                ratio = cp.multiply(1 / unit, inside)
            shares = np.exp((1 - order) * np.log(p) + order * np.log(unit))
            used = (shares @ cp.power(ratio, order, approx=exact) - 1) / (order * (order - 1))
        limit = self.convex_limit()
        return barred + ([] if type(limit) is float and math.isinf(limit) else [used <= limit])
