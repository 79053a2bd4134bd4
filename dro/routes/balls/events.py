"""Events in a divergence ball, which reduce to two points whatever the baseline."""

import math
from collections.abc import Callable

from dro.checks import Sign
from dro.distributions import Distribution
from dro.oracle import Extremum, Payoff
from dro.sets.ball import DivergenceBall
from dro.solvers.power import feasible_root
from dro.solvers.two_point import CERTAIN, Event


def extreme(ball: DivergenceBall, baseline: Event, sign: Sign) -> Event:
    """The event at its likeliest (sign 1) or its rarest (sign -1)."""
    return ball.likeliest(baseline) if sign > 0 else ball.likeliest(baseline.complement).complement


def extremize(
    ball: DivergenceBall,
    baseline: Event,
    step: Payoff,
    sign: Sign,
    movable: bool,
    model: Callable[[Event], Distribution],
) -> Extremum:
    """The extreme mean of a step, given the baseline law of the event above its knot.

    `movable` says whether values exist on both sides of the knot.
    """
    below, above = step.below[0], step.above[0]
    way: Sign = 1 if sign * (above - below) >= 0 else -1
    found = extreme(ball, baseline, way) if movable else baseline

    def mean(event: Event) -> float:
        if event.log_inside > event.log_outside:
            return above + (below - above) * event.complement.probability
        return below + (above - below) * event.probability

    def dual() -> float:
        # The divergence grows away from the baseline, so a step further must leave the ball.
        end = CERTAIN if way > 0 else CERTAIN.complement
        if not movable or ball.radius == 0 or abs(mean(found) - mean(end)) < 1e-15:
            return mean(found)
        further = found.shifted(way * 1e-10)
        stuck = further == found and ball.event_divergence(baseline, end) > ball.radius
        outside = ball.event_divergence(baseline, further) >= ball.radius * (1 - 1e-9)
        return mean(found if stuck or outside else end)

    price = 0.0
    if movable and ball.radius == 0:
        price = sign * math.inf
    elif movable:
        step_up, step_down = (ball.with_radius(ball.radius * (1 + d)) for d in (1e-5, -1e-5))
        rise = (
            extreme(step_up, baseline, way).probability
            - extreme(step_down, baseline, way).probability
        )
        price = (above - below) * rise / (2e-5 * ball.radius)
    # An event that underflows must keep some mass, or a likelihood ball would charge infinity.
    kept = Event(
        *(
            max(log, -700.0) if -math.inf < log < own else log
            for log, own in zip(found, baseline, strict=True)
        )
    )
    kept = Event(*map(min, kept, map(max, found, baseline)))
    value = mean(found)
    return Extremum(
        value, value, lambda: model(kept), dual, "tilting", multipliers={"radius": price}
    )


def baseline_tail(ball: DivergenceBall, tail: float, sign: Sign) -> Event:
    """The likeliest baseline event whose extreme probability is at most `tail`."""
    target, even = math.log(tail / (1 - tail)), Event.of(0.5, 0.5)

    def excess(log_odds: float) -> float:
        found = extreme(ball, even.shifted(log_odds), sign)
        return min(max(found.log_inside - found.log_outside - target, -1e3), 1e3)

    if excess(-1e12) > 0:
        return CERTAIN.complement
    if excess(1e12) <= 0:
        return CERTAIN
    return even.shifted(feasible_root(excess, target, -math.inf))
