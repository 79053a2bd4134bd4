"""The facts and the loss of a moment problem, as functions of a point."""

import math
from collections import Counter
from collections.abc import Callable
from functools import cached_property

import numpy as np

from dro import checks
from dro.analytic.piecewise import IDENTITY, Piece, Piecewise, exact_form
from dro.checks import Array
from dro.distributions.base import apply
from dro.errors import InputError, UnsupportedError
from dro.objectives.base import Objective
from dro.objectives.expectation import Exceedance, Mean
from dro.oracle import Payoff
from dro.routes.scenarios.linear import numbered
from dro.sets.facts import Facts
from dro.solvers.moments import box, sampled
from dro.solvers.moments.columns import Columns, Function, Line
from dro.solvers.moments.frame import Limit, locate
from dro.solvers.moments.polynomial import PolynomialColumns
from dro.solvers.moments.units import typical

MAX_FACTS = 200


class Problem:
    """The facts and the loss as functions of a point. It does not depend on the mode."""

    def __init__(self, facts: Facts, objective: Objective) -> None:
        self.objective, self.box, self.mean = objective, facts.moments.box, facts.moments.mean
        self.names, self.limits = _limits(facts)
        self.lower, self.upper = (np.array([limit[k] for limit in self.limits]) for k in (1, 2))
        # A numpy polynomial of several columns is not their row sum, nor one number a point.
        plain = self.box is not None and isinstance(objective.loss, np.polynomial.Polynomial)
        self.loss = _called("loss", objective.loss) if plain else _function("loss", objective.loss)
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
        hints = [*getattr(self.loss, "knots", ()), *([] if facts.mode is None else [facts.mode])]
        hints += [objective.threshold] if type(objective) is Exceedance else []
        self.line = locate(self.limits, low, high, facts.mode or 0.0, hints)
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
            grid = self._resolving(payoff.knot)
        return sampled.SampledColumns(functions, line, grid, self.paths)

    def crossings(self, level: float) -> list[float]:
        """The few most central points just after which the loss crosses a level."""
        if self.loss is IDENTITY:
            return [level]
        grid = self._resolving(level)
        points = grid[:-1][np.diff(sampled.evaluate([self.loss], grid)[0] > level)]
        return sorted(points.tolist(), key=lambda x: abs(x - self.line.centre))[:4]

    def _resolving(self, level: float) -> Array:
        return sampled.refined([lambda x: 1.0 * (self.loss(x) > level)], self.turning, self.line)

    def breaks(self, low: float, high: float) -> list[float]:
        """Points between two others at which a fact may jump or bend."""
        knots = sorted({x for f in self.functions for x in getattr(f, "knots", ())})
        if not self.exact:  # the grid closes in on a jump until no float is left between
            knots = np.union1d(
                knots,
                self.grid[:-1][
                    np.diff(self.grid) < 1e-13 * self.line.scale + np.spacing(np.abs(self.grid[1:]))
                ],
            ).tolist()
        return [x for x in knots if low < x < high]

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
    return _called(name, given)


def _called(name: str, given: object) -> Function:
    if not callable(given) or checks.is_expression(given):
        raise InputError(
            f"{name} must be a function of the value, not {checks.brief(given)}, since the set "
            "has no list of scenarios. Moments(support=values) gives it one."
        )
    return lambda x: apply(name, given, x)


def _on_event(f: Function, at: float, given: object) -> Callable[[Array], Array]:
    event = _function("given", given)
    return lambda x: np.where(checks.indicator("given", event(x)), f(x) - at, 0.0)
