"""Comparing losses under ambiguity."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from dro import checks
from dro.bound import robust_bound
from dro.checks import Array
from dro.distributions import Discrete, Distribution, Loss
from dro.distributions.transformed import Transformed
from dro.errors import InputError, UnsupportedError
from dro.sets.base import AmbiguitySet
from dro.sets.models import ModelSet

_TOL = 1e-9


def alpha_maxmin(objective: Any, ambiguity: AmbiguitySet, aversion: float = 1.0) -> float:
    """aversion * the worst value + (1 - aversion) * the best.

    Examples
    --------
    >>> dro.pricing.alpha_maxmin(dro.Mean(), dro.ModelSet([[0, 2], [0, 10]]), aversion=0.75)
    4.0
    """
    aversion = checks.number("aversion", aversion, 0, 1)
    if aversion in (0, 1):
        return robust_bound(objective, ambiguity, "max" if aversion else "min").value
    best, worst = robust_bound(objective, ambiguity)
    value = aversion * worst.value + (1 - aversion) * best.value
    if math.isnan(value):
        raise UnsupportedError(
            f"Over {ambiguity!r} both bounds are infinite, so they have no blend. Narrow the set."
        )
    return value


@dataclass(frozen=True, eq=False, repr=False)
class Garbling:
    """Whether one loss is more ambiguous than another. It is true or false as `holds` is.

    Attributes
    ----------
    holds : bool
    kernel : ndarray or None
        Row j mixes the first loss's laws, one for each model, into the second's law under model j.
    symmetric : bool
        Whether the first loss's laws lie symmetrically about their centre. If so, and `holds`,
        it needs at least as much capital as the second for any aversion of one half or more.
    reason : str
    """

    holds: bool
    kernel: Array | None
    symmetric: bool
    reason: str

    def __bool__(self) -> bool:
        return self.holds

    def __repr__(self) -> str:
        return f"Garbling({self.holds}: {self.reason})"


def more_ambiguous(models: Any, first: Loss, second: Loss, beliefs: Any = None) -> Garbling:
    """Whether the first loss is at least as ambiguous as the second, over some competing models.

    The test is Jewitt and Mukerji's centre-preserving garbling, as Dietz and Walker use it: both
    losses have one law under the central model, and each law of the second is a mixture of the
    laws of the first. Laws with a density are compared at 41 points of each.

    Parameters
    ----------
    models : ModelSet, list or dict
    first, second : array_like or function
    beliefs : array_like, optional
        The weights of the models in the central one; equal by default.

    Examples
    --------
    >>> views = [0.1, 0.3, 0.2, 0.4], [0.4, 0.2, 0.3, 0.1]
    >>> models = [dro.Discrete([0, 1, 2, 3], probs) for probs in views]
    >>> bool(dro.pricing.more_ambiguous(models, lambda x: x % 2, lambda x: x // 2))
    True
    """
    rivals = models if isinstance(models, ModelSet) else ModelSet(models)
    count = len(rivals.models)
    weights = np.ones(count) if beliefs is None else checks.finite_array("beliefs", beliefs)
    if weights.shape != (count,) or weights.min() < 0 or weights.max() == 0:
        raise InputError(
            f"beliefs must be {count} non-negative weights, not {checks.brief(beliefs)}."
        )
    listed = rivals.scenarios
    members = rivals.models if listed is None else [listed.reweighted(q) for q in rivals._table]
    laws = [[model.law_of(loss) for model in members] for loss in (first, second)]
    points = np.unique(np.concatenate([_marks(law) for side in laws for law in side]))
    # Losses that differ only by rounding count as one.
    points = points[np.append(np.diff(points) > 1e-12 * np.abs(points).max(), True)]
    ours, theirs = (np.array([law.sf(points) for law in side]) for side in laws)
    centre = weights @ ours / weights.sum()
    symmetric = _mixtures(ours, 2 * centre - ours)[1].max() <= _TOL
    kernel, misses = _mixtures(ours, theirs)
    if (gap := np.abs(weights @ theirs / weights.sum() - centre).max()) > _TOL:
        reason = f"under the central model, their tail probabilities differ by up to {gap:.3g}"
    elif misses.max() > _TOL:
        name = rivals.names[int(misses.argmax())]
        reason = f"under model {name}, the second's law is no mixture of the first's laws"
    else:
        reason = "each law of the second is a mixture of the first's, with the same centre"
        return Garbling(True, checks.read_only(kernel), bool(symmetric), reason)
    return Garbling(False, None, bool(symmetric), reason)


def _marks(law: Distribution) -> Array:
    if isinstance(law, Discrete):
        return law.values
    if isinstance(law, Transformed):  # its own quantiles are slow, and any spread of points will do
        return law.heights(_marks(law.base))
    return np.asarray(law.ppf(scipy.special.expit(np.linspace(-12, 12, 41))))


def _mixtures(table: Array, targets: Array) -> tuple[Array, Array]:
    """For each target, the nearest mixture of the table's rows, and by how much it misses."""
    system = np.vstack([table.T, np.ones(len(table))])
    shares = np.array([scipy.optimize.nnls(system, np.append(row, 1.0))[0] for row in targets])
    shares /= shares.sum(axis=1, keepdims=True)
    return shares, np.abs(shares @ table - targets).max(axis=1)
