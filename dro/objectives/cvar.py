"""Conditional value at risk."""

import math

from dro import checks
from dro.distributions import Distribution, Loss
from dro.objectives.quantile import VaR
from dro.objectives.threshold import ThresholdObjective
from dro.oracle import Oracle, Payoff


class CVaR(ThresholdObjective):
    """The mean of the worst 1 - level of outcomes, also called TVaR or expected shortfall.

    It is the least value over t of t + E[max(loss - t, 0)] / (1 - level) (Rockafellar and
    Uryasev, 2000). Both bounds are global.

    Parameters
    ----------
    level : float
        Strictly between 0 and 1, such as 0.99.
    loss : array_like, function or cvxpy expression, optional

    Examples
    --------
    >>> round(dro.CVaR(0.85).evaluate(range(1, 11)), 6)
    9.666667
    """

    level: float
    on_scenario = True

    def __init__(self, level: float, loss: Loss = None) -> None:
        super().__init__(loss)
        self._set(level=checks.level("level", level))

    def measure(self, law: Distribution) -> float:
        return law.cvar(self.level)

    def payoff(self, t: float) -> Payoff:
        return Payoff(t, (t, 0.0, 0.0), (t, 1 / (1 - self.level), 0.0))

    def slope(self, t: float) -> Payoff:
        return Payoff(t, (1.0, 0.0, 0.0), (-self.level / (1 - self.level), 0.0, 0.0))

    def threshold(self, law: Distribution) -> float:
        return float(law.ppf(self.level))

    def start(self, oracle: Oracle) -> float:
        return oracle.guess(self.level)

    def thresholds(self, oracle: Oracle, ceiling: float, tol: float) -> tuple[float, float]:
        if oracle.discrete and math.isfinite(oracle.span[1] - oracle.span[0]):
            return oracle.span
        least = VaR(self.level).extremize(oracle, -1, 1e-3).bound
        return least, max(least, min(ceiling, oracle.span[1]))

    def unit(self, oracle: Oracle, value: float) -> float:
        return oracle.scale_at(value)

    def limits(self, oracle: Oracle) -> tuple[float, float]:
        return oracle.span

    @property
    def _arguments(self) -> list[str]:
        return [f"{self.level:.10g}"]
