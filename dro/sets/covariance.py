"""A vector of risks with a known mean and covariance."""

import math
from typing import Any

import numpy as np

from dro import checks
from dro.checks import Array
from dro.distributions import Discrete, Distribution
from dro.errors import InputError
from dro.sets.base import AmbiguitySet
from dro.solvers.rows import Rows


class MeanCovariance(AmbiguitySet):
    """The joint models with a given mean vector and covariance matrix.

    The loss is a linear function of the vector, and by default its sum.

    Parameters
    ----------
    mean : array_like of shape (d,)
    cov : array_like of shape (d, d)
        Symmetric and positive semidefinite. A DataFrame is matched to a Series by its labels.

    Attributes
    ----------
    mean, cov : ndarray
        Read-only.
    root : ndarray of shape (d, rank)
        A factor of the covariance: `root @ root.T` is `cov`.
    """

    polyhedral = True
    mean: Array
    cov: Array
    root: Array

    def __init__(self, mean: Any, cov: Any) -> None:
        if checks.is_labelled(mean) and checks.is_instance_of(cov, "pandas", "DataFrame"):
            cov = _aligned(cov, mean.index)
        centre, matrix = checks.finite_array("mean", mean), checks.finite_array("cov", cov)
        if centre.ndim != 1:
            raise InputError(f"mean must have shape (d,), not {centre.shape}.")
        if matrix.shape != 2 * centre.shape:
            raise InputError(f"cov must have shape {2 * centre.shape}, not {matrix.shape}.")
        self._set(
            mean=checks.read_only(centre.copy()),
            root=checks.read_only(_root(matrix)),
            cov=checks.read_only(matrix / 2 + matrix.T / 2),
        )

    def rows(self, scenarios: Discrete) -> Rows:
        size = len(self.mean)
        x = scenarios.values.reshape(len(scenarios), -1)
        if x.shape[1] != size:
            raise InputError(f"{self!r} needs scenarios with {size} columns, not {x.shape[1]}.")
        x, (i, j) = x - self.mean, np.triu_indices(size)
        limits = np.append(np.zeros(size), self.cov[i, j])
        names = ("mean",) * size + ("covariance",) * len(i)
        return Rows(np.vstack([x.T, (x[:, i] * x[:, j]).T]), limits, limits, names)

    def violation(self, model: Distribution) -> float:
        if isinstance(model, Discrete):
            x = model.values.reshape(len(model), -1)
            mean = model.probs @ x
            cov = (model.probs * (x - mean).T) @ (x - mean)
        else:
            mean, cov = np.array([model.mean()]), np.array([[model.var()]])
        if mean.shape != self.mean.shape or not np.isfinite(cov).all():
            return math.inf
        # A risk with no spread at all is judged against the rounding of its mean.
        unit = np.sqrt(np.diag(self.cov) + np.diag(cov)) + 1e-8 * np.abs(self.mean) + 1e-150
        misses = np.abs(mean - self.mean) / unit, np.abs(cov - self.cov) / np.outer(unit, unit)
        return float(max(miss.max() for miss in misses))

    def __repr__(self) -> str:
        return f"MeanCovariance({len(self.mean)} risks)"


def _aligned(cov: Any, labels: Any) -> Any:
    if not (labels.is_unique and set(cov.index) == set(cov.columns) == set(labels)):
        raise InputError("cov has other labels than mean. Pass cov.to_numpy() to go by position.")
    return cov.loc[labels, labels]


def _root(cov: Array) -> Array:
    """A factor, found from the correlations so that risks in small units are not lost."""
    variances = np.diag(cov)
    if variances.min() < 0:
        raise InputError(f"cov has a negative variance, {variances.min():g}, on its diagonal.")
    std = np.sqrt(variances)
    if cov[std == 0].any():
        raise InputError("cov must be positive semidefinite, but a risk with no variance covaries.")
    unit = np.where(std > 0, std, 1.0)
    correlation = cov / unit / unit[:, None]
    if np.abs(correlation - correlation.T).max() > 1e-9:
        raise InputError("cov must be symmetric.")
    values, vectors = np.linalg.eigh(correlation / 2 + correlation.T / 2)
    if values[0] < -1e-9:
        raise InputError(
            "cov must be positive semidefinite, but its correlation matrix has the eigenvalue "
            f"{values[0]:.3g}. If rounding caused that, set the negative eigenvalues to zero."
        )
    kept = values > 1e-14 * len(values)
    return std[:, None] * vectors[:, kept] * np.sqrt(values[kept])
