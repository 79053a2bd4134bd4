"""Local searches for adverse models that a likelihood-ratio test would not notice.

The variables are the square roots of the probabilities, in which the problems are well
conditioned. Each search climbs from a few fixed starts. Besides a plain tilt, each start puts
extra mass on one rare scenario: that widens the spread of the test statistic, and is what the
best model does whenever the problem has several peaks.
"""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy

from dro.checks import Array
from dro.solvers import significance

MAX_GROUPS = 4096
"""With more distinct heights than this, neighbours share one likelihood ratio."""

_RARE_STARTS = 4

Score: TypeAlias = Callable[[float, float, float], tuple[float, float, float, float]]
"""From the gain and the z-scores of the test under q and under p, to a value and its slopes."""


def most_adverse(heights: Array, p: Array, limit: float) -> Array:
    """The q with the largest mean found among those whose separation is at most `limit`."""
    if limit == 0 or np.ptp(heights[p > 0]) == 0:
        return p
    land = _Landscape(heights, p, limit)

    def peak(roots: Array) -> Array:
        # An augmented Lagrangian. The gain grows about as fast as the separation.
        start, price = roots, 1.0
        for turn in range(12):
            stiffness = 30.0 * 3**turn
            roots = land.climb(partial(_penalised, price, stiffness), roots)
            step = max(land.z(roots) - 1, -price / stiffness)
            price += stiffness * step
            if abs(step) < 1e-7:
                break
        return max(land.to_edge(roots), start, key=land.gain)

    return land.expand(max(map(peak, land.starts), key=land.gain))


def most_credible(heights: Array, p: Array, n: float, symmetric: bool) -> Array:
    """The q with the largest gain in the mean, weighted by alpha, or by alpha / (alpha + beta).

    The second has no maximum in general (the paper's Theorem 7): as a rare scenario vanishes
    from q, the normal form of beta breaks down and the weight climbs. So the answer is the peak
    next to that of the first, and a climb that heads for such an edge is dropped.
    """
    if np.ptp(heights[p > 0]) == 0:
        return p
    land = _Landscape(heights, p, 1 / math.sqrt(n))
    peaks = [land.climb(_by_alpha, start) for start in land.starts]
    peak = max(peaks, key=lambda roots: land.evaluate(_by_alpha, roots)[0])
    if not symmetric:
        nearby = land.climb(_by_both, peak)
        if land.reverse_spread(nearby) < 2 * land.reverse_spread(peak):
            peak = nearby
    return land.expand(peak)


def to_edge(p: Array, q: Array, limit: float) -> Array:
    """Scale log(q/p) up or down until the separation is just within the limit."""
    used = q > 0
    log_p, ratios = np.log(p[used]), significance.log_ratios(p[used], q[used])

    def scaled(log_factor: float) -> Array:
        logs, model = log_p + math.exp(log_factor) * ratios, np.zeros(len(p))
        model[used] = np.exp(logs - logs.max())
        return np.asarray(model / model.sum())

    def excess(log_factor: float) -> float:
        return min(significance.separation(p, scaled(log_factor)) / limit - 1, 1e3)

    inside = excess(0.0) <= 0
    near, far = 0.0, 1e-6 if inside else -1e-6
    while (excess(far) <= 0) == inside:
        if abs(far) > 25:
            return q if inside else p
        near, far = far, far * 8 if abs(far) < 0.1 else far * 2
    root = scipy.optimize.brentq(excess, near, far, xtol=1e-13, disp=False)
    trials = root - 1e-13 * 8.0 ** np.arange(9)
    return scaled(next((at for at in trials if excess(at) <= 0), near if inside else far))


def _by_alpha(gain: float, z: float, _: float) -> tuple[float, float, float, float]:
    return gain * _ndtr(-z), _ndtr(-z), -gain * _density(z), 0.0


def _by_both(gain: float, z: float, reverse: float) -> tuple[float, float, float, float]:
    alpha, beta = _ndtr(-z), _ndtr(reverse)
    weight, rate = alpha / (alpha + beta), gain / (alpha + beta) ** 2
    return gain * weight, weight, -rate * beta * _density(z), -rate * alpha * _density(reverse)


def _penalised(
    price: float, stiffness: float, gain: float, z: float, _: float
) -> tuple[float, float, float, float]:
    push = max(price + stiffness * (z - 1), 0.0)
    return gain - (push**2 - price**2) / (2 * stiffness), 1.0, -push, 0.0


class _Model(NamedTuple):
    q: Array
    ratios: Array


class _Landscape:
    """The problem on groups of scenarios, with gains and separations of order one."""

    def __init__(self, heights: Array, p: Array, unit: float) -> None:
        self.full, self.possible, self.unit = p, p > 0, unit
        heights, p = heights[self.possible], p[self.possible]
        heights = (heights - heights[p.argmax()]) / np.ptp(heights)
        self.groups, rare = _grouped(heights, p)
        self.p = np.bincount(self.groups, p)
        self.heights = np.bincount(self.groups, p / self.p[self.groups] * heights) - p @ heights
        spread = math.sqrt(self.p @ self.heights**2) or 1.0
        tilted = self.p * np.exp(np.arcsinh(2 * min(unit, 10.0) * self.heights / spread))
        plain = self.to_edge(np.sqrt(tilted / tilted.sum()))
        # A bump must not outweigh the mass that there is to gain by moving.
        movable = float(self.p[self.heights < self.heights.max()].sum())
        bumps = {min(unit**2, 1.0) / 4} | ({movable / 20} if movable < unit**2 else set())
        self.starts = [plain]
        self.starts += [
            self.bumped(plain, *pair) for pair in itertools.product(rare, sorted(bumps))
        ]
        self.heights /= max(map(self.gain, self.starts)) or 1.0

    def bumped(self, roots: Array, at: int, bump: float) -> Array:
        """A start with extra mass on one group, and as much more tilt as that makes room for."""
        ratios, extra = self.model(roots).ratios, np.sqrt(bump * (np.arange(len(roots)) == at))
        for factor in 2.0 ** np.arange(3, -2.5, -0.5):
            logs = np.log(self.p) + factor * ratios
            tilted = np.exp((logs - logs.max()) / 2)
            if self.z(start := tilted / np.linalg.norm(tilted) + extra) <= 1:
                return np.asarray(start / np.linalg.norm(start))
        return self.to_edge(start)

    def model(self, roots: Array) -> _Model:
        q = np.maximum(roots**2 / (roots @ roots), 5e-324)
        return _Model(q, significance.log_ratios(self.p, q))

    def gain(self, roots: Array) -> float:
        return float((roots**2 / (roots @ roots) - self.p) @ self.heights)

    def z(self, roots: Array) -> float:
        mean, spread = significance.moments(self.p, *self.model(roots))
        return mean / max(spread, 1e-100) / self.unit

    def reverse_spread(self, roots: Array) -> float:
        q, ratios = self.model(roots)
        return significance.moments(q, self.p, -ratios)[1]

    def evaluate(self, score: Score, roots: Array) -> tuple[float, Array]:
        """The score, and its gradient in the roots."""
        p, (q, ratios), unit = self.p, self.model(roots), self.unit
        mean, spread = significance.moments(p, q, ratios)
        back_mean, back_spread = significance.moments(q, p, -ratios)
        spread, back_spread = max(spread, 1e-30), max(back_spread, 1e-30)
        z, reverse = mean / spread, back_mean / back_spread
        value, by_gain, by_z, by_reverse = score(
            float((q - p) @ self.heights), z / unit, reverse / unit
        )
        z_slopes = ratios * (1 - z / spread * (ratios / 2 + 1 - mean)) / spread
        by_logs = q * (by_gain * self.heights + by_z / unit * z_slopes)
        if by_reverse:
            reverse_slopes = q - p - p * reverse / back_spread * (ratios + back_mean)
            by_logs += by_reverse / unit * reverse_slopes / back_spread
        by_logs -= q * by_logs.sum()
        return value, np.divide(2 * by_logs, roots, out=np.zeros(len(p)), where=roots != 0)

    def climb(self, score: Score, roots: Array) -> Array:
        # The first step has length one, and must not jump to another peak.
        step = min(self.unit, 1.0) / 20

        def downhill(move: Array) -> tuple[float, Array]:
            value, slopes = self.evaluate(score, roots + step * move)
            return -value, -step * slopes

        options = {"ftol": 1e-15, "gtol": 1e-10, "maxiter": 500}
        found = scipy.optimize.minimize(
            downhill, np.zeros(len(roots)), jac=True, method="L-BFGS-B", options=options
        )
        end = np.abs(roots + step * found.x)
        return np.asarray(end / np.linalg.norm(end))

    def to_edge(self, roots: Array) -> Array:
        return np.sqrt(to_edge(self.p, self.model(roots).q, self.unit))

    def expand(self, roots: Array) -> Array:
        q = np.zeros(len(self.full))
        shares = self.full[self.possible] / self.p[self.groups]
        q[self.possible] = shares * (roots**2 / (roots @ roots))[self.groups]
        return q


def _grouped(heights: Array, p: Array) -> tuple[Array, Array]:
    """Each scenario's group, and the groups that hold one rare scenario each."""
    # A scenario is worth singling out only if every higher one is likelier.
    order = np.flatnonzero(heights >= heights[p == p.min()].max())
    order = order[np.lexsort((p[order], -heights[order]))]
    front = order[p[order] < np.append(np.inf, np.minimum.accumulate(p[order])[:-1])]
    picks = np.linspace(0, len(front) - 1, _RARE_STARTS).round().astype(int)
    rare = front[np.unique(picks)]
    levels = np.unique(heights)
    if len(levels) > MAX_GROUPS:
        # Cuts even in height, even in rank, and dense at the top, where the ratio is steepest.
        each, last = MAX_GROUPS // 3, len(levels) - 1
        ranks = np.append(np.linspace(0, last, each), last + 1 - np.geomspace(1, last, each))
        even = np.linspace(levels[0], levels[-1], each)
        levels = np.union1d(levels[ranks.round().astype(int)], even)
    keys = np.searchsorted(levels, heights)
    keys[rare] = len(levels) + 1 + np.arange(len(rare))
    groups = (np.cumsum(np.bincount(keys) > 0) - 1)[keys]
    return groups, groups[rare]


def _ndtr(z: float) -> float:
    return math.erfc(-z / math.sqrt(2)) / 2


def _density(z: float) -> float:
    return math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
