"""A free mode, which is not convex: a scan of the modes, and a line search about the best."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy

from dro.checks import Sign
from dro.distributions.base import tail_limit
from dro.errors import EmptySetError, SolverError
from dro.objectives.expectation import Exceedance
from dro.objectives.quantile import VaR
from dro.oracle import Extremum, Payoff
from dro.routes.moments.functions import Problem
from dro.routes.moments.oracle import MomentOracle
from dro.solvers.moments.program import Infeasible
from dro.solvers.moments.sampled import evaluate
from dro.solvers.moments.scan import Score, highest

_SCAN = np.append(np.linspace(0, 2, 9), [2.6, 3.5, 5, 10, 30, 1e3])
_TURNS = 30


class ModeSearch:
    """Both senses share one search object, and with it the oracle of each mode."""

    def __init__(self, problem: Problem, tol: float | None) -> None:
        self.problem, self.goal, self.line = problem, problem.objective, problem.line
        self.shapeless = MomentOracle(problem, None)
        self.tol = tol or self.shapeless.tol
        self.sliver = max(self.tol * self.line.scale / 20, 4 * np.spacing(abs(self.line.centre)))
        self.oracles: dict[float, MomentOracle | float] = {}

    def extremize(self, sign: Sign) -> Extremum:
        outer = None
        with suppress(SolverError):
            outer = self.shapeless.extreme(sign, self.tol)
        if isinstance(self.goal, VaR):
            found = self._quantile(self.goal, sign, outer)
        else:
            goal = self.goal
            jumps = self.problem.crossings(goal.threshold) if isinstance(goal, Exceedance) else []
            mode, _ = self._best(
                lambda at: at.extreme(sign, self.tol, quick=True), sign, jumps, outer
            )
            found = self._possible(mode).extreme(sign, self.tol)
        if found.bound == sign * math.inf:
            return found
        if outer is not None and _meets(found, outer, sign):
            # The single peak costs nothing, so the bound without it is the proof.
            return replace(outer, attained=found.attained, model=found.model, scale=found.scale)
        return replace(found, guarantee="local")

    def _oracle(self, mode: float) -> MomentOracle | float:
        """The oracle, or by how much the facts miss being possible with this mode."""
        if mode not in self.oracles:
            try:
                self.oracles[mode] = MomentOracle(self.problem, mode)
            except Infeasible as error:
                self.oracles[mode] = error.miss
            except SolverError:  # undecided, as happens at the very edge of the possible modes
                self.oracles[mode] = 0.0
        return self.oracles[mode]

    def _possible(self, mode: float) -> MomentOracle:
        oracle = self.oracles[mode]
        assert isinstance(oracle, MomentOracle)
        return oracle

    def _best(
        self,
        ask: Callable[[MomentOracle], Extremum],
        sign: Sign,
        jumps: Sequence[float] = (),
        outer: Extremum | None = None,
        refine: bool = True,
    ) -> tuple[float, Extremum]:
        """The best mode and its answer, which may jump as the mode passes one of `jumps`."""
        answers: dict[float, Extremum] = {}
        failures: list[SolverError] = []

        def score(mode: float) -> Score:
            oracle = self._oracle(mode)
            if not isinstance(oracle, MomentOracle):
                return Score(-math.inf, miss=oracle)
            try:
                found = answers[mode] = ask(oracle)
            except SolverError as error:
                failures.append(error)
                return Score(-math.inf)
            last = found.bound == sign * math.inf or bool(outer and _meets(found, outer, sign))
            value = found.attained if found.model else found.bound
            return Score(sign * value, found.tol * found.scale / 10, final=last)

        line = self.line
        knots = [*jumps, *(x for f in self.problem.functions for x in getattr(f, "knots", ()))]
        modes = line.centre + line.scale * np.append(-_SCAN, _SCAN)
        modes = np.concatenate([modes, knots, np.nextafter(jumps, np.inf), [line.low, line.high]])
        modes = np.unique(modes[(modes >= line.low) & (modes <= line.high) & np.isfinite(modes)])
        best = highest(score, modes.tolist(), line.centre, self.sliver, refine)
        if len(failures) > len(answers) / 4:
            raise failures[0]
        if best not in answers:
            if isinstance(miss := self.oracles[best], MomentOracle) or miss < 1e-7:
                raise SolverError(f"The facts leave at most a sliver of modes, near {best:.10g}.")
            raise EmptySetError
        return best, answers[best]

    def _quantile(self, goal: VaR, sign: Sign, outer: Extremum | None) -> Extremum:
        """Alternate: the mode with the most extreme tail beyond the quantile, then its quantile.

        A tail probability takes one linear program for each mode, where a quantile takes ten.
        """
        edge, best = self.shapeless.guess(goal.level), None
        if outer is not None and math.isfinite(outer.bound):
            edge = edge / 2 + outer.bound / 2
        for turn in range(_TURNS):
            jumps = self.problem.crossings(edge)
            mode, tail = self._best(
                lambda oracle, edge=edge: self._tail(oracle, goal, edge, sign),  # type: ignore[misc]
                sign,
                jumps,
                refine=turn > 0,
            )
            if best is not None and (tail.attained > tail_limit(goal.level)) != (sign > 0):
                return best
            start = edge
            if any(abs(mode - jump) <= self.sliver for jump in jumps):
                mode = self._carried(mode, goal, sign)
                start = self._loss(mode)
            margin = self.sliver * self.shapeless.scale / self.line.scale
            found = self._quantile_at(mode, goal, sign, (start - margin, start))
            if best is not None and sign * (found.bound - best.bound) <= 0:
                return best
            best = found
            if found.bound == sign * math.inf or (outer and _meets(found, outer, sign)):
                return best
            if math.isfinite(found.bound):
                edge = found.bound + sign * self.tol * found.scale / 4
        raise SolverError(f"The search over the mode for {goal!r} did not settle.")

    def _tail(self, oracle: MomentOracle, goal: VaR, edge: float, sign: Sign) -> Extremum:
        unit = min(goal.level, 1 - goal.level)
        return oracle.extremize(Payoff.exceeds(edge), sign, self.tol * unit).judged(unit, self.tol)

    def _quantile_at(
        self, mode: float, goal: VaR, sign: Sign, guesses: tuple[float, ...]
    ) -> Extremum:
        oracle = self._possible(mode)
        oracle.guesses = guesses
        return goal.extremize(oracle, sign, self.tol)

    def _loss(self, x: float) -> float:
        x = min(max(x, self.line.low), self.line.high)
        return float(evaluate([self.problem.loss], np.array([x]))[0, 0])

    def _carried(self, mode: float, goal: VaR, sign: Sign) -> float:
        """How far an atom at the mode can take the quantile with it."""
        rises = self._loss(mode + self.sliver) >= self._loss(mode - self.sliver)
        way = sign if rises else -sign
        furthest, end = mode, self.line.high if way > 0 else self.line.low

        def spare(at: float) -> float:
            nonlocal furthest
            oracle, loss = self._oracle(at), self._loss(at)
            edge = math.nextafter(loss, -math.inf) if sign > 0 else loss
            with suppress(SolverError):
                if isinstance(oracle, MomentOracle) and math.isfinite(loss):
                    tail = self._tail(oracle, goal, edge, sign).attained
                    excess = sign * (tail - (1 - goal.level)) - 1e-9 * min(
                        goal.level, 1 - goal.level
                    )
                    if excess > 0 and sign * (loss - self._loss(furthest)) > 0:
                        furthest = at
                    return excess
            return -1.0

        trial, step = mode, self.line.scale / 8
        while spare(trial) > 0 and furthest == trial != end and step < 1e15 * self.line.scale:
            trial, step = way * min(way * trial + step, way * end), 4 * step
        if trial != furthest:
            with suppress(ValueError):  # rounding has moved the root past an end
                scipy.optimize.brentq(spare, furthest, trial, xtol=self.sliver, disp=False)
        return furthest


def _meets(found: Extremum, outer: Extremum, sign: Sign) -> bool:
    return sign * (outer.bound - found.attained) <= found.tol * found.scale
