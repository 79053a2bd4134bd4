"""Robust decisions and Wasserstein balls."""

from dro.decisions.choose import Decision, minimize
from dro.decisions.expressions import best_case, worst_case
from dro.decisions.holdout import Holdout, holdout_radius
from dro.sets.wasserstein import WassersteinBall

__all__ = [
    "Decision",
    "Holdout",
    "WassersteinBall",
    "best_case",
    "holdout_radius",
    "minimize",
    "worst_case",
]
