"""The extreme probability of one event in a power ball, to full relative precision.

By the data-processing inequality only the event and its complement matter. Probabilities
travel as logarithms, so an event may be rarer than the least float.
"""

import math
from typing import NamedTuple

from dro.solvers.power import feasible_root


class Event(NamedTuple):
    """The logarithms of an event's probability and of its complement's."""

    log_inside: float
    log_outside: float

    @staticmethod
    def of(inside: float, outside: float) -> "Event":
        total = inside + outside
        return Event(
            _log_share(inside / total, outside / total), _log_share(outside / total, inside / total)
        )

    @property
    def complement(self) -> "Event":
        return Event(self.log_outside, self.log_inside)

    @property
    def probability(self) -> float:
        return math.exp(self.log_inside)

    def shifted(self, log_odds: float) -> "Event":
        """The event with its odds multiplied by exp(log_odds)."""
        odds = self.log_inside - self.log_outside + log_odds
        return Event(-_softplus(-odds), -_softplus(odds))


CERTAIN = Event(0.0, -math.inf)


def largest(baseline: Event, order: float, radius: float) -> Event:
    """The event under the member of the ball that makes it likeliest."""
    if radius == 0 or baseline.log_outside == -math.inf:
        return baseline
    if baseline.log_inside == -math.inf:
        kept = -(1 - order) * radius if order < 1 else 0.0
        return Event(math.log(-math.expm1(kept)), kept) if kept < 0 else baseline
    if radius == math.inf or (order > 0 and -baseline.log_inside <= order * radius):
        return CERTAIN
    start = math.log(min(radius, 1.0)) / 2
    # A shift of exp(700) in the log odds is as good as certainty.
    root = feasible_root(
        lambda s: shift_size(baseline, math.exp(s), order) - radius if s < 700 else 1.0,
        start,
        -math.inf,
    )
    return baseline.shifted(math.exp(root))


def size(baseline: Event, model: Event, order: float) -> float:
    """The power divergence D between two laws of one event."""
    if model == baseline:
        return 0.0
    for p, q in ((baseline, model), (baseline.complement, model.complement)):
        if p.log_inside == -math.inf:
            return math.inf if order >= 1 else -q.log_outside / (1 - order)
        if q.log_inside == -math.inf:
            return -p.log_outside / order if order else math.inf
    shift = (model.log_inside - baseline.log_inside) - (model.log_outside - baseline.log_outside)
    return shift_size(baseline, shift, order)


def shift_size(baseline: Event, shift: float, order: float) -> float:
    """The power divergence D after a shift in the log odds."""
    if baseline.log_inside > baseline.log_outside:
        baseline, shift = baseline.complement, -shift
    log_p, log_rest = baseline
    if abs(shift) < 1:
        rest_ratio = -math.log1p(math.exp(log_p) * math.expm1(shift))
        ratio = shift + rest_ratio
    else:
        model = baseline.shifted(shift)
        ratio, rest_ratio = model.log_inside - log_p, model.log_outside - log_rest
    bend = order * (order - 1)
    if bend:
        first, second = log_p + order * ratio, log_rest + order * rest_ratio
        moment = max(first, second) + _softplus(-abs(first - second))
        if abs(moment) > 0.1:
            return moment / bend
    total = _term(log_p, ratio, order) + _term(log_rest, rest_ratio, order)
    return math.log1p(bend * total) / bend if bend else total


def _term(log_p: float, ratio: float, order: float) -> float:
    """p phi(q / p) for the power generator phi, given ratio = log(q / p)."""
    p, q = math.exp(log_p), math.exp(log_p + ratio)
    if abs(ratio) * max(order, 1.0) < 1e-3:
        one, two, three = 1 + order, 1 + order + order**2, (1 + order) * (1 + order**2)
        return p * ratio**2 * (1 / 2 + ratio * (one / 6 + ratio * (two / 24 + ratio * three / 120)))
    rise = p * math.expm1(ratio) if ratio < 1 else q - p
    if order < 0.5:
        return (rise - _scaled_expm1(log_p, ratio, order)) / (1 - order)
    return (_scaled_expm1(log_p + ratio, ratio, order - 1) - rise) / order


def _scaled_expm1(log_scale: float, x: float, rate: float) -> float:
    scale = math.exp(log_scale)
    if rate == 0:
        return scale * x
    if rate * x < 1:
        return scale * math.expm1(rate * x) / rate
    return (math.exp(log_scale + rate * x) - scale) / rate


def _softplus(x: float) -> float:
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


def _log_share(share: float, rest: float) -> float:
    if rest < 0.5:
        return math.log1p(-rest)
    return math.log(share) if share > 0 else -math.inf
