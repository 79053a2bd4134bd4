"""Radii that cover shocks to a model's parameters (Blanchet et al., section 6.2)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dro import checks
from dro.calibration.scaling import B, matching_kl
from dro.checks import Array
from dro.distributions import Parametric
from dro.distributions.parametric import is_scipy
from dro.errors import InputError, SolverError, UnsupportedError


def from_shocks(ball: B, shocks: Any, information: Any, *, jointly: bool = False) -> B:
    """The ball that covers small shocks to the baseline's parameters.

    A shock d has a KL divergence of about d' I d / 2. That holds to second order only: for a
    large shock, pass the shocked model to `through`.

    Parameters
    ----------
    ball : KLBall, LikelihoodBall, RenyiBall, ChiSquareBall or HellingerBall
        Its own radius is ignored.
    shocks : float or array_like of shape (m,)
        The change in each parameter.
    information : float or array_like of shape (m, m) or (m,)
        The Fisher information I of one observation, or its diagonal. See `fisher_information`.
    jointly : bool
        Whether the shocks happen together. By default they come one at a time, and the
        largest decides.

    Examples
    --------
    >>> ball = dro.KLBall(dro.datasets.cat_model(), 0)
    >>> round(dro.calibration.from_shocks(ball, [0.2, 0.1], np.diag([1.0, 2.0])).radius, 6)
    0.02
    """
    moves = np.atleast_1d(checks.finite_array("shocks", shocks))
    matrix = np.atleast_1d(checks.finite_array("information", information))
    if moves.ndim != 1 or matrix.shape not in (moves.shape, moves.shape * 2):
        raise InputError(
            f"shocks must have shape (m,) and information (m, m) or (m,), not {moves.shape} "
            f"and {matrix.shape}."
        )
    matrix = np.diag(matrix) if matrix.ndim == 1 else matrix
    units = np.sqrt(np.abs(np.diag(matrix)))
    units[units == 0] = 1.0
    scaled = matrix / units / units[:, None]
    if not np.allclose(scaled, scaled.T, atol=1e-6) or np.linalg.eigvalsh(scaled)[0] < -1e-6:
        raise InputError("information must be symmetric and positive semidefinite.")
    squared = moves @ matrix @ moves if jointly else np.max(np.diag(matrix) * moves**2)
    return matching_kl(ball, max(float(squared), 0.0) / 2)


def fisher_information(family: Callable[..., Any], parameters: Any) -> Array:
    """The Fisher information of one observation, by quadrature of numerical scores.

    Parameters
    ----------
    family : function
        From the parameters, as separate arguments, to a scipy.stats distribution. Its support
        must not depend on them.
    parameters : float or array_like of shape (m,)

    Returns
    -------
    ndarray of shape (m, m)
        Accurate to about six digits.

    Examples
    --------
    >>> from scipy import stats
    >>> np.diag(dro.calibration.fisher_information(stats.norm, [100, 2])).round(6)
    array([0.25, 0.5 ])
    """
    centre = np.atleast_1d(checks.finite_array("parameters", parameters))
    if centre.ndim != 1:
        raise InputError(f"parameters must be a list of numbers, not shape {centre.shape}.")
    law = _law(family, centre)
    scores = [_score(family, law, centre, k) for k in range(len(centre))]
    # Differencing leaves noise that adaptive quadrature would chase, so the rule is fixed.
    body = law.edges[(law.edges >= law.ppf(1e-15)) & (law.edges <= law.isf(1e-15))]
    edges = law.edges if law.lattice else np.union1d(body, law.ppf(np.linspace(0, 1, 201)[1:-1]))
    nodes, log_weights = law.rule(edges)
    seen = log_weights > -100
    weights, table = np.exp(log_weights[seen]), np.array([score(nodes[seen]) for score in scores])
    information = (table * weights) @ table.T
    # A true score has mean zero, which checks the differences and the quadrature at once.
    if not (np.abs(table @ weights) <= 1e-6 * np.sqrt(np.diag(information))).all():
        raise SolverError(
            f"The scores of {law!r} do not average to zero, so its Fisher information cannot be "
            "trusted. Pass the shocked models to calibration.through instead."
        )
    return np.asarray(information / 2 + information.T / 2)


def _law(family: Callable[..., Any], parameters: Array) -> Parametric:
    try:
        law = family(*parameters.tolist())
    except TypeError as error:
        raise InputError(f"family failed on {len(parameters)} parameters: {error}") from error
    if not is_scipy(law):
        raise InputError(f"family must return a scipy.stats distribution, not {checks.brief(law)}.")
    return Parametric(law, "family")


def _score(
    family: Callable[..., Any], law: Parametric, centre: Array, k: int
) -> Callable[[Array], Array]:
    """The slope of the log density in one parameter, over a step that barely moves the law."""
    probes = law.ppf(1 / (1 + np.exp(np.linspace(-16, 16, 17))))
    probes = probes[np.isfinite(law.logpdf(probes))]  # a quantile may round to a pole
    step = 1e-4 * (abs(centre[k]) or 1.0)
    for _ in range(40):
        shift = step * (np.arange(len(centre)) == k)
        try:
            up, down = _law(family, centre + shift), _law(family, centre - shift)
        except InputError:  # the step left the parameter's range
            step /= 16
            continue
        if not up.support() == down.support() == law.support():
            raise UnsupportedError(
                f"parameters[{k}] moves the support of {law!r}, so it has no Fisher information. "
                "Hold it fixed, as in lambda a, scale: stats.gamma(a, scale=scale)."
            )
        change = float(np.abs(up.logpdf(probes) - down.logpdf(probes)).max())
        if 1e-5 < change < 1e-4:
            width = (centre + shift)[k] - (centre - shift)[k]
            return lambda x: (up.logpdf(x) - down.logpdf(x)) / width
        step *= min(max(3e-5 / change, 1e-3), 1e3) if change > 0 else 1e3
    raise InputError(f"parameters[{k}] has no smooth effect on {law!r} around {centre[k]:g}.")
