"""Choosing the doubt: calibration, significance, the most dangerous model and rankings."""

from dro import calibration
from dro.model_risk.most_dangerous import MostDangerous, most_dangerous
from dro.model_risk.ranking import Ranking, rank_options
from dro.sets.significance import SignificanceSet

__all__ = [
    "MostDangerous",
    "Ranking",
    "SignificanceSet",
    "calibration",
    "most_dangerous",
    "rank_options",
]
