"""From a continuous law to a list of scenarios."""

import math
import warnings
from typing import Any

import numpy as np
import scipy

from dro import checks
from dro.checks import Array
from dro.distributions.convert import as_distribution
from dro.distributions.density import Density
from dro.distributions.discrete import Discrete
from dro.errors import InputError

MAX_SLICES = 1_000_000


def discretize(law: Any, n: int = 1000, *, tail: float | None = None) -> Discrete:
    """Slice a distribution into scenarios, each at the mean of its slice.

    The mean is kept. The tails end at the outermost scenarios, so a bound that is infinite for
    the law itself becomes finite, and grows with `n` or as `tail` falls.

    Parameters
    ----------
    law : scipy.stats distribution
        A `Discrete` or a sample is returned as it is.
    n : int
        The number of slices, at most 1,000,000. Those that hold no point of a discrete law
        are left out.
    tail : float, optional
        By default the slices are equally likely. With `tail`, they are evenly spaced in log
        odds, and the outermost two have this probability: better for rare losses.

    Examples
    --------
    >>> import scipy.stats
    >>> dro.discretize(scipy.stats.uniform(), 4).values.round(6)
    array([0.125, 0.375, 0.625, 0.875])
    """
    model = as_distribution(law, "law")
    slices = checks.count("n", checks.number("n", n, 1 if tail is None else 3, MAX_SLICES))
    if isinstance(model, Discrete):
        return model
    if not isinstance(model, Density):
        raise InputError(f"law must have a density or a mass function, and {model!r} has none.")
    if tail is None:
        below = np.arange(1, slices) / slices
    else:
        odds = scipy.special.logit(checks.number("tail", tail, 1e-300, 0.4))
        below = scipy.special.expit(np.linspace(odds, -odds, slices - 1))
    above = below[::-1]
    cuts = np.where(
        below < 0.5, model.ppf(np.minimum(below, 0.5)), model.isf(np.minimum(above, 0.5))
    )
    if not (np.isfinite(cuts).all() and (np.diff(cuts) >= 0).all()):
        raise InputError(f"tail={tail} is further out than the quantiles of {model!r} reach.")

    nodes, log_weights = model.rule(model.edges, cuts.tolist())
    places, weights = np.searchsorted(cuts, nodes), np.exp(log_weights)
    masses = np.bincount(places, weights, slices)
    filled = masses > 0
    means = np.bincount(places, weights * (nodes - model._middle), slices)[filled] / masses[filled]
    means += model._middle
    if not model.lattice and filled.all():
        outer = np.append(below, 1.0) - np.append(0.0, below)
        masses = np.where(np.append(below, 1.0) <= 0.5, outer, outer[::-1])
        _mend_ends(model, cuts, masses, means)
    return Discrete.from_weights(means, masses[filled])


def _mend_ends(model: Density, cuts: Array, masses: Array, means: Array) -> None:
    """A power tail has part of its mean beyond any quadrature node, or no mean at all."""
    for at, side in ((0, -1), (-1, 1)):
        if len(cuts) == 0 or math.isfinite(model.support()[at]):
            continue
        cut = float(cuts[at])
        excess = model.expect(lambda x, c=cut, s=side: np.maximum(s * (x - c), 0.0), [cut])  # type: ignore[misc]
        means[at] = cut + side * excess / masses[at]
        if math.isinf(excess):
            means[at] = model.isf(masses[at] / 2) if side > 0 else model.ppf(masses[at] / 2)
            warnings.warn(f"{model!r} has no mean: its last slice is at its median.", stacklevel=3)
