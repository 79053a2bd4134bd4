"""Joint baselines from marginals: the independent product, and samples of copulas."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy

from dro import checks
from dro.checks import Array
from dro.distributions.base import Distribution
from dro.distributions.convert import as_distribution
from dro.distributions.discrete import Discrete
from dro.errors import InputError, UnsupportedError

GRID_LIMIT = 50_000_000
"""The most numbers, scenarios times columns, that a product grid may hold."""


def independent(*models: Any) -> Discrete:
    """The joint law of independent discrete risks, on the grid of all their combinations.

    Parameters
    ----------
    *models : Discrete, sample or scipy.stats distribution with finitely many values
        Two or more. The last one varies fastest, so `probs` reshapes to one axis a model.

    Raises
    ------
    UnsupportedError
        If the grid would hold more than 50 million numbers.

    Examples
    --------
    >>> joint = dro.independent([0, 1], dro.Discrete([0, 10], [0.8, 0.2]))
    >>> joint.values.tolist(), joint.probs.tolist()
    ([[0.0, 0.0], [0.0, 10.0], [1.0, 0.0], [1.0, 10.0]], [0.4, 0.1, 0.4, 0.1])
    """
    if len(models) < 2:
        raise InputError("independent takes two or more models, as in independent(a, b).")
    factors = []
    for k, model in enumerate(models):
        if not isinstance(law := as_distribution(model, f"models[{k}]"), Discrete):
            raise InputError(
                f"models[{k}] must have finitely many values, unlike {law!r}. Use "
                "dro.discretize on it, or draw a joint sample with dro.gaussian_copula."
            )
        factors.append(law)
    blocks = [law.values.reshape(len(law), -1) for law in factors]
    shape, width = [len(block) for block in blocks], sum(block.shape[1] for block in blocks)
    check_grid(shape, width)
    values, probs, start = np.empty((math.prod(shape), width)), np.ones(1), 0
    for law, block in zip(factors, blocks, strict=True):
        by_factor = values.reshape(len(probs), len(block), -1, width)
        by_factor[..., start : start + block.shape[1]] = block[:, None, :]
        probs, start = np.outer(probs, law.probs).ravel(), start + block.shape[1]
    return Discrete(values).reweighted(probs)


def check_grid(shape: Sequence[int], width: int) -> None:
    """Refuse a product grid that is too large, before anything is built."""
    if (size := math.prod(shape)) * width > GRID_LIMIT:
        digits = math.log10(size)
        needs = (
            f"{size:,} scenarios ({size * (width + 1) * 8 / 1e9:,.1f} GB)" if digits < 15 else ""
        )
        raise UnsupportedError(
            f"The product grid would have {needs or f'about 10^{digits:.0f} scenarios'}; the "
            f"limit for {width} columns is {GRID_LIMIT // width:,}. Use fewer values a risk "
            "(dro.discretize) or a joint sample (dro.gaussian_copula). The mean, VaR, CVaR and "
            "tail probability of a plain sum over dro.Marginals need no grid."
        )


def gaussian_copula(marginals: Any, correlation: Any, n: int, *, seed: int = 0) -> Discrete:
    """An equally weighted sample of risks joined by a Gaussian copula.

    Parameters
    ----------
    marginals : list or dict of distributions, or DataFrame
        Each is a scipy.stats law, a `Discrete` or a sample. Keys become column labels.
    correlation : float or array_like of shape (d, d)
        One number for every pair, or a correlation or covariance matrix. A matrix that is
        indefinite by no more than the rounding of its digits is repaired, with a warning.
    n : int
        The number of scenarios.
    seed : int

    Examples
    --------
    >>> dro.gaussian_copula({"fire": [0, 5], "flood": [0, 1, 9]}, 0.5, 1000)
    Discrete(1,000 scenarios x 2)
    """
    return _sample(marginals, correlation, n, seed, lambda z, _: scipy.special.ndtr(-np.abs(z)))


def t_copula(marginals: Any, correlation: Any, df: float, n: int, *, seed: int = 0) -> Discrete:
    """An equally weighted sample of risks joined by a t copula, whose extremes come together.

    Parameters
    ----------
    marginals, n, seed
        As for `gaussian_copula`.
    correlation : float or array_like of shape (d, d)
        As for `gaussian_copula`. A dispersion matrix is rescaled to a unit diagonal.
    df : float
        The degrees of freedom, at least 0.1.

    Examples
    --------
    >>> from scipy import stats
    >>> dro.t_copula([stats.expon(), stats.lognorm(1)], 0.5, df=4, n=1000)
    Discrete(1,000 scenarios x 2)
    """
    df = checks.number("df", df, 0.1)

    def tails(normals: Array, rng: np.random.Generator) -> Array:
        mixing = np.sqrt(rng.chisquare(df, (len(normals), 1)) / df)
        return scipy.special.stdtr(df, -np.abs(normals) / mixing)

    return _sample(marginals, correlation, n, seed, tails)


def as_marginals(given: Any, name: str = "marginals") -> tuple[tuple[Distribution, ...], Any]:
    """Two or more one-dimensional laws, and their labels if they have any."""
    labels = None
    if isinstance(given, Mapping) or checks.is_instance_of(given, "pandas", "DataFrame"):
        import pandas as pd

        labels, given = pd.Index(list(given.keys())), [law for _, law in given.items()]
    if not isinstance(given, list | tuple) or len(given) < 2:
        raise InputError(
            f"{name} must be a list or dict of two or more distributions, not "
            f"{checks.brief(given)}. For the columns of a joint sample, use Marginals.of."
        )
    laws: dict[int, Distribution] = {}  # a law that is listed twice is worked on once
    for k, model in enumerate(given):
        if id(model) not in laws:
            law = laws[id(model)] = as_distribution(model, f"{name}[{k}]")
            if isinstance(law, Discrete) and law.values.size != len(law):
                raise InputError(f"{name}[{k}] must have one column, not {law.values.shape[1]}.")
    return tuple(laws[id(model)] for model in given), labels


def _sample(
    marginals: Any,
    correlation: Any,
    n: int,
    seed: int,
    tails: Callable[[Array, np.random.Generator], Array],
) -> Discrete:
    """`tails` gives each draw's probability from its nearer end, which keeps far tails exact."""
    laws, labels = as_marginals(marginals)
    root = _root(_matrix(correlation, len(laws), labels))
    rng = np.random.default_rng(checks.count("seed", seed, 0))
    normals = rng.standard_normal((checks.count("n", n), len(laws))) @ root
    values = tails(normals, rng)
    for law, column, high in zip(laws, values.T, normals.T > 0, strict=True):
        column[high], column[~high] = law.isf(column[high]), law.ppf(column[~high])
    return Discrete(values)._with(columns=labels)


def _matrix(correlation: Any, size: int, labels: Any) -> Array:
    if labels is not None and checks.is_instance_of(correlation, "pandas", "DataFrame"):
        if not set(labels) == set(correlation.index) == set(correlation.columns):
            raise InputError(f"correlation must have the labels {list(labels)} on both axes.")
        correlation = correlation.loc[labels, labels]
    matrix = checks.finite_array("correlation", correlation)
    if matrix.ndim == 0:
        shared = checks.number("correlation", matrix, -1 / (size - 1), 1)
        return np.where(np.eye(size, dtype=bool), 1.0, shared)
    if matrix.shape != (size, size):
        raise InputError(
            f"correlation must be a number or have shape ({size}, {size}), not {matrix.shape}."
        )
    if (diagonal := np.diag(matrix)).min() <= 0:
        raise InputError(f"correlation must have a positive diagonal, not {diagonal.min():g}.")
    skew = np.abs(matrix - matrix.T) / np.sqrt(np.outer(diagonal, diagonal))
    if skew.max() > 1e-6:
        i, j = np.unravel_index(skew.argmax(), skew.shape)
        raise InputError(
            f"correlation must be symmetric, but has {matrix[i, j]:g} at [{i}, {j}] and "
            f"{matrix[j, i]:g} at [{j}, {i}]."
        )
    return matrix


def _root(matrix: Array) -> Array:
    """A square root of the correlations, with any negative eigenvalues from rounding removed."""
    spreads = np.sqrt(np.diag(matrix))
    eigenvalues, vectors = np.linalg.eigh(matrix / np.outer(spreads, spreads))
    if eigenvalues[0] < -1e-12 * len(matrix):
        # The matrix is taken to be rounded at its last digit, and to have three digits or more.
        units = 10.0 ** (math.floor(math.log10(matrix.max()) + 1e-9) - np.arange(2, 8))
        whole = (u for u in units if np.abs(matrix / u - np.round(matrix / u)).max() < 1e-6)
        weights = np.abs(vectors[:, 0]) / spreads
        reach = min(weights.sum() ** 2, 2 * math.sqrt(len(matrix)) * weights @ weights)
        found = f"correlation has the negative eigenvalue {eigenvalues[0]:.2g} as a correlation"
        if -eigenvalues[0] > next(whole, units[-1]) / 2 * reach:
            raise InputError(
                f"{found} matrix, more than rounding explains. It must be positive semidefinite."
            )
        warnings.warn(f"{found} matrix, as rounding explains; it was repaired.", stacklevel=4)
    root = (vectors * np.sqrt(np.maximum(eigenvalues, 0.0))) @ vectors.T
    return np.asarray(root / np.linalg.norm(root, axis=0))
