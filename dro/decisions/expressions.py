"""`worst_case` and `best_case`."""

from typing import Any

import numpy as np

from dro import checks
from dro.bound import checked_set
from dro.decisions.off_scenarios import FunctionRisk, MeanCovarianceRisk, TransportRisk
from dro.decisions.risk import Risk, ScenarioRisk
from dro.distributions import Discrete
from dro.errors import InputError, UnsupportedError
from dro.objectives.base import Objective
from dro.objectives.expectation import Mean, as_objective
from dro.routes.wasserstein.choice import moving_ball
from dro.sets.base import AmbiguitySet, Simplex
from dro.sets.covariance import MeanCovariance
from dro.sets.custom import Custom
from dro.sets.family import Family
from dro.sets.marginals import Marginals


def worst_case(objective: Any, ambiguity: AmbiguitySet) -> Any:
    """The largest value of an objective over a set, as a convex cvxpy expression.

    Use it in objectives and constraints, as often as you like. Its `value` is the certified
    bound at the variables' present values, whatever the solver made of the dual.

    Parameters
    ----------
    objective : objective or cvxpy expression
        `Mean`, `CVaR`, `Variance`, or a non-negative combination under one shared model. Each
        loss is a convex cvxpy expression with one entry a scenario, or a function of the values
        that returns one.
    ambiguity : set
        Any convex set on scenarios, a `WassersteinBall`, or `MeanCovariance`, which also takes
        `VaR`. A radius may be a cvxpy Parameter.

    See Also
    --------
    minimize : The same problems at any size and in any units, with a certificate.

    Examples
    --------
    >>> import cvxpy as cp
    >>> returns = np.array([[0.3, -0.1], [-0.1, 0.2], [0.0, 0.0]])
    >>> x = cp.Variable(2, nonneg=True)
    >>> risk = dro.worst_case(dro.Mean(-returns @ x), dro.TotalVariationBall(returns, 0.1))
    >>> round(float(cp.Problem(cp.Minimize(risk), [cp.sum(x) == 1]).solve()), 6)
    -0.040476
    """
    from dro.decisions.atom import WorstCase

    risk = as_risk(objective, ambiguity)
    form = risk.form()
    risk.check_not_empty()  # its dual would be minus infinity, and pass any limit
    return WorstCase.of(risk, form)


def best_case(objective: Any, ambiguity: AmbiguitySet) -> Any:
    """The least mean over a set, as a concave cvxpy expression.

    Given a gain in place of a loss, this is the expected gain that every model guarantees.

    Parameters
    ----------
    objective : Mean, a sum of means, or a cvxpy expression
        Of a concave cvxpy expression with one entry a scenario. The least CVaR is not concave
        in the decision: `robust_bound` gives it for a fixed one.
    ambiguity : set
        As for `worst_case`.

    Examples
    --------
    >>> import cvxpy as cp
    >>> demand, stock = np.array([10.0, 20, 30]), cp.Variable()
    >>> profit = 2 * cp.minimum(demand, stock) - stock
    >>> assured = dro.best_case(dro.Mean(profit), dro.TotalVariationBall(demand, 0.1))
    >>> round(float(cp.Problem(cp.Maximize(assured)).solve()), 5)
    11.33333
    """
    terms = _checked(objective).terms
    if not all(isinstance(term, Mean) for _, term in terms):
        raise UnsupportedError(
            f"best_case takes means only: the least value of {objective!r} is not concave in the "
            "decision. For a fixed decision, use robust_bound(..., sense='min')."
        )
    negated = sum(weight * Mean(_negated(term.loss)) for weight, term in terms)
    return -worst_case(negated, ambiguity)


def as_risk(objective: Any, ambiguity: AmbiguitySet) -> Risk:
    goal, whole = _checked(objective), checked_set(ambiguity)
    if (ball := moving_ball(whole)) is not None:
        return TransportRisk(goal, ball)
    if (scenarios := whole.scenarios) is not None:
        return ScenarioRisk(goal, whole, scenarios)
    if checks.is_expression(goal.loss) and all(isinstance(part, Custom) for part in whole.parts):
        scenarios = Discrete(np.arange(goal.loss.size))
        return ScenarioRisk(goal, whole & Simplex(scenarios), scenarios)
    if not all(term.loss is None or callable(term.loss) for _, term in goal.terms):
        raise InputError(
            f"{whole!r} has no list of scenarios, so loss must be a function of the values, "
            "such as lambda r: -r @ x."
        )
    if any(isinstance(part, Marginals | Family) for part in whole.parts):
        raise UnsupportedError(
            f"Decisions over {whole!r} need scenarios. Use Marginals.of(joint) with a short list "
            "of joint scenarios, or a ModelSet of some discretized members of a Family."
        )
    if isinstance(whole, MeanCovariance):
        sample = Discrete(whole.mean + np.outer([-1, 1], np.sqrt(np.diag(whole.cov))))
        return MeanCovarianceRisk(goal, whole, sample)
    if any(isinstance(part, MeanCovariance) for part in whole.parts):
        raise UnsupportedError(
            f"Decisions over {whole!r} need scenarios. MeanCovariance works alone, or with a set "
            "that has them."
        )
    return FunctionRisk(goal, whole, _typical_values(whole))


def _checked(objective: Any) -> Objective:
    if isinstance(objective, AmbiguitySet):
        raise InputError("The objective comes first and the set second.")
    return as_objective(objective)


def _negated(loss: Any) -> Any:
    def negative(gain: Any) -> Any:
        if checks.is_expression(gain) and not gain.is_concave():
            raise InputError(
                "loss is not concave in the decision by cvxpy's rules, as best_case needs: its "
                f"curvature is {gain.curvature.lower()}."
            )
        return (
            -gain if checks.is_expression(gain) or checks.is_labelled(gain) else np.negative(gain)
        )

    if loss is None:
        return lambda values: -values.reshape(len(values), -1).sum(axis=1)
    return (lambda values: negative(loss(values))) if callable(loss) else negative(loss)


def _typical_values(whole: AmbiguitySet) -> Discrete:
    """A few values of the right size, at which to look at a loss."""
    ends = [
        end
        for part in whole.parts
        for name in ("mean", "std", "support")
        for end in np.ravel(getattr(part, name, ()))
        if isinstance(end, float) and np.isfinite(end)
    ]
    return Discrete(np.array([*ends, 0.5, 1.0]))
