"""Parameter uncertainty: fits with their covariance, and mixtures over parameters.

`extremal_pareto` is a scipy.stats family: the Lomax law with shape c and scale c * `scale`.
"""

from typing import TYPE_CHECKING, Any

from dro.distributions.parameter_mixture import ParameterMixture
from dro.model_risk.exact_mixtures import exact_mixture
from dro.model_risk.fitted import Fit
from dro.model_risk.fitting import expected_fit, fit, fit_tail, likelihood_ratio_test
from dro.model_risk.mixing import mixture

if TYPE_CHECKING:
    from dro.distributions.actuarial import extremal_pareto

__all__ = [
    "Fit",
    "ParameterMixture",
    "exact_mixture",
    "expected_fit",
    "extremal_pareto",
    "fit",
    "fit_tail",
    "likelihood_ratio_test",
    "mixture",
]


def __getattr__(name: str) -> Any:
    """Defining a scipy.stats family imports scipy.stats, so it waits until it is asked for."""
    if name != "extremal_pareto":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from dro.distributions.actuarial import extremal_pareto

    return extremal_pareto
