"""How easily a likelihood-ratio test tells a model q from the baseline p.

Major, Wang and Woolstenhulme, section 3.4. The significance is the chance that n draws from q
favour p. Its normal form is Phi(-sqrt(n) separation), where the separation is the mean of
log(q/p) under q over its standard deviation.
"""

import math

import numpy as np
import scipy

from dro.checks import Array
from dro.errors import UnsupportedError

MAX_SAMPLES = 3_000_000
"""The most partial samples that the exact significance enumerates."""


@np.errstate(all="ignore")
def log_ratios(p: Array, q: Array) -> Array:
    """log(q/p), accurate also where it is near zero."""
    change = (q - p) / p
    return np.where(np.abs(change) < 0.5, np.log1p(change), np.log(q) - np.log(p))


@np.errstate(all="ignore")
def moments(p: Array, q: Array, ratios: Array) -> tuple[float, float]:
    """The mean and standard deviation under q of ratios = log(q/p), which must be finite."""
    # Each term of this mean is non-negative, so nothing cancels near the baseline.
    terms = np.where(
        ratios < 1, p * (np.exp(ratios) * ratios - np.expm1(ratios)), q * ratios - q + p
    )
    mean = max(float(terms.sum()), 0.0)
    return mean, math.sqrt(float(q @ (ratios - mean) ** 2))


def separation(p: Array, q: Array) -> float:
    """Infinite if q gives mass to a scenario that p rules out."""
    used = q > 0
    if not p[used].all():
        return math.inf
    mean, spread = moments(p[used], q[used], log_ratios(p[used], q[used]))
    mean += float(p[~used].sum())
    return mean / spread if spread else math.inf if mean > 1e-30 else 0.0


def normal(p: Array, q: Array, n: float) -> float:
    return float(scipy.special.ndtr(-math.sqrt(n) * separation(p, q)))


def exact(p: Array, q: Array, n: int) -> float:
    """Sum the multinomial law over the samples that favour p. One half if q is p."""
    shared = (p > 0) & (q > 0)
    if not shared.any():
        return 0.0
    # One draw from a scenario that p rules out settles the test for q.
    undecided = float(q[shared].sum() / q.sum()) ** n
    ratios = log_ratios(p[shared], q[shared])
    order = np.argsort(ratios)
    starts = np.flatnonzero(np.diff(ratios[order], prepend=-np.inf) > 1e-14)
    ratios, masses = ratios[order][starts], np.add.reduceat(q[shared][order], starts)
    if len(ratios) == 1:
        return undecided * (0.5 if abs(ratios[0]) <= 1e-14 else float(ratios[0] < 0))
    if scipy.special.binom(n + len(ratios) - 2, len(ratios) - 2) > MAX_SAMPLES:
        raise UnsupportedError(
            f"The exact significance for n={n} and {len(ratios)} distinct likelihood ratios needs "
            f"more than {MAX_SAMPLES:,} terms. Use the normal one, with exact=False."
        )
    left, total, chance = np.array([n]), np.zeros(1), np.ones(1)
    for k in range(len(ratios) - 1, 1, -1):
        parent = np.repeat(np.arange(len(left)), left + 1)
        drawn = np.arange(len(parent)) - (np.cumsum(left + 1) - left - 1)[parent]
        share = masses[k] / masses[: k + 1].sum()
        chance = chance[parent] * scipy.stats.binom.pmf(drawn, left[parent], share)
        left, total = left[parent] - drawn, total[parent] + drawn * ratios[k]
    # The last two counts are one binomial. A tie, even up to rounding, does not favour p.
    tie = 1e-14 * (np.abs(total) + left * (1 + np.abs(ratios[:2]).max()))
    most = np.ceil((-tie - total - left * ratios[0]) / (ratios[1] - ratios[0])) - 1
    tails = scipy.stats.binom.cdf(most, left, masses[1] / masses[:2].sum())
    return undecided * min(float(chance @ tails), 1.0)
