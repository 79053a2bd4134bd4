"""Pricing for functions that are known only by calling them: a grid that adapts, then a zoom."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from dro.checks import Array
from dro.errors import InputError
from dro.solvers.moments.columns import Columns, Function, Line, Tail

HUGE = 1e290
MAX_POINTS = 30_000
_STEPS = np.concatenate(
    [
        np.geomspace(1e-12, 1e-2, 60),
        np.sinh(np.arange(0.0, 4.5, 0.01)),
        np.geomspace(45, 1e6, 100),
        np.geomspace(1e6, 1e60, 109),
    ]
)
_SIXTHS, _DIFFERENCE = np.linspace(0, 1, 7), np.array([1.0, -6, 15, -20, 15, -6, 1])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_PLACING = (
    "add",
    "subtract",
    "equal",
    "not_equal",
    "less",
    "less_equal",
    "greater",
    "greater_equal",
)
_ZOOM = np.linspace(-1, 1, 17)


def evaluate(functions: Sequence[Function], points: Array) -> Array:
    if len(points) == 0:
        return np.empty((len(functions), 0))
    with np.errstate(all="ignore"):
        return np.array([f(points) for f in functions])


def survey(functions: Sequence[Function], line: Line) -> tuple[Array, list[Array]]:
    """A grid that resolves the functions, and the paths to infinity and to any singular end."""
    # People put their thresholds on round numbers.
    decade = 10.0 ** math.floor(math.log10(line.scale))
    rounds = (round(line.centre / decade) + np.arange(-60, 61)) * decade
    steps = line.scale * _STEPS
    grid = np.concatenate([line.centre - steps, line.centre + steps, line.core(), rounds])
    written = _written_numbers(functions, line.core())
    marks = line.marked([0.0, line.centre, *written, *(written[1:] / 2 + written[:-1] / 2)])
    grid = np.union1d(grid[(grid > line.low) & (grid < line.high)], marks)
    paths = []
    for way, end in ((-1, line.low), (1, line.high)):
        if math.isinf(end):
            path = _before_overflow(functions, line.centre + way * steps[_STEPS >= 1])
        elif line.low < line.high and not np.isfinite(evaluate(functions, np.array([end]))).all():
            start = min(line.scale, (line.high - line.low) / 2)
            gaps = np.geomspace(start, max(1e-60 * start, 4 * np.spacing(abs(end))), 120)
            path = _before_overflow(functions, end - way * gaps)
        else:
            continue
        if len(path) < 16 or (math.isinf(end) and abs(path[-1] - line.centre) < 8 * line.scale):
            raise InputError(
                f"A function overflows close to {line.centre:g}, where the probability lies. "
                "Change its units, or bound the support."
            )
        grid = np.union1d(grid[way * grid < way * path[-1]], path)
        paths.append(path)
    return refined(functions, grid, line), paths


def _written_numbers(functions: Sequence[Function], points: Array) -> Array:
    """The numbers that the functions compare with their argument, or add to it.

    No grid finds a narrow event far out, such as (x > 1e6) & (x < 1.001e6), unless it is told.
    """
    numbers: set[float] = set()

    class Watched(np.ndarray):
        def __array_ufunc__(self, ufunc: Any, method: Any, *inputs: Any, **options: Any) -> Any:
            if ufunc.__name__ in _PLACING:
                way = -1 if ufunc is np.add else 1
                small = (x for x in inputs if not isinstance(x, Watched) and np.size(x) <= 32)
                numbers.update(way * float(x) for each in small for x in np.ravel(each))
            return getattr(ufunc, method)(*map(np.asarray, inputs), **options)

    for function in functions:
        with suppress(Exception):  # a fault of the function's own shows on plain arrays too
            evaluate([function], points.view(Watched))
    return np.array(sorted(x for x in numbers if abs(x) < 1e50))


def refined(functions: Sequence[Function], grid: Array, line: Line) -> Array:
    """Split the cells in which a function is far from a quintic, down to the float at a jump."""
    typical = finite_values(functions, np.clip(line.core(), grid[0], grid[-1]))
    middle = np.median(typical, axis=1)[:, None, None]
    floor = np.median(np.abs(typical - middle[:, 0]), axis=1)[:, None]
    left, right, found, room = grid[:-1], grid[1:], [grid], MAX_POINTS - len(grid)
    for _ in range(24):
        wide = np.nextafter(left, right) < right
        left, right = left[wide], right[wide]
        points = left[:, None] + (right - left)[:, None] * _SIXTHS
        points[:, -1] = right
        values = (
            finite_values(functions, points.ravel()).reshape(len(functions), *points.shape) - middle
        )
        size = np.abs(values).max(axis=2, initial=0.0) + floor
        distance = np.abs(left - line.centre) / line.scale
        noise = np.where(distance < 1e6, 1e-6, 1e-2) * size + 1e-13 * np.abs(middle[:, 0])
        rough = np.flatnonzero((np.abs(values @ _DIFFERENCE) > noise).any(axis=0))
        rough = rough[np.argsort(distance[rough])[: max(room, 0) // 20]]
        if len(rough) == 0:
            break
        found.append(points[rough, 1:-1].ravel())
        left, right, room = (
            points[rough, :-1].ravel(),
            points[rough, 1:].ravel(),
            room - 5 * len(rough),
        )
    return np.unique(np.concatenate(found))


class SampledColumns(Columns):
    """`grid` and `paths` come from `survey`."""

    def __init__(
        self, functions: Sequence[Function], line: Line, grid: Array, paths: Sequence[Array]
    ) -> None:
        self.functions, self.mode = functions, line.mode
        marks = np.clip(line.marked([]), grid[0], grid[-1])
        self.grid = np.union1d(grid, marks)
        if self.mode is not None:
            self.mode = min(max(self.mode, grid[0]), grid[-1])
            self.middle = int(np.searchsorted(self.grid, self.mode))
            self.averages = self._integrate(self.mode)
        self.values = self(self.grid) if self.mode is None else self.averages
        self.sizes = np.abs(self.values)
        self.core = np.clip(line.core(), grid[0], grid[-1])
        ladder = line.ladder()
        self.ladder = ladder[(ladder > grid[0]) & (ladder < grid[-1])]
        outermost = [path[::-20] for path in paths]
        self.seeds = np.unique(np.concatenate([self.core, self.ladder, marks, *outermost]))
        self.tails = [tail for path in paths for tail in self._tails(path, line)]

    def __call__(self, points: Array) -> Array:
        if self.mode is None:
            return finite_values(self.functions, points)
        right = points >= self.mode
        inner = np.searchsorted(self.grid, points, "right") - right
        start = self.grid[np.minimum(inner, len(self.grid) - 1)]
        length = points - self.mode
        share = np.divide(points - start, length, out=np.zeros(len(points)), where=length != 0)
        return self.averages[:, inner] * (1 - share) + self._mean(start, points) * share

    def peaks(self, weights: Array) -> Array:
        """The highest local maxima on the grid, each refined between its neighbours."""
        grid = self.grid
        heights = weights @ self.values - 1e-13 * (np.abs(weights) @ self.sizes)
        before, after = np.append(heights[0], heights[:-1]), np.append(heights[1:], heights[-1])
        tops = np.flatnonzero((heights >= before) & (heights >= after))
        # A peak may rise between the points by about as much as it falls beside them.
        hopes = 2 * heights[tops] - np.minimum(before, after)[tops]
        tops = np.union1d(tops[np.argsort(-hopes)[:24]], heights.argmax())
        left, best, right = (grid[np.clip(tops + k, 0, len(grid) - 1)] for k in (-1, 0, 1))
        rows = np.arange(len(tops))
        for _ in range(4):
            trial = best[:, None] + _ZOOM * np.where(
                _ZOOM < 0, (best - left)[:, None], (right - best)[:, None]
            )
            trial = np.clip(trial, left[:, None], right[:, None])
            at = (weights @ self(trial.ravel())).reshape(trial.shape).argmax(axis=1)
            left, best, right = (
                trial[rows, np.clip(at + k, 0, len(_ZOOM) - 1)] for k in (-1, 0, 1)
            )
        return np.union1d(best, grid[tops])

    def _mean(self, start: Array, stop: Array) -> Array:
        nodes = start[:, None] + (stop - start)[:, None] * (_NODES + 1) / 2
        values = finite_values(self.functions, nodes.ravel()).reshape(
            len(self.functions), *nodes.shape
        )
        return np.asarray(values @ _WEIGHTS / 2)

    def _integrate(self, mode: float) -> Array:
        """The average of each function from the mode to each point of the grid."""
        averages = np.empty((len(self.functions), len(self.grid)))
        averages[:, self.middle] = finite_values(self.functions, np.array([mode]))[:, 0]
        for side in (slice(self.middle, None), slice(self.middle, None, -1)):
            x = self.grid[side]
            # In units of the whole side, so that the area under a huge function cannot overflow.
            widths = np.diff(x) / (x[-1] - mode or 1.0)
            means = self._mean(np.nextafter(x[:-1], x[1:]), x[1:])
            total = np.maximum(np.cumsum(widths), 5e-324)
            far = np.cumsum(means * widths, axis=1) / total
            averages[:, side][:, 1:] = np.where(total > 1e-250, far, means)
        return averages

    def _tails(self, path: Array, line: Line) -> list[Tail]:
        """Compare growth over three windows. Those of several points notice an oscillation."""
        end = line.high if path[-1] > path[0] else line.low
        depth = np.log(np.abs(path - (line.centre if math.isinf(end) else end)))
        depth = (depth - depth[0]) / (depth[-1] - depth[0])
        stops = np.append(np.searchsorted(depth, [1 / 3, 2 / 3]), len(path) - 1)
        windows = np.maximum(stops[:, None] - np.arange(4), 0)
        values = self(path[windows].ravel()).reshape(-1, *windows.shape)
        logs = np.log(np.abs(values).max(axis=2) + 1e-300)
        logs = np.vstack([np.where(_gains(logs)[:, None], logs, 0.0), np.zeros(3)])
        ranks = _gains(logs[:-1, None] - logs).sum(axis=1)
        return [
            Tail(path[: stop + 1], ranks, values[:, -1, k]) for k, stop in enumerate(windows[-1])
        ]


def _gains(logs: Array) -> Array:
    """Whether a ratio, given by its logarithm at three depths, goes on growing."""
    first, second = logs[..., 1] - logs[..., 0], logs[..., 2] - logs[..., 1]
    # A ratio that was zero at the first depth says nothing about the pace.
    return np.asarray((second > 1e-6) & ((second > 0.4 * first) | (logs[..., 0] < -600)))


def _before_overflow(functions: Sequence[Function], path: Array) -> Array:
    return path[~np.logical_or.accumulate((np.abs(evaluate(functions, path)) > HUGE).any(axis=0))]


def finite_values(functions: Sequence[Function], points: Array) -> Array:
    values = evaluate(functions, points)
    if not np.isfinite(values).all():
        row, at = np.argwhere(~np.isfinite(values))[0]
        raise InputError(
            f"The loss and the f of each Moment must be finite, but one is {values[row, at]} "
            f"at {points[at]}, which is a possible value. Narrow Moments(support=...)."
        )
    return values
