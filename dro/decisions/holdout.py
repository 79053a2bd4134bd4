"""Choosing a radius by how its decisions fare on scenarios that they did not see."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dro import checks
from dro.bound import checked_set
from dro.checks import Array
from dro.decisions.choose import checked_constraints, checked_cost, minimize, variables_restored
from dro.decisions.expressions import as_risk
from dro.decisions.master import risks_in
from dro.decisions.risk import Risk
from dro.decisions.terms import mapped
from dro.distributions import Discrete
from dro.errors import InputError, UnsupportedError
from dro.objectives.base import Objective
from dro.progress import track
from dro.sets.ball import Ball


@dataclass(frozen=True, eq=False, repr=False)
class Holdout:
    """The radius that validation chose, and the evidence.

    Attributes
    ----------
    radius : float
        Also `float(holdout)`.
    radii : ndarray
        The candidates, in rising order.
    promised, realised : ndarray of shape (radii, folds)
        Each decision's worst case on the scenarios it saw, and its value on the others.
    """

    radius: float
    radii: Array
    promised: Array
    realised: Array

    def to_frame(self) -> Any:
        """By radius, the means over the folds, and the share of promises that were kept."""
        import pandas as pd

        tables = {"promised": self.promised, "realised": self.realised}
        tables["reliability"] = self.realised <= self.promised
        columns = {name: table.mean(axis=1) for name, table in tables.items()}
        return pd.DataFrame(columns, index=pd.Index(self.radii, name="radius"))

    def __float__(self) -> float:
        return self.radius

    def __repr__(self) -> str:
        count, folds = self.realised.shape
        return f"Holdout(radius={self.radius:.6g}, {count} radii, {folds} folds)"


def holdout_radius(
    objective: Any,
    ball: Ball,
    radii: Any,
    constraints: Iterable[Any] = (),
    *,
    cost: Any = 0.0,
    folds: int = 5,
    reliability: float | None = None,
    seed: int | None = None,
) -> Holdout:
    """Choose a ball's radius by cross-validation (Mohajerin Esfahani and Kuhn, 2018).

    Each fold of the scenarios is held out in turn. `minimize` decides on the rest, and the
    objective is measured on the fold. The variables are left as they were.

    Parameters
    ----------
    objective, constraints, cost
        As for `minimize`.
    ball : WassersteinBall, or another ball on scenarios
        Its own radius is ignored.
    radii : array_like
        The candidates.
    folds : int
    reliability : float, optional
        By default the radius with the best held-out value wins. With this, the least radius
        whose worst case covers the held-out value in this share of the folds. That also suits
        a fixed loss, whose held-out value does not depend on the radius.
    seed : int, optional
        Shuffles the scenarios. By default each fold is a consecutive run, as a time series needs.

    Examples
    --------
    >>> claims = dro.datasets.danish_fire()
    >>> ball = dro.WassersteinBall(claims, radius=0)
    >>> dro.holdout_radius(dro.Mean(), ball, [0.1, 0.3, 1, 3], reliability=1)
    Holdout(radius=1, 4 radii, 5 folds)
    """
    whole = checked_set(ball).baseline
    if not isinstance(ball, Ball) or not isinstance(whole, Discrete):
        raise InputError(f"ball must be one ball around a sample, not {ball!r}.")
    sizes = np.unique(checks.finite_array("radii", radii))
    if np.ndim(radii) != 1 or sizes[0] < 0:
        raise InputError(
            f"radii must be a list of non-negative numbers, not {checks.brief(radii)}."
        )
    order = np.flatnonzero(whole.probs)
    folds = int(checks.number("folds", checks.count("folds", folds, 2), 2, len(order)))
    if seed is not None:
        order = np.random.default_rng(checks.count("seed", seed, 0)).permutation(order)
    risk = as_risk(objective, ball.with_radius(0.0))
    cost, constraints = checked_cost(cost), checked_constraints(constraints)
    if len(risks_in(risk, cost, constraints)) > 1:
        raise UnsupportedError(
            "A worst_case in the constraints or the cost would see the held-out scenarios. "
            "Validate the radius without it."
        )
    if reliability is not None:
        reliability = checks.number("reliability", reliability, 0, 1)
    elif all(loss.is_constant() for loss in risk.expressions):
        raise InputError("With no decision to make, all radii do equally well: give reliability.")

    promised, realised = np.empty((2, len(sizes), folds))
    with variables_restored([*risk.expressions, cost, *constraints], always=True):
        for fold, held in enumerate(track(np.array_split(order, folds), "folds")):
            seen = np.setdiff1d(np.arange(len(whole)), held)
            (training, sample), (test, unseen) = _on(risk, whole, seen), _on(risk, whole, held)
            smaller = _around(ball, sample, seen)
            for k, radius in enumerate(sizes.tolist()):
                decision = minimize(training, smaller.with_radius(radius), constraints, cost=cost)
                promised[k, fold] = decision.value
                realised[k, fold] = test.evaluate(unseen) + cost.value
    chosen = _chosen(promised, realised, reliability)
    if chosen is None:
        raise InputError(
            f"No radius up to {sizes[-1]:g} has a reliability of {reliability:g}: add larger radii."
        )
    sizes, promised, realised = map(checks.read_only, (sizes, promised, realised))
    return Holdout(float(sizes[chosen]), sizes, promised, realised)


def _on(risk: Risk, whole: Discrete, rows: Array) -> tuple[Objective, Discrete]:
    """The objective and the sample, on some of the scenarios."""
    part = Discrete(whole.values[rows]).reweighted(whole.probs[rows])
    return mapped(risk.objective, lambda loss: risk.on_rows(loss, rows)), part


def _around(ball: Ball, sample: Discrete, rows: Array) -> Ball:
    """The same kind of ball around some of its scenarios."""
    smaller = ball._with(baseline=sample)
    for name in [
        name for name in vars(smaller) if isinstance(getattr(type(ball), name, 0), cached_property)
    ]:
        del vars(smaller)[name]  # cached for the whole sample
    weights = getattr(ball, "weights", None)
    return smaller if weights is None else smaller._with(weights=weights[rows])


def _chosen(promised: Array, realised: Array, reliability: float | None) -> int | None:
    if reliability is not None:
        enough = (realised <= promised).mean(axis=1) >= reliability
        return int(enough.argmax()) if enough.any() else None
    means = realised.mean(axis=1)  # of radii that do equally well, the least
    return int((means <= means.min() + 1e-7 * np.abs(means).max()).argmax())
