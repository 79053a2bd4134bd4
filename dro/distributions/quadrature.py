"""Adaptive quadrature against a density, with weights in logarithms so that no tail is lost."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dro.checks import Array
from dro.errors import SolverError

ACCURACY = 1e-12
MAX_PANELS = 50_000


class Rule(NamedTuple):
    """Nodes and the logarithms of their probabilities."""

    nodes: Array
    log_weights: Array


Terms = Callable[[Array, Array], Array]
"""From nodes and log weights to each node's term in one or more sums, of shape (sums, nodes)."""


def _reference_rules() -> tuple[Array, Array, Array, Array]:
    """On [0, 1]: Gauss on each half, and Lobatto, whose end nodes notice a jump near an edge."""
    nodes, weights = np.polynomial.legendre.leggauss(7)
    legendre = np.polynomial.Legendre.basis(8)
    lobatto = np.concatenate([[-1.0], legendre.deriv().roots().real, [1.0]])
    return (
        np.concatenate([nodes + 1, nodes + 3]) / 4,
        np.tile(weights, 2) / 4,
        (lobatto + 1) / 2,
        1 / (72 * legendre(lobatto) ** 2),
    )


_FINE, _FINE_WEIGHTS, _CHECK, _CHECK_WEIGHTS = _reference_rules()
_BOTH, _BOTH_WEIGHTS = np.append(_FINE, _CHECK), np.append(_FINE_WEIGHTS, _CHECK_WEIGHTS)


def rule_on(logpdf: Callable[[Array], Array], edges: Array) -> Rule:
    """The quadrature rule on the panels between consecutive edges."""
    return _place(logpdf, edges[:-1], edges[1:], _FINE, _FINE_WEIGHTS)


def masses(logpdf: Callable[[Array], Array], left: Array, right: Array) -> Array:
    """The probability of each panel."""
    log_weights = _place(logpdf, left, right, _FINE, _FINE_WEIGHTS).log_weights
    return np.where(left < right, np.exp(log_weights).reshape(len(left), -1).sum(axis=1), 0.0)


@np.errstate(all="ignore")
def refine(
    logpdf: Callable[[Array], Array], edges: Array, terms: Terms, accuracy: float = ACCURACY
) -> Array:
    """Split panels until two different rules agree on each sum. Returns the new edges."""
    left, right = edges[:-1], edges[1:]
    found = [edges]
    settled: Array | float = 0.0
    while sum(map(len, found)) < MAX_PANELS:
        each = np.atleast_2d(terms(*_place(logpdf, left, right, _BOTH, _BOTH_WEIGHTS)))
        each = each.reshape(len(each), len(left), -1)
        fine, check = each[..., : len(_FINE)].sum(axis=2), each[..., len(_FINE) :].sum(axis=2)
        size = settled + np.abs(fine).sum(axis=1, keepdims=True)
        middle = left / 2 + right / 2
        # Where floats are sparse, rounding the nodes costs more than splitting gains.
        grain = 8 * np.spacing(np.abs(middle)) / (right - left)
        rough = (np.abs(fine - check) > accuracy * size + grain * np.abs(fine)).any(axis=0)
        rough &= grain < 1
        if not rough.any():
            return np.unique(np.concatenate(found))
        settled = settled + np.abs(fine[:, ~rough]).sum(axis=1, keepdims=True)
        # Few rounds of many pieces cost less than many of two, since a scipy call is slow.
        shares = np.linspace(0, 1, 9 if rough.sum() < 10 else 3)
        cuts = left[rough, None] + (right - left)[rough, None] * shares
        cuts[:, -1] = right[rough]
        found.append(cuts[:, 1:-1].ravel())
        left, right = cuts[:, :-1].ravel(), cuts[:, 1:].ravel()
    raise SolverError(
        f"Quadrature did not settle on {MAX_PANELS:,} panels: the integrand is too rough. "
        "Use a sample or dro.discretize instead."
    )


@np.errstate(all="ignore")
def remainder(last: Array, total: float, accuracy: float = 1e-9) -> float:
    """The integral beyond the last panels, which grow geometrically, from their three sums.

    A power tail gives a geometric series. Anything else must be negligible already.
    """
    if len(last) < 3 or abs(last[-1]) <= 1e-18 * total:
        return 0.0
    earlier, ratio = last[1:] / last[:-1]
    if ratio >= 1 - 1e-10 and earlier >= 1 - 1e-10:
        return math.copysign(math.inf, last[-1])
    rest = float(last[-1] * ratio / (1 - ratio))
    doubt = abs(rest) * min(abs(ratio - earlier) / (1 - ratio) ** 2, 1.0)
    if 0 <= ratio < 1 and doubt <= accuracy * (total + abs(rest)):
        return rest
    raise SolverError(
        "The expectation depends on a tail beyond the range of floating point. "
        "Cap the loss, for example at a policy limit."
    )


def _place(
    logpdf: Callable[[Array], Array], left: Array, right: Array, unit: Array, weights: Array
) -> Rule:
    left, right = left[:, None], right[:, None]
    # Stay inside the panel: a jump on its edge belongs to neither side.
    inside = np.nextafter(left, right), np.nextafter(right, left)
    nodes = np.clip(left + (right - left) * unit, *inside).ravel()
    with np.errstate(all="ignore"):
        return Rule(nodes, logpdf(nodes) + np.log((right - left) * weights).ravel())
