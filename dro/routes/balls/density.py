"""One divergence ball around a law with a density: tilting on adaptive quadrature."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from dro.checks import Array, Sign
from dro.distributions import Discrete, Distribution, Loss, mix, quadrature
from dro.distributions.density import LATTICE_LIMIT, Density
from dro.distributions.growth import outlook, peak, unbounded_tails
from dro.distributions.reweighted import Reweighted, Stepped
from dro.distributions.transformed import Transformed
from dro.errors import SolverError, UnsupportedError
from dro.oracle import Extremum, Payoff
from dro.routes.balls import events
from dro.routes.laws import LawOracle
from dro.routes.request import Request
from dro.sets.ball import DivergenceBall, NodeSolution
from dro.solvers.two_point import CERTAIN, Event

Function = Callable[[Array], Array]

_UNDERFLOW = -708.0


def density_ball(request: Request, sign: Sign) -> Extremum | None:
    whole = request.ambiguity
    balls = [
        p for p in whole.parts if isinstance(p, DivergenceBall) and isinstance(p.baseline, Density)
    ]
    if not balls:
        return None
    if whole is not balls[0] or request.solver or not request.allows("tilting"):
        raise UnsupportedError(
            f"{balls[0]!r} has no list of scenarios, which intersections and methods other than "
            "'tilting' need. Build the ball around dro.discretize(baseline, n)."
        )
    oracle = request.remembered(
        "density", lambda: DensityBallOracle(balls[0], request.objective.loss)
    )
    return request.ask(oracle, sign)


class DensityBallOracle(LawOracle):
    """Events reduce to two points. Other payoffs are solved on nodes that follow the tilt."""

    base: Density

    def __init__(self, ball: DivergenceBall, loss: Loss) -> None:
        assert isinstance(ball.baseline, Density)
        super().__init__([ball.baseline], loss)
        self.ball, self.base, self.law = ball, ball.baseline, self.laws[0]
        self._rule: tuple[Array, quadrature.Rule] | None = None

    def maximize(self, payoff: Payoff, atol: float) -> Extremum:
        if self.ball.radius == 0:
            return replace(super().maximize(payoff, atol), method="tilting")
        if payoff.is_step:
            return self._step(payoff)

        def heights(x: Array) -> Array:
            with np.errstate(all="ignore"):
                return payoff(self._losses(x))

        def reason() -> str | None:
            tails = unbounded_tails(self.base, heights)
            return next(filter(None, map(self.ball.why_infinite, tails)), None)

        if (why := reason()) is not None:
            return Extremum(
                math.inf,
                math.inf,
                None,
                lambda: math.inf if reason() else math.nan,
                "tilting",
                "numerical",
                reason=f"Under {self.base!r}, {why}",
            )
        return self._tilted(
            heights, [] if payoff.below == payoff.above else self._cuts(payoff.knot)[0]
        )

    def quantile_guesses(self, tail: float, sign: Sign) -> tuple[float, ...]:
        event = events.baseline_tail(self.ball, tail, sign)
        if self.law is not self.base or min(event) < _UNDERFLOW:
            return ()
        rare = event.log_inside < event.log_outside
        found = (
            self.base.isf(event.probability)
            if rare
            else self.base.ppf(event.complement.probability)
        )
        step = 1.0 if self.discrete else self.tol * self.scale_at(found) / 50
        return (found - step, found + step * (not self.discrete)) if math.isfinite(found) else ()

    def probability_at_infinity(self, sign: Sign, side: Sign) -> float:
        return events.extreme(
            self.ball, CERTAIN.complement if side > 0 else CERTAIN, sign
        ).probability

    def _losses(self, x: Array) -> Array:
        return self.law.heights(x) if isinstance(self.law, Transformed) else x

    def _cuts(self, knot: float) -> tuple[list[float], bool]:
        return self.law.crossings(knot) if isinstance(self.law, Transformed) else ([knot], False)

    def _step(self, payoff: Payoff) -> Extremum:
        knot, (low, high) = payoff.knot, self.span
        cuts, starts_above = self._cuts(knot)
        if isinstance(self.law, Transformed):
            logs = self.law.log_probabilities(knot)
        else:
            logs = self.base.logsf(knot), self.base.logcdf(knot)
        rare = min(logs)
        baseline = Event(rare, math.log1p(-math.exp(rare)))
        baseline = baseline if logs[0] <= logs[1] else baseline.complement

        def model(event: Event) -> Distribution:
            ratios = [
                q - p if p > -math.inf else -math.inf for q, p in zip(event, baseline, strict=True)
            ]
            sides = [ratios[(k % 2 == 0) != starts_above] for k in range(len(cuts) + 1)]
            if rare > -math.inf:
                return Stepped(self.base, cuts, sides)
            # An event too rare to compute still holds points, where an atom can go.
            moved = math.exp(event[logs[0] > logs[1]])
            side = 1.0 if logs[0] <= logs[1] else -1.0
            point = peak(self.base, lambda x: side * (self._losses(x) > knot), self.base.edges)[0]
            return mix([self.base, Discrete([point])], [1 - moved, moved])

        movable = low < knot < high or (knot == low and self._reaches(knot))
        found = events.extremize(self.ball, baseline, payoff, 1, movable, model)
        if rare == -math.inf and movable:
            # The probability underflowed, so all that is known is a cap on it.
            capped = Event(_UNDERFLOW, 0.0) if logs[0] <= logs[1] else Event(0.0, _UNDERFLOW)
            outer = events.extremize(self.ball, capped, payoff, 1, True, model)
            if outer.bound > found.bound:
                tried = (f"the tail of {self.base!r} at {knot:g} underflows",)
                found = replace(found, bound=outer.bound, dual=outer.dual, tried=tried)
        return found if self.law is self.base else replace(found, guarantee="numerical")

    def _reaches(self, knot: float) -> bool:
        """Whether the least loss is taken, so that mass can be moved onto or off it."""
        ends = np.array([end for end in self.base.support() if math.isfinite(end)])
        return bool((self._losses(np.append(self._nodes, ends)) <= knot).any())

    @cached_property
    def _nodes(self) -> Array:
        return self.law._grid[0] if isinstance(self.law, Transformed) else self.base.edges

    def _tilted(self, heights: Function, breaks: list[float]) -> Extremum:
        base, ball = self.base, self.ball
        edges = self._first_edges(heights)
        breaks = breaks + (self.law.features if isinstance(self.law, Transformed) else [])
        breaks = [] if base.lattice else breaks
        summit = None
        if ball.reaches_zeros:
            # Mass may pile up on the largest height, however unlikely that is.
            inside = [x for x in breaks if base.support()[0] <= x < base.support()[1]]
            summit = peak(
                base, heights, np.concatenate([self._nodes, inside, np.nextafter(inside, np.inf)])
            )
        for _ in range(60):
            edges = np.union1d(edges, [x for x in breaks if edges[0] < x < edges[-1]])
            nodes, log_p, h, found = self._on_nodes(heights, edges, summit)
            if len(further := self._further(heights, edges, found)):
                edges = np.union1d(edges, further)
                continue
            terms = _terms(heights, found)
            finer = edges if base.lattice else quadrature.refine(base.logpdf, edges, terms)
            if len(finer) == len(edges):
                break
            edges = finer
        else:
            raise SolverError(f"Quadrature did not settle on the worst model in {ball!r}.")

        with np.errstate(all="ignore"):
            each = np.abs(terms(nodes, log_p))
        unseen = 0.0  # the share of any sum that may lie beyond the outermost panels
        for end in base.open_ends(heights):
            side = 0 if end < base._middle else -1
            outside = nodes > edges[-2] if side else nodes < edges[1]
            share = (each[:, outside].sum(axis=1) / (each.sum(axis=1) + 1e-300)).max()
            unseen += share * (100 if math.isinf(end) else 1)  # a power tail fades slowly
        if unseen > 1e-3:
            raise self._beyond_reach()
        stray = found.stray
        q = np.exp(log_p + found.log_ratio(h))
        centre = float(h[q.argmax()])
        attained = (
            centre + float(q @ (h - centre)) + (stray * (summit[1] - centre) if summit else 0.0)
        )
        error = (1e-11 + unseen) * float(q @ np.abs(h - attained))
        top = summit[1] if summit else math.inf
        bound = min(max(found.bound, attained) + error, max(top, float(h.max())))

        def model() -> Distribution:
            kept = math.log1p(-stray) if stray < 1 else 0.0
            smooth = Reweighted(base, lambda x: found.log_ratio(heights(x)) - kept, edges)
            return mix([smooth, Discrete([summit[0]])], [1 - stray, stray]) if summit else smooth

        def expect(other: Payoff) -> float:
            at_summit = (
                float(other(self._losses(np.array([summit[0]])))[0]) if summit and stray else 0.0
            )
            return float(q[q > 0] @ other(self._losses(nodes[q > 0]))) + stray * at_summit

        def dual() -> float:
            halved = np.union1d(edges, edges[:-1] / 2 + edges[1:] / 2)
            return min(
                found.dual(*self._cells(heights, halved, summit)[1:]), max(top, float(h.max()))
            )

        return Extremum(
            min(attained, bound) - error,
            bound,
            model,
            dual,
            "tilting",
            "numerical",
            {"radius": found.price},
            expect=expect,
        )

    def _first_edges(self, heights: Function) -> Array:
        """The baseline's panels, less the far tails. `_further` adds what the tilt needs."""
        base, edges = self.base, self.base.edges_for(heights)
        with np.errstate(all="ignore"):
            masses = base.logpdf(edges) + np.log(np.abs(edges - base._middle) + 1e-300)
        likely = masses > (-45 if base.lattice else -100)
        body = np.flatnonzero(likely | np.isin(edges, base._landmarks))
        if len(body) == 0:
            return edges
        low, high = base.support()
        edges = edges[: body[-1] + 3] if math.isinf(high) else edges
        return edges[max(body[0] - 2, 0) :] if math.isinf(low) else edges

    def _further(self, heights: Function, edges: Array, found: NodeSolution) -> Array:
        """More edges, out to wherever the tilt would put any mass or any of its mean."""
        base, added = self.base, [np.empty(0)]
        for side, (points, masses, known) in self._outlooks.items():
            last = edges[side]
            with np.errstate(all="ignore"):
                h = heights(points)
                known = min(known, int(np.append(~(np.abs(h) < 1e280), True).argmax()))
                # A loss may leap to one point's height while the mass is still the last one's.
                ratios, rises = found.log_ratio(np.nan_to_num(h)), np.diff(h, prepend=h[0])
                leaps = np.append((rises[1:] > 10 * np.abs(rises[:-1])) & (h[1:] < 1e280), False)
                ratios = np.where(leaps, np.roll(ratios, -1), ratios)
                sizes = (
                    masses
                    + ratios
                    + np.log1p(np.abs(h - found.bound) / (abs(found.bound) + self.scale))
                )
            if found.price == 0:  # the nodes offered nothing higher, so the tilt says nothing
                for k in np.flatnonzero(h > found.bound + 1e-12 * self.scale)[:3]:
                    rare = Event(max(min(masses[max(k - 1, 0)], -1.0), -1e15), 0.0)
                    sizes[k] = self.ball.likeliest(rare).log_inside
            reach = np.abs(points - base._middle) / abs(last - base._middle)
            needed = np.flatnonzero((sizes > -36) & (reach > 0.49) & (np.abs(h) < 1e280))
            if len(needed) == 0 or self.ball.reaches_zeros:
                continue
            if base.lattice:
                known = min(known, int((np.abs(points - base._middle) <= LATTICE_LIMIT).sum()))
            new = points[
                : min(needed[-1] + 3, needed[0] + 12 + known * (sizes[needed[0]] < 0), known)
            ]
            added.append(new[reach[: len(new)] > 1])
            lost = needed[
                (reach[needed] > 1.01) | leaps[needed] & (needed + 1 >= known) & (known > 2)
            ]
            if len(added[-1]) == 0 and sizes[lost].max(initial=-np.inf) > -14:
                raise self._beyond_reach()
        return np.concatenate(added)

    @cached_property
    def _outlooks(self) -> dict[int, tuple[Array, Array, int]]:
        ends = {side: self.base.support()[side] for side in (0, -1)}
        return {side: outlook(self.base, end) for side, end in ends.items() if math.isinf(end)}

    def _beyond_reach(self) -> SolverError:
        return SolverError(
            f"The worst model in {self.ball!r} lies further out than the baseline's density "
            "can be computed. Cap the loss closer in, or use a smaller radius."
        )

    def _cells(
        self, heights: Function, edges: Array, summit: tuple[float, float] | None
    ) -> tuple[Array, Array, Array]:
        """Nodes, log probabilities and heights. A summit comes last, with probability zero."""
        if self._rule is None or not np.array_equal(self._rule[0], edges):
            self._rule = edges, self.base.rule(edges)
        nodes, log_p = self._rule[1]
        # A node may round onto a pole of the density, where its panel holds next to nothing.
        kept = (log_p > (_UNDERFLOW if summit else -np.inf)) & (log_p < np.inf)
        nodes, log_p = nodes[kept], log_p[kept]
        log_p -= math.log(np.exp(log_p).sum())
        h = heights(nodes)
        if not np.isfinite(h).all():
            at = nodes[~np.isfinite(h)][0]
            raise SolverError(f"The loss is not finite at {at:g}, which is a possible value.")
        if summit is None:
            return nodes, log_p, h
        top = max(summit[1], float(h.max()))
        return (
            np.append(nodes, summit[0]),
            np.append(log_p, -np.inf),
            np.append(h, top + 1e-13 * (abs(top) + self.scale)),
        )

    def _on_nodes(
        self, heights: Function, edges: Array, summit: tuple[float, float] | None
    ) -> tuple[Array, Array, Array, NodeSolution]:
        nodes, log_p, h = self._cells(heights, edges, summit)
        real = log_p > -np.inf
        return nodes[real], log_p[real], h[real], self._solved(log_p, h)

    def _solved(self, log_p: Array, h: Array) -> NodeSolution:
        """A long lattice is mostly flat stretches, which merge, and a tail that adds nothing."""
        if len(h) < 10_000:
            return self.ball.solve_on_nodes(log_p, h)
        starts = np.flatnonzero(np.append(True, h[1:] != h[:-1]))
        log_p, h = np.logaddexp.reduceat(log_p, starts), h[starts]
        body = log_p > -45
        if not self.ball.reaches_zeros and 2 * body.sum() < len(h):
            found = self.ball.solve_on_nodes(log_p[body], h[body])
            bound = found.dual(log_p, h)
            if abs(bound - found.bound) <= 1e-13 * min(np.ptp(h[body]), abs(bound)) and found.price:
                return found._replace(bound=bound)
        return self.ball.solve_on_nodes(log_p, h)


def _terms(heights: Function, found: NodeSolution) -> quadrature.Terms:
    """The sums that must be accurate: the tilted mass, its mean, and its divergence."""

    def terms(x: Array, log_weights: Array) -> Array:
        h = heights(x)
        log_ratio = found.log_ratio(h)
        q = np.exp(log_weights + log_ratio)
        sizes = np.abs(h - found.bound) + 1e-3 * abs(found.bound)
        return np.nan_to_num([q, q * sizes, found.cost(log_weights, log_ratio) + 1e-3 * q])

    return terms
