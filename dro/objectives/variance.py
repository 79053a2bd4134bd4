"""The variance."""

import math

from dro.distributions import Distribution
from dro.objectives.quantile import VaR
from dro.objectives.threshold import ThresholdObjective
from dro.oracle import Oracle, Payoff, ScenarioOracle


class Variance(ThresholdObjective):
    """The variance of the loss: the least value over t of E[(loss - t)^2].

    Parameters
    ----------
    loss : array_like or function, optional

    Examples
    --------
    >>> dro.Variance().evaluate([0, 4])
    4.0
    """

    finest = 1e-20

    def measure(self, law: Distribution) -> float:
        return law.var()

    def payoff(self, t: float) -> Payoff:
        return Payoff(t, (0.0, 0.0, 1.0), (0.0, 0.0, 1.0))

    def slope(self, t: float) -> Payoff:
        return Payoff(t, (0.0, -2.0, 0.0), (0.0, -2.0, 0.0))

    def threshold(self, law: Distribution) -> float:
        return law.mean()

    def start(self, oracle: Oracle) -> float:
        return oracle.guess(0.5)

    def thresholds(self, oracle: Oracle, ceiling: float, tol: float) -> tuple[float, float]:
        low, high = oracle.span
        if isinstance(oracle, ScenarioOracle):
            return low, high
        # A mean lies within one standard deviation of the median.
        least, most = (VaR(0.5).extremize(oracle, sign, 1e-3).bound for sign in (-1, 1))
        return max(low, least - math.sqrt(ceiling)), min(high, most + math.sqrt(ceiling))

    def unit(self, oracle: Oracle, value: float) -> float:
        return max(oracle.scale**2, abs(value) if math.isfinite(value) else 0.0)

    def limits(self, oracle: Oracle) -> tuple[float, float]:
        return 0.0, math.inf
