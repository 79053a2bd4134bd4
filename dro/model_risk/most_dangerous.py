"""The most dangerous model (Major, Wang and Woolstenhulme, section 4)."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dro import checks
from dro.checks import EPS
from dro.distributions import Discrete, Distribution, as_distribution
from dro.errors import SolverError, UnsupportedError
from dro.model_risk.credibility import METHODS, Doubt, Posteriors, likelihood_peak
from dro.objectives.base import Objective
from dro.objectives.expectation import Exceedance, Mean, as_objective
from dro.oracle import Guarantee
from dro.results import Result


class _Evidence(NamedTuple):
    """The problem, a ceiling on its answer, and how far below that the value may lie."""

    objective: Objective
    doubt: Doubt
    ceiling: Callable[[], float]
    slack: float


@dataclass(frozen=True, eq=False, repr=False)
class MostDangerous(Result):
    """The alternative model that does the most harm once it is weighted by its credibility.

    Attributes
    ----------
    value : float
        The objective under `posterior`, also `float(result)`.
    baseline : float
        The objective under the baseline.
    alternative : distribution or None
        The most dangerous model. None where the value is infinite.
    posterior : distribution or None
        The mixture of the baseline and the alternative.
    weight : float
        The alternative's share of the posterior, at most one half.
    likelihood_ratio : float
        How likely data that look like the baseline are under the alternative, relative to it.
    method : str
    guarantee : {"proved", "numerical", "local"}
        As for a `Bound`. The significance weights are always "local".
    reason : str or None
        Why the value is infinite.
    """

    value: float
    baseline: float
    alternative: Distribution | None
    posterior: Distribution | None
    weight: float
    likelihood_ratio: float
    method: str
    guarantee: Guarantee
    reason: str | None
    _evidence: _Evidence = field(repr=False)

    def verify(self) -> bool:
        """Check the weight, the value and, unless the search was local, the dual ceiling.

        Raises
        ------
        SolverError
            If a check fails.
        """
        objective, doubt, ceiling, slack = self._evidence
        claims = []
        if self.alternative is not None and self.posterior is not None:
            claims.append(("the weight", self.weight, doubt.weight(self.alternative), 1e-9))
            ratio = doubt.likelihood_ratio(self.alternative)
            claims.append(("the likelihood ratio", self.likelihood_ratio, ratio, 1e-9))
            for model in (self.posterior, doubt.posterior(self.alternative)):
                claims.append(("the value", self.value, objective.evaluate(model), slack))
        if self.guarantee != "local":
            claims.append(("the largest value", self.value, ceiling(), slack))
        for name, stated, found, allowed in claims:
            if not (stated == found or abs(stated - found) <= allowed):
                raise SolverError(
                    f"The certificate does not hold: {name} is {found!r}, not {stated!r}."
                )
        return True

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        return (
            f"MostDangerous(value={self.value:.7g}, baseline={self.baseline:.7g}, "
            f"weight={self.weight:.4g}, {self.guarantee}, {self.method})"
        )


def most_dangerous(
    objective: Any, baseline: Any, n: float, method: str = "likelihood"
) -> MostDangerous:
    """The worst credible value of an objective. It needs no radius.

    Any one alternative model starts on even odds with the baseline. After n observations that
    favour the baseline, a distant alternative has little weight and a near one does little harm.
    The most dangerous one lies between: it maximises the objective under the posterior mixture.

    Parameters
    ----------
    objective : objective, array_like or function
    baseline : Discrete, sample or scipy.stats distribution
        A scipy distribution needs a mean or a probability, and the likelihood method.
    n : float
        The number of observations behind the baseline.
    method : {"likelihood", "significance", "symmetric"}
        The odds on the alternative: its likelihood ratio; alpha / beta, the chances that a test
        favours the baseline under each model; or the same with beta = 1 - alpha. The first has
        a global answer. The others come from a deterministic local search.

    Notes
    -----
    The "significance" weight has no maximum in general: its normal approximation breaks down
    as a rare scenario vanishes from the alternative. As in the paper, the answer is the peak
    away from that edge. Where there is none, the alternative is that of "symmetric".

    Examples
    --------
    >>> model = dro.Discrete([0, 1, 10], [0.88, 0.10, 0.02])
    >>> found = dro.most_dangerous(dro.Mean(), model, n=100)
    >>> round(found.value, 6), found.alternative.probs.round(4)
    (0.371763, array([0.8531, 0.1027, 0.0442]))
    """
    goal, model = as_objective(objective).fixed(), as_distribution(baseline)
    doubt = Doubt(model, checks.number("n", n, 1, 1e12), checks.choice("method", method, METHODS))
    centre, alternative, reason = goal.evaluate(model), None, None
    if method == "likelihood" and isinstance(goal, Mean | Exceedance):
        worst, ceiling = likelihood_peak(goal, model, doubt.n)
        found = worst._certificate.evidence
        alternative, reason = worst.distribution, worst.reason
    elif isinstance(model, Discrete):
        oracle = Posteriors(doubt, goal.loss)
        found = goal.extremize(oracle, 1, oracle.tol)
        assert found.model is not None
        alternative, ceiling = oracle.alternative(found.model()), found.dual
    else:
        raise UnsupportedError(
            f"The most dangerous model for {goal!r} by {method} needs scenarios in memory. Use "
            "dro.discretize(baseline, n), or a mean or a probability with method='likelihood'."
        )
    if alternative is None:
        value, posterior, weight, ratio = found.bound, None, 0.0, 0.0
    else:
        posterior, weight = doubt.posterior(alternative), doubt.weight(alternative)
        value, ratio = goal.evaluate(posterior), doubt.likelihood_ratio(alternative)
    slack = 10 * found.tol * found.scale + (32 * EPS * abs(value) if math.isfinite(value) else 0)
    guarantee = found.guarantee if method == "likelihood" else "local"
    if guarantee != "local" and ceiling() - value > slack:
        guarantee = "local"  # as for a distortion that is not concave
    evidence = _Evidence(goal, doubt, ceiling, slack)
    return MostDangerous(
        value, centre, alternative, posterior, weight, ratio, method, guarantee, reason, evidence
    )
