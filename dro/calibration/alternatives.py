"""Radii that reach another model, or the data."""

import math
from typing import Any

import numpy as np

from dro import checks
from dro.calibration.scaling import B, checked_ball
from dro.checks import Array
from dro.distributions import Discrete, Distribution
from dro.errors import InputError, UnsupportedError
from dro.sets.ball import DivergenceBall


def through(ball: B, *alternatives: Any) -> B:
    """The least ball that holds some named models (Major et al., section 3.2).

    Its bounds cover every model that is at least as plausible as the farthest of them.

    Parameters
    ----------
    ball : ball
        Its own radius is ignored.
    *alternatives
        Each a `Discrete`, a scipy.stats distribution, or one probability a scenario.

    Examples
    --------
    >>> ball = dro.KLBall(dro.Discrete([0, 1, 10], [0.88, 0.10, 0.02]), 0)
    >>> round(dro.calibration.through(ball, [0.81, 0.15, 0.04]).radius, 8)
    0.02140665
    """
    checked_ball(ball)
    if not alternatives:
        raise InputError("alternatives must name at least one model.")
    models = [ball._as_model(given) for given in alternatives]
    distances = [ball.distance(model) for model in models]
    for model, distance in zip(models, distances, strict=True):
        if not math.isfinite(distance):
            raise InputError(
                f"alternatives holds {model!r}, which no {type(ball).__name__} around "
                f"{ball.baseline!r} reaches: it has other scenarios, or a support or tail that "
                "the ball excludes. For observed data, use calibration.from_data."
            )
    return ball.with_radius(max(distances))


def from_data(ball: B, data: Any, cells: int | None = None) -> B:
    """The ball that reaches some observations, by their estimated divergence from the baseline.

    The line is cut into cells that hold about equally many observations, and their shares are
    compared with the baseline's. The estimate misses any difference within a cell, such as the
    shape of the far tail. It includes sampling noise: about (cells - 1) / 2n for KL.

    Parameters
    ----------
    ball : divergence ball
        Around a baseline with one column. Its own radius is ignored.
    data : array_like of shape (n,)
        If the baseline is a list of scenarios, each observation counts for the nearest one.
    cells : int, optional
        By default twice the cube root of n. A value that fills a cell by itself gets its own.

    Examples
    --------
    >>> ball = dro.TotalVariationBall(dro.Discrete([0, 1], [0.5, 0.5]), 0)
    >>> round(dro.calibration.from_data(ball, [0] * 70 + [1] * 30).radius, 6)
    0.2
    """
    checked_ball(ball)
    baseline, values = ball.baseline, checks.finite_array("data", data)
    several = isinstance(baseline, Discrete) and baseline.values.size > len(baseline)
    if not (isinstance(ball, DivergenceBall) and ball.lumpable) or several:
        raise UnsupportedError(
            f"from_data needs an unweighted divergence ball on one column, not {ball!r}. "
            "Build one around the loss itself, or use calibration.through."
        )
    if values.shape not in ((values.size,), (values.size, 1)) or values.size < 2:
        raise InputError(f"data must be a list of two or more numbers, not shape {values.shape}.")
    size = (
        math.ceil(2 * values.size ** (1 / 3)) if cells is None else checks.count("cells", cells, 2)
    )
    p, q = _shares(baseline, np.sort(values.ravel()), min(size, values.size))
    radius = ball.divergence(p, q)
    if not math.isfinite(radius):
        cause = (
            "it lies where the baseline has no probability"
            if q[p == 0].any()
            else "it leaves a cell empty. A KLBall allows that"
        )
        raise InputError(f"No {type(ball).__name__} reaches data: {cause}.")
    return ball.with_radius(radius)


def _shares(baseline: Distribution, values: Array, cells: int) -> tuple[Array, Array]:
    """The baseline's and the sorted data's share of each cell. Cells are closed on the right."""
    edges = []
    if isinstance(baseline, Discrete):
        listed = np.unique(baseline.values)
        values = listed[np.searchsorted(listed[:-1] / 2 + listed[1:] / 2, values)]
        ruled_out = np.setdiff1d(values, baseline.values.ravel()[baseline.probs > 0])
        edges += [np.nextafter(ruled_out, -np.inf), ruled_out]
    cuts = values[np.arange(1, cells) * len(values) // cells - 1]
    edges.append(cuts)
    if isinstance(baseline, Discrete) or getattr(baseline, "lattice", False):
        ties = np.searchsorted(values, cuts, "right") - np.searchsorted(values, cuts)
        edges.append(np.nextafter(cuts[ties >= max(len(values) / cells, 2)], -np.inf))
    # An observation beyond the support must not hide in a cell that reaches into it.
    low, high = baseline.support()
    edges.append(np.array([math.nextafter(low, -math.inf)] * bool(values[0] < low)))
    edges.append(np.array([high] * bool(values[-1] > high)))
    points = np.unique(np.concatenate(edges))
    below = np.diff(baseline.cdf(points), prepend=0.0, append=1.0)
    tails = baseline.sf(points)
    # Each cell's mass comes from the nearer tail, where it has all its digits.
    p = np.where(np.append(1.0, tails) < 0.5, -np.diff(tails, prepend=1.0, append=0.0), below)
    counts = np.diff(np.searchsorted(values, points, "right"), prepend=0, append=len(values))
    return np.where((counts == 0) & (p < 1e-14), 0.0, np.maximum(p, 0.0)), counts / len(values)
