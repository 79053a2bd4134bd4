"""Whether other knowledge of a sum can hold together with its marginals."""

import math

import numpy as np

from dro.errors import EmptySetError, InputError, UnsupportedError
from dro.routes.dependence import theorems
from dro.routes.dependence.ceilings import Sum
from dro.routes.dependence.sums import TOL, cvar_floor
from dro.sets.base import AmbiguitySet
from dro.sets.marginals import Marginals
from dro.sets.moments import Moments
from dro.sets.partial import FactorModel, IndependentGroups


def pinned_mean(facts: Moments, marginals: Marginals) -> float:
    """The mean of the sum, which the marginals fix. Raises if the facts rule it out."""
    mean = sum(law.mean() for law in marginals.marginals)
    if math.isnan(mean):
        raise UnsupportedError(f"{facts!r} needs a mean, which a risk of {marginals!r} lacks.")
    slack = 1e-9 * sum(abs(law.mean()) for law in marginals.marginals)
    if math.isinf(mean) or not facts.mean[0] - slack <= mean <= facts.mean[1] + slack:
        raise EmptySetError(conflict=[repr(marginals), repr(facts)])
    return mean


def check_fit(part: AmbiguitySet, marginals: Marginals) -> None:
    """Raise if a part plainly contradicts the marginals. Passing does not prove that it fits."""
    laws, fits = marginals.marginals, True
    if isinstance(part, IndependentGroups):
        part.positions(len(laws), marginals.columns)
    elif isinstance(part, Moments):
        fits = _fits_cap(part, marginals)
    elif isinstance(part, FactorModel):
        if len(part.laws[0]) != len(laws):
            raise InputError(f"{part!r} and {marginals!r} must have as many risks.")
        for k, law in enumerate(laws):
            points = law.isf(np.array([0.99, 0.9, 0.7, 0.5, 0.3, 0.1, 0.01]))
            mixed = part.weights @ np.array([state[k].sf(points) for state in part.laws])
            fits &= np.abs(mixed - law.sf(points)).max() < 0.02  # a factor may be discretised
    if not fits:
        raise EmptySetError(conflict=[repr(marginals), repr(part)])


def _fits_cap(facts: Moments, marginals: Marginals) -> bool:
    laws = marginals.marginals
    low, high = np.sum([law.support() for law in laws], axis=0)
    if facts.std[0] > 0 or facts.support[0] > low or facts.support[1] < high:
        raise UnsupportedError(
            f"With marginals this large, {facts!r} may only cap the standard deviation, as in "
            "Moments(std=(None, s)). Use dro.discretize for a grid small enough to solve exactly."
        )
    mean, cap = pinned_mean(facts, marginals), facts.std[1]
    if cap == math.inf:
        return True
    *others, widest = sorted(law.std() for law in laws)
    if widest > (cap + sum(others)) * (1 + 1e-9):
        return False
    if widest == math.inf and (low > -math.inf or high < math.inf):
        return False  # no other risk can offset its tail
    risks = Sum(laws, 1)
    return all(
        cvar_floor(risks, 1 - tail).value
        <= theorems.cantelli(mean, cap, tail) + TOL * (abs(mean) + widest)
        for tail in (0.1, 0.005)
    )
