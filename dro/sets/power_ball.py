"""Balls of a power divergence, which share all their numerical routes."""

import math
from typing import Any

import numpy as np

from dro.checks import Array, Sign
from dro.distributions import Discrete
from dro.distributions.growth import Tail
from dro.distributions.reweighted import Comparison
from dro.errors import SolverError
from dro.sets.ball import DivergenceBall, NodeSolution
from dro.solvers import power, tilting, two_point
from dro.solvers.blocks import Blocks
from dro.solvers.tilting import NO_HINTS, Hints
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

    def terms(self, q: Array, p: Any) -> float:
        return float(power.convex_terms(p, q, self.order).sum())

    def from_terms(self, total: float) -> float:
        return self.radius_of(power.size_from(total, self.order))

    def solve(
        self, data: Blocks, sign: Sign, atol: float, hints: Hints = NO_HINTS
    ) -> tilting.Solution:
        found = tilting.maximize(data, sign, self.order, self.size, atol, hints)
        slope = self.size_slope(self.radius)
        return found if slope == 1 else found._replace(price=found.price and found.price * slope)

    def dual(self, data: Blocks, sign: Sign, tilt: power.Tilt) -> float:
        return tilting.bound_from(data, sign, tilt, self.order, self.size)

    def likeliest(self, baseline: Event) -> Event:
        return two_point.largest(baseline, self.order, self.size)

    def event_divergence(self, baseline: Event, model: Event) -> float:
        return self.radius_of(two_point.size(baseline, model, self.order))

    @property
    def reaches_zeros(self) -> bool:
        return self.order < 1

    def cell_divergence(self, cells: Comparison) -> float:
        return self.radius_of(power.divergence(*cells[:2], self.order, cells.stray))

    def solve_on_nodes(self, log_p: Array, heights: Array) -> NodeSolution:
        order, size = self.order, min(self.size, 1e300)
        log_q, tilt, log_z = power.maximize(heights, log_p, order, size)
        possible = log_p > -np.inf
        stray = float(np.exp(log_q[~possible]).sum())
        with np.errstate(all="ignore"):
            shift = power.log_sum_exp(log_q[possible]) - power.log_sum_exp(
                (log_p + log_z(heights))[possible]
            )

        def dual(log_p: Array, heights: Array) -> float:
            return power.dual(heights, log_p, tilt, order, size)[0]

        def cost(log_p: Array, log_ratio: Array) -> Array:
            if order:
                return np.exp(log_p + order * log_ratio) * (
                    np.abs(log_ratio) if order == 1 else 1.0
                )
            return np.exp(log_p) * np.abs(log_ratio)

        bound, price = power.dual(heights, log_p, tilt, order, size)
        price = price and price * self.size_slope(self.radius)
        return NodeSolution(bound, price, lambda h: log_z(h) + shift, stray, cost, dual)

    def why_infinite(self, tail: Tail) -> str | None:
        if self.reaches_zeros:
            return super().why_infinite(tail)
        if len(tail.heights) == 0:
            raise SolverError(
                "The loss is unbounded, and its growth could not be measured. Cap it."
            )
        if self.order == 1:
            if tail.has_exponential_moment():
                return None
            return (
                "the loss has no exponential moment, so a model at any KL distance can make it "
                "as large as it likes. A cap on the loss would make the bound finite, and so "
                "may a RenyiBall of order above 1."
            )
        needed = self.order / (self.order - 1)
        if tail.has_moment(needed):
            return None
        return (
            f"the loss has no moment of order {needed:.4g}, which a divergence of order "
            f"{self.order:g} needs. A cap on the loss would make the bound finite, and so may a "
            "RenyiBall of higher order."
        )

    def influence(self, ratio: Array, heights: Array | None, price: float) -> Array:
        terms = ratio**self.order / self.order if self.order else np.log(ratio)
        return np.asarray(price / self.convex_slope * terms)

    @property
    def convex_slope(self) -> float:
        """The derivative of `convex_limit` in the radius."""
        bend = self.order * (self.order - 1)
        return (1 + bend * power.convex_form(self.size, self.order)) * self.size_slope(self.radius)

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
