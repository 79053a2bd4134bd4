"""From whatever a user holds to a `Distribution`."""

from typing import Any

import numpy as np

from dro import checks
from dro.distributions.base import Distribution
from dro.distributions.discrete import Discrete
from dro.distributions.parametric import Parametric, is_scipy
from dro.errors import InputError

LISTED_LIMIT = 100_000
"""A lattice law with at most this many points becomes a list of scenarios."""


def as_distribution(model: Any, name: str = "baseline") -> Distribution:
    """A `Distribution` from itself, a sample, or a scipy.stats law."""
    if isinstance(model, Distribution):
        return model
    if type(model) is not np.ndarray and is_scipy(model) and not checks.is_labelled(model):
        return _from_scipy(model, name)
    try:
        return Discrete(model)
    except InputError as error:
        raise InputError(
            f"{name} must be a Discrete, a sample or a one-dimensional scipy.stats "
            f"distribution. As a sample, its {error}"
        ) from None


def _from_scipy(model: Any, name: str) -> Distribution:
    family = getattr(model, "dist", model)
    law = Parametric(model, name)
    low, high = law.support()
    if hasattr(family, "xk"):  # rv_discrete(values=...), possibly shifted
        return Discrete(family.xk + (low - family.xk.min()), family.pk)
    if law.lattice and high - low < LISTED_LIMIT:
        points = low + np.arange(high - low + 1)
        log_masses = law.logpdf(points)
        # A mass that underflows would turn a possible scenario into an impossible one.
        if not ((log_masses < -700) & (log_masses > -np.inf)).any():
            return Discrete.from_weights(points, np.exp(log_masses))
    return law
