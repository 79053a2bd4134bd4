"""The public names of model risk capital, parameter uncertainty and pricing."""

from dro import parameters, pricing
from dro.model_risk.assessment import Assessment
from dro.model_risk.assumptions import Assumption
from dro.model_risk.capital import ambiguous_capital
from dro.model_risk.ladder import assess_model_risk
from dro.sets.family import Family

__all__ = [
    "Assessment",
    "Assumption",
    "Family",
    "ambiguous_capital",
    "assess_model_risk",
    "parameters",
    "pricing",
]
