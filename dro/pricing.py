"""Prices and preferences under ambiguity, after Dietz and Walker."""

from dro.model_risk.attitude import alpha_maxmin, more_ambiguous
from dro.model_risk.premium import Premium, formula_premium, premium

__all__ = ["Premium", "alpha_maxmin", "formula_premium", "more_ambiguous", "premium"]
