"""Value at risk, by inverting the extreme tail probability."""

import math
from collections.abc import Callable
from dataclasses import replace

import scipy

from dro import checks
from dro.checks import Sign
from dro.distributions import Distribution, Loss
from dro.distributions.base import tail_limit
from dro.errors import SolverError
from dro.objectives.base import Objective
from dro.oracle import Extremum, Oracle, Payoff


class VaR(Objective):
    """Value at risk: the least x with P(loss <= x) >= level.

    Parameters
    ----------
    level : float
        Strictly between 0 and 1, such as 0.995.
    loss : array_like or function, optional

    Examples
    --------
    >>> dro.VaR(0.9).evaluate(range(1, 11))
    9.0
    """

    level: float

    def __init__(self, level: float, loss: Loss = None) -> None:
        super().__init__(loss)
        self._set(level=checks.level("level", level))

    def measure(self, law: Distribution) -> float:
        return law.quantile(self.level)

    def reaches(self, model: Distribution) -> tuple[float, float]:
        law, blur = model.law_of(self.loss), 1e-7 * min(self.level, 1 - self.level) + 1e-9
        low, high = (
            max(self.level - blur, self.level / 2),
            min(self.level + blur, (1 + self.level) / 2),
        )
        return float(law.ppf(low)), float(law.ppf(high))

    def extremize(self, oracle: Oracle, sign: Sign, tol: float) -> Extremum:
        return _Inversion(oracle, self.level, sign, tol).solve()

    @property
    def _arguments(self) -> list[str]:
        return [f"{self.level:.10g}"]


class _Inversion:
    """The search for the least threshold at which the extreme tail probability is small enough.

    The dual side of each answer steers the search, so the cautious end is always proved.
    """

    def __init__(self, oracle: Oracle, level: float, sign: Sign, tol: float) -> None:
        self.oracle, self.level, self.sign, self.tol = oracle, level, sign, tol
        self.limit = float(tail_limit(level))
        # A tie counts as a small tail, and a solver's noise must not hide it.
        self.noise = min(oracle.tie, 1e-3 * min(level, 1 - level))
        self.answers: dict[float, Extremum] = {}
        self.below, self.above = -math.inf, math.inf  # the tail is too heavy; light enough

    def solve(self) -> Extremum:
        oracle, (low, high) = self.oracle, self.oracle.span
        for guess in oracle.quantile_guesses(self.limit, self.sign):
            if low <= guess <= high:
                self.excess(guess)
        if self.below == -math.inf and self.above > low:
            self.reach(-1)
        if self.above == math.inf and self.below < high:
            self.reach(1)
        if self.above == low:
            self.below = low
        elif math.isinf(self.above - self.below):
            return self.infinite()
        elif oracle.discrete:
            while (middle := oracle.split(self.below, self.above)) is not None:
                self.excess(middle)
        elif self.above - self.below > self.width():
            scipy.optimize.brentq(
                self.excess, self.below, self.above, xtol=self.width(), maxiter=400, disp=False
            )
        return self.largest() if self.sign > 0 else self.least()

    def width(self) -> float:
        return self.tol * self.scale() / 8 + 1e-300

    def scale(self) -> float:
        return self.oracle.scale_at(min(max(self.oracle.guess(0.5), self.below), self.above))

    def excess(self, threshold: float) -> float:
        """Positive when the tail above the threshold is too heavy; never zero."""
        if threshold not in self.answers:
            atol = self.tol * min(self.level, 1 - self.level) / 100
            payoff = Payoff.exceeds(threshold)
            self.answers[threshold] = self.oracle.extremize(payoff, self.sign, atol)
        excess = self.answers[threshold].bound - self.limit - self.noise
        if excess > 0:
            self.below = max(self.below, threshold)
        else:
            self.above = min(self.above, threshold)
        return excess or -5e-324

    def reach(self, side: Sign) -> None:
        """Find a threshold on one side of the answer."""
        end = self.oracle.span[side > 0]
        if math.isinf(end):
            at_infinity = self.oracle.probability_at_infinity(self.sign, side)
            if (at_infinity > self.limit) == (side > 0):
                return
        elif self.oracle.discrete:
            self.excess(end)
            return
        known = self.below if side > 0 else self.above
        point = known if math.isfinite(known) else self.oracle.guess(self.level)
        step = self.oracle.scale or 1.0
        while (self.excess(point) > 0) == (side > 0) and point != end:
            point, step = min(point + step, end) if side > 0 else max(point - step, end), 4 * step
            if math.isinf(point):
                raise SolverError(f"The VaR at {self.level:g} is beyond floating point.")

    def member(self) -> tuple[float, Extremum | None]:
        """The threshold nearest the answer whose model is known to lie on the right side."""
        step = self.width()
        for _ in range(12):
            if self.sign > 0:
                sure = [t for t, answer in self.answers.items() if answer.attained > self.limit]
                nearest, edge = max(sure, default=-math.inf), self.below
            else:
                allowed = self.limit + self.noise
                sure = [t for t, answer in self.answers.items() if answer.attained <= allowed]
                nearest, edge = min(sure, default=math.inf), self.above
            probe = edge - self.sign * step
            low, high = self.oracle.span
            if self.oracle.discrete or abs(nearest - edge) <= step or not low <= probe <= high:
                break
            self.excess(probe)
            step *= 4
        return nearest, self.answers.get(nearest)

    def largest(self) -> Extremum:
        proof = self.answers[self.above]
        attained, witness = self.member()
        if witness is None:
            attained, witness = self.oracle.span[0], proof
        elif self.oracle.discrete and attained == self.below:
            attained = self.above

        def dual() -> float:
            return self.above if proof.dual() <= self.limit + self.noise + 1e-12 else math.inf

        return self.result(attained, self.above, witness, proof, dual)

    def least(self) -> Extremum:
        proof = self.answers[self.below]
        attained, witness = self.member()
        bound = self.above if self.oracle.discrete else self.below

        def dual() -> float:
            proved = bound == self.oracle.span[0] or proof.dual() > self.limit - 1e-12
            return bound if proved else -math.inf

        if witness is None:
            attained, witness = self.oracle.span[1], proof
        return self.result(attained, bound, witness, proof, dual)

    def result(
        self,
        attained: float,
        bound: float,
        witness: Extremum,
        proof: Extremum,
        dual: Callable[[], float],
    ) -> Extremum:
        return replace(
            proof,
            attained=attained,
            bound=bound,
            model=witness.model,
            dual=dual,
            multipliers=self.prices(proof),
            scale=self.scale(),
            tol=self.tol,
            expect=None,
        )

    def prices(self, proof: Extremum) -> dict[str, float]:
        """How fast the quantile moves: the tail's shadow prices over the tail's slope."""
        if self.oracle.discrete or self.below == self.above or not proof.multipliers:
            return {}
        step = 1e-5 * self.scale()
        left, right = self.below - step, self.above + step
        if left < self.oracle.span[0] or right > self.oracle.span[1]:
            return {}
        slope = (self.excess(left) - self.excess(right)) / (right - left)
        return (
            {name: price / slope for name, price in proof.multipliers.items()} if slope > 0 else {}
        )

    def infinite(self) -> Extremum:
        endless = self.oracle.span[1] == math.inf
        heavy = endless and self.oracle.probability_at_infinity(self.sign, 1) > self.limit
        side: Sign = 1 if heavy else -1
        if math.isfinite(self.oracle.span[side > 0]):
            raise SolverError(
                f"The tail probabilities for the VaR at {self.level:g} did not settle."
            )
        self.excess(start := self.oracle.guess(self.level))
        known = self.answers[start]
        value = side * math.inf

        def dual() -> float:
            heavy = self.oracle.probability_at_infinity(self.sign, side) > self.limit
            return value if heavy == (side > 0) else math.nan

        mass, way = (1 - self.level, "large") if side > 0 else (self.level, "small")
        reason = (
            f"The set lets a probability of {mass:.3g} or more move to arbitrarily {way} losses. "
            "A bounded support, a variance cap or a smaller radius would make the VaR finite."
        )
        return Extremum(value, value, None, dual, known.method, known.guarantee, reason=reason)
