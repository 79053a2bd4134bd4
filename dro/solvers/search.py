"""A global search in a few dimensions: a space-filling sample, then local ascents from its best.

The function may be undefined (NaN) in places, and its constraints may be equalities.
"""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from itertools import product
from typing import TypeAlias

import numpy as np
import scipy

from dro.checks import Array

FEASIBLE = 1e-9
"""The relative breach of a constraint that still counts as meeting it."""

Evaluate: TypeAlias = Callable[[Array], tuple[Array, Array]]
"""From points (n, d) to their values (n,) and their slacks (n, m), which must not be negative."""

_STEP = 1e-7
_WALL = 1e3
_IDLE_STEPS = 3
_PROBES = (1.0, 0.3, 0.1, 0.03, 1e-2, 1e-3, 1e-4, 1e-6)


class _Stalled(Exception):
    """An ascent has stopped moving."""


def cloud(dimensions: int, size: int) -> Array:
    """About `size` points of the unit cube: all over it, near its centre, and on its faces."""
    even = scipy.stats.qmc.Sobol(dimensions, seed=0).random_base2(round(math.log2(size)) - 1)
    faces = np.clip(2 * even[: len(even) // 4] - 0.5, 0, 1)
    grid = list(product((0.5, 0.0, 1.0), repeat=dimensions)) if dimensions < 5 else []
    return np.vstack([*grid, even, 0.4 + even[: len(even) * 3 // 4] / 5, faces])


class Search:
    """Maximises over a box, and remembers the best feasible point that it has seen.

    Attributes
    ----------
    point, value
        None and -inf until a feasible point turns up.
    low, high
        The box: at first the unit cube.
    """

    def __init__(self, evaluate: Evaluate, equal: Array, dimensions: int) -> None:
        self.evaluate, self.equal = evaluate, equal
        self.low, self.high = np.zeros(dimensions), np.ones(dimensions)
        self.point: Array | None = None
        self.value = -math.inf

    def run(self, points: Array, values: Array, slacks: Array, starts: int) -> None:
        """Search from a sample that is evaluated already."""
        breaches = self._record(points, values, slacks)
        inside = (breaches <= FEASIBLE) & ~np.isnan(values)
        outside = (breaches > FEASIBLE) & (breaches < math.inf)
        best = points[inside][np.argsort(-values[inside], kind="stable")]
        nearest = points[outside][np.argsort(breaches[outside], kind="stable")]
        chosen = _apart(best, starts)
        # A thin or separate piece of the feasible region may hold no point of the sample.
        for start in [*chosen, *_apart(nearest, max(2 * starts - len(chosen) - 1, 1))]:
            if self.value < math.inf:
                self.ascend(start)
        self.polish()

    def ascend(self, start: Array) -> None:
        """One local ascent, which may start outside the feasible region."""
        start = self._restore(start)
        values, slacks = self.look(start[None])
        if not (np.isfinite(values[0]) and self.breaches(slacks)[0] <= 1e-5):
            return
        with np.errstate(all="ignore"):
            gradient, jacobian = self._slopes(start, lambda value: value)
            unit = float(np.abs(gradient).max()) / 10
        if not 0 < unit < math.inf:
            return

        def cost(value: Array) -> Array:
            with np.errstate(all="ignore"):
                return np.clip(
                    np.nan_to_num(np.arcsinh((values[0] - value) / unit), nan=_WALL), -_WALL, _WALL
                )

        here = _last(lambda z: self.look(np.clip(z, self.low, self.high)[None]))
        slopes = _last(lambda z: self._slopes(np.clip(z, self.low, self.high), cost))
        # An equality that nothing here can move would make the subproblem singular.
        kinds = {"eq": self.equal & jacobian.any(axis=1), "ineq": ~self.equal}
        constraints = [
            {
                "type": kind,
                "fun": lambda z, rows=rows: _tamed(here(z)[1])[0, rows],
                "jac": lambda z, rows=rows: slopes(z)[1][rows],
            }
            for kind, rows in kinds.items()
            if rows.any()
        ]
        end, idle = start, 0

        def height(z: Array) -> float:
            """At the top, SLSQP would shrink its step to nothing over and over."""
            nonlocal end, idle
            end, idle = z.copy(), idle + int(np.abs(z - end).max() < 1e-12)
            if idle > _IDLE_STEPS:
                raise _Stalled
            return float(cost(here(z)[0])[0])

        with warnings.catch_warnings(), suppress(_Stalled):
            warnings.simplefilter("ignore")  # it steps a rounding error past its bounds
            end = scipy.optimize.minimize(
                height,
                start,
                jac=lambda z: slopes(z)[0],
                method="SLSQP",
                bounds=list(zip(self.low, self.high, strict=True)),
                constraints=constraints,
                options={"maxiter": 40, "ftol": 1e-12},
            ).x
        if np.isfinite(end).all():
            self._restore(np.clip(end, self.low, self.high))

    def polish(self) -> None:
        """Probe around the best point, and go on without derivatives wherever that gains."""
        for _ in range(4):
            point, before = self.point, self.value
            if point is None or math.isinf(before):
                return
            around = self.around(_PROBES)
            values, slacks = self.look(around)
            if self.equal.any():  # a step along one axis leaves the surface
                jumps = [z for z in around[: 2 * len(point)] if (z != point).any()]
                for jump in jumps:
                    self._restore(jump, held=jump != point)
            beside = slice(-4 * len(point), None)
            walled = not (np.isfinite(values[beside]).all() and (slacks[beside] > -np.inf).all())
            # A slack that is flat inside its region shows no slope until it is breached.
            flat = ~(slacks > FEASIBLE / 1e3).any(axis=0) & ~self.equal
            walled |= bool((slacks[values > before][:, flat] < -FEASIBLE).any())
            assert self.point is not None
            if self.value - before > 1e-10 * abs(before):
                self.ascend(self.point)
            if walled and self.value < math.inf:
                self._crawl()
            if not self.value - before > 1e-10 * abs(before):
                return

    def around(self, steps: tuple[float, ...]) -> Array:
        """The points at each distance from the best one, both ways along each axis."""
        assert self.point is not None
        axes = np.vstack([np.eye(len(self.low)), -np.eye(len(self.low))])
        return np.clip(self.point + np.vstack([s * axes for s in steps]), self.low, self.high)

    def look(self, points: Array) -> tuple[Array, Array]:
        values, slacks = self.evaluate(points)
        self._record(points, values, slacks)
        return values, slacks

    def breaches(self, slacks: Array) -> Array:
        misses = np.where(self.equal, np.abs(slacks), -slacks)
        return np.where(np.isnan(misses), np.inf, misses).max(axis=1, initial=0.0)

    def _record(self, points: Array, values: Array, slacks: Array) -> Array:
        breaches = self.breaches(slacks)
        usable = np.flatnonzero((breaches <= FEASIBLE) & ~np.isnan(values))
        if len(usable):
            best = usable[values[usable].argmax()]
            if self.point is None or values[best] > self.value:
                self.point, self.value = points[best].copy(), float(values[best])
        return breaches

    def _slopes(self, point: Array, cost: Callable[[Array], Array]) -> tuple[Array, Array]:
        """The gradient of cost(value) and the Jacobian of the slacks, one-sided beside a wall."""
        size, moves = len(point), _STEP * np.eye(len(point))
        points = np.clip(np.vstack([point + moves, point - moves, point]), self.low, self.high)
        values, slacks = self.look(points)
        table = np.column_stack([cost(values), _tamed(slacks)])
        lost = ~np.isfinite(np.column_stack([values, slacks]))
        places = np.where(lost[:-1], 0.0, (points[:-1] - point).sum(axis=1)[:, None])
        table = np.where(lost[:-1], table[-1], table[:-1])
        runs = places[:size] - places[size:]
        slopes = (table[:size] - table[size:]) / np.where(runs > 0, runs, np.inf)
        return np.ascontiguousarray(slopes[:, 0]), slopes[:, 1:].T

    def _restore(self, point: Array, held: Array | None = None) -> Array:
        """Move towards the feasible region by damped Gauss-Newton steps."""

        def misses(z: Array) -> Array:
            slacks = _tamed(self.look(z[None])[1])[0]
            return np.where(self.equal, slacks, np.minimum(slacks, 0.0))

        missed = misses(point)
        for _ in range(30):
            if np.abs(missed).max(initial=0.0) <= FEASIBLE / 100:
                break
            rows = self.equal | (missed < 0)
            jacobian = self._slopes(point, np.zeros_like)[1][rows]
            free = np.ones(len(point), dtype=bool) if held is None else ~held
            for _ in point:
                step = -np.linalg.lstsq(jacobian * free, missed[rows], rcond=1e-9)[0]
                free &= ~(((point <= self.low) & (step < 0)) | ((point >= self.high) & (step > 0)))
            step /= max(np.abs(step).max() / 0.25, 1.0)
            for share in 0.25 ** np.arange(6):
                trial = np.clip(point + share * step, self.low, self.high)
                if np.linalg.norm(less := misses(trial)) < 0.999 * np.linalg.norm(missed):
                    point, missed = trial, less
                    break
            else:
                break
        return point

    def _crawl(self) -> None:
        """Nelder and Mead's method, which can follow the edge of the function's domain."""

        def cost(z: Array) -> float:
            values, slacks = self.look(z[None])
            usable = self.breaches(slacks)[0] <= FEASIBLE and not np.isnan(values[0])
            return float(np.clip(-values[0], -1e300, 1e300)) if usable else 1e301

        assert self.point is not None
        inward = np.where(self.point > (self.low + self.high) / 2, -1e-3, 1e-3)
        simplex = np.vstack([self.point, self.point + np.diag(inward)])
        options = {"xatol": 1e-13, "fatol": np.inf, "maxfev": 150 * len(inward)}
        scipy.optimize.minimize(
            cost,
            self.point,
            method="Nelder-Mead",
            bounds=list(zip(self.low, self.high, strict=True)),
            options={"initial_simplex": simplex, **options},
        )


def _tamed(slacks: Array) -> Array:
    return np.nan_to_num(np.arcsinh(slacks), nan=-_WALL, neginf=-_WALL, posinf=_WALL)


def _apart(points: Array, count: int) -> list[Array]:
    """The first few points that do not crowd each other."""
    chosen: list[Array] = []
    while len(points) and len(chosen) < count:
        chosen.append(points[0])
        points = points[np.abs(points - points[0]).max(axis=1) > 0.1]
    return chosen


def _last(
    function: Callable[[Array], tuple[Array, Array]],
) -> Callable[[Array], tuple[Array, Array]]:
    """The function, with its last answer kept: the optimiser asks for each part separately."""
    kept: dict[bytes, tuple[Array, Array]] = {}

    def remembering(point: Array) -> tuple[Array, Array]:
        if (key := point.tobytes()) not in kept:
            kept.clear()
            kept[key] = function(point)
        return kept[key]

    return remembering
