"""An objective and the constraints of a set, as functions on the chart of a parametric family."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial, reduce
from typing import Any

import numpy as np

from dro.checks import Array
from dro.distributions import Discrete, Distribution, Loss
from dro.distributions.forms import LINE, Range, Summary, Values
from dro.distributions.member import Member
from dro.distributions.scipy_forms import ScipyForm
from dro.errors import DroError, EmptySetError, SolverError
from dro.objectives.base import Objective
from dro.objectives.cvar import CVaR
from dro.objectives.expectation import Exceedance, Mean
from dro.objectives.pieces import broken_line
from dro.objectives.quantile import VaR
from dro.objectives.reading import pieces_of
from dro.objectives.variance import Variance
from dro.sets.ball import Ball
from dro.sets.base import AmbiguitySet
from dro.sets.chart import POSITIVE, Chart
from dro.sets.family import Family
from dro.sets.moments import Moment, Moments
from dro.sets.unimodal import Unimodal

Column = Callable[[Values, Summary, Sequence[Distribution | None]], Array]
"""One slack for each member."""


class Members:
    """The members of a family that lie in some other sets.

    Attributes
    ----------
    others
        The sets that can only be asked about one member at a time, which is slow.
    implied
        The sets that hold every member, by a theorem.
    equal
        Which slacks must be zero, and not just non-negative.
    quick
        Whether many members cost little more than one.
    """

    def __init__(self, objective: Objective, parts: Sequence[AmbiguitySet], slow: bool) -> None:
        families = [part for part in parts if isinstance(part, Family)]
        first = min(families, key=lambda family: len(family.free))
        alike = [family for family in families if family.form.same_as(first.form)]
        self.family = family = reduce(Family.narrowed, alike)
        facts = [
            p for p in parts if isinstance(p, Moments) and p.scenarios is None and p.box is None
        ]
        shapes = [p for p in parts if isinstance(p, Unimodal) and p.mode is None]
        self.implied: list[AmbiguitySet] = [*shapes] if family.form.unimodal else []
        settled = [*alike, *facts, *self.implied]
        self.others = [part for part in parts if part not in settled]
        self.objective, self.form = objective, family.form
        mean, std, support = (
            _common([getattr(part, name) for part in facts], whole)
            for name, whole in (("mean", LINE), ("std", POSITIVE), ("support", LINE))
        )
        if std[1] == 0:
            raise EmptySetError(conflict=[repr(family), *map(repr, facts)])
        ranges = dict(family.ranges)
        if isinstance(self.form, ScipyForm) and self.form.source.a == 0 and not self.form.lattice:
            ranges["loc"] = _common([ranges["loc"], (support[0], math.inf)], LINE)
        self.chart = Chart(self.form, ranges, mean, std, _near(objective, parts, mean, support))

        self._columns: list[tuple[Column, bool]] = []
        for name, limits in self.chart.left.items():
            self._between(_quantity(name), limits, name in ("scale", "_std"))
        self._between(lambda _, summary, __: summary.low, (support[0], math.inf))
        self._between(lambda _, summary, __: summary.high, (-math.inf, support[1]))
        self._summarise = bool(self._columns)
        for region in family.regions:
            self._columns.append((lambda values, *_, slack=region.slack: slack(values), False))
        self._blind: list[AmbiguitySet] = []
        for part in self.others if slow else ():
            if not (signed := _signed_slacks(part)):
                self._blind.append(part)
            self._columns += signed or [(_by_member(partial(_minus_violation, part)), False)]
        self.equal = np.array([equal for _, equal in self._columns], dtype=bool)
        self._formula = _formula(objective, self.form) if isinstance(self.form, ScipyForm) else None
        self._one_by_one = slow and bool(self.others)
        self.quick = self._formula is not None and not self._one_by_one
        self.defined = False
        self._seen: dict[bytes, tuple[Array, Array]] = {}

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """The objective and the slacks at each point, with NaN where they cannot be computed."""
        if self.quick:
            return self._evaluate(points)
        keys = [point.tobytes() for point in points]
        new = {key: k for k, key in enumerate(keys) if key not in self._seen}
        if new:
            found = zip(*self._evaluate(points[list(new.values())]), strict=True)
            self._seen.update(zip(new, found, strict=True))
        values, slacks = zip(*(self._seen[key] for key in keys), strict=True)
        return np.array(values), np.array(slacks)

    def _evaluate(self, points: Array) -> tuple[Array, Array]:
        values, summary = self.chart.place(points, self._summarise or self._formula is not None)
        members = [self._fitting(m) for m in self.form.members(values)] if self._one_by_one else []
        with np.errstate(all="ignore"):
            columns = [column(values, summary, members) for column, _ in self._columns]  # type: ignore[arg-type]
            slacks = np.reshape(columns, (len(columns), len(points))).T
            heights = np.full(len(points), np.nan)
            if self._formula is not None and summary is not None:
                heights = self._formula(values, summary)
        # Far outside the set, the objective is not worth a quadrature.
        wanted = np.isnan(heights) & (slacks > -3).all(axis=1)
        if summary is not None:
            wanted &= ~np.isnan(summary.median)
            if (
                wanted.any()
                and self._formula is not None
                and isinstance(self.objective, VaR | CVaR)
            ):
                assert isinstance(self.form, ScipyForm)  # no other way mends a lost quantile
                wanted &= ~np.isnan(self.form.quantile(values, self.objective.level, summary.mean))
        if wanted.any():
            chosen = self.form.members({name: column[wanted] for name, column in values.items()})
            heights[wanted] = _each(self.objective.evaluate, chosen)
        self.defined |= not (np.isnan(heights).all() and wanted.any())
        return heights, slacks

    def at(self, point: Array) -> Distribution:
        values, _ = self.chart.place(point[None], summarise=False)
        return self._fitting(
            self.form.member({k: float(column[0]) for k, column in values.items()})
        )

    def thin_at(self, point: Array) -> bool:
        """Whether the sets that give only a violation leave no room around a point."""
        if len(point) < 2 or not self._blind:
            return False
        moves = np.random.default_rng(0).normal(size=(12, len(point))) / 1000
        values, _ = self.chart.place(point + np.vstack([moves, -moves]), summarise=False)
        nearby = (self._fitting(law) for law in self.form.members(values) if law is not None)
        return not any(all(membership(p, law) <= 1e-9 for p in self._blind) for law in nearby)

    def _fitting(self, member: Any) -> Any:
        """A set on scenarios recognises only a list of scenarios."""
        listed = any(part.scenarios is not None for part in self.others)
        return member.listed() if listed and isinstance(member, Member) else member

    def _between(self, quantity: Column, limits: Range, positive: bool = False) -> None:
        def slack(limit: float, side: int) -> Column:
            def column(values: Values, summary: Summary, members: Sequence[object]) -> Array:
                found = quantity(values, summary, ())
                if positive:
                    return side * np.log(found / limit)
                return side * (found - limit) / (summary.spread + 1e-5 * abs(limit) + 1e-300)

            return column

        low, high = limits
        if low > (0 if positive else -math.inf):
            self._columns.append((slack(low, 1), low == high))
        if low < high < math.inf:
            self._columns.append((slack(high, -1), False))


def membership(part: AmbiguitySet, member: Distribution) -> float:
    """A part's violation by a member; infinite where it cannot be computed."""
    try:
        return part.violation(member)
    except SolverError:
        return math.inf


def _quantity(name: str) -> Column:
    if name.startswith("_"):
        return lambda values, summary, _: getattr(summary, name[1:])
    return lambda values, *_: values[name]


def _minus_violation(part: AmbiguitySet, member: Distribution) -> float:
    return -membership(part, member)


def _by_member(slack: Callable[[Distribution], float]) -> Column:
    return lambda _, __, members: _each(slack, members)


def _signed_slacks(part: AmbiguitySet) -> list[tuple[Column, bool]]:
    """A violation is flat inside the set, so a search does better on a signed distance."""
    if isinstance(part, Ball):
        # A divergence grows as a square, and its root is easier to follow.
        return [
            (_by_member(lambda law: 1 - max(part.distance(law) / part.radius, 0) ** 0.5), False)
        ]
    if not (
        isinstance(part, Moment) and part.given is None and (part.f is None or callable(part.f))
    ):
        return []

    def slack(limit: float, side: int, law: Distribution) -> float:
        size = abs(limit) or law.expect(lambda x: np.abs(x if part.f is None else part.f(x)))
        return side * (Mean(part.f).evaluate(law) - limit) / (size or 1.0)

    low, high = part.lower, part.upper
    sides = [(low, 1)] * (low > -math.inf) + [(high, -1)] * (low < high < math.inf)
    return [(_by_member(partial(slack, *side)), low == high) for side in sides]


def _each(
    measure: Callable[[Distribution], float], members: Sequence[Distribution | None]
) -> Array:
    results = np.full(len(members), np.nan)
    for k, member in enumerate(members):
        if member is not None:
            with suppress(SolverError, ArithmeticError):
                results[k] = measure(member)
    return results


def _formula(objective: Objective, form: ScipyForm) -> Callable[[Values, Summary], Array] | None:
    """The objective for many members at once, where scipy has it."""
    if objective.loss is not None:
        plain = isinstance(objective, Mean) and not form.lattice
        return _by_stop_losses(objective.loss, form) if plain else None
    if isinstance(objective, VaR):
        return lambda values, summary: form.quantile(values, objective.level, summary.mean)
    if isinstance(objective, CVaR) and not form.lattice:
        level = objective.level

        def cvar(values: Values, summary: Summary) -> Array:
            threshold = form.quantile(values, level, summary.mean)
            return threshold + form.stop_loss(values, threshold, summary.mean) / (1 - level)

        return cvar
    if isinstance(objective, Exceedance):
        return lambda values, _: form.call("sf", values, objective.threshold)
    if isinstance(objective, Mean):
        return lambda _, summary: summary.mean.copy()
    return (lambda _, summary: summary.std**2) if isinstance(objective, Variance) else None


def _by_stop_losses(loss: Loss, form: ScipyForm) -> Callable[[Values, Summary], Array] | None:
    """The mean of a broken line: its first piece, and a stop-loss at each knot."""
    try:
        pieces = pieces_of(loss, Discrete([0.0, 1.0]))
    except DroError:
        return None
    knots, slopes, intercepts = broken_line(pieces, *LINE, 1.0)

    def mean(values: Values, summary: Summary) -> Array:
        terms = [intercepts[0] + slopes[0] * (summary.mean if slopes[0] else 0 * summary.median)]
        for knot, turn in zip(knots[1:-1], np.diff(slopes), strict=True):
            terms.append(turn * form.stop_loss(values, np.full_like(terms[0], knot), summary.mean))
        total = np.sum(terms, axis=0)  # where the terms cancel, a quadrature takes over
        return np.where(np.abs(terms).sum(axis=0) <= 1e3 * np.abs(total), total, np.nan)

    return mean


def _common(ranges: Sequence[Range], whole: Range) -> Range:
    lows, highs = zip(whole, *ranges, strict=True)
    if max(lows) > min(highs):
        raise EmptySetError
    return max(lows), min(highs)


def _near(
    objective: Objective, parts: Sequence[AmbiguitySet], mean: Range, support: Range
) -> tuple[float, float]:
    """Where the members that matter probably lie, and in what units."""
    for part in parts:
        if part.baseline is not None:
            first, median, last = part.baseline.law_of(None).ppf(np.array([0.1, 0.5, 0.9]))
            return float(median), float(last - first) or 1.0
    marks = (*mean, *support, objective.threshold if isinstance(objective, Exceedance) else 0.0)
    mark = next((mark for mark in marks if 0 < abs(mark) < math.inf), 0.0)
    return mark, abs(mark) or 1.0
