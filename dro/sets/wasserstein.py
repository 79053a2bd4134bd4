"""The Wasserstein ball."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from dro import checks
from dro.checks import Array
from dro.distributions import Discrete, Distribution
from dro.errors import InputError, UnsupportedError
from dro.oracle import Extremum
from dro.sets.ball import Ball
from dro.sets.base import probs_on
from dro.solvers import transport
from dro.solvers.transport import Plan

MAX_PAIRS = 25_000_000
MAX_PAIRS_IN_CVXPY = 250_000
_METRICS = {1: "cityblock", 2: "euclidean", math.inf: "chebyshev"}


class Moved(Discrete):
    """A model that remembers the baseline scenario from which each of its own came."""

    _origins: Array


class WassersteinBall(Ball):
    """The models that the baseline becomes when its probability moves by `radius` on average.

    Moving mass from x to y costs ||x - y||^order, and the mean cost is at most radius^order
    (Mohajerin Esfahani and Kuhn, 2018). Unlike a divergence ball, it holds models with
    outcomes that the baseline has never seen.

    Parameters
    ----------
    baseline : Discrete or sample
    radius : float or cvxpy.Parameter
        In the units of the values.
    order : {1, 2}
    norm : {1, 2, inf}
        Measures a move across several columns.
    support : (lower, upper) or "scenarios", optional
        Where mass may go: anywhere by default. Each end is a number, one number a column, or
        None. Off the scenarios, the loss must be piecewise linear in the values. On them it may
        be anything, and the ball intersects with the other sets.

    Examples
    --------
    >>> ball = dro.WassersteinBall([1, 2, 3, 10], radius=0.5)
    >>> dro.robust_bound(dro.CVaR(0.75), ball, "max").value
    12.0
    """

    baseline: Discrete
    polyhedral = True
    order: int
    norm: float
    support: tuple[Array, Array] | str

    def __init__(
        self, baseline: Any, radius: Any, order: int = 1, norm: float = 1, support: Any = None
    ) -> None:
        super().__init__(baseline, radius)
        if not isinstance(self.baseline, Discrete):
            raise UnsupportedError(
                "A Wasserstein ball needs a baseline on scenarios: use dro.discretize(baseline, n)."
            )
        if checks.number("order", order) not in (1, 2):
            raise InputError(f"order must be 1 or 2, not {order:g}.")
        norm = math.inf if isinstance(norm, str) and norm == "inf" else norm
        if checks.number("norm", norm, finite=False) not in _METRICS:
            raise InputError(f"norm must be 1, 2 or inf, not {norm:g}.")
        if isinstance(support, str):
            support = checks.choice("support", support, ("scenarios",))
        else:
            support = _box(support, self.baseline)
        self._set(order=int(order), norm=float(norm), support=support)

    @property
    def scenarios(self) -> Discrete | None:
        return self.baseline if isinstance(self.support, str) else None

    @property
    def points(self) -> Array:
        """The baseline's values as a matrix."""
        return self.baseline.values.reshape(len(self.baseline), -1)

    @property
    def dual_norm(self) -> float:
        return {1.0: math.inf, 2.0: 2.0, math.inf: 1.0}[self.norm]

    @property
    def is_unbounded(self) -> bool:
        return not isinstance(self.support, str) and bool(np.isinf(self.support).all())

    @property
    def on_a_line(self) -> bool:
        """Whether a move costs the sum of the steps between neighbouring values."""
        return self.order == 1 and self.points.shape[1] == 1

    @property
    def unit(self) -> float:
        """A typical distance between scenarios."""
        sample = self.points[:: max(len(self.baseline) // 1000, 1)]
        return float(self.lengths(sample - sample.mean(axis=0)).mean()) or 1.0

    def lengths(self, moves: Array) -> Array:
        return np.asarray(np.linalg.norm(moves, self.norm, axis=1))

    def budget(self, unit: float) -> Any:
        """(radius / unit)^order, in a form that keeps a compiled cvxpy problem valid."""
        if type(self.radius) is float:
            return (self.radius / unit) ** self.order
        import cvxpy as cp

        return cp.CallbackParam(lambda: self.fixed().budget(unit), nonneg=True)

    def fares_in_cvxpy(self) -> Array:
        """The cost of each move between scenarios, in the `unit`."""
        if len(self.baseline) ** 2 > MAX_PAIRS_IN_CVXPY:
            raise UnsupportedError(
                f"In cvxpy, or with other sets, {self!r} takes at most "
                f"{math.isqrt(MAX_PAIRS_IN_CVXPY)} scenarios unless it has one column and order 1. "
                "On its own it takes more, in robust_bound and dro.minimize."
            )
        return self._fares / self.unit**self.order

    def distance(self, model: Distribution) -> float:
        return float(self._cost(model) ** (1 / self.order))

    def violation(self, model: Distribution) -> float:
        if not isinstance(model, Discrete):
            return math.inf if self.scenarios else self._breach(self._cost(model))
        if model.values.shape[1:] != self.baseline.values.shape[1:]:
            return math.inf
        points = model.values.reshape(len(model), -1)
        if isinstance(self.support, str):
            if probs_on(self.baseline, model) is None:
                return math.inf
        elif model.probs @ ((points < self.support[0]) | (points > self.support[1])).any(axis=1):
            return math.inf
        if isinstance(model, Moved) and model._origins.max() < len(self.baseline):
            sent = np.bincount(model._origins, model.probs, len(self.baseline))
            fares = self.lengths(points - self.points[model._origins]) ** self.order
            matches = np.allclose(sent, self.baseline.probs, rtol=1e-9, atol=0)
            if matches and (breach := self._breach(model.probs @ fares)) < 1e-9:
                return breach
        return self._breach(self._cost(model))

    def restrict(self, q: Any, scenarios: Discrete) -> list[Any]:
        import cvxpy as cp

        p, size = self.baseline.probs, len(self.baseline)
        if not self.baseline.same_scenarios(scenarios):
            raise UnsupportedError(
                f"{self!r} has other scenarios than these. Give its baseline all the values, "
                "with probability zero where needed, and support='scenarios'."
            )
        if self.on_a_line:
            order = np.argsort(self.points[:, 0])
            gaps = np.append(np.diff(self.points[order, 0]), 0.0) / self.unit
            flows = cp.cumsum(size * (q - p)[order])
            return [gaps @ cp.abs(flows) / size <= self.budget(self.unit)]
        fares = self.fares_in_cvxpy()
        plan = cp.Variable((size, size), nonneg=True)
        return [
            cp.sum(plan, axis=1) == size * p,
            cp.sum(plan, axis=0) == size * q,
            cp.sum(cp.multiply(fares, plan)) / size <= self.budget(self.unit),
        ]

    def maximize(self, heights: Array, atol: float) -> Extremum:
        p, budget, top = self.baseline.probs, self.budget(1.0), float(heights.max())
        below = heights - top

        def plan(targets: Array) -> Plan:
            fares = self.lengths(self.points[targets] - self.points) ** self.order
            return Plan(float(p @ below[targets]), float(p @ fares), targets)

        def respond(price: float) -> Plan:
            return plan(self._best_targets(below, price))

        def dual() -> float:
            best = respond(price)
            return top + best.value + price * (budget - best.cost)

        bound, price, plans = transport.spend(respond, plan(np.arange(len(p))), budget, 0, atol / 4)
        mixture = transport.best_mixture(plans, budget)
        q = np.sum([share * np.bincount(each.moves, p, len(p)) for share, each in mixture], axis=0)
        return Extremum(
            top + min(float(q @ below), bound),
            top + bound,
            lambda: self.baseline.reweighted(q),
            dual,
            "linear",
            multipliers={"radius": price * self.order * self.radius ** (self.order - 1)},
        )

    def _best_targets(self, heights: Array, price: float) -> Array:
        """For each scenario, the one whose height less the price of the fare is largest."""
        if not self.on_a_line:
            starts = range(0, len(heights), 64)
            blocks = (heights - price * self._fares[start : start + 64] for start in starts)
            return np.concatenate([block.argmax(axis=1) for block in blocks])
        x, places = self.points[:, 0], np.arange(len(heights))
        options = np.empty((2, len(x)), dtype=np.intp)
        for option, order, sign in zip(
            options, (self._order, self._order[::-1]), (1, -1), strict=True
        ):
            worth = heights[order] + sign * price * (x[order] - x[self._order[len(x) // 2]])
            records = np.where(worth == np.maximum.accumulate(worth), places, 0)
            option[order] = order[np.maximum.accumulate(records)]
        return options[(heights[options] - price * np.abs(x[options] - x)).argmax(axis=0), places]

    @cached_property
    def _order(self) -> Array:
        return np.argsort(self.points[:, 0])

    @cached_property
    def _fares(self) -> Array:
        return self._fares_between(self.points, self.points)

    def _fares_between(self, sources: Array, targets: Array) -> Array:
        if len(sources) * len(targets) > MAX_PAIRS:
            raise UnsupportedError(
                f"{self!r} compares at most {math.isqrt(MAX_PAIRS):,} scenarios in pairs, not "
                f"{len(sources):,}. Its bounds have no limit with a continuous support, or with "
                "one column and order 1."
            )
        fares = scipy.spatial.distance.cdist(sources, targets, _METRICS[self.norm])
        return np.asarray(np.power(fares, self.order, out=fares))

    def _breach(self, cost: float) -> float:
        # The floor lets rounding in the probabilities pass, even at radius zero.
        budget = self.fixed().budget(1.0)
        return float(max(cost - budget, 0.0) / max(budget, 1e-7 * self.unit**self.order))

    def _cost(self, model: Distribution) -> float:
        """The least mean fare that turns the baseline into a model."""
        if not isinstance(model, Discrete):
            raise UnsupportedError(
                f"{self!r} measures its distance to scenarios only: use dro.discretize(model, n)."
            )
        if model.values.shape[1:] != self.baseline.values.shape[1:]:
            return math.inf
        p, q, targets = self.baseline.probs, model.probs, model.values.reshape(len(model), -1)
        if targets.shape[1] == 1:
            order = np.argsort(targets[:, 0])
            i, j, mass = transport.corner_coupling(p[self._order], q[order])
            moves = self.lengths(self.points[self._order[i]] - targets[order[j]])
            return float(mass @ moves**self.order)
        if self.order == 1 and self.baseline.same_scenarios(model):
            p, q = np.maximum(p - q, 0.0), np.maximum(q - p, 0.0)  # shared mass stays put
        if not (p.any() and q.any()):
            return 0.0
        fares = self._fares_between(self.points[p > 0], targets[q > 0])
        return transport.least_cost(p[p > 0], q[q > 0], fares)

    @property
    def _extras(self) -> str:
        words = f", order={self.order}" * (self.order != 1)
        words += f", norm={self.norm:g}" * (self.norm != 1)
        if isinstance(self.support, str):
            return f"{words}, support='scenarios'"
        ends = (f"{end[0]:g}" if end.min() == end.max() else "..." for end in self.support)
        return words + "" if self.is_unbounded else f"{words}, support=({', '.join(ends)})"


def _box(support: Any, baseline: Discrete) -> tuple[Array, Array]:
    points = baseline.values.reshape(len(baseline), -1)
    support = (None, None) if support is None else support
    if not hasattr(support, "__len__") or len(support) != 2:
        raise InputError(
            f"support must be a (lower, upper) pair or 'scenarios', not {checks.brief(support)}."
        )
    ends = []
    for end, sign, extreme in zip(support, (-1, 1), (np.min, np.max), strict=True):
        if checks.is_labelled(end) and baseline.columns is not None:
            end = end.reindex(baseline.columns)
        array = checks.real_array("support", sign * np.inf if end is None else end)
        if array.shape not in ((), points.shape[1:]) or np.isnan(array).any():
            raise InputError(
                f"Each end of support must be a number, or one for each of the {points.shape[1]} "
                f"columns, not {checks.brief(end)}."
            )
        if end is not None and (sign * (extreme(points, axis=0) - array) > 0).any():
            raise InputError(
                f"support must hold the baseline's values, but some lie beyond {checks.brief(end)}."
            )
        ends.append(checks.read_only(np.full(points.shape[1], array)))
    return ends[0], ends[1]
