"""Mixing a family over the uncertainty in its parameters (White, 2004)."""

import math
from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import scipy

from dro import checks
from dro.checks import Array
from dro.distributions import Distribution, as_distribution
from dro.distributions.parameter_mixture import ParameterMixture
from dro.distributions.parametric import is_scipy
from dro.distributions.scipy_forms import ScipyForm, scipy_form
from dro.errors import InputError, UnsupportedError

MOST_NODES = 1_000_000

_REACH = 6.0
"""How many standard normal deviations out to look for moments that do not exist."""


def mixture(
    family: Any,
    /,
    *,
    correlation: Any = None,
    points: int | None = None,
    draws: int | None = None,
    seed: Any = 0,
    **parameters: Any,
) -> ParameterMixture:
    """The law of a loss whose parameters are uncertain.

    Parameters
    ----------
    family : scipy.stats family
    **parameters : float or distribution
        A number for each known parameter, and a law for each uncertain one.
    correlation : float or array_like, optional
        Of the normal copula that joins the uncertain parameters, in the order given: a number
        for two of them, or a matrix. By default they are independent.
    points : int, optional
        Gauss-Hermite points for each uncertain parameter; seven by default. Tail moments
        converge slowly, so compare two choices.
    draws : int, optional
        Simulate this many parameter values instead.
    seed : int or numpy.random.Generator

    Returns
    -------
    ParameterMixture

    Raises
    ------
    InputError
        If a node lies outside the parameter space. None is ever dropped.

    Examples
    --------
    >>> from scipy import stats
    >>> claims = dro.parameters.mixture(stats.expon, scale=stats.invgamma(2.25, scale=12_500))
    >>> round(claims.mean()), round(claims.cdf(10_000), 5)
    (9998, 0.73354)
    """
    form = scipy_form(family)
    known, laws = split(form, parameters)
    if not laws:
        raise InputError(f"Give at least one parameter of {form.name} a law, not a number.")
    if "loc" in laws and form.lattice:
        raise UnsupportedError(f"loc of {form.name} must be one number, to keep its lattice.")
    factor = _factor(correlation, len(laws))
    scores, weights = _scores(len(laws), points, draws, seed)

    def place(scores: Array) -> dict[str, Array]:
        nodes = {name: np.full(len(scores), value) for name, value in known.items()}
        nodes |= {name: _at(law, z) for (name, law), z in zip(laws.items(), scores.T, strict=True)}
        return {name: nodes[name] for name in form.domains}

    nodes = place(scores @ factor.T)
    if (outside := np.isnan(form.call("support", nodes)[0])).any():
        example = form.describe({name: column[outside][0] for name, column in nodes.items()})
        raise InputError(
            f"{outside.sum():,} of the {len(weights):,} nodes, with a weight of "
            f"{weights[outside].sum():.3g}, lie outside the parameter space, such as {example}. "
            "Use a law that stays inside it, such as a lognormal one."
        )
    # Each parameter is pushed out in turn, and the others follow as they are correlated with it.
    steps = np.linspace(-_REACH, _REACH, 25)
    probes = place(np.vstack([np.outer(steps, row) for row in factor @ factor.T]))
    visited = {name: np.append(nodes[name][:2000], probes[name]) for name in nodes}
    return ParameterMixture(
        form, nodes, weights, _spills(form, laws), _missing_moments(form, laws, visited)
    )


def split(
    form: ScipyForm, parameters: Mapping[str, Any]
) -> tuple[dict[str, float], dict[str, Distribution]]:
    """The known parameters, with scipy's defaults, and the laws of the others."""
    form.known(parameters)
    if absent := [name for name in form.shapes if name not in parameters]:
        raise InputError(f"{form.name} needs a number or a law for {', '.join(absent)}.")
    laws = {
        name: as_distribution(given, name)
        for name, given in parameters.items()
        if is_scipy(given) or isinstance(given, Distribution)
    }
    given = {"loc": 0.0, "scale": 1.0} | dict(parameters)
    return {k: checks.number(k, given[k]) for k in form.domains if k not in laws}, laws


def _factor(correlation: Any, size: int) -> Array:
    if correlation is None:
        return np.eye(size)
    matrix = checks.finite_array("correlation", correlation)
    if matrix.ndim == 0 and size == 2:
        matrix = np.array([[1.0, matrix], [matrix, 1.0]])
    if matrix.shape != (size, size):
        raise InputError(
            f"correlation must be a {size} x {size} matrix, one row for each uncertain "
            f"parameter, not of shape {matrix.shape}."
        )
    symmetric = np.allclose(matrix, matrix.T, 0, 1e-9) and np.allclose(
        matrix.diagonal(), 1, 0, 1e-9
    )
    if not symmetric or np.linalg.eigvalsh(matrix).min() < -1e-12:
        raise InputError(
            "correlation must be symmetric and positive semidefinite, with ones on its diagonal, "
            f"not {matrix.tolist()}."
        )
    return np.linalg.cholesky(matrix + 1e-11 * np.eye(size)) / math.sqrt(1 + 1e-11)


def _scores(size: int, points: Any, draws: Any, seed: Any) -> tuple[Array, Array]:
    """Independent standard normal scores, one row a node, and their weights."""
    if points is not None and draws is not None:
        raise InputError("Give points, for quadrature, or draws, for simulation, but not both.")
    each = 7 if points is None else checks.count("points", points)
    total = each**size if draws is None else checks.count("draws", draws)
    if total > MOST_NODES or each > 100:
        raise InputError(
            f"A mixture has at most {MOST_NODES:,} nodes, and 100 points a parameter. "
            "Ask for fewer points or draws."
        )
    if draws is not None:
        return np.random.default_rng(seed).normal(size=(total, size)), np.full(total, 1 / total)
    scores, weights = scipy.special.roots_hermitenorm(each)
    grid = np.array(list(product(range(each), repeat=size)))
    return scores[grid], (weights / weights.sum())[grid].prod(axis=1)


def _at(law: Distribution, scores: Array) -> Array:
    """The quantiles at normal scores, each from its nearer tail."""
    tails = scipy.special.ndtr(-np.abs(scores))
    return np.where(scores < 0, law.ppf(tails), law.isf(tails))


def _spills(form: ScipyForm, laws: Mapping[str, Distribution]) -> tuple[str, ...]:
    notes = []
    for name, law in laws.items():
        low, high = form.domains[name]
        if (spill := float(law.cdf(math.nextafter(low, -math.inf)) + law.sf(high))) > 1e-12:
            notes.append(
                f"The law of {name} leaves ({low:g}, {high:g}) with probability {spill:.2g}, "
                "though no node does."
            )
    return tuple(notes)


def _missing_moments(
    form: ScipyForm, laws: Mapping[str, Distribution], visited: Mapping[str, Array]
) -> dict[str, str]:
    """Why the exact mixture has no mean or no variance, even if its nodes all have one."""
    summary, missing = form.summary(visited), {}
    linear = [name for name in laws if name in ("loc", "scale") or form.name == "poisson"]
    for moment, found, own in (("mean", summary.mean, "mean"), ("variance", summary.std, "var")):
        lacking = np.flatnonzero(~np.isfinite(found) & ~np.isnan(summary.median))
        heavy = [name for name in linear if not math.isfinite(getattr(laws[name], own)())]
        if heavy:
            cause = f"the law of {heavy[0]} has none"
        elif len(lacking):
            member = form.describe({name: visited[name][lacking[0]] for name in visited})
            cause = f"the parameters can reach {member}, which has none"
        else:
            continue
        missing[moment] = f"The exact mixture has no {moment}, since {cause}. Limit the loss."
    return missing
