"""The Renyi ball."""

from typing import Any

from dro import checks
from dro.sets.power_ball import PowerBall
from dro.solvers import power


class RenyiBall(PowerBall):
    """The models q with log E_p[(q/p)^order] / (order - 1) <= radius.

    Order 1 is KL. A higher order keeps rare events rarer. Below order 1, a listed scenario of
    probability zero may gain mass.

    Parameters
    ----------
    baseline : Discrete, sample or scipy.stats distribution
    radius : float or cvxpy.Parameter
    order : float
        Positive.

    Examples
    --------
    >>> ball = dro.RenyiBall([0, 1], radius=0.1, order=2)
    >>> round(dro.robust_bound(dro.Mean(), ball, "max").value, 5)
    0.66215
    """

    def __init__(self, baseline: Any, radius: Any, order: float) -> None:
        super().__init__(baseline, radius)
        self._set(order=checks.positive("order", order))

    def size_of(self, radius: float) -> float:
        return radius / self.order

    def radius_of(self, size: float) -> float:
        return size * self.order

    def size_slope(self, radius: float) -> float:
        return 1 / self.order

    def convex_limit(self) -> Any:
        return self.of_radius(lambda radius: power.convex_form(self.size_of(radius), self.order))

    @property
    def _extras(self) -> str:
        return f", order={self.order:g}"
