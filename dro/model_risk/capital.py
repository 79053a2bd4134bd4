"""Capital under ambiguity (Dietz and Walker)."""

import math
from functools import cache
from typing import Any

import numpy as np
import scipy

from dro import checks
from dro.bound import checked_set, robust_bound
from dro.distributions import Loss
from dro.errors import SolverError
from dro.objectives.expectation import Exceedance
from dro.objectives.quantile import VaR
from dro.sets.base import AmbiguitySet


def ambiguous_capital(
    ambiguity: AmbiguitySet, ruin: float = 0.005, aversion: float = 1.0, *, loss: Loss = None
) -> float:
    """The least capital x that keeps a blend of the worst and best ruin probabilities in bounds.

    The rule is Dietz and Walker's (2):
    aversion * max P(loss > x) + (1 - aversion) * min P(loss > x) <= ruin.

    Parameters
    ----------
    ambiguity : set
    ruin : float
    aversion : float
        From 0, which gives the best VaR at level 1 - ruin, to 1, which gives the worst.
    loss : array_like or function, optional

    See Also
    --------
    dro.pricing.alpha_maxmin : Blends the two VaRs instead, which differs in between.

    Examples
    --------
    >>> from scipy import stats
    >>> models = dro.ModelSet([stats.norm(90, 20), stats.norm(110, 20)])
    >>> round(dro.ambiguous_capital(models, ruin=0.005, aversion=0.75), 4)
    159.5851
    """
    ambiguity = checked_set(ambiguity)
    ruin, aversion = checks.level("ruin", ruin), checks.number("aversion", aversion, 0, 1)
    checks.number("ruin", ruin, 1e-12)
    if aversion == 1:
        return robust_bound(VaR(1 - ruin, loss), ambiguity, "max").value
    best = robust_bound(VaR(1 - ruin, loss), ambiguity, "min")
    if aversion == 0:  # more capital is the cautious side of a wide bracket
        return best.value if best.sharp else best.bracket[1]
    return _Rule(ambiguity, ruin, aversion, loss).capital(best.value)


class _Rule:
    """The search for the capital, which lies between the best VaR and the worst."""

    def __init__(self, ambiguity: AmbiguitySet, ruin: float, aversion: float, loss: Loss) -> None:
        self.ambiguity, self.ruin, self.aversion, self.loss = ambiguity, ruin, aversion, loss
        self.excess = cache(self._excess)
        self.short, self.enough = -math.inf, math.inf
        self.precision = 1e-10

    def capital(self, best: float) -> float:
        worst = self._worst_var(self.ruin)
        if best == worst:
            return best
        if self.ambiguity.scenarios is None and (quick := self._by_worst_vars(best)) is not None:
            return quick
        if math.isfinite(best) and self.excess(best) < 0:
            return best
        self.enough = min(self.enough, worst)
        # The worst case alone must not use up the whole allowance.
        if worst == math.inf and self.ruin < self.aversion:
            if (least := self._worst_var(self.ruin / self.aversion)) == math.inf:
                return math.inf
            if math.isfinite(least):
                self.excess(least)
        if not self._enclose():
            return math.inf if self.enough == math.inf else -math.inf
        self._try_atoms()
        width = self.precision * (self.enough - self.short) + 4 * math.ulp(self.enough)
        # On scenarios, and at the worst VaR, the blend may jump at the answer.
        if self.excess(self.enough - width) < 0 < self.excess(self.short):
            scipy.optimize.brentq(
                self.excess, self.short, self.enough, xtol=width, maxiter=300, disp=False
            )
            if abs(self.enough - round(self.enough)) < 2 * width:
                self.excess(float(round(self.enough)))
        return self.enough

    def _by_worst_vars(self, best: float) -> float | None:
        """Give the worst case what the best case leaves of the allowance, and repeat.

        The answer lies between any two capitals in a row. They meet quickly where the best ruin
        probability is much the smaller, and a worst VaR often has a formula. None if they do not.
        """
        capital, least, width = math.inf, 0.0, math.inf
        while 1e-6 < (tail := (self.ruin - (1 - self.aversion) * least) / self.aversion) < 1:
            worst = robust_bound(VaR(1 - tail, self.loss), self.ambiguity, "max")
            if not best < worst.value < math.inf:
                break
            (low, high), capital = sorted((capital, worst.value)), worst.value
            if high - low <= (1e-10 if worst.sharp else 1e-4) * (capital - best) < math.inf:
                return high
            if high - low > width / 8:
                break
            width, before = high - low, least
            least = robust_bound(Exceedance(capital, self.loss), self.ambiguity, "min").bracket[1]
            if abs(least - before) <= 1e-10 * self.ruin:
                return capital
        return None

    def _excess(self, capital: float) -> float:
        """Positive while the capital falls short, and never zero."""
        best, worst = robust_bound(Exceedance(capital, self.loss), self.ambiguity)
        low, high = self.aversion * np.array(worst.bracket) + (1 - self.aversion) * np.array(
            best.bracket
        )
        if not (best.sharp and worst.sharp):  # the bounds do not support a finer answer
            self.precision = 1e-4
        # A tie counts as enough, and a solver's noise must not hide it.
        noise = min(high - low + 1e-12 * self.ruin + checks.EPS, 1e-4 * self.ruin)
        excess = float(high - noise - self.ruin) or -5e-324
        if excess > 0:
            self.short = max(self.short, capital)
        else:
            self.enough = min(self.enough, capital)
        return excess

    def _worst_var(self, tail: float) -> float:
        return robust_bound(VaR(1 - tail, self.loss), self.ambiguity, "max").value

    def _enclose(self) -> bool:
        """Step outwards until both sides are known. False if one lies at infinity."""
        if self.short == -math.inf and self.enough == math.inf:
            self.excess(0.0)
        side = 1 if self.enough == math.inf else -1
        start = self.short if side > 0 else self.enough
        step = abs(start) or 1.0
        for power in range(1, 14):
            if math.isfinite(self.enough - self.short):
                return True
            try:
                self.excess(start + side * step * 2.0 ** (power * (power - 1) / 2))
            except SolverError as error:
                message = f"The capital lies beyond {start:g}, out of reach: {error}"
                raise SolverError(message, bracket=(self.short, self.enough)) from None
        return math.isfinite(self.enough - self.short)

    def _try_atoms(self) -> None:
        """Bisect among the scenarios' own losses, so that such an answer is exact."""
        scenarios: Any = self.ambiguity.scenarios
        if scenarios is None and not (self.loss is None or callable(self.loss)):
            atoms = np.unique(checks.real_array("loss", getattr(self.loss, "value", self.loss)))
        else:
            atoms = np.unique(
                [] if scenarios is None else scenarios.per_scenario("loss", self.loss)
            )
        while len(atoms := atoms[(atoms > self.short) & (atoms < self.enough)]):
            self.excess(float(atoms[len(atoms) // 2]))
