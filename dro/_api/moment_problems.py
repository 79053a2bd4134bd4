"""The public names for moments and shape."""

from dro.analytic.piecewise import Piecewise, stop_loss
from dro.sets.covariance import MeanCovariance
from dro.sets.unimodal import Unimodal

__all__ = ["MeanCovariance", "Piecewise", "Unimodal", "stop_loss"]
