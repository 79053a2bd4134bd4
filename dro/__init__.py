"""Distributionally robust risk analysis: certified bounds over sets of models."""

from dro import calibration, datasets, parameters, pricing
from dro.analytic.piecewise import Piecewise, stop_loss
from dro.book import Book, bound_each
from dro.bound import robust_bound, sweep
from dro.decisions.choose import Decision, minimize
from dro.decisions.expressions import best_case, worst_case
from dro.decisions.holdout import Holdout, holdout_radius
from dro.distributions import Discrete
from dro.distributions.discretize import discretize
from dro.distributions.joint import gaussian_copula, independent, t_copula
from dro.errors import DroError, EmptySetError, InputError, SolverError, UnsupportedError
from dro.files.scenarios import read_scenarios
from dro.model_risk.assessment import Assessment
from dro.model_risk.assumptions import Assumption
from dro.model_risk.capital import ambiguous_capital
from dro.model_risk.ladder import assess_model_risk
from dro.model_risk.most_dangerous import MostDangerous, most_dangerous
from dro.model_risk.ranking import Ranking, rank_options
from dro.objectives.cvar import CVaR
from dro.objectives.distortion import Distortion
from dro.objectives.expectation import Exceedance, Mean, Probability
from dro.objectives.quantile import VaR
from dro.objectives.variance import Variance
from dro.results import Bound, Curve, Interval
from dro.sets.base import AmbiguitySet
from dro.sets.chi_square import ChiSquareBall
from dro.sets.covariance import MeanCovariance
from dro.sets.custom import Custom
from dro.sets.family import Family
from dro.sets.hellinger import HellingerBall
from dro.sets.kl import KLBall
from dro.sets.likelihood import LikelihoodBall
from dro.sets.marginals import CopulaBall, Marginals
from dro.sets.models import ModelSet
from dro.sets.moments import Moment, Moments
from dro.sets.partial import (
    FactorModel,
    IndependentGroups,
    NegativeCumulative,
    PositiveCumulative,
    PositiveOrthant,
)
from dro.sets.renyi import RenyiBall
from dro.sets.significance import SignificanceSet
from dro.sets.total_variation import TotalVariationBall
from dro.sets.unimodal import Unimodal
from dro.sets.wasserstein import WassersteinBall

__version__ = "0.1.0"

__all__ = [
    "AmbiguitySet",
    "Assessment",
    "Assumption",
    "Book",
    "Bound",
    "CVaR",
    "ChiSquareBall",
    "CopulaBall",
    "Curve",
    "Custom",
    "Decision",
    "Discrete",
    "Distortion",
    "DroError",
    "EmptySetError",
    "Exceedance",
    "FactorModel",
    "Family",
    "HellingerBall",
    "Holdout",
    "IndependentGroups",
    "InputError",
    "Interval",
    "KLBall",
    "LikelihoodBall",
    "Marginals",
    "Mean",
    "MeanCovariance",
    "ModelSet",
    "Moment",
    "Moments",
    "MostDangerous",
    "NegativeCumulative",
    "Piecewise",
    "PositiveCumulative",
    "PositiveOrthant",
    "Probability",
    "Ranking",
    "RenyiBall",
    "SignificanceSet",
    "SolverError",
    "TotalVariationBall",
    "Unimodal",
    "UnsupportedError",
    "VaR",
    "Variance",
    "WassersteinBall",
    "ambiguous_capital",
    "assess_model_risk",
    "best_case",
    "bound_each",
    "calibration",
    "datasets",
    "discretize",
    "gaussian_copula",
    "holdout_radius",
    "independent",
    "minimize",
    "most_dangerous",
    "parameters",
    "pricing",
    "rank_options",
    "read_scenarios",
    "robust_bound",
    "stop_loss",
    "sweep",
    "t_copula",
    "worst_case",
]
