"""Sets of the models within a radius of a baseline."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from dro import checks
from dro.checks import Array, Sign
from dro.distributions import Discrete, Distribution, as_distribution
from dro.distributions.density import Density
from dro.distributions.growth import Tail
from dro.distributions.reweighted import Comparison, compare
from dro.distributions.streamed import Streamed
from dro.errors import InputError, SolverError, UnsupportedError
from dro.oracle import Extremum
from dro.sets.base import AmbiguitySet, probs_on
from dro.solvers.blocks import Blocks
from dro.solvers.lazy import blocks_of
from dro.solvers.power import Tilt
from dro.solvers.tilting import NO_HINTS, Hints, Solution
from dro.solvers.two_point import Event


class NodeSolution(NamedTuple):
    """The member with the largest mean on quadrature nodes, as a function of the height.

    Attributes
    ----------
    log_ratio
        From heights to log(q/p).
    stray
        The mass on a last node of probability zero.
    cost
        From log p and log(q/p) to each node's part in the divergence.
    dual
        From other nodes' log probabilities and heights to the bound at the same multipliers.
    """

    bound: float
    price: float
    log_ratio: Callable[[Array], Array]
    stray: float
    cost: Callable[[Array, Array], Array]
    dual: Callable[[Array, Array], float]


class Ball(AmbiguitySet):
    """The models within `radius` of `baseline`, by some measure of distance.

    Attributes
    ----------
    radius : float or cvxpy.Parameter
    """

    baseline: Distribution
    radius: Any

    def __init__(self, baseline: Any, radius: Any) -> None:
        self._set(baseline=as_distribution(baseline), radius=_checked_radius(radius))

    @abstractmethod
    def distance(self, model: Distribution) -> float:
        """From the baseline to a model, in the units of the radius."""

    def with_radius(self, radius: Any) -> Self:
        """The same kind of ball around the same baseline."""
        return self._with(radius=_checked_radius(radius))

    def fixed(self) -> Self:
        if type(self.radius) is float:
            return self
        if self.radius.value is None:
            raise InputError("radius is a cvxpy Parameter that has no value yet.")
        return self.with_radius(np.asarray(self.radius.value).item())

    def of_radius(self, function: Callable[[float], float]) -> Any:
        """A function of the radius for use in cvxpy, which follows a parameter if that changes."""
        if type(self.radius) is float:
            return function(self.radius)
        import cvxpy as cp

        return cp.CallbackParam(lambda: function(self.fixed().radius))

    def violation(self, model: Distribution) -> float:
        radius = self.fixed().radius
        try:
            distance = self.distance(model)
        except SolverError as error:
            if error.bracket is None or error.bracket[0] <= 1.001 * radius:
                raise
            distance = error.bracket[0]
        # The floor lets rounding in the probabilities pass, even at radius zero.
        return max(distance - radius, 0.0) / max(radius, 1e-7)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.baseline!r}, radius={self._radius_text}{self._extras})"

    @property
    def _radius_text(self) -> str:
        return f"{self.radius:.6g}" if type(self.radius) is float else str(self.radius)

    @property
    def _extras(self) -> str:
        return ""


class DivergenceBall(Ball):
    """A ball whose distance depends only on the ratios of probabilities.

    Scenarios with equal losses may therefore be lumped, and an event treated as two points.
    """

    lumpable = True

    @abstractmethod
    def divergence(self, p: Array, q: Array) -> float:
        """Between two probability vectors, the baseline first."""

    @abstractmethod
    def terms(self, q: Array, p: Any) -> float:
        """The part that some of the scenarios have in a sum that `from_terms` completes."""

    def from_terms(self, total: float) -> float:
        return total

    def _without_baseline(self) -> Self:
        """Light enough to send to Dask's workers."""
        return self._with(baseline=None)

    @abstractmethod
    def solve(self, data: Blocks, sign: Sign, atol: float, hints: Hints = NO_HINTS) -> Solution:
        """Bracket the largest mean of sign * values, for a positive radius."""

    @abstractmethod
    def dual(self, data: Blocks, sign: Sign, tilt: Tilt) -> float:
        """The bound that the dual variables of an earlier solution prove."""

    @abstractmethod
    def likeliest(self, baseline: Event) -> Event:
        """An event under the member that makes it likeliest."""

    @abstractmethod
    def event_divergence(self, baseline: Event, model: Event) -> float:
        """Between two laws of one event."""

    @abstractmethod
    def cell_divergence(self, cells: Comparison) -> float:
        """From a baseline with a density to a model."""

    @abstractmethod
    def solve_on_nodes(self, log_p: Array, heights: Array) -> NodeSolution:
        """The largest mean on nodes whose probabilities may be too small for a float."""

    def why_infinite(self, tail: Tail) -> str | None:
        """The reason and the remedy, if the largest mean with this unbounded tail is infinite."""
        return (
            f"the loss is unbounded, and a {type(self).__name__} may move a fixed mass as far out "
            "as it likes. A cap on the loss would make the bound finite, and so may a KLBall or "
            "a RenyiBall of order above 1."
        )

    @abstractmethod
    def influence(self, ratio: Array, heights: Array | None, price: float) -> Array | None:
        """Each scenario's term in the dual, up to a constant, given the extremal q/p.

        The heights are given only when no other constraint shares in them.
        """

    @property
    def reaches_zeros(self) -> bool:
        """Whether a scenario of probability zero may gain mass."""
        return True

    def distance(self, model: Distribution) -> float:
        if model is self.baseline:
            return 0.0
        if isinstance(self.baseline, Streamed):
            if not (isinstance(model, Streamed) and model.values is self.baseline.values):
                raise UnsupportedError(f"{self!r} can only judge a model on the very same array.")
            pairs = blocks_of(model.probs, self.baseline.probs, (0.0, 1.0))
            return self.from_terms(float(pairs.reduce(self._without_baseline().terms)))
        if isinstance(self.baseline, Density):
            cells = compare(self.baseline, model)
            return math.inf if cells is None else self._untruncated(cells)
        q = probs_on(self._own_scenarios(), model)
        return math.inf if q is None else self.divergence(self._own_scenarios().probs, q)

    def _untruncated(self, cells: Comparison) -> float:
        whole = self.cell_divergence(cells)
        if cells.outermost is None or math.isinf(whole):
            return whole
        inner = self.cell_divergence(
            cells._replace(log_ratio=np.where(cells.outermost, 0.0, cells.log_ratio))
        )
        if whole - inner <= 1e-6 * whole + 1e-12:
            return whole
        if whole > 1.5 * inner + 1e-3:  # the terms are still growing
            return math.inf
        raise SolverError(
            "The divergence depends on a tail beyond the range of floating point.",
            bracket=(whole, math.inf),
        )

    def maximize(self, heights: Array, atol: float) -> Extremum:
        scenarios = self._own_scenarios()
        data = Blocks(heights, scenarios._weights, (float(heights.min()), float(heights.max())))
        found = self.solve(data, 1, atol)
        return Extremum(
            found.attained,
            found.bound,
            lambda: scenarios.reweighted(found.weights(data.values, data.probs)),
            lambda: self.dual(data, 1, found.tilt),
            "tilting",
            multipliers={"radius": found.price},
        )

    def _own_scenarios(self) -> Discrete:
        if isinstance(self.baseline, Streamed):
            raise UnsupportedError(
                f"Here {self!r} needs its scenarios in memory: np.asarray(values)."
            )
        if not isinstance(self.baseline, Discrete):
            raise UnsupportedError(
                f"{self!r} has no list of scenarios, so it cannot be used here. "
                "Build the ball around dro.discretize(baseline, n)."
            )
        return self.baseline


def _checked_radius(radius: Any) -> Any:
    if type(radius) is float or not checks.is_expression(radius):
        return checks.number("radius", radius, 0)
    if not (radius.is_constant() and radius.is_scalar()):
        raise InputError(f"radius must be a number or a scalar cvxpy Parameter, not {radius}.")
    return radius
