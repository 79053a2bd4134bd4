"""The largest mean in a divergence ball under a few linear constraints, by Newton on the dual.

The best model has q/p = z(s / w) for the score s = theta h + a @ rows + a0. Given theta, the
multipliers a minimise the convex function

    G(a) = E_p[w conjugate(s / w)] - sum of min(a lower, a upper),

and for any theta and a, (radius + G) / theta bounds the mean. Theta moves until the
divergence meets the radius. If it never does, the ball is slack and the linear program rules.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dro.checks import Array
from dro.errors import EmptySetError
from dro.solvers.blocks import SMALL
from dro.solvers.power import convex_terms
from dro.solvers.rows import Rows, typical

_BLOCK = 2**13
_SAMPLE = 2**13
_RESIDUAL = 1e-11


class Solution(NamedTuple):
    """A member and its mean, the dual bound, and the multipliers that give it.

    The score of a scenario is theta (height - charge - level), with the rows' charge at `prices`.
    """

    attained: float
    bound: float
    probs: Callable[[], Array]
    theta: float
    prices: Array
    level: float


class _State(NamedTuple):
    """Sums at the coefficients (theta, a, a0) of the features (h, rows, 1)."""

    at: Array
    dual: float  # G
    means: Array
    curvature: Array
    size: float  # the divergence
    age: int = 0  # the passes since the curvature was computed


@np.errstate(all="ignore")
def conjugate(scores: Array, order: float) -> tuple[Array, Array, Array]:
    """The power generator's conjugate and its two derivatives; infinite outside its domain."""
    if order == 1:
        z = np.exp(scores)
        return z - 1, z, z
    base = 1 + (order - 1) * scores
    if order == 2:
        z = np.maximum(base, 0.0)
        return (z * z - 1) / 2, z, (base > 0).astype(float)
    log_z = np.log1p(np.maximum((order - 1) * scores, -1.0)) / (order - 1)
    z = np.exp(log_z) if order else 1 / base
    height = np.expm1(order * log_z) / order if order else log_z
    return height, z, np.where(base > 0, z / base, 0.0)


class Problem:
    """A ball of a power divergence in its convex form, cut by dense standardised rows.

    All the probabilities must be positive.
    """

    def __init__(
        self, probs: Array, weights: Array | None, order: float, radius: float, rows: Rows
    ) -> None:
        self.probs, self.weights, self.order, self.radius = probs, weights, order, radius
        self.rows = rows
        self._lower, self._upper = np.append(rows.lower, 1.0), np.append(rows.upper, 1.0)
        self._heights = np.zeros(len(probs))
        self._nearest: Array | None = None

    def maximize(
        self, heights: Array, atol: float, without_ball: Callable[[], tuple[Array, Array]]
    ) -> Solution | None:
        """The best bracket found; None if no member was. `without_ball` solves the rows alone."""
        centre, unit = typical(heights)
        self._heights = heights - centre
        self._heights /= unit

        def relaxed() -> tuple[Array, Array]:
            q, prices = without_ball()
            return q, prices / unit

        with np.errstate(all="ignore"):
            found = self._solve(atol / unit, relaxed)
        if found is None:
            return None
        theta = found.theta / unit
        return Solution(
            centre + unit * min(found.attained, found.bound),
            centre + unit * found.bound,
            found.probs,
            theta,
            found.prices * unit,
            centre + unit * found.level,
        )

    def bound_from(self, charged: Array, theta: float, level: float) -> float:
        """The dual at stored multipliers, given the heights less the rows' charge."""
        weights = 1.0 if self.weights is None else self.weights
        terms = conjugate(theta * (charged - level) / weights, self.order)[0]
        return level + (self.radius + float((self.probs * weights) @ terms)) / theta

    def _solve(
        self, atol: float, without_ball: Callable[[], tuple[Array, Array]] | None
    ) -> Solution | None:
        state = self._from_sample() if len(self.probs) > SMALL // 2 else None
        inside = None  # the last member found
        if state is None:
            start = np.zeros(len(self._lower) + 1) if self._nearest is None else self._nearest
            inside = state = self._balance(self._evaluate(start), _RESIDUAL)
            if state is None:
                return None
            self._nearest = state.at
        low, high = 0.0, math.inf
        best = relaxed = None
        for _ in range(80):
            theta = state.at[0]
            correction, drift, spread = self._linearise(state)
            size = state.size + state.at @ state.curvature @ correction
            miss = abs(size - self.radius) / self.radius
            if self._residual(state) <= _RESIDUAL:
                if state.size <= self.radius * (1 + 1e-10) + 1e-15:
                    inside, low = state, theta
                    best = _better(best, self._solution(state) if theta else None)
                else:
                    high = theta
            elif miss > 1e3 * self._residual(state):
                low, high = (theta, high) if size < self.radius else (low, theta)
            # Aim a hair inside the ball, so that the last point is a member.
            target = self.radius - min(1e-11 * self.radius, atol * theta / 4)
            wanted = theta**2 + 2 * (target - size) / spread if spread > 1e-24 else math.inf
            stalled = wanted > (20 * theta) ** 2 if theta else wanted > 1e12
            if stalled and without_ball is not None and inside is not None:
                relaxed = relaxed or without_ball()
                best = _better(best, self._blend(inside, *relaxed))
            if best is not None and best.bound - best.attained <= atol:
                break
            aim = math.sqrt(max(wanted, theta**2 / 100))
            aim = min(aim, 10 * theta if theta else 1.0)
            if not low < aim < high:
                aim = math.sqrt(low * high) if low > 0 and high < math.inf else aim
            if aim > 1e12 or aim == theta == 0:
                break
            moved = self._advance(state, correction + drift * (aim - theta), aim)
            # Far from the right theta a rough balance will do, unless the ball looks slack.
            rough = (
                _RESIDUAL if stalled else max(min(abs(aim / (theta or aim) - 1), 1e-3), _RESIDUAL)
            )
            state = self._balance(moved, rough if theta else 1e-3)
            if state is None:
                break
        return best

    def _from_sample(self) -> _State | None:
        """A start from a sample of the scenarios that keeps every feature's extremes."""
        size, stride = len(self.probs), len(self.probs) // _SAMPLE
        extreme = np.zeros(size, dtype=bool)
        for feature in (self._heights, *self.rows.matrix):
            low, high = np.quantile(feature[::stride], [0.002, 0.998])
            extreme |= (feature < low) | (feature > high)
        extreme |= self.probs > stride / size
        sampled = np.flatnonzero(~extreme[::stride]) * stride
        if len(sampled) == 0:
            return None
        chosen = np.append(np.flatnonzero(extreme), sampled)
        probs = self.probs[chosen]
        probs[-len(sampled) :] *= (1 - self.probs[extreme].sum()) / self.probs[sampled].sum()
        if len(chosen) > size // 4 or not probs.min() > 0:
            return None
        weights = None if self.weights is None else self.weights[chosen]
        rows = self.rows._replace(matrix=self.rows.matrix[:, chosen])
        small = Problem(probs, weights, self.order, self.radius, rows)
        small._heights = self._heights[chosen]
        try:
            found = small._solve(1e-5, None)
        except EmptySetError:
            return None
        if found is None or found.theta > 1e6:
            return None
        intercept = self._limits(np.append(-found.prices, 0.0))[:-1] @ found.prices - found.level
        at = found.theta * np.concatenate([[1.0], -found.prices, [intercept]])
        return self._balance(self._evaluate(at), 0.1)

    @np.errstate(all="ignore")
    def _evaluate(self, at: Array, last: _State | None = None) -> _State:
        """One pass, a cache-sized block at a time. Threads lose here, as they queue for BLAS."""
        size, count = len(self.probs), len(at)
        total, means, curvature = 0.0, np.zeros(count), np.zeros((count, count))
        age = 0
        if last is not None and size > SMALL and last.age < 2:
            # The curvature is most of the work. It only steers, and a short step barely moves it.
            age = last.age + 1 if (at - last.at) @ last.curvature @ (at - last.at) < 1e-5 else 0
        buffer = np.ones((count, min(_BLOCK, size)))
        for first in range(0, size, _BLOCK):
            part = slice(first, min(first + _BLOCK, size))
            features = buffer[:, : part.stop - first]
            features[0], features[1:-1] = self._heights[part], self.rows.matrix[:, part]
            probs, scores = self.probs[part], at @ features
            weights = None if self.weights is None else self.weights[part]
            height, z, bend = conjugate(scores if weights is None else scores / weights, self.order)
            total += float(probs @ (height if weights is None else height * weights))
            means += features @ (probs * z)
            if age:
                continue
            bend = probs * (bend if weights is None else bend / weights)
            if size < _BLOCK or count > 10:
                curvature += np.tril((features * bend) @ features.T)
            else:  # BLAS is slow on a product this thin
                for k in range(count):
                    curvature[k:, k] += features[k:] @ (features[k] * bend)
        curvature = last.curvature if last and age else curvature + np.tril(curvature, -1).T
        if not np.isfinite([total, *means, *curvature.flat]).all():
            return _State(at, math.inf, means, curvature, math.inf)
        dual = total - float(at[1:] @ self._limits(at[1:]))
        return _State(at, dual, means, curvature, float(at @ means) - total, age)

    def _limits(self, multipliers: Array) -> Array:
        return np.where(multipliers > 0, self._lower, np.where(multipliers < 0, self._upper, 0.0))

    def _gradient(self, state: _State) -> Array:
        """Of G in the multipliers: at a kink, the subgradient nearest to zero."""
        multipliers, means = state.at[1:], state.means[1:]
        nearest = np.clip(means, self._lower, self._upper)
        return means - np.where(multipliers == 0, nearest, self._limits(multipliers))

    def _residual(self, state: _State) -> float:
        return float(np.abs(self._gradient(state)).max())

    def _linearise(self, state: _State) -> tuple[Array, Array, float]:
        """Newton's step, the multipliers' drift with theta, and the unexplained variance of h."""
        gradient, multipliers = self._gradient(state), state.at[1:]
        fixed = self._lower == self._upper
        free = fixed | (multipliers != 0) | (gradient != 0)
        correction, drift = np.zeros(len(state.at)), np.zeros(len(state.at))
        while True:
            places = np.flatnonzero(free) + 1
            block = state.curvature[np.ix_(places, places)]
            # The ridge copes with redundant rows, and with scenarios that have lost all mass.
            ridge = 1e-14 * np.diag(block) + 1e-14 * min(np.abs(gradient).max(), 1.0) + 1e-30
            sides = np.column_stack([gradient[free], state.curvature[places, 0]])
            steps = -np.linalg.solve(block + np.diag(ridge), sides)
            wrong = (multipliers[free] == 0) & ~fixed[free] & (steps[:, 0] * gradient[free] > 0)
            if not wrong.any():
                break
            free[places[wrong] - 1] = False
        correction[places], drift[places], drift[0] = steps[:, 0], steps[:, 1], 1.0
        return correction, drift, max(float(drift @ state.curvature @ drift), 0.0)

    def _moved(self, state: _State, step: Array) -> Array:
        """The point after a step, with each inequality's multiplier kept on its own side."""
        at = state.at + step
        side = np.where(state.at[1:] != 0, state.at[1:], -self._gradient(state))
        at[1:][(at[1:] * side <= 0) & (self._lower < self._upper)] = 0.0
        return at

    def _advance(self, state: _State, step: Array, theta: float) -> _State:
        """Move to a new theta, or as far as the linear prediction stays sane."""
        for share in 0.5 ** np.arange(30):
            moved = self._evaluate(self._moved(state, share * step), state)
            if moved.dual < math.inf and abs(moved.means[-1] - 1) < 10:
                return moved
        return state

    def _balance(self, state: _State, residual: float) -> _State | None:
        """Minimise G at a fixed theta."""
        floor = state.at[0] * float(self._heights.min()) - self.radius * (1 + 1e-9) - 1e-12
        for _ in range(150):
            if state.dual == math.inf:
                return None
            if state.dual < floor - 1e-13 * np.abs(state.at).sum():
                raise EmptySetError  # the bound is below the least value
            if self._residual(state) <= residual:
                return state
            gradient, step = self._gradient(state), self._linearise(state)[0]
            step *= min(1.0, 1e3 * (1 + np.abs(state.at).max()) / (np.abs(step).max() or 1.0))
            crossing = (state.at[1:] * step[1:] < 0) & (self._lower < self._upper)
            share = min(1.0, (1 + 1e-12) * np.abs(state.at / step)[1:][crossing].min(initial=1.0))
            noise = 1e-15 * (1 + np.abs(state.at) @ np.abs(state.means))
            for _ in range(60):
                trial = self._evaluate(self._moved(state, share * step), state)
                if trial.dual <= state.dual + 1e-4 * share * (gradient @ step[1:]) + noise:
                    break
                share /= 2
            else:
                return None
            state = trial
        return None

    def _ratio(self, at: Array, heights: Array) -> Array:
        scores = at[0] * heights + at[1:-1] @ self.rows.matrix + at[-1]
        return conjugate(scores if self.weights is None else scores / self.weights, self.order)[1]

    def _solution(self, state: _State) -> Solution:
        theta, heights = float(state.at[0]), self._heights
        return Solution(
            float(state.means[0] / state.means[-1]),
            (self.radius + state.dual) / theta,
            lambda: self.probs * self._ratio(state.at, heights),
            theta,
            -state.at[1:-1] / theta,
            -float(state.at[1:] @ self._limits(state.at[1:])) / theta,
        )

    def _blend(self, inside: _State, vertex: Array, prices: Array) -> Solution:
        """The linear program's optimum, moved towards a member until it is in the ball."""
        member = self.probs * self._ratio(inside.at, self._heights)
        q = member
        if self._size(vertex) <= self.radius:
            q = vertex
        else:
            low, high = -40.0, 0.0
            while high - low > 0.01:
                middle = (low + high) / 2
                trial = vertex + math.exp(middle) * (member - vertex)
                if self._size(trial) <= self.radius:
                    high, q = middle, trial
                else:
                    low = middle
        bound = float((self._heights - self.rows.charge(prices)).max())
        return Solution(float(q @ self._heights), bound, lambda: q, math.inf, prices, 0.0)

    def _size(self, q: Array) -> float:
        terms = convex_terms(self.probs, q, self.order)
        return float(terms.sum() if self.weights is None else terms @ self.weights)


def _better(old: Solution | None, new: Solution | None) -> Solution | None:
    """The better member of the two, with the better dual."""
    if old is None or new is None:
        return old or new
    primal = max(old, new, key=lambda solution: solution.attained)
    dual = min(old, new, key=lambda solution: solution.bound)
    return dual._replace(attained=primal.attained, probs=primal.probs)
