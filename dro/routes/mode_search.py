"""A free mode, which is not convex: a scan of the modes, then golden sections about the best."""

import math
from dataclasses import replace

import numpy as np

from dro.checks import Sign
from dro.errors import EmptySetError, SolverError
from dro.objectives.quantile import VaR
from dro.oracle import Extremum
from dro.routes.moment_oracle import MomentOracle, Problem
from dro.routes.request import Request
from dro.solvers.moments.program import Infeasible

TOL = 1e-7
_SCAN = np.append(np.linspace(0, 2, 9), [2.6, 3.5, 5, 10, 30, 1e3])
_GOLDEN = (3 - math.sqrt(5)) / 2
_PEAKS = 3

Score = tuple[float, float]
"""Minus the least breach of the facts, then the signed objective. Larger is better."""


class ModeSearch:
    def __init__(self, request: Request, problem: Problem, sign: Sign) -> None:
        self.request, self.problem, self.sign = request, problem, sign
        self.tol = request.tol or TOL
        self.scores: dict[float, Score] = {}
        self.answers: dict[float, Extremum] = {}
        self.failures: list[SolverError] = []

    def solve(self) -> Extremum:
        modes = self._scan()
        for mode in sorted(modes, key=lambda mode: abs(mode - self.problem.line.centre)):
            if self.score(mode) == (0.0, math.inf):
                return self.answers[mode]
        scores = [self.scores[mode] for mode in modes]
        around = [(max(k - 1, 0), k, min(k + 1, len(modes) - 1)) for k in range(len(modes))]
        peaks = [(a, k, b) for a, k, b in around if scores[k] >= max(scores[a], scores[b])]
        for a, k, b in sorted(peaks, key=lambda peak: scores[peak[1]], reverse=True)[:_PEAKS]:
            if scores[k][0] == 0 or not self.answers:
                self._refine(modes[a], modes[k], modes[b])
        if self.failures and len(self.failures) > len(self.answers) / 4:
            raise self.failures[0]
        if not self.answers:
            raise EmptySetError
        best = self.answers[max(self.answers, key=self.scores.__getitem__)]
        if best.bound == self.sign * math.inf:
            return best
        return replace(best, guarantee="local", tried=tuple(map(str, self.failures)))

    def score(self, mode: float) -> Score:
        if mode not in self.scores:
            try:
                oracle = MomentOracle(self.problem, mode, self._guesses(mode))
                found = self.request.objective.extremize(oracle, self.sign, self.tol)
                if found.promised and found.gap > found.tol * found.scale:
                    raise SolverError(f"Column generation stalled with the mode at {mode:.10g}.")
                self.answers[mode], self.scores[mode] = found, (0.0, self.sign * found.bound)
            except Infeasible as error:
                self.scores[mode] = (-max(error.miss, 1e-300), -math.inf)
            except SolverError as error:  # at the very edge of the possible modes, as a rule
                self.failures.append(error)
                self.scores[mode] = (-1e-300, -math.inf)
        return self.scores[mode]

    def _scan(self) -> list[float]:
        line, goal = self.problem.line, self.request.objective
        marks = [x for f in self.problem.functions for x in getattr(f, "knots", ())]
        if goal.loss is None and hasattr(goal, "threshold") and not callable(goal.threshold):
            marks += [goal.threshold, math.nextafter(goal.threshold, math.inf)]
        modes = [
            *(line.centre + line.scale * np.append(-_SCAN, _SCAN)),
            *marks,
            line.low,
            line.high,
        ]
        return sorted({float(m) for m in modes if line.low <= m <= line.high and math.isfinite(m)})

    def _refine(self, left: float, best: float, right: float) -> None:
        """Golden sections need only comparisons, so they cross kinks and impossible modes alike."""
        while right - left > max(
            self.tol * self.problem.line.scale / 10, 8 * np.spacing(abs(best))
        ):
            if self._is_level(left, best, right):
                return
            wide = right if right - best > best - left else left
            trial = best + (wide - best) * (_GOLDEN if left < best < right else 1e-2)
            if self.score(trial) > self.scores[best]:
                left, best, right = (best, trial, right) if trial > best else (left, trial, best)
            else:
                left, right = (left, trial) if trial > best else (trial, right)

    def _is_level(self, left: float, best: float, right: float) -> bool:
        """Whether a concave function through these three could rise no more than the tolerance."""
        if not (left < best < right and all(m in self.answers for m in (left, best, right))):
            return False
        low, top, high = (self.scores[mode][1] for mode in (left, best, right))
        ratio = (right - best) / (best - left)
        return (
            max((top - low) * ratio, (top - high) / ratio)
            <= self.tol * self.answers[best].scale / 4
        )

    def _guesses(self, mode: float) -> tuple[float, ...]:
        """A quantile lies near that of the nearest mode, or on the atom at this one."""
        if not isinstance(self.request.objective, VaR) or not self.answers:
            return ()
        nearest = min(self.answers, key=lambda other: abs(other - mode))
        value, step = self.answers[nearest].bound, abs(nearest - mode)
        if not math.isfinite(value):
            return ()
        sliver = self.tol * self.problem.line.scale / 20
        on_atom = (mode - sliver, mode) if abs(value - mode) <= 2 * step + 4 * sliver else ()
        return (*on_atom, value - 2 * step - sliver, value + 2 * step + sliver)
