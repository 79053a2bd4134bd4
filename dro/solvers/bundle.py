"""A bundle method: quasi-Newton steps to descend, and level steps to prove a lower bound.

The level steps are those of Lemarechal, Nemirovskii and Nesterov (1995).
"""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
import scipy

from dro.checks import Array
from dro.solvers.cone_program import ConeProgram, Scales
from dro.solvers.cones import Outcome
from dro.solvers.metric import Metric

MAX_PROBES = 3000
_PATIENCE = 3
"""Quasi-Newton steps that may fail in a row before level steps take over."""
_IDLE = 40
"""Rounds for which a slack cut stays in the master."""
_RETREATS = (0.0, 0.001, 0.1, 0.5, 0.75, 0.9, 0.99, 0.999, 0.9999, 1 - 1e-6, 1 - 1e-9)
_STEEPEST = 1e4


class Probe(NamedTuple):
    """What the oracles said of a point.

    Attributes
    ----------
    value, noise
        The objective, and by how much the oracles and rounding may overstate it.
    scale
        The size against which a gap in the objective is judged.
    breach
        How far the constraints that the cuts stand for are broken, relative to their size.
    cuts, limits
        cuts @ y <= limits holds for every feasible y.
    """

    point: Array
    value: float
    noise: float
    scale: float
    breach: float
    cuts: Array
    limits: Array


class Verdict(NamedTuple):
    status: Literal["solved", "infeasible", "unbounded", "failed"]
    best: Probe | None = None
    lower: float = -math.inf


class _Step(NamedTuple):
    """A point to try, the probe that it starts from, and the most that it may gain."""

    point: Array
    centre: Probe
    gap: float


class Bundle:
    """The cuts that an oracle has given for a problem min costs @ y.

    Parameters
    ----------
    columns
        The entries of y that the oracle reads.
    probe
        Evaluates a point, or returns None where it cannot.
    curvature
        A first guess at the shape of the Hessian in `columns`, given a probe.
    """

    def __init__(
        self,
        costs: Array,
        columns: Array,
        probe: Callable[[Array], Probe | None],
        curvature: Callable[[Probe], Array],
        tol: float,
    ) -> None:
        self.costs, self.columns, self.tol = costs, columns, tol
        self.probe, self.curvature = probe, curvature
        self.cuts, self.limits = np.empty((0, len(costs))), np.empty(0)
        self.probes, self._last_used = 0, np.empty(0)

    def minimize(self, program: ConeProgram, start: Array) -> Verdict:
        """With integers, alternate between choosing them and the rest (outer approximation)."""
        integer = program.integer
        if not integer.any():
            return _Descent(self, program, start, forgetful=True).run()
        best, tried, lower = None, set(), -math.inf
        while self.probes < MAX_PROBES and tuple(start[integer]) not in tried:
            tried.add(tuple(start[integer]))
            found = _Descent(self, program.pinned(start), start).run(best.value if best else np.inf)
            if found.status in ("unbounded", "failed"):
                return Verdict(found.status, best, lower)
            if found.best is not None and (best is None or found.best.value < best.value):
                best = found.best
            if (choice := self._choose(program)).status == "unbounded":
                relaxed = program._replace(integer=np.zeros_like(integer))
                if _Descent(self, relaxed, start).run().status == "unbounded":
                    return Verdict("unbounded" if best else "failed")
                choice = self._choose(program)  # the relaxation's cuts now hold it up
            if choice.status != "solved":
                empty = choice.status == "infeasible" and best is None
                return Verdict("infeasible" if empty else "failed", best, lower)
            lower, start = choice.bound, choice.point
            if best is not None and best.value - lower <= self.allowance(best, choice):
                return Verdict("solved", best, lower)
        return Verdict("failed", best, lower)

    def allowance(self, probe: Probe, lower: Outcome) -> float:
        return self.tol * probe.scale + 2 * probe.noise + 2e-10 * lower.unit

    def added(self, point: Array, refuge: Probe | None = None) -> Probe | None:
        """Probe a point, or failing that one nearer to a point that had an answer."""
        for back in (0.0,) if refuge is None else _RETREATS:
            self.probes += 1
            probe = self.probe(point if refuge is None else point + back * (refuge.point - point))
            if probe is None or (refuge and back < _RETREATS[-1] and self.dwarfs(probe, refuge)):
                continue
            self.cuts = np.vstack([self.cuts, probe.cuts])
            self.limits = np.append(self.limits, probe.limits)
            self._last_used = np.append(self._last_used, [self.probes] * len(probe.limits))
            return probe
        return None

    def dwarfs(self, probe: Probe, other: Probe) -> bool:
        """Whether a cut is so steep, as far up an exponential, that the other's looks flat.

        No scaling suits both, and a solver would then prove a false lower bound.
        """
        at = self.columns
        step = np.abs(probe.point - other.point)[at]
        height = np.abs(other.cuts[:, at] @ other.point[at] - other.limits)
        size = height + np.abs(other.cuts[:, at]) @ step
        return bool(((np.abs(probe.cuts[:, at]) @ step > _STEEPEST * size) & (size > 0)).any())

    def drop(self, probe: Probe) -> None:
        for cut in probe.cuts:
            self._keep((self.cuts != cut).any(axis=1))

    def forget(self, points: list[Array], near: float) -> None:
        """Drop the cuts that have long been slack at every point that mattered."""
        for point in points:
            self._last_used[self.limits - self.cuts @ point <= near] = self.probes
        self._keep(self._last_used > self.probes - _IDLE)

    def _keep(self, kept: Array) -> None:
        self.cuts, self.limits = self.cuts[kept], self.limits[kept]
        self._last_used = self._last_used[kept]

    def _choose(self, program: ConeProgram) -> Outcome:
        master = program.extended(self.cuts, self.limits)
        return master.minimize(self.costs, master.scales())


class _Descent:
    """The search over one continuous program."""

    def __init__(
        self, bundle: Bundle, program: ConeProgram, start: Array, forgetful: bool = False
    ) -> None:
        self.bundle, self.program, self.start, self.forgetful = bundle, program, start, forgetful
        self.probes: list[Probe] = []
        self.lower = Outcome("unbounded")

    def run(self, ceiling: float = math.inf) -> Verdict:
        """Stops early if the lower bound reaches `ceiling`."""
        bundle, columns = self.bundle, self.bundle.columns
        if (first := bundle.added(self.start) or self._smallest()) is None:
            return Verdict("failed")
        self.start = first.point
        self.probes.append(first)
        self.known = self.program.extended(bundle.cuts, bundle.limits).scales()
        self.reach = 4 * self.known.columns[columns]
        self.metric = Metric(bundle.curvature(first), self.known.columns[columns])
        self.lowest, self.stale, credit = self.start, False, 0
        progress = [0, math.inf, -math.inf]  # when the bracket last narrowed, and to what
        while bundle.probes < MAX_PROBES and len(self.probes) - progress[0] < 100 + 5 * len(
            columns
        ):
            master = self.program.extended(bundle.cuts, bundle.limits)
            if self.stale or (len(self.probes) > 1 and len(self.probes).bit_count() == 1):
                self.known, self.stale = master.scales(), False
            scales, best = self.known.covering(master, len(self.program.limits)), self.best()
            if (ends := [best.value if best else math.inf, self.lower.bound]) != progress[1:]:
                progress = [len(self.probes), *ends]
            trusted = credit > 0 and len(self.probes) % 16  # level steps guarantee progress
            step = self._newton(master, scales, best) if best and trusted else None
            if step is None:
                floor = self._floor(master, scales, best, ceiling)
                if isinstance(floor, Verdict):
                    return floor
                if floor is None:
                    continue
                step = self._level(master, scales, floor)
            if (probe := bundle.added(step.point, step.centre)) is None:
                break
            self.probes.append(probe)
            if self.best() is probe:
                self._drop_steep(probe)
            change = (probe.cuts - step.centre.cuts).sum(axis=0)
            self.metric.learn((probe.point - step.centre.point)[columns], change[columns])
            descended = probe.value < step.centre.value - step.gap / 10
            credit = _PATIENCE if descended or len(self.probes) == 2 else credit - 1
            if self.forgetful:
                bundle.forget([self.lowest, step.point], abs(step.gap) / 100)
        return Verdict("failed", self.best(), self.lower.bound)

    def _drop_steep(self, best: Probe) -> None:
        """The descent may have begun far up an exponential."""
        steep = [old for old in self.probes if old.value - best.value > _STEEPEST * best.scale > 0]
        for old in steep:
            if self.bundle.dwarfs(old, best):
                self.bundle.drop(old)
                self.stale = True

    def _smallest(self) -> Probe | None:
        """A second place to start: the smallest decision is seldom outside a loss's domain."""
        scales, columns = self.program.scales(), self.bundle.columns
        plain = Metric(np.zeros((len(columns),) * 2), scales.columns[columns])
        metric = plain.spread_over(columns, scales.columns)
        point = self.program.proximal(0 * self.start, metric, scales)
        return None if point is None else self.bundle.added(point)

    def _floor(
        self, master: ConeProgram, scales: Scales, best: Probe | None, ceiling: float
    ) -> Verdict | float | None:
        """The least value that the cuts allow nearby, unless that settles the problem.

        Where they promise much only far away, a box around the start stands in. None means that
        the box was too small, and has grown.
        """
        least = master.minimize(self.bundle.costs, scales, vertex=True)
        if least.status == "infeasible":
            return Verdict("infeasible")
        self.lower = max(self.lower, least, key=lambda outcome: outcome.bound)
        if self.lower.bound >= ceiling or self._is_closed(best, self.lower):
            return Verdict("solved", best, self.lower.bound)
        if least.status != "solved" or self._share(least.point) > 1:
            least = self._boxed(master, scales)
            stuck = least.status != "solved" or self._is_closed(best, least)
            if stuck or (best is not None and self._share(best.point) > 0.5):
                self.reach, self.stale = 8 * self.reach, True
                if self._is_bottomless(best):
                    return Verdict("unbounded")
                if self._share(self.start + self.known.columns) < 1e-30:
                    return Verdict("failed", best, self.lower.bound)
                if stuck:
                    return None
        self.lowest = least.point
        return least.bound

    def best(self) -> Probe | None:
        feasible = (probe for probe in self.probes if probe.breach <= self.bundle.tol)
        return min(feasible, key=lambda probe: probe.value, default=None)

    def _is_closed(self, best: Probe | None, lower: Outcome) -> bool:
        return bool(best and best.value - lower.bound <= self.bundle.allowance(best, lower) / 2)

    def _is_bottomless(self, best: Probe | None) -> bool:
        size = max(self.probes[0].scale, abs(self.probes[0].value), 1.0)
        return bool(best and self.lower.bound == -math.inf and best.value < -1e15 * size)

    def _share(self, point: Array) -> float:
        """How far a point lies from the start, where the walls of the box are at one."""
        steps = (point - self.start)[self.bundle.columns]
        return float(np.abs(steps / self.reach).max(initial=0.0))

    def _boxed(self, master: ConeProgram, scales: Scales) -> Outcome:
        rows = scipy.sparse.eye_array(len(self.start), format="csr")[self.bundle.columns]
        walls = scipy.sparse.vstack([rows, -rows], format="csr")
        boxed = master.extended(walls, walls @ self.start + np.tile(self.reach, 2))
        size = max(float((self.reach / scales.columns[self.bundle.columns]).min()) / 32, 1.0)
        scales = scales.covering(boxed, len(master.limits)).zoomed(size)
        return boxed.minimize(self.bundle.costs, scales, vertex=True)

    def _newton(self, master: ConeProgram, scales: Scales, best: Probe) -> _Step | None:
        """The best point by the cuts and the metric; None if it promises too little."""
        if not self.metric.is_sized or any(probe.breach for probe in self.probes):
            return None
        point = self._nearest(master, scales, best, self.bundle.costs, self.metric.last_step)
        if point is None or self._share(point) > 1:
            return None
        promise = best.value - self.bundle.costs @ point
        worthwhile = promise > self.bundle.allowance(best, self.lower) / 100
        return _Step(point, best, promise) if worthwhile else None

    def _level(self, master: ConeProgram, scales: Scales, floor: float) -> _Step:
        """The nearest point at which the cuts promise to close half the gap."""
        centre = min(self.probes, key=lambda probe: _excess(probe, floor))
        costs, gap = self.bundle.costs, _excess(centre, floor)
        below = master.extended(costs[None], np.array([floor + gap / 2]))
        scales = scales.covering(below, len(master.limits))
        needs = (below.matrix @ centre.point - below.limits) * scales.rows
        need = abs(float(needs[len(self.program.limits) :].max()))
        point = self._nearest(below, scales, centre, 0 * costs, max(need, math.sqrt(need)))
        return _Step(self.lowest if point is None else point, centre, gap)

    def _nearest(
        self, master: ConeProgram, scales: Scales, centre: Probe, costs: Array, size: float
    ) -> Array | None:
        metric = self.metric.spread_over(self.bundle.columns, scales.columns)
        step = master.about(centre.point).proximal(costs, metric, scales.zoomed(max(size, 1e-5)))
        if step is None:
            return None
        # A solver's error grows with the step's longest entry, and could swamp the constraints.
        point = centre.point + step
        own = np.abs(point / scales.columns)[self.bundle.columns].max(initial=1.0)
        return point if max(size, np.abs(step / scales.columns).max()) <= 100 * own else None


def _excess(probe: Probe, floor: float) -> float:
    return max(probe.value - floor, probe.breach * probe.scale)
