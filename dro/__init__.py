"""Distributionally robust risk analysis: certified bounds over sets of models."""

from dro import datasets
from dro._api.decisions import *  # noqa: F403
from dro._api.dependence import *  # noqa: F403
from dro._api.doubt import *  # noqa: F403
from dro._api.files import *  # noqa: F403
from dro._api.model_risk import *  # noqa: F403
from dro._api.moment_problems import *  # noqa: F403
from dro.book import Book, bound_each
from dro.bound import robust_bound, sweep
from dro.distributions import Discrete
from dro.distributions.discretize import discretize
from dro.errors import DroError, EmptySetError, InputError, SolverError, UnsupportedError
from dro.objectives.cvar import CVaR
from dro.objectives.distortion import Distortion
from dro.objectives.expectation import Exceedance, Mean, Probability
from dro.objectives.quantile import VaR
from dro.objectives.variance import Variance
from dro.results import Bound, Curve, Interval
from dro.sets.base import AmbiguitySet
from dro.sets.chi_square import ChiSquareBall
from dro.sets.custom import Custom
from dro.sets.hellinger import HellingerBall
from dro.sets.kl import KLBall
from dro.sets.likelihood import LikelihoodBall
from dro.sets.models import ModelSet
from dro.sets.moments import Moment, Moments
from dro.sets.renyi import RenyiBall
from dro.sets.total_variation import TotalVariationBall

__version__ = "0.1.0"
