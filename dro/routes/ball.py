"""One divergence ball on scenarios: the `tilting` route."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from dro.checks import Array, Sign
from dro.distributions import Discrete, Distribution, Loss
from dro.oracle import Extremum, Payoff, ScenarioOracle
from dro.routes import events
from dro.sets.ball import DivergenceBall
from dro.solvers.blocks import SMALL, Blocks
from dro.solvers.power import Tilt
from dro.solvers.tilting import NO_HINTS, Hints
from dro.solvers.two_point import Event


class BallOracle(ScenarioOracle):
    """Solves each payoff on as few scenarios as it allows."""

    def __init__(
        self, ball: DivergenceBall, scenarios: Discrete, loss: Loss, shared: dict[str, Any] | None
    ) -> None:
        super().__init__(scenarios, loss)
        self.ball = ball
        self.data = Blocks(self.losses, scenarios._weights, self.span)
        self._hints = NO_HINTS
        self._last: tuple[int, int, Tilt | None] = (0, 0, None)
        if shared is not None:
            # A sweep bins the data once, finely enough to need no further pass over it.
            self.data, self._hints = shared.setdefault("blocks", self.data), Hints(bins=2**17)
        # Knots, each with the losses above it, their probabilities, and the mass up to it.
        self._tails = [(-math.inf, self.losses, scenarios._weights, 0.0)]

    def maximize_array(self, heights: Array, atol: float) -> Extremum:
        return self.ball.maximize(heights, atol)

    def maximize(self, payoff: Payoff, atol: float) -> Extremum:
        return self.extremize(payoff, 1, atol)

    def extremize(self, payoff: Payoff, sign: Sign, atol: float) -> Extremum:
        if payoff.is_step:
            return self._step(payoff, sign)
        if payoff.is_linear:
            slope = payoff.above[1]
            found = self._mean(sign if slope > 0 else -sign, atol / abs(slope))
            return found.mapped(slope, payoff.above[0] - slope * payoff.knot)
        if payoff.is_flat_below and payoff.knot >= self.span[0]:
            return self._lumped(payoff, sign, atol)
        return self.maximize_array(sign * payoff(self.losses), atol).mapped(sign)

    def quantile_guesses(self, tail: float, sign: Sign) -> tuple[float, ...]:
        if self.data.size <= 64:
            return ()
        found = self.data.isf(events.baseline_tail(self.ball, tail, sign).probability)
        return found, self.data.range(high=found)[1]

    def split(self, low: float, high: float) -> float | None:
        if self._sorted is not None or self.data.size <= SMALL:
            return super().split(low, high)
        # A sample of the candidates gives a middle one without a sort.
        values = self._above(low)[1]
        for candidates in (values[:: max(len(values) // 4096, 1)], values):
            inside = candidates[(candidates > low) & (candidates < high)]
            if len(inside):
                return float(np.partition(inside, len(inside) // 2)[len(inside) // 2])
        return None

    def _mean(self, sign: Sign, atol: float) -> Extremum:
        ball, data = self.ball, self.data
        found = ball.solve(data, sign, atol, self._hints)
        return Extremum(
            sign * found.attained,
            sign * found.bound,
            lambda: self.scenarios.reweighted(found.weights(data.values, data.probs)),
            lambda: sign * ball.dual(data, sign, found.tilt),
            "tilting",
            multipliers={"radius": sign * found.price},
        )

    def _step(self, payoff: Payoff, sign: Sign) -> Extremum:
        knot, (low, high) = payoff.knot, self.span
        inside = self.data.expect(lambda values: values > knot)
        outside = 1 - inside if inside < 0.5 else self.data.expect(lambda values: values <= knot)

        def model(event: Event) -> Distribution:
            above = self.losses > knot
            upper = self._spread(above, inside, event.probability)
            return self.scenarios.reweighted(
                upper + self._spread(~above, outside, event.complement.probability)
            )

        baseline = Event.of(inside, outside)
        return events.extremize(self.ball, baseline, payoff, sign, low <= knot < high, model)

    def _lumped(self, payoff: Payoff, sign: Sign, atol: float) -> Extremum:
        """Treat all the scenarios up to the knot, where the payoff is flat, as one."""
        data, tail = self._lump(payoff)
        # A search asks about ever closer knots, and then the last tilt is nearly right.
        last_sign, last_size, last_tilt = self._last
        near = sign == last_sign and abs(data.size - last_size) < data.size / 4
        found = self.ball.solve(data, sign, atol, Hints(start=last_tilt) if near else NO_HINTS)
        tilt = found.tilt
        self._last = sign, data.size, tilt

        def probs() -> Array:
            weights = found.weights(data.values, data.probs)
            return np.asarray(weights / weights.sum())

        def model() -> Distribution:
            q, above = probs(), self.losses > payoff.knot
            full = self._spread(~above, float(data.probs[-1]), float(q[-1]))
            full[above] = q[:-1]
            return self.scenarios.reweighted(full)

        def expect(other: Payoff) -> float:
            if other.knot != payoff.knot or not other.is_flat_below:
                return model().law_of(self.loss).expect(other)
            return float(np.einsum("i,i->", probs(), _lumped_heights(other, tail)))

        return Extremum(
            sign * found.attained,
            sign * found.bound,
            model,
            self._lumped_dual(payoff, sign, tilt),
            "tilting",
            multipliers={"radius": sign * found.price},
            expect=expect,
        )

    def _lumped_dual(self, payoff: Payoff, sign: Sign, tilt: Tilt) -> Callable[[], float]:
        """Built apart, so that a search which keeps many duals does not keep their arrays."""
        return lambda: sign * self.ball.dual(self._lump(payoff)[0], sign, tilt)

    def _above(self, knot: float) -> tuple[float, Array, Array | None, float]:
        """The shortest known tail that holds every loss above the knot."""
        return max((tail for tail in self._tails if tail[0] <= knot), key=lambda tail: tail[0])

    def _lump(self, payoff: Payoff) -> tuple[Blocks, Array]:
        _, values, own, mass = self._above(payoff.knot)
        tail, probs, below = Blocks(values, own, self.span).select(payoff.knot)
        mass += below if own is not None else (len(values) - len(tail)) * self.data.unit
        if 0 < len(tail) < 0.8 * len(values) and len(values) > 1000:
            self._tails.append((payoff.knot, tail, probs, mass))
        heights = _lumped_heights(payoff, tail)
        span = float(heights.min()), float(heights.max())
        masses = np.empty(len(heights))
        masses[:-1], masses[-1] = self.data.unit if probs is None else probs, mass
        return Blocks(heights, masses, span), tail

    def _spread(self, chosen: Any, mass: float, new_mass: float) -> Array:
        """New mass on some scenarios, shared as the baseline shares it, or equally if it cannot."""
        if mass > 0:
            return np.asarray(self.scenarios.probs * chosen / mass * new_mass)
        return np.asarray(chosen * (new_mass / max(int(chosen.sum()), 1)))


def _lumped_heights(payoff: Payoff, tail: Array) -> Array:
    heights = Payoff(payoff.knot, payoff.above, payoff.above)(np.append(tail, payoff.knot))
    heights[-1] = payoff.below[0]
    return heights
