"""A Wasserstein ball with a continuous support: a search over the price of transport."""

import math
from typing import NamedTuple

import numpy as np

from dro.checks import EPS, Array
from dro.distributions import Discrete, Distribution, Mixture
from dro.errors import UnsupportedError
from dro.objectives.pieces import Pieces, broken_line
from dro.oracle import Extremum, Oracle, Payoff
from dro.sets.wasserstein import Moved, WassersteinBall
from dro.solvers import tracks, transport
from dro.solvers.transport import Plan

MAX_STRETCHES = 10_000_000


class _Offers(NamedTuple):
    """The parts of stretches that beat staying put, sorted by scenario.

    On each, the payoff rises above the scenario's own by base + gain * u.
    """

    scenario: Array
    stretch: Array
    start: Array
    end: Array
    aside: Array
    base: Array
    gain: Array


class MovingOracle(Oracle):
    """Each scenario's best move at a given price has a formula, so the dual is exact."""

    def __init__(self, ball: WassersteinBall, pieces: Pieces) -> None:
        assert not isinstance(ball.support, str)
        self.ball, self.loss, self.probs = ball, pieces, ball.baseline.probs
        self.losses, self.budget = pieces(ball.points), ball.budget(1.0)
        count, width = ball.points.shape
        if (bend := 0 if width == 1 else pieces.bend) is None:
            raise UnsupportedError(
                "With several columns, a loss off the scenarios must be convex or concave in the "
                "values. Make the loss itself the value, or use support='scenarios'."
            )
        self.bend: int = bend
        size = 2 * count * len(pieces.planes) * (1 if ball.is_unbounded else width)
        if size > MAX_STRETCHES:
            raise UnsupportedError(
                f"{ball!r} takes scenarios x pieces (x columns, with a support) up to "
                f"{MAX_STRETCHES // 2:,} here, not {size // 2:,}. With a linear loss and no "
                "support, the largest mean or CVaR has no limit."
            )
        if width == 1:
            low, high = (float(end[0]) for end in ball.support)
            line = broken_line(pieces, low, high, float(np.abs(ball.points).max()) + ball.radius)
            self.tracks = tracks.along_a_line(ball.points[:, 0], *line)
        else:
            signs = (self.bend,) if self.bend else (1, -1)
            ways = [(a, b, sign) for a, b in pieces.planes for sign in signs]
            self.tracks = tracks.across_a_box(ball.points, ball.support, ball.norm, ways)
        own = self.tracks
        present, reach = own.start <= own.end, np.where(own.rate == 0, 0.0, own.end)
        ends = np.append((own.level + own.rate * reach)[present], self.losses)
        low, high = float(ends.min()), float(ends.max())
        self.span = -math.inf if self.bend > 0 else low, math.inf if self.bend < 0 else high
        steepest = float(np.abs(own.rate).max())
        self.scale = min(float(np.ptp(self.losses)) + steepest * ball.radius, high - low)
        sizes = np.abs(ball.points).max(axis=0)
        self._size = max(float(np.abs(a) @ sizes + abs(b)) for a, b in pieces.planes)
        self.scale = max(self.scale, 256 * EPS * self._size / self.tol)  # no finer than rounding

    def guess(self, level: float) -> float:
        """The baseline's own quantile."""
        return float(self.ball.baseline.law_of(self.losses).ppf(level))

    def maximize(self, payoff: Payoff, atol: float) -> Extremum:
        offers, ball = self._offers(payoff), self.ball
        stay = float(self.probs @ payoff(self.losses))
        nowhere = Plan(0.0, 0.0, (np.empty(0, dtype=np.intp), np.empty(0)))
        # Below this price, a scenario would go infinitely far.
        price = float(offers.gain[offers.end == math.inf].max(initial=0.0))
        if ball.order == 2 and price > 0:
            price /= 2 * ball.radius
            while self._respond(offers, price).cost <= self.budget and price > 1e-300:
                price /= 16
        bound, price, plans = transport.spend(
            lambda price: self._respond(offers, price), nowhere, self.budget, price, atol / 4
        )
        if ball.order == 1 and price > 0 and len(plans) == 1:
            plans.append(self._far_plan(offers, plans[0], price, atol / 4))
        made = [self._made(offers, plan, payoff) for plan in (nowhere, *plans)]
        mixture = transport.best_mixture(made, self.budget)

        def dual() -> float:
            best = self._respond(self._offers(payoff), price)
            return stay + best.value + price * (self.budget - best.cost)

        def model() -> Distribution:
            # A `Mixture` keeps its parts as they are when an objective mixes it with another.
            laws = [
                moved(ball, np.arange(len(self.probs)), p.moves[0], self.probs) for _, p in mixture
            ]
            return Mixture(laws, [share for share, _ in mixture])

        return Extremum(
            stay + min(sum(share * plan.value for share, plan in mixture), bound),
            stay + bound,
            model,
            dual,
            "search",
            multipliers={"radius": price * ball.order * ball.radius ** (ball.order - 1)},
            expect=lambda other: sum(s * float(self.probs @ other(p.moves[1])) for s, p in mixture),
        )

    def _offers(self, payoff: Payoff) -> _Offers:
        jump = payoff.above[0] - payoff.below[0]
        if payoff.below[2] or payoff.above[2]:
            raise UnsupportedError(
                f"{self.ball!r} does not cover the variance. Use support='scenarios'."
            )
        if min(self.bend * change for change in (payoff.below[1], payoff.above[1], jump)) < 0:
            side = "max" if self.bend > 0 else "min"
            raise UnsupportedError(
                f"For a loss that bends across several columns, {self.ball!r} gives one side "
                f"only: ask for sense={side!r}, or use support='scenarios'."
            )
        rounding = 2 * EPS * (self._size + abs(payoff.knot))
        own, parts, present = self.tracks, [], payoff(self.losses)
        for above, (constant, linear, _) in ((False, payoff.below), (True, payoff.above)):
            start, end = tracks.split(own, payoff.knot, above, rounding)
            k, i = np.nonzero(start <= end)
            gain, start, end = linear * own.rate[k, i], start[k, i], end[k, i]
            base = constant - present[i] + linear * (own.level[k, i] - payoff.knot)
            useful = base + gain * np.where(gain > 0, end, start) > 0
            parts.append([a[useful] for a in (i, k, start, end, own.aside[k, i], base, gain)])
        columns = [np.concatenate(pair) for pair in zip(*parts, strict=True)]
        order = np.argsort(columns[0], kind="stable")
        return _Offers(*(column[order] for column in columns))

    def _respond(self, offers: _Offers, price: float) -> Plan:
        stops = tracks.best_stop(offers.gain, offers.aside, price, self.ball.order)
        u = np.clip(stops, offers.start, offers.end)
        # At the least price, the best stop may be a limit. One this far away is as good.
        u = np.where(u < math.inf, u, np.maximum(offers.start, 1e8 * offers.aside))
        fares = np.hypot(offers.aside, u) ** self.ball.order
        rises = offers.base + offers.gain * u
        if self.ball.order == 1:  # without the cancellation of two large terms
            with np.errstate(invalid="ignore"):
                extra = np.nan_to_num(offers.aside**2 / (fares + u))
            nets = offers.base + (offers.gain - price) * u - price * extra
        else:
            nets = rises - price * fares
        best = np.zeros(len(self.probs))
        np.maximum.at(best, offers.scenario, nets)
        taken = np.flatnonzero((nets == best[offers.scenario]) & (nets > 0))
        taken = taken[np.diff(offers.scenario[taken], prepend=-1) > 0]
        p = self.probs[offers.scenario[taken]]
        return Plan(float(p @ rises[taken]), float(p @ fares[taken]), (taken, u[taken]))

    def _far_plan(self, offers: _Offers, plan: Plan, price: float, atol: float) -> Plan:
        """Spend what is left on the steepest endless stretch, by the scenario that loses least."""
        taken, u = plan.moves
        nets = np.zeros(len(self.probs))
        fares = np.hypot(offers.aside[taken], u)
        nets[offers.scenario[taken]] = offers.base[taken] + offers.gain[taken] * u - price * fares
        p = self.probs[offers.scenario]
        endless = (offers.end == math.inf) & (offers.gain == price) & (p > 0)
        regrets = np.where(endless, nets[offers.scenario] - offers.base, math.inf)
        best = int(regrets.argmin())
        regret = regrets[best] + price * offers.aside[best]
        far = 2 * self.budget * max(1 / p[best], regret / max(atol, EPS * self.scale))
        kept = offers.scenario[taken] != offers.scenario[best]
        moves = np.append(taken[kept], best), np.append(u[kept], far + 2 * offers.start[best])
        return plan._replace(moves=moves)

    def _made(self, offers: _Offers, plan: Plan, payoff: Payoff) -> Plan:
        """A plan's points and losses, with its value and cost measured on them."""
        (taken, u), ball = plan.moves, self.ball
        if len(taken) == 0:
            return Plan(0.0, 0.0, (ball.points, self.losses))
        i, stretch = offers.scenario[taken], offers.stretch[taken]
        if payoff.above[0] != payoff.below[0]:
            # Rounding must not leave a point on the wrong side of the jump.
            rate, start, end = self.tracks.rate[stretch, i], offers.start[taken], offers.end[taken]
            margin = 4 * EPS * (self._size + abs(payoff.knot) + self.scale)
            margin /= np.where(rate == 0, np.abs(self.tracks.rate).max(), np.abs(rate))
            u = np.maximum(np.minimum(u, end - margin), start + margin)
        stretches, stops = np.zeros(len(self.probs), dtype=np.intp), np.zeros(len(self.probs))
        stretches[i], stops[i] = stretch, u
        points = ball.points.copy()
        points[i] = self.tracks.place(stretches, stops)[i]
        losses, fares = self.loss(points), ball.lengths(points[i] - ball.points[i]) ** ball.order
        rise = self.probs[i] @ (payoff(losses[i]) - payoff(self.losses[i]))
        return Plan(float(rise), float(self.probs[i] @ fares), (points, losses))


def moved(ball: WassersteinBall, origins: Array, points: Array, masses: Array) -> Moved:
    values = points.reshape(len(points), *ball.baseline.values.shape[1:])
    model = Moved(values).reweighted(masses)
    assert isinstance(model, Moved)
    return model._with(_origins=origins, columns=ball.baseline.columns)


def flattened(ball: WassersteinBall, model: Distribution) -> Discrete:
    """A mixture of moved models as one list, in which a shared move appears once."""

    def leaves(law: Distribution, weight: float) -> list[tuple[Moved, float]]:
        if isinstance(law, Moved):
            return [(law, weight)] if weight > 0 else []
        assert isinstance(law, Mixture)
        pairs = zip(law.components, law.weights, strict=True)
        return [leaf for part, share in pairs for leaf in leaves(part, weight * share)]

    parts = leaves(model, 1.0)
    rows = np.vstack([np.column_stack([law._origins, law.values]) for law, _ in parts])
    rows, places = np.unique(rows, axis=0, return_inverse=True)
    masses = np.bincount(places.ravel(), np.concatenate([w * law.probs for law, w in parts]))
    return moved(ball, rows[:, 0].astype(np.intp), rows[:, 1:], masses)
