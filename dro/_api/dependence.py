"""Known marginals and a doubted copula."""

from dro.distributions.joint import gaussian_copula, independent, t_copula
from dro.sets.marginals import CopulaBall, Marginals
from dro.sets.partial import (
    FactorModel,
    IndependentGroups,
    NegativeCumulative,
    PositiveCumulative,
    PositiveOrthant,
)

__all__ = [
    "CopulaBall",
    "FactorModel",
    "IndependentGroups",
    "Marginals",
    "NegativeCumulative",
    "PositiveCumulative",
    "PositiveOrthant",
    "gaussian_copula",
    "independent",
    "t_copula",
]
