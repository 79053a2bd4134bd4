"""Moments, and a given mode, on a continuous support: the `column-generation` route."""

import math

import numpy as np

from dro.analytic.piecewise import IDENTITY
from dro.checks import EPS, Sign
from dro.distributions import Discrete, Distribution
from dro.distributions.uniforms import UniformMixture
from dro.errors import EmptySetError, UnsupportedError
from dro.objectives.cvar import CVaR
from dro.objectives.expectation import Mean
from dro.objectives.quantile import VaR
from dro.oracle import Extremum, Oracle, Payoff
from dro.routes.moments.functions import Problem
from dro.routes.moments.least_cvar import least_cvar
from dro.solvers.moments.law import Atoms
from dro.solvers.moments.program import Program
from dro.solvers.rows import Rows

METHOD = "column-generation"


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

    def extreme(self, sign: Sign, tol: float, quick: bool = False) -> Extremum:
        """The extreme of the problem's objective. A `quick` one may be only a local extreme."""
        goal = self.problem.objective
        if any(term.loss is not goal.loss for _, term in goal.terms):
            raise UnsupportedError(
                f"On a continuous support the terms of {goal!r} must share one loss. Add means up "
                "inside one function, or list the possible values as Moments(support=values)."
            )
        curved = [(weight, term) for weight, term in goal.terms if not isinstance(term, Mean)]
        if sign < 0 and len(curved) == 1:
            (weight, term), total = curved[0], sum(weight for weight, _ in goal.terms)
            if isinstance(term, CVaR) and weight > 0:
                found = least_cvar(self, term, 1 - weight / total, tol, quick)
                return found.mapped(total).judged(total * found.scale, tol)
        found = goal.extremize(self, sign, tol)
        # Rounding must not leave a premium below zero.
        return found.clipped(*self.span) if isinstance(goal, Mean) and self.problem.exact else found

    def extremize(self, payoff: Payoff, sign: Sign, atol: float) -> Extremum:
        """A quoted probability may equal the tail of a VaR. Rounding must not break that tie."""
        found, goal = super().extremize(payoff, sign, atol), self.problem.objective
        if not isinstance(goal, VaR):
            return found
        tail, unit = 1 - goal.level, min(goal.level, 1 - goal.level)
        if abs(found.attained - tail) > 1e-12 * unit + EPS or found.gap > 1e-8 * unit:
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
        if atoms.points.shape == (1,):  # a lone atom has no spread to absorb an error in its mean
            return Discrete(np.clip(atoms.points, *self.problem.mean))
        order = np.argsort(atoms.points) if atoms.points.ndim == 1 else slice(None)
        return Discrete.from_weights(atoms.points[order], atoms.weights[order])
