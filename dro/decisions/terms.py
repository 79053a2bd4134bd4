"""What decisions need of each kind of objective."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from dro.checks import Array
from dro.decisions.duals import Hinge
from dro.distributions import Discrete
from dro.errors import InputError, UnsupportedError
from dro.objectives.base import Objective
from dro.objectives.combination import Combination
from dro.objectives.cvar import CVaR
from dro.objectives.distortion import Distortion
from dro.objectives.expectation import Exceedance, Mean
from dro.objectives.variance import Variance


def mapped(objective: Objective, change: Callable[[Any], Any]) -> Objective:
    """The objective with each loss changed. Terms that share a loss go on sharing it."""
    losses = {id(term.loss): term.loss for _, term in objective.terms}
    losses = {key: change(loss) for key, loss in losses.items()}
    terms = [(weight, term._with(loss=losses[id(term.loss)])) for weight, term in objective.terms]
    return Combination(tuple(terms)) if isinstance(objective, Combination) else terms[0][1]


def check_convex(term: Objective, loss: Any) -> None:
    """Raise unless the term is convex in the variables of its loss."""
    if loss.is_constant():
        return
    if not (isinstance(term, Mean | CVaR | Variance) or getattr(term, "concave", False)):
        raise UnsupportedError(
            f"{type(term).__name__} is not convex in the decision over this set, so its least "
            "value cannot be certified. Use CVaR, which is at least the VaR at the same level."
        )
    if not (loss.is_affine() if isinstance(term, Variance) else loss.is_convex()):
        need = "affine" if isinstance(term, Variance) else "convex"
        raise InputError(
            f"loss is not {need} in the decision by cvxpy's rules: its curvature is "
            f"{loss.curvature.lower()}. {type(term).__name__} needs a loss that is {need}."
        )


def integrand(term: Objective, weight: float) -> tuple[Any, Any]:
    """Heights or a hinge, and what to add to their mean.

    The weighted term is the least such sum over the new variables.
    """
    import cvxpy as cp

    if isinstance(term, Mean):
        return weight * term.loss, 0.0
    if isinstance(term, CVaR):
        threshold = cp.Variable()
        return Hinge(weight / (1 - term.level), term.loss - threshold), weight * threshold
    if isinstance(term, Variance):
        return weight * cp.square(term.loss - cp.Variable()), 0.0
    if isinstance(term, Exceedance) and not term.loss.parameters():
        return cp.Constant(weight * (term.loss.value > term.threshold)), 0.0
    raise UnsupportedError(
        f"worst_case has no cvxpy form for {type(term).__name__}. dro.minimize takes a concave "
        "Distortion, and robust_bound takes any objective of a fixed loss."
    )


def linearised(term: Objective, model: Discrete, losses: Array) -> tuple[Array, float]:
    """The term's subgradient in the losses under one model, and its value."""
    q = model.probs
    if isinstance(term, Mean):
        weights = q
    elif isinstance(term, CVaR):
        weights = _tail_weights(losses, q, 1 - term.level)
    elif isinstance(term, Distortion):
        order = np.argsort(-losses)
        weights = np.empty(len(q))
        tails = np.append(np.minimum(np.cumsum(q[order][:-1]), 1.0), 1.0)
        weights[order] = np.diff(term._distort(tails), prepend=0.0)
    else:
        offsets = (losses - q @ losses) * isinstance(term, Variance)
        return 2 * q * offsets, term.measure(model.law_of(losses))
    return weights, float(weights @ losses)


def _tail_weights(losses: Array, q: Array, tail: float) -> Array:
    """The worst `tail` of the probability, scaled to one. Ties may be taken in any order."""
    count = math.ceil(tail * len(q))
    while True:  # sort no more than is needed
        count = min(2 * count, len(q))
        worst = np.argpartition(losses, len(q) - count)[-count:]
        if count == len(q) or q[worst].sum() >= tail:
            break
    worst = worst[np.argsort(-losses[worst])]
    weights = np.zeros(len(q))
    weights[worst] = np.diff(np.minimum(np.cumsum(q[worst]), tail), prepend=0.0)
    return weights / weights.sum()
