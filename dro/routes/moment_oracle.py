"""Moments, and a given mode, on a continuous support: the `column-generation` route."""

import math
from collections import Counter
from collections.abc import Callable
from functools import cached_property

import numpy as np

from dro import checks
from dro.analytic.piecewise import IDENTITY, Piece, Piecewise, exact_form
from dro.checks import EPS, Array, Sign
from dro.distributions import Discrete, Distribution
from dro.distributions.base import apply
from dro.distributions.uniforms import UniformMixture
from dro.errors import EmptySetError, InputError, UnsupportedError
from dro.objectives.base import Objective
from dro.objectives.cvar import CVaR
from dro.objectives.expectation import Exceedance, Mean
from dro.objectives.quantile import VaR
from dro.oracle import Extremum, Oracle, Payoff
from dro.routes.linear import numbered
from dro.sets.facts import Facts
from dro.solvers.moments import box, sampled
from dro.solvers.moments.columns import Columns, Function, Line
from dro.solvers.moments.frame import Limit, locate
from dro.solvers.moments.law import Atoms
from dro.solvers.moments.polynomial import PolynomialColumns
from dro.solvers.moments.program import Program
from dro.solvers.moments.units import typical
from dro.solvers.rows import Rows

METHOD = "column-generation"
MAX_FACTS = 200


class Problem:
    """The facts and the loss as functions of a point. It does not depend on the mode."""

    def __init__(self, facts: Facts, objective: Objective) -> None:
        self.objective, self.box = objective, facts.moments.box
        self.names, self.limits = _limits(facts)
        self.lower, self.upper = (np.array([limit[k] for limit in self.limits]) for k in (1, 2))
        self.loss = _function("loss", objective.loss)
        self.functions = [self.loss, *(limit.function for limit in self.limits)]
        # Only a payoff that is linear in the loss keeps the knots of a piecewise loss as they are.
        self.exact = (
            self.box is None
            and (objective.loss is None or isinstance(objective, Mean))
            and all(isinstance(function, Piecewise) for function in self.functions)
        )
        if self.box is not None:
            return
        (low, high), mean = facts.moments.support, facts.moments.mean
        if facts.moments.std[1] == 0 and mean[0] == mean[1] and low <= mean[0] <= high:
            low = high = mean[0]
        hints = [*getattr(self.loss, "knots", ()), *[facts.mode] * (facts.mode is not None)]
        hints += [objective.threshold] if type(objective) is Exceedance else []
        self.line = locate(self.limits, low, high, hints)
        if not self.exact:
            self.grid, self.paths = sampled.survey(self.functions, self.line)

    def columns(self, payoff: Payoff | None, mode: float | None) -> Columns:
        """With the payoff of the loss as their objective, or else the loss."""
        first = self.loss if payoff is None else self._composed(payoff)
        functions = [first, *self.functions[1:]]
        if self.box is not None:
            return box.BoxColumns(functions, np.array(self.box))
        line = self.line._replace(mode=mode)
        if self.exact:
            return PolynomialColumns(functions, line)  # type: ignore[arg-type]
        grid = self.grid
        if payoff is not None and self.loss is IDENTITY:
            marks = line.marked([payoff.knot])
            grid = np.union1d(grid, marks[(marks > grid[0]) & (marks < grid[-1])])
        elif payoff is not None and not payoff.is_linear:
            grid = sampled.refined(
                [lambda x: 1.0 * (self.loss(x) > payoff.knot)], self.turning, line
            )
        return sampled.SampledColumns(functions, line, grid, self.paths)

    @cached_property
    def turning(self) -> Array:
        """The grid with the peaks and troughs of the loss, about which it crosses levels twice."""
        alone = sampled.SampledColumns([self.loss], self.line, self.grid, self.paths)
        return np.unique(
            np.concatenate([self.grid, *(alone.peaks(np.array([w])) for w in (-1, 1))])
        )

    @cached_property
    def loss_line(self) -> Line:
        """The range of the loss, a typical value and a typical distance from it."""
        if self.box is None and self.loss is IDENTITY:
            return self.line
        columns = self.columns(None, None)
        core, ends = columns(columns.core)[0], []
        for way in (-1, 1):
            peaks = columns.peaks(way * np.eye(len(self.functions))[0])
            heights = way * columns(np.concatenate([columns.grid, peaks]))[0]
            endless = any(tail.ranks[0] and way * tail.leads[0] > 0 for tail in columns.tails)
            ends.append(way * (math.inf if endless else float(heights.max())))
        centre = float(core[len(core) // 2])
        return Line(
            ends[0], ends[1], centre, typical(core - centre, columns(columns.ladder)[0] - centre)
        )

    def _composed(self, payoff: Payoff) -> Function:
        if not self.exact:
            return lambda x: np.clip(payoff(self.loss(x)), -1e300, 1e300)
        assert isinstance(self.loss, Piecewise)
        if payoff.is_linear:
            level, slope, _ = payoff.above
            return self.loss.mapped(slope, level - slope * payoff.knot)
        return Piecewise(
            [payoff.knot], [Piece(payoff.knot, c) for c in (payoff.below, payoff.above)]
        )


class MomentOracle(Oracle):
    """Building it finds a member, or raises `EmptySetError`."""

    guesses: tuple[float, ...] = ()

    def __init__(self, problem: Problem, mode: float | None) -> None:
        self.problem, self.mode = problem, mode
        if mode is not None and not problem.line.low <= mode <= problem.line.high:
            raise EmptySetError
        self.program = Program(problem.columns(None, mode), problem.lower, problem.upper)
        goal, line = problem.objective, problem.loss_line
        self.loss, self.span, self.scale = goal.loss, (line.low, line.high), line.scale
        self.tol = 1e-7 if problem.box is None else 1e-5

    def extreme(self, sign: Sign, tol: float) -> Extremum:
        """The extreme of the problem's objective."""
        goal = self.problem.objective
        if not isinstance(goal, CVaR) or sign > 0:
            return goal.extremize(self, sign, tol)
        # A CVaR is at least the mean, and equals it where nearly all the probability can be one atom.
        mean = Mean().extremize(self, -1, tol)
        if math.isfinite(mean.bound):
            atom = self.extremize(goal.payoff(mean.attained), -1, tol * mean.scale)
            if atom.attained - mean.bound <= tol * mean.scale:
                return mean._with(attained=atom.attained, model=atom.model)
        found = goal.extremize(self, sign, tol)
        return found._with(bound=mean.bound, dual=mean.dual) if mean.bound > found.bound else found

    def extremize(self, payoff: Payoff, sign: Sign, atol: float) -> Extremum:
        """A quoted probability may equal the tail of a VaR. Rounding must not break that tie."""
        found, goal = super().extremize(payoff, sign, atol), self.problem.objective
        if not isinstance(goal, VaR):
            return found
        tail, unit = 1 - goal.level, min(goal.level, 1 - goal.level)
        if abs(found.attained - tail) > 1e-12 * unit + 4 * EPS or found.gap > 1e-8 * unit:
            return found
        shift = tail - found.bound
        return found._with(attained=tail, bound=tail, dual=lambda: found.dual() + shift)

    def maximize(self, payoff: Payoff, atol: float) -> Extremum:
        problem = self.problem
        found = self.program.maximize(problem.columns(payoff, self.mode), atol / 50)
        proved = problem.exact and self.program.ranges is None
        answer = Extremum(
            found.attained,
            found.bound,
            None,
            found.dual,
            METHOD,
            "proved" if proved else "numerical",
        )
        atoms, raw = found.atoms, found.raw
        if atoms is None or raw is None:
            return answer._with(
                reason="A vanishing probability far out in a tail moves the objective without "
                "limit. A bounded support, or a cap on a higher moment, would make it finite."
            )

        def expect(other: Payoff) -> float:
            return float(problem.columns(other, self.mode)(raw.points)[0] @ raw.weights)

        prices = Rows(None, problem.lower, problem.upper, problem.names).named(found.prices)
        return answer._with(model=lambda: self._law(atoms()), multipliers=prices, expect=expect)

    def scale_at(self, value: float) -> float:
        away = abs(value - self.problem.loss_line.centre)
        return max(self.scale, away) if math.isfinite(away) else self.scale

    def guess(self, level: float) -> float:
        return self.problem.loss_line.centre

    def quantile_guesses(self, tail: float, sign: Sign) -> tuple[float, ...]:
        return self.guesses

    def probability_at_infinity(self, sign: Sign, side: Sign) -> float:
        """The probability beyond two distant thresholds shows whether any of it stays."""
        problem, line = self.problem, self.problem.loss_line
        marks = [x for f in problem.functions[1:] for x in getattr(f, "knots", ())]
        reach = line.scale + max((abs(x - line.centre) for x in marks), default=0.0)
        depths = reach * np.array([1e6, 1e9])
        if problem.loss is not IDENTITY or not problem.exact:
            # Stay well short of the last point that was searched, even if the loss grows slowly.
            ends = [
                side * problem.loss(path[[len(path) * 4 // 5, len(path) * 9 // 10]])
                for path in problem.paths
            ]
            furthest = np.max(ends, axis=0) - side * line.centre
            depths = furthest if furthest[1] < 1e15 * reach else np.minimum(furthest, 1e3 * depths)
        shape = ((0.0, 0.0, 0.0), (1.0, 0.0, 0.0))[::side]
        near, far = (
            self.extremize(
                Payoff(line.centre + side * depth, *shape), 1 if sign == side else -1, 1e-9
            ).bound
            for depth in depths.tolist()
        )
        staying = min(far, 1.0) if far > max(0.99 * near, 1e-9) else 0.0
        return staying if side > 0 else 1 - staying

    def _law(self, atoms: Atoms) -> Distribution:
        if self.mode is not None:
            return UniformMixture(self.mode, *atoms)
        order = np.argsort(atoms.points) if atoms.points.ndim == 1 else slice(None)
        return Discrete.from_weights(atoms.points[order], atoms.weights[order])


def _limits(facts: Facts) -> tuple[tuple[str, ...], list[Limit]]:
    named = [
        (fact.name, Limit(Piecewise([], [Piece(fact.centre, fact.coefficients)]), *fact[-2:]))
        for fact in facts.moments.facts()
    ]
    if facts.moments.box is not None:
        if facts.unimodal or len(facts.moments.box) > box.MAX_DIMENSIONS:
            raise UnsupportedError(
                f"A box may have {box.MAX_DIMENSIONS} sides at most, and no Unimodal. Beyond that, "
                "list the possible values as Moments(support=values), or use MeanCovariance."
            )
        low, high = facts.moments.support
        if math.isfinite(low) or math.isfinite(high):
            raise UnsupportedError("Give the support as a box or as a range of the sum, not both.")
    seen = Counter(name for name, _ in named)
    for part in facts.others:
        seen[part.name] += 1
        name, f = numbered(part.name, seen[part.name]), _function("f", part.f)
        if part.given is None:
            rows = [Limit(f, part.lower, part.upper)]
        else:
            rows = [Limit(_on_event(f, at, part.given), *ends) for at, ends in part._conditional()]
        named += [(name, row) for row in rows if row[1:] != (-math.inf, math.inf)]
    if len(named) > MAX_FACTS:
        raise UnsupportedError(
            f"Column generation takes {MAX_FACTS} constraints at most, not {len(named)}. "
            "List the possible values as Moments(support=values) instead."
        )
    return tuple(name for name, _ in named), [limit for _, limit in named]


def _function(name: str, given: object) -> Function:
    if (form := exact_form(given)) is not None:
        return form
    if not callable(given) or checks.is_expression(given):
        raise InputError(
            f"{name} must be a function of the value, not {checks.brief(given)}, since the set "
            "has no list of scenarios. Moments(support=values) gives it one."
        )
    return lambda x: apply(name, given, x)


def _on_event(f: Function, at: float, given: object) -> Callable[[Array], Array]:
    event = _function("given", given)
    return lambda x: np.where(checks.indicator("given", event(x)), f(x) - at, 0.0)
