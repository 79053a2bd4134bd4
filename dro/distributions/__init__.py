"""Baselines, extremal models and their risk measures."""

from dro.distributions.base import Distribution, Loss
from dro.distributions.convert import as_distribution
from dro.distributions.discrete import Discrete
from dro.distributions.mixture import Mixture, mix
from dro.distributions.parametric import Parametric

__all__ = ["Discrete", "Distribution", "Loss", "Mixture", "Parametric", "as_distribution", "mix"]
