"""The largest mean within a KL ball under fixed marginals.

The best model is p exp(theta h + a price for each label). At each theta, Sinkhorn's scaling finds
the prices, with Newton steps where it would crawl. Theta then moves until the radius is spent or,
if that never happens, until the prices solve the transport problem.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dro.checks import Array
from dro.errors import EmptySetError
from dro.solvers.margins import Margins

_BALANCED, _NEARLY = 1e-12, 1e-10
"""The total error in the margins that scaling aims at, and the most that it may leave."""
_RIDGE = 1e-13
_STRIDE = 20.0
"""About how far one Newton step may move a logarithm."""


class Proof(NamedTuple):
    """Dual variables. Theta is infinite where the radius does not bind, and 0 if it is tiny."""

    bound: float
    theta: float
    prices: Array


class Solution(NamedTuple):
    attained: float
    probs: Callable[[], Array]
    proof: Proof


class Sinkhorn:
    """One baseline, radius and set of margins. Heights must lie in [-1, 0]."""

    def __init__(self, p: Array, margins: Margins, radius: float) -> None:
        self.margins, self.radius, self.p = margins, radius, p.reshape(margins.shape)
        self.lost = 0.0
        if margins.masses.min() == 0:
            barred = margins.add(np.zeros(margins.shape), 1.0 * (margins.masses == 0)) > 0
            self.lost, self.p = float(self.p[barred].sum()), np.where(barred, 0.0, self.p)
        self.possible: Any = True if self.p.min() > 0 else self.p > 0
        totals = margins.totals(self.p)
        if (margins.masses[totals == 0] > _NEARLY).any():
            raise EmptySetError
        self.live = (totals > 0) & (margins.masses > 0)
        self.ridge = np.where(self.live, _RIDGE * margins.masses + 1e-300, 1.0)
        with np.errstate(divide="ignore"):
            self.log_p = np.log(self.p)
        # The member nearest the baseline: the baseline itself, unless its margins are others.
        self.anchor, self.origin, self.spent, self.solvable = self.p, 0 * totals, 0.0, True
        if np.abs(totals - margins.masses).sum() > _BALANCED:
            tilt, self.anchor = np.zeros(margins.shape), np.empty(margins.shape)
            self.solvable = self._balance(tilt, self.origin, self.anchor)
            if self.origin @ margins.masses - self._log_mean(tilt) > radius + 1e-10:
                raise EmptySetError
            self.spent = min(self._divergence(tilt, self.anchor), radius)

    def maximize(self, heights: Array, atol: float) -> Solution:
        heights, margins = heights.reshape(self.margins.shape), self.margins
        floor = float(np.vdot(self.anchor, heights))
        attained, member = floor, (self.anchor, 1.0)
        proof = Proof(self.bound_from(heights, 0.0, self.origin), 0.0, 0 * self.origin)
        # tilt = theta * heights + logs, and slope = heights + drift is its derivative in theta.
        tilt, logs = margins.add(np.zeros(margins.shape), self.origin), self.origin.copy()
        slope, drift = heights.copy(), np.zeros(len(logs))
        q, theta, used, low, high = self.anchor, 0.0, self.spent, 0.0, math.inf
        for _ in range(100):
            if proof.bound - attained <= atol:
                break
            change = margins.solver(q, self.ridge)(-margins.totals(q * slope))
            margins.add(slope, change)
            drift += change
            if high == math.inf:
                proof = self._better(proof, heights, math.inf, -drift)
                if proof.bound - attained <= atol:
                    break
            target = self._next(theta, used, float(np.vdot(q * slope, slope)), slope)
            if not low < target < high:
                target = (low + high) / 2
            if not low < target < min(high, 1e15):
                break
            tilt += (target - theta) * slope
            logs += (target - theta) * drift
            q, theta = np.empty(margins.shape), target
            balanced = self._balance(tilt, logs, q)
            used = self._divergence(tilt, q)
            low, high = (theta, high) if used < self.radius else (low, theta)
            value = float(np.vdot(q, heights))
            if value + (self.radius - used) / theta < proof.bound:  # the dual, up to rounding
                proof = self._better(proof, heights, theta, -logs / theta)
            # By convexity, this much of q mixed with the anchor stays in the ball.
            share = (self.radius - self.spent) / (used - self.spent) if used > self.radius else 1.0
            if balanced and floor + share * (value - floor) > attained:
                attained, member = floor + share * (value - floor), (q, share)

        def probs() -> Array:
            return np.ravel(member[1] * member[0] + (1 - member[1]) * self.anchor)

        return Solution(min(attained, proof.bound), probs, proof)

    def bound_from(self, heights: Array, theta: float, prices: Array) -> float:
        """The bound that any theta and prices prove."""
        heights, margins = heights.reshape(self.margins.shape), self.margins
        if theta == 0:  # Pinsker's inequality
            return float(np.vdot(self.anchor, heights)) + math.sqrt((self.radius - self.spent) / 2)
        if theta == math.inf:
            return margins.ceiling(heights, prices * self.live, self.possible) + 0.0
        tilt = margins.add(heights.copy(), -prices)
        tilt *= theta
        return float(prices @ margins.masses) + (self.radius + self._log_mean(tilt)) / theta

    def _better(self, proof: Proof, heights: Array, theta: float, prices: Array) -> Proof:
        bound = self.bound_from(heights, theta, prices)
        return Proof(bound, theta, prices) if -math.inf < bound < proof.bound else proof

    def _next(self, theta: float, used: float, variance: float, slope: Array) -> float:
        """Newton's step on the root of the divergence, which is nearly linear in theta."""
        wanted, root = (math.sqrt(2 * max(r - self.spent, 0.0)) for r in (self.radius, used))
        if theta == 0:
            # A rare scenario can gain far more than the variance foresees.
            steepest = float(slope.max(where=self.possible, initial=1e-15))
            return min(min(wanted, 1.0) / math.sqrt(variance + 1e-300), 30 / steepest)
        if root < 1e-3 * wanted:
            return 4 * theta
        step = (wanted - root) * root / (theta * variance + 1e-300)
        return min(max(theta + step, theta / 4), 4 * theta)

    def _log_mean(self, tilt: Array) -> float:
        """log E_p[exp(tilt)]. Overwrites its argument."""
        if max(tilt.max(), -tilt.min(), 2 * self.lost) < 1:
            return math.log1p(float(np.vdot(self.p, np.expm1(tilt, out=tilt))) - self.lost)
        tilt += self.log_p
        tilt -= (top := float(tilt.max()))
        return top + math.log(np.exp(tilt, out=tilt).sum())

    def _divergence(self, tilt: Array, q: Array) -> float:
        excess = float(q.sum()) - 1
        if abs(excess) < _NEARLY and tilt.max() < 1:  # a tiny radius needs every digit
            excess = float(np.vdot(self.p, np.expm1(tilt))) - self.lost
        return float(np.vdot(q, tilt)) - excess

    def _balance(self, tilt: Array, logs: Array, q: Array) -> bool:
        """Move the prices until q = p exp(tilt) has the margins, all in place. True on success."""
        margins, error, crawling = self.margins, math.inf, False
        self._scale_in_logs(tilt, logs, q)
        for turn in range(200):
            residual = np.where(self.live, margins.masses - margins.totals(q), 0.0)
            error, before = float(np.abs(residual).sum()), error
            if error <= _BALANCED or (before / 2 < error <= _NEARLY and crawling):
                break
            if crawling := crawling or (turn > 0 and error > before / 8):
                step = self._newton_step(q, residual)
                logs += step
                np.exp(np.add(margins.add(tilt, step), self.log_p, out=q), out=q)
            self._scale(tilt, logs, q)
        return error <= _NEARLY

    def _scale(self, tilt: Array, logs: Array, q: Array) -> None:
        """One round of Sinkhorn's scaling."""
        margins = self.margins
        for k, (labels, column) in enumerate(zip(margins.labels, margins.columns, strict=True)):
            totals, masses = margins.total(k, q), margins.masses[column]
            # A label whose mass has underflowed is too small to matter.
            factors = np.divide(masses, totals, out=np.ones(len(masses)), where=totals > 1e-300)
            q *= factors[labels]
            logs[column] += (step := np.log(factors))
            tilt += step[labels]

    def _scale_in_logs(self, tilt: Array, logs: Array, q: Array) -> None:
        """Set q, after shifting any label whose scenarios would overflow or all underflow."""
        margins = self.margins
        np.add(tilt, self.log_p, out=q)
        for k, (labels, column) in enumerate(zip(margins.labels, margins.columns, strict=True)):
            live = self.live[column]
            step = np.zeros(len(live))
            step[live] = np.log(margins.masses[column][live]) - margins.peak(k, q)[live]
            step -= np.clip(step, -5.0, 5.0 + math.log(q.size))
            if step.any():
                logs[column] += step
                tilt += step[labels]
                q += step[labels]
        np.exp(q, out=q)

    def _newton_step(self, q: Array, residual: Array) -> Array:
        step = self.margins.solver(q, self.ridge + np.abs(residual) / _STRIDE)(residual)
        for _ in range(30):
            change = self.margins.add(np.zeros(q.shape), step)
            if (rise := change.max(where=self.possible, initial=0.0)) < 0.5:
                break
            if rise < 200:
                linear = np.vdot(q, change)
                loss = np.vdot(q, np.expm1(np.minimum(change, rise, out=change), out=change))
                if loss - linear <= 0.9 * (residual @ step):
                    break
            step /= 2
        return step
