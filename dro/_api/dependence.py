"""Known marginals and a doubted copula."""

from dro.distributions.joint import gaussian_copula, independent, t_copula

__all__ = ["gaussian_copula", "independent", "t_copula"]
