"""The models that a likelihood-ratio test would not rule out."""

import math
from typing import Any

import scipy

from dro import checks
from dro.distributions import Discrete, Distribution, as_distribution
from dro.errors import InputError, UnsupportedError
from dro.sets.base import AmbiguitySet, probs_on
from dro.solvers import significance


class SignificanceSet(AmbiguitySet):
    """The models whose significance is at least `level` (Major, Wang and Woolstenhulme, 3.4).

    The significance of q is the chance that n draws from q look more like the baseline than
    like q, in its normal approximation. The set is not convex, so its bounds come from a
    deterministic search and are labelled "local". It cannot be intersected.

    Parameters
    ----------
    baseline : Discrete or sample
        Members give no mass to a scenario that it rules out.
    n : float
        The number of observations behind the baseline.
    level : float
        The size of the test, such as 0.05. At most 0.5, which leaves only the baseline.

    Examples
    --------
    >>> model = dro.Discrete([0, 1, 10], [0.88, 0.10, 0.02])
    >>> dro.robust_bound(dro.Mean(), dro.SignificanceSet(model, n=100, level=0.166722), "max")
    Bound(max=0.6888265, local, search)
    """

    baseline: Discrete
    n: float
    level: float

    def __init__(self, baseline: Any, n: float, level: float) -> None:
        model, level = as_distribution(baseline), checks.level("level", level)
        if not isinstance(model, Discrete):
            raise UnsupportedError(
                f"Significance needs a baseline on scenarios in memory, not {model!r}. "
                "Use dro.discretize(baseline, n)."
            )
        if level > 0.5:
            raise InputError(
                f"level must be at most 0.5, not {level:g}: it is the size of the test. "
                f"For {100 * level:g}% confidence, write {1 - level:.6g}."
            )
        self._set(baseline=model, n=checks.positive("n", n), level=level)

    def significance(self, alternative: Any, exact: bool = False) -> float:
        """The chance that n draws from an alternative model would favour the baseline.

        Parameters
        ----------
        alternative : Discrete, or one probability a scenario
        exact : bool
            Sum over all possible samples, in place of the normal approximation that defines
            the set. This suits a few distinct likelihood ratios: five at n = 250.

        Returns
        -------
        float
            One half for the baseline itself.
        """
        p, q = self.baseline.probs, probs_on(self.baseline, self._as_model(alternative))
        if q is None:
            raise InputError(
                f"alternative must be a model on the scenarios of {self.baseline!r}, or one "
                f"probability for each, not {checks.brief(alternative)}."
            )
        if exact:
            return significance.exact(p, q, checks.count("n", self.n))
        if q[p == 0].any():
            raise UnsupportedError(
                "alternative gives mass to a scenario that the baseline rules out, so the normal "
                "approximation does not apply. Use exact=True."
            )
        return significance.normal(p, q, self.n)

    def violation(self, model: Distribution) -> float:
        q = probs_on(self.baseline, model)
        if q is None:
            return math.inf
        excess = significance.separation(self.baseline.probs, q) - self._limit
        return max(excess, 0.0) / max(self._limit, 1e-7)

    def restrict(self, q: Any, scenarios: Discrete) -> list[Any]:
        raise self._not_convex()

    def _not_convex(self) -> UnsupportedError:
        return UnsupportedError(
            f"{self!r} is not convex: it works only on its own, by method='search'. "
            "The convex set that nearly coincides with it is "
            f"LikelihoodBall(baseline, radius={2 * self._limit**2:.6g})."
        )

    @property
    def _limit(self) -> float:
        """The largest separation of a member."""
        return abs(float(scipy.special.ndtri(self.level))) / math.sqrt(self.n)

    def __repr__(self) -> str:
        return f"SignificanceSet({self.baseline!r}, n={self.n:g}, level={self.level:.6g})"
