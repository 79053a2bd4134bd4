"""The log-likelihood of a scipy.stats family, its peak and its curvature there."""

import math
from collections.abc import Callable, Mapping
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
import scipy

from dro import checks
from dro.checks import Array
from dro.distributions.forms import Range, Values
from dro.distributions.scipy_forms import ScipyForm
from dro.errors import InputError, SolverError
from dro.sets.chart import Line


class Observations(NamedTuple):
    """Distinct exact values with their counts, and the (lower, upper] ends of censored ones."""

    values: Array
    counts: Array
    lower: Array = np.zeros(0)
    upper: Array = np.zeros(0)

    @staticmethod
    def of(data: Any) -> "Observations":
        ends = np.zeros((0, 2))
        if checks.is_instance_of(data, "scipy.stats", "CensoredData"):
            # scipy offers no other way to read these back.
            left, right = ([(-np.inf, x) for x in data._left], [(x, np.inf) for x in data._right])
            ends, data = np.array([*left, *right, *data._interval]).reshape(-1, 2), data._uncensored
        exact = checks.real_array("data", data)
        if exact.ndim != 1 or len(exact) + len(ends) < 2:
            raise InputError(f"data must list at least two numbers, not {checks.brief(data)}.")
        if len(exact):
            checks.finite_range("data", exact)
        values, counts = np.unique(exact, return_counts=True)
        return Observations(values, counts.astype(float), *ends.T)

    @property
    def size(self) -> int:
        return round(self.counts.sum()) + len(self.lower)

    def log_likelihood(self, form: ScipyForm, values: Values) -> Array:
        """One entry a member, and -inf for a member that is invalid or cannot give the data."""
        table = np.column_stack(np.broadcast_arrays(*values.values()))
        rows, totals = max(2**17 // (len(self.values) + len(self.lower)), 1), []
        for start in range(0, len(table), rows):
            block = dict(zip(values, table[start : start + rows].T[:, :, None], strict=True))
            with np.errstate(all="ignore"):
                total = form.call("logpdf", block, self.values) @ self.counts
                if len(self.lower):
                    total += self._log_masses(form, block).sum(axis=1)
            totals.append(total)
        return np.nan_to_num(np.concatenate(totals), nan=-np.inf, posinf=np.inf, neginf=-np.inf)

    def _log_masses(self, form: ScipyForm, block: Values) -> Array:
        above, beyond = (form.call("logsf", block, x) for x in (self.lower, self.upper))
        under, below = (form.call("logcdf", block, x) for x in (self.lower, self.upper))
        from_right = above + np.log(-np.expm1(beyond - above))
        return np.where(above < below, from_right, below + np.log(-np.expm1(under - below)))


class Surface:
    """The log-likelihood over the free parameters, each stretched to the whole line."""

    def __init__(
        self, form: ScipyForm, data: Observations, start: Mapping[str, float], free: list[str]
    ) -> None:
        self.form, self.data, self.start, self.free = form, data, dict(start), free
        located = Line(form.domains["loc"], start["loc"], start.get("scale", 1.0))
        self.lines = [located if name == "loc" else Line(form.domains[name]) for name in free]
        self.peak = np.array(
            [line.place(start[k]) for k, line in zip(free, self.lines, strict=True)]
        )
        self.basis = np.eye(len(free)) / 100
        """Moves of one standard error, in directions that are uncorrelated."""

    def __call__(self, points: Array) -> Array:
        return self.data.log_likelihood(self.form, self.parameters(np.atleast_2d(points)))

    def parameters(self, points: Array) -> dict[str, Any]:
        with np.errstate(all="ignore"):
            moved = [line.value(t) for line, t in zip(self.lines, points.T, strict=True)]
        return self.start | dict(zip(self.free, moved, strict=True))

    def climb(self, search_first: bool = True) -> None:
        """Settle on the peak by Newton's method, and measure the curvature there."""
        if search_first:
            self.peak = _highest(self, self.peak, np.eye(len(self.free)) / 10)[0]
        for _ in range(20):
            gradient, hessian = self._derivatives()
            if not np.isfinite(hessian).all():
                self.basis = self.basis / 4
                continue
            curvatures, directions = np.linalg.eigh(-hessian)
            if curvatures.min() <= 0:
                break
            self.peak = self.peak + self.basis @ np.linalg.solve(-hessian, gradient)
            self.basis = self.basis @ directions / np.sqrt(curvatures)
            if np.abs(self.basis).max() > 30:
                break
            if np.abs(curvatures - 1).max() < 1e-3 and np.abs(gradient).max() < 1e-5:
                return
        where = self.form.describe({k: float(v) for k, v in self.parameters(self.peak).items()})
        raise SolverError(
            f"The likelihood has no smooth peak near {where}, so there are no standard errors. "
            "It may rise towards the edge of the family, or a parameter may set the end of the "
            "support. Fix that parameter, or choose a simpler family."
        )

    def covariance(self) -> Array:
        """Of the parameters themselves: the inverse of the information."""
        slopes = [line.slope(t) for line, t in zip(self.lines, self.peak, strict=True)]
        moves = np.array(slopes)[:, None] * self.basis
        return moves @ moves.T

    def enclose(self, drop: float) -> dict[str, Range]:
        """Ranges that hold the region in which the log-likelihood is within `drop` of its peak."""
        floor, ranges = self(self.peak)[0] - drop, {}
        for k, (name, line) in enumerate(zip(self.free, self.lines, strict=True)):
            ends = [self._exit(k, side * math.sqrt(2 * drop), floor) for side in (-1, 1)]
            ranges[name] = float(line.value(ends[0])), float(line.value(ends[1]))
        return ranges

    def _exit(self, k: int, deviations: float, floor: float) -> float:
        """A value of one coordinate at which no choice of the others reaches the floor."""
        row = self.basis[k]
        step = self.basis @ row / np.linalg.norm(row) * 1.2 * deviations
        others = (self.basis @ scipy.linalg.null_space(row[None])).T
        others[:, k] = 0.0
        point = self.peak
        while abs(point[k] - self.peak[k]) < 20:
            # The step may land where the data are impossible, so look around it first.
            shifts = np.outer([0, 1, -1, 3, -3, 10, -10, 30, -30], others).reshape(-1, len(row))
            starts = point + step + (shifts if len(others) else np.zeros((1, 1)))
            best, height = _highest(self, starts[self(starts).argmax()], others)
            if height < floor:
                return float(best[k])
            point, step = best, (best - self.peak) / 2
        return math.copysign(math.inf, deviations)

    def _derivatives(self) -> tuple[Array, Array]:
        """Along the basis, by central differences at two steps with their errors cancelled."""
        size, axes = len(self.free), self.basis.T
        pairs = list(combinations_with_replacement(range(size), 2))
        moves = np.array([axes[i] + axes[j] for i, j in pairs]) / 2
        steps = np.array([0.04, -0.04, 0.08, -0.08]) / max(2 * np.abs(axes).max(), 1.0)
        with np.errstate(invalid="ignore"):
            rises = self(self.peak + np.vstack([s * moves for s in steps])) - self(self.peak)
            near, back, far, far_back = rises.reshape(4, -1)
            first = (8 * (near - back) - (far - far_back)) / (12 * steps[0])
            second = dict(
                zip(
                    pairs, (16 * (near + back) - far - far_back) / (12 * steps[0] ** 2), strict=True
                )
            )
            hessian = np.empty((size, size))
            for i, j in pairs:
                hessian[i, j] = hessian[j, i] = 2 * second[i, j] - (second[i, i] + second[j, j]) / 2
        return first[[pairs.index((i, i)) for i in range(size)]], hessian


def _highest(function: Callable[[Array], Array], start: Array, axes: Array) -> tuple[Array, float]:
    """The highest point that Nelder and Mead's method finds along some axes, and its height."""
    if len(axes) == 0:
        return start, float(function(start)[0])
    simplex = np.vstack([np.zeros(len(axes)), np.eye(len(axes))])
    found = scipy.optimize.minimize(
        lambda z: float(np.clip(-function(start + z @ axes)[0], -1e300, 1e300)),
        simplex[0],
        method="Nelder-Mead",
        options={
            "initial_simplex": simplex,
            "xatol": 1e-3,
            "fatol": 1e-5,
            "maxfev": 400 * len(axes),
        },
    )
    return start + found.x @ axes, -float(found.fun)
