"""The total variation ball."""

from typing import Any

import numpy as np

from dro.checks import Array, Sign
from dro.distributions import Discrete
from dro.distributions.reweighted import Comparison
from dro.sets.ball import DivergenceBall, NodeSolution
from dro.solvers import variation
from dro.solvers.blocks import Blocks
from dro.solvers.power import Tilt
from dro.solvers.tilting import NO_HINTS, Hints, Solution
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

    def terms(self, q: Array, p: Any) -> float:
        return self.divergence(p, q)

    def solve(self, data: Blocks, sign: Sign, atol: float, hints: Hints = NO_HINTS) -> Solution:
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

    def cell_divergence(self, cells: Comparison) -> float:
        p, q = np.exp(cells.log_p), np.exp(cells.log_p + cells.log_ratio)
        return float(np.maximum(p - q, 0.0).sum())

    def solve_on_nodes(self, log_p: Array, heights: Array) -> NodeSolution:
        p = np.exp(log_p)
        found = variation.maximize(Blocks(heights, p), 1, self.radius)
        cut, q = found.tilt.anchor, found.weights(heights, p)
        at_cut = (heights == cut) & (p > 0)
        kept = float(q[at_cut].sum() / p[at_cut].sum())

        def log_ratio(heights: Array) -> Array:
            with np.errstate(divide="ignore"):
                return np.log(np.where(heights == cut, kept, heights > cut))

        def dual(log_p: Array, heights: Array) -> float:
            return self.dual(Blocks(heights, np.exp(log_p)), 1, found.tilt)

        stray = float(q[p == 0].sum())
        return NodeSolution(
            found.bound, found.price, log_ratio, stray, lambda p, _: np.exp(p), dual
        )

    def influence(self, ratio: Array, heights: Array | None, price: float) -> Array | None:
        if heights is None:
            return None
        signed = np.sign(price) * heights
        return np.asarray(np.maximum(signed, signed.max() - abs(price)))

    def restrict(self, q: Any, scenarios: Discrete) -> list[Any]:
        import cvxpy as cp

        p = self._own_scenarios().probs
        return [cp.sum(cp.pos(len(p) * (q - p))) / len(p) <= self.radius]
