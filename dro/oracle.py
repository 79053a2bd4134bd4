"""The contract between sets and objectives.

A set maximises the expectation of a `Payoff` of the loss, through an `Oracle`. An objective
reduces itself to such expectations. Both answer with an `Extremum`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np

from dro.checks import EPS, Array, Sign
from dro.distributions import Discrete, Distribution, Loss

Guarantee: TypeAlias = Literal["proved", "numerical", "local"]
Quadratic: TypeAlias = tuple[float, float, float]


@dataclass(frozen=True)
class Payoff:
    """A function of the loss: one quadratic in (loss - knot) up to the knot, another above it.

    Coefficients run from the constant to the square.
    """

    knot: float
    below: Quadratic
    above: Quadratic

    @staticmethod
    def loss(knot: float = 0.0) -> "Payoff":
        return Payoff(knot, (knot, 1.0, 0.0), (knot, 1.0, 0.0))

    @staticmethod
    def exceeds(knot: float) -> "Payoff":
        return Payoff(knot, (0.0, 0.0, 0.0), (1.0, 0.0, 0.0))

    @property
    def is_flat_below(self) -> bool:
        return self.below[1:] == (0.0, 0.0)

    @property
    def is_step(self) -> bool:
        return self.is_flat_below and self.above[1:] == (0.0, 0.0)

    @property
    def is_linear(self) -> bool:
        return self.below == self.above and self.above[2] == 0.0

    def __call__(self, loss: Array) -> Array:
        offset = loss - self.knot
        if self.is_linear and self.above[1]:  # in place, since fresh memory is the main cost
            offset *= self.above[1]
            offset += self.above[0]
            return offset
        if self.below == self.above:
            return _horner(self.above, offset)
        return np.where(offset > 0, _horner(self.above, offset), _horner(self.below, offset))

    def __add__(self, other: "Payoff") -> "Payoff":
        """The sum of two payoffs with the same knot."""
        (a, b, c), (d, e, f) = self.below, other.below
        (g, h, i), (j, k, m) = self.above, other.above
        return Payoff(self.knot, (a + d, b + e, c + f), (g + j, h + k, i + m))

    def __mul__(self, by: float) -> "Payoff":
        (a, b, c), (d, e, f) = self.below, self.above
        return Payoff(self.knot, (a * by, b * by, c * by), (d * by, e * by, f * by))


def _horner(coefficients: Quadratic, x: Array) -> Array:
    constant, linear, square = coefficients
    if square:
        return constant + x * (linear + square * x)
    return constant + linear * x if linear else np.full(np.shape(x), constant)


@dataclass(frozen=True)
class Extremum:
    """A bracket on a maximum or a minimum, with the evidence for both ends.

    Attributes
    ----------
    attained
        The value under `model()`. With no known member it is the far infinity: -inf for a
        maximum. It equals `bound` when the extreme is infinite.
    bound
        The cautious end, from a dual or a theorem.
    model
        Builds the member that attains `attained`; None if there is none.
    dual
        Evaluates `bound` again from the stored multipliers, without a solver.
    multipliers
        The rate at which the extreme moves with each constraint's limit.
    scale, tol
        The bracket is sharp when it is no wider than their product.
    promised
        Whether the route promises sharpness. If so, a wide bracket is an error.
    reason
        Why the value is infinite, not attained or not sharp, and what would change that.
    tried
        The attempts that were made, for an error message.
    standard_error
        Of a bound that the route had to simulate.
    expect
        A quicker way to the expectation of another payoff than through `model()`.
    """

    attained: float
    bound: float
    model: Callable[[], Distribution] | None
    dual: Callable[[], float]
    method: str
    guarantee: Guarantee = "proved"
    multipliers: Mapping[str, Any] = field(default_factory=dict)
    scale: float = 1.0
    tol: float = 1e-9
    promised: bool = True
    reason: str | None = None
    tried: tuple[str, ...] = ()
    expect: Callable[[Payoff], float] | None = None
    standard_error: float | None = None

    @property
    def gap(self) -> float:
        return 0.0 if self.bound == self.attained else abs(self.bound - self.attained)

    def judged(self, scale: float, tol: float) -> "Extremum":
        """The same, to be called sharp within tol * scale."""
        return self._with(scale=scale, tol=tol)

    def clipped(self, low: float, high: float) -> "Extremum":
        """The same, for a quantity that is known to lie in [low, high]."""

        def clip(value: float) -> float:
            return min(max(value, low), high)

        attained = clip(self.attained) if self.model else self.attained
        return self._with(attained=attained, bound=clip(self.bound), dual=lambda: clip(self.dual()))

    def restored(self, unit: float, centre: float) -> "Extremum":
        """A maximum of (heights - centre) / unit, as one of the heights, wider by what cancels."""
        found = self.mapped(unit, centre)
        lost = 16 * EPS * max(abs(centre) - abs(found.bound), 0.0)
        return found._with(attained=found.attained - lost, bound=found.bound + lost)

    def _with(self, **fields: Any) -> "Extremum":
        """`dataclasses.replace`, without its cost, which shows on small problems."""
        twin = object.__new__(Extremum)
        twin.__dict__.update(self.__dict__, **fields)
        return twin

    def mapped(self, slope: float, shift: float = 0.0) -> "Extremum":
        """The same for slope * quantity + shift. A negative slope swaps maximum and minimum."""
        if slope == 1 and shift == 0:
            return self
        return self._with(
            attained=slope * self.attained + shift,
            bound=slope * self.bound + shift,
            dual=lambda: slope * self.dual() + shift,
            multipliers={name: slope * price for name, price in self.multipliers.items()},
        )


class Oracle(ABC):
    """Maximises expectations of payoffs of one loss over one convex set.

    Attributes
    ----------
    loss
        As the objective gave it.
    span
        Holds every value that the loss can take. The ends may be infinite.
    scale
        The unit of the loss in which tolerances are stated: the range of a list of scenarios,
        or the spread of a law.
    tol
        The relative tolerance that this oracle meets by default.
    tie
        Probabilities that differ by less count as equal.
    """

    loss: Loss
    span: tuple[float, float]
    scale: float
    tol: float = 1e-9
    tie: float = 0.0
    discrete: bool = False

    @abstractmethod
    def maximize(self, payoff: Payoff, atol: float) -> Extremum:
        """Bracket the largest E[payoff(loss)], aiming at a width of `atol`.

        A wider bracket is returned, not raised: only the final one is judged.
        """

    def extremize(self, payoff: Payoff, sign: Sign, atol: float) -> Extremum:
        if sign > 0:
            return self.maximize(payoff, atol)
        return self.maximize(payoff * -1.0, atol).mapped(-1.0)

    def expect(self, extremum: Extremum, payoff: Payoff) -> float:
        """The expectation of a payoff under the model of an earlier answer."""
        if extremum.expect is not None:
            return extremum.expect(payoff)
        assert extremum.model is not None
        return extremum.model().law_of(self.loss).expect(payoff, [payoff.knot])

    def scale_at(self, value: float) -> float:
        """The unit for the tolerance of a result. On a long span it grows with the result."""
        span = self.span[1] - self.span[0]
        if self.scale >= span or not math.isfinite(value):
            return self.scale
        return min(max(self.scale, abs(value - self.guess(0.5))), span)

    def split(self, low: float, high: float) -> float | None:
        """A possible loss strictly between two others, near the middle; None if there is none."""
        middle = low / 2 + high / 2
        return middle if low < middle < high else None

    def guess(self, level: float) -> float:
        """Where to start a search for a quantile."""
        low, high = self.span
        if math.isfinite(high - low):
            return low + level * (high - low)
        return min(max(0.0, low + self.scale), high - self.scale)

    def quantile_guesses(self, tail: float, sign: Sign) -> tuple[float, ...]:
        """Thresholds just either side of where the extreme P(loss > threshold) falls to `tail`."""
        return ()

    def probability_at_infinity(self, sign: Sign, side: Sign) -> float:
        """The limit of the extreme P(loss > t) as t goes to side * infinity."""
        return 0.0 if side > 0 else 1.0


class ScenarioOracle(Oracle):
    """An oracle on a list of scenarios, which can maximise the mean of any array."""

    discrete = True
    scenarios: Discrete
    losses: Array

    def __init__(self, scenarios: Discrete, loss: Loss) -> None:
        self.scenarios, self.loss = scenarios, loss
        self.losses = scenarios.per_scenario("loss", loss)
        if self.losses is scenarios._values:
            self.span = scenarios._range
        else:
            self.span = float(self.losses.min()), float(self.losses.max())
        self.scale = self.span[1] - self.span[0]
        self._sorted: Array | None = None

    @abstractmethod
    def maximize_array(self, heights: Array, atol: float) -> Extremum:
        """Bracket the largest `q @ heights`. The model is a `Discrete` on `scenarios`."""

    def maximize(self, payoff: Payoff, atol: float) -> Extremum:
        return self.maximize_array(payoff(self.losses), atol)

    def expect(self, extremum: Extremum, payoff: Payoff) -> float:
        if extremum.expect is not None:
            return extremum.expect(payoff)
        return float(probs_of(extremum) @ payoff(self.losses))

    def split(self, low: float, high: float) -> float | None:
        if self._sorted is None:
            self._sorted = np.sort(self.losses)
        first = int(np.searchsorted(self._sorted, low, side="right"))
        last = int(np.searchsorted(self._sorted, high, side="left"))
        return float(self._sorted[(first + last) // 2]) if first < last else None

    def guess(self, level: float) -> float:
        sample = np.sort(self.losses[:: max(len(self.losses) // 4096, 1)])
        return float(sample[int(level * (len(sample) - 1))])


def probs_of(extremum: Extremum) -> Array:
    """The probabilities of the model that a `ScenarioOracle` returned."""
    model = extremum.model() if extremum.model else None
    assert isinstance(model, Discrete)
    return model.probs


def weakest(*guarantees: Guarantee) -> Guarantee:
    return max(guarantees, key=("proved", "numerical", "local").index)
