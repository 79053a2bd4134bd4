"""One divergence ball on scenarios: the `tilting` route."""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dro.checks import Array, Sign
from dro.distributions import Discrete, Distribution, Loss
from dro.oracle import Extremum, Oracle, Payoff, ScenarioOracle
from dro.routes.balls import events
from dro.sets.ball import DivergenceBall
from dro.solvers.blocks import Blocks, dot
from dro.solvers.groups import SortedTail
from dro.solvers.power import Tilt
from dro.solvers.tilting import NO_HINTS, Hints, Weights
from dro.solvers.two_point import Event

_GROUPS_FROM = 2**13


class _Tail(NamedTuple):
    """The losses above a knot, their probabilities, and the mass up to it."""

    knot: float
    data: Blocks
    below: float


class BlockOracle(Oracle):
    """Solves each payoff on as few scenarios as it allows."""

    discrete = True

    def _prepare(self, ball: DivergenceBall, data: Blocks, shared: dict[str, Any] | None) -> None:
        self.ball, self.data, self._hints = ball, data, NO_HINTS
        if shared is not None:
            # A sweep bins the data once, finely enough to need no further pass over it.
            self.data, self._hints = shared.setdefault("blocks", data), Hints(bins=2**17)
        self._tails = [_Tail(-math.inf, self.data, 0.0)]
        self._groups: SortedTail | None = None
        self._last: tuple[int, int, Tilt | None] = (0, 0, None)

    @abstractmethod
    def _model(self, weights: Weights, by: Blocks) -> Distribution:
        """The scenarios, with the probabilities that a function gives for each block."""

    @abstractmethod
    def _heights(self, payoff: Payoff) -> Blocks:
        """The payoff in every scenario."""

    def _can_gather(self, knot: float) -> bool:
        return True

    def maximize(self, payoff: Payoff, atol: float) -> Extremum:
        return self.extremize(payoff, 1, atol)

    def extremize(self, payoff: Payoff, sign: Sign, atol: float) -> Extremum:
        if payoff.is_step:
            return self._step(payoff, sign)
        if payoff.is_linear:
            slope = payoff.above[1]
            found = self._mean(
                self.data, sign if slope > 0 else -sign, atol / abs(slope), self._hints
            )
            return found.mapped(slope, payoff.above[0] - slope * payoff.knot)
        lumpable = payoff.is_flat_below and payoff.knot >= self.span[0]
        if lumpable and self._can_gather(payoff.knot):
            falling = sign * payoff.above[1] < 0 and payoff.above[2] == 0
            grouped = self._grouped(payoff, sign, atol) if falling else None
            return grouped or self._lumped(payoff, sign, atol)
        return self._mean(self._heights(payoff), sign, atol, NO_HINTS)

    def quantile_guesses(self, tail: float, sign: Sign) -> tuple[float, ...]:
        if self.data.size <= 64:
            return ()
        found = self.data.isf(events.baseline_tail(self.ball, tail, sign).probability)
        return found, self.data.range(high=found)[1]

    def split(self, low: float, high: float) -> float | None:
        """The loss next to the midpoint: no sort, and the same however the data are chunked."""
        tail, middle = self._tail_from(low).data, low / 2 + high / 2
        found = tail.range(middle, high)[0]
        if found == math.inf:
            found = tail.range(low, min(math.nextafter(middle, high), high))[1]
        return found if math.isfinite(found) else None

    def _mean(self, data: Blocks, sign: Sign, atol: float, hints: Hints) -> Extremum:
        found = self.ball.solve(data, sign, atol, hints)
        return Extremum(
            sign * found.attained,
            sign * found.bound,
            lambda: self._model(found.weights, data),
            lambda: sign * self.ball.dual(data, sign, found.tilt),
            "tilting",
            multipliers={"radius": sign * found.price},
        )

    def _step(self, payoff: Payoff, sign: Sign) -> Extremum:
        knot, (low, high) = payoff.knot, self.span
        inside = self.data.expect(lambda values: values > knot)
        outside = 1 - inside if inside < 0.5 else self.data.expect(lambda values: values <= knot)

        def model(event: Event) -> Distribution:
            above = self._spread(lambda values: values > knot, inside, event.probability)
            below = self._spread(
                lambda values: values <= knot, outside, event.complement.probability
            )
            return self._model(lambda values, p: above(values, p) + below(values, p), self.data)

        baseline = Event.of(inside, outside)
        return events.extremize(self.ball, baseline, payoff, sign, low <= knot < high, model)

    def _grouped(self, payoff: Payoff, sign: Sign, atol: float) -> Extremum | None:
        """Solve on groups of a long tail, if they suffice. The least CVaR asks a hundred times."""
        knot = payoff.knot
        if self.data.size <= _GROUPS_FROM:
            return None
        if self._groups is None or knot < self._groups.knot:
            values, probs, below = self._gather(knot)
            if len(values) <= _GROUPS_FROM or (probs is not None and probs.min() == 0):
                return None
            self._groups = SortedTail(
                knot, values, self.data.unit if probs is None else probs, below
            )
        if self._groups.count_above(knot) <= _GROUPS_FROM:
            return None
        groups, below = self._groups.above(knot)
        if below == 0:
            return None
        inner = _with_lump(payoff, groups.means, groups.masses, below)
        member = self.ball.solve(inner, sign, atol / 4)
        outer = _with_lump(payoff, *groups.spread(), below)
        proof = self.ball.solve(outer, sign, atol / 4, Hints(start=member.tilt))
        if proof.bound - member.attained > atol:
            return None

        def model() -> Distribution:
            ratios = member.weights(inner.values, inner.probs) / inner.probs

            def weights(values: Array, probs: Array | None) -> Array:
                places = np.searchsorted(groups.firsts, values, side="right") - 1
                return ratios[places] * (1.0 if probs is None else probs)  # -1 is the lump

            return self._model(weights, self.data)

        return Extremum(
            sign * member.attained,
            sign * proof.bound,
            model,
            partial(self._lumped_dual, payoff, sign, proof.tilt),
            "tilting",
            multipliers={"radius": sign * proof.price},
        )

    def _lumped(self, payoff: Payoff, sign: Sign, atol: float) -> Extremum:
        """Treat all the scenarios up to the knot, where the payoff is flat, as one."""
        data, tail = self._lump(payoff)
        # A search asks about ever closer knots, and then the last tilt is nearly right.
        last_sign, last_size, last_tilt = self._last
        near = sign == last_sign and abs(data.size - last_size) < data.size / 4
        found = self.ball.solve(data, sign, atol, Hints(start=last_tilt) if near else NO_HINTS)
        self._last = sign, data.size, found.tilt

        def model() -> Distribution:
            mass = float(found.weights(data.values[-1:], data.probs[-1:])[0])
            below = self._spread(lambda values: values <= payoff.knot, float(data.probs[-1]), mass)
            return self._model(
                partial(_joined, payoff, below, found.weights, self.data.unit), self.data
            )

        def expect(other: Payoff) -> float:
            if other.knot != payoff.knot or not other.is_flat_below:
                return model().law_of(self.loss).expect(other)
            q = found.weights(data.values, data.probs)
            return dot(q, _lumped_heights(other, tail)) / float(q.sum())

        return Extremum(
            sign * found.attained,
            sign * found.bound,
            model,
            partial(self._lumped_dual, payoff, sign, found.tilt),
            "tilting",
            multipliers={"radius": sign * found.price},
            expect=expect,
        )

    def _lumped_dual(self, payoff: Payoff, sign: Sign, tilt: Tilt) -> float:
        """Lumps again, so that a search which keeps many duals does not keep their arrays."""
        return sign * self.ball.dual(self._lump(payoff)[0], sign, tilt)

    def _tail_from(self, knot: float) -> _Tail:
        """The shortest known tail that holds every loss above the knot."""
        return max((tail for tail in self._tails if tail.knot <= knot), key=lambda tail: tail.knot)

    def _gather(self, knot: float) -> tuple[Array, Array | None, float]:
        """The losses above a knot, their probabilities, and the mass up to it."""
        _, source, mass = self._tail_from(knot)
        tail, probs, below = source.select(knot)
        mass += (source.size - len(tail)) * self.data.unit if probs is None else below
        streamed = type(source.values) is not np.ndarray
        if len(tail) and source.size > 1000 and (streamed or len(tail) < 0.8 * source.size):
            self._tails.append(_Tail(knot, Blocks(tail, probs, self.span), mass))
        return tail, probs, mass

    def _lump(self, payoff: Payoff) -> tuple[Blocks, Array]:
        tail, probs, below = self._gather(payoff.knot)
        return _with_lump(payoff, tail, self.data.unit if probs is None else probs, below), tail

    def _spread(self, chosen: Callable[[Array], Any], mass: float, new_mass: float) -> Weights:
        """New mass on some scenarios, shared as the baseline shares it, or equally if it cannot."""

        def shared(values: Array, probs: Array | None) -> Array:
            own = chosen(values) * (1.0 if probs is None else probs)
            # A likelihood ball charges infinity for a probability that underflows to zero.
            return np.maximum(own / mass * new_mass, 1e-320 * (own > 0) * (new_mass > 0))

        if mass > 0:
            return shared
        count = float(self.data.reduce(lambda values, _: np.count_nonzero(chosen(values))))
        return lambda values, _: chosen(values) * (new_mass / max(count, 1.0))


class BallOracle(BlockOracle, ScenarioOracle):
    """For scenarios in memory."""

    def __init__(
        self, ball: DivergenceBall, scenarios: Discrete, loss: Loss, shared: dict[str, Any] | None
    ) -> None:
        ScenarioOracle.__init__(self, scenarios, loss)
        self._prepare(ball, Blocks(self.losses, scenarios._weights, self.span), shared)

    def maximize_array(self, heights: Array, atol: float) -> Extremum:
        return self.ball.maximize(heights, atol)

    def _model(self, weights: Weights, by: Blocks) -> Distribution:
        return self.scenarios.reweighted(weights(by.values, by.probs))

    def _heights(self, payoff: Payoff) -> Blocks:
        return Blocks(payoff(self.losses), self.data.probs)


def _with_lump(payoff: Payoff, tail: Array, probs: Array | float, below: float) -> Blocks:
    """The payoff on a tail, and last on all the other scenarios as one."""
    heights = _lumped_heights(payoff, tail)
    masses = np.empty(len(heights))
    masses[:-1], masses[-1] = probs, below
    return Blocks(heights, masses, (float(heights.min()), float(heights.max())))


def _lumped_heights(payoff: Payoff, tail: Array) -> Array:
    heights = Payoff(payoff.knot, payoff.above, payoff.above)(np.append(tail, payoff.knot))
    heights[-1] = payoff.below[0]
    return heights


def _joined(
    payoff: Payoff, below: Weights, above: Weights, unit: float, values: Array, probs: Array | None
) -> Array:
    """Weights for every scenario, from those of the lump and of the tail."""
    weights, tail = below(values, probs), values > payoff.knot
    masses = np.full(np.count_nonzero(tail), unit) if probs is None else probs[tail]
    weights[tail] = above(_lumped_heights(payoff, values[tail])[:-1], masses) / unit
    return weights
