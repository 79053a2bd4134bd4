"""The public names for moments and shape."""

from dro.sets.covariance import MeanCovariance

__all__ = ["MeanCovariance"]
