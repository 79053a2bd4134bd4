"""Mixtures of competing models."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy

from dro import checks
from dro.checks import Array
from dro.distributions import Discrete, Distribution, Mixture, as_distribution
from dro.distributions.mixture import on_shared_points
from dro.errors import InputError, UnsupportedError
from dro.oracle import Extremum
from dro.sets.base import AmbiguitySet, probs_on


class ModelSet(AmbiguitySet):
    """All the mixtures of some competing models.

    Parameters
    ----------
    models : list or dict
        Each a `Discrete`, a sample or a scipy.stats distribution. Discrete models that list
        different scenarios are placed on the first one's, if it lists them all, and otherwise
        on their distinct values in rising order. Labelled columns are matched by label.

    Attributes
    ----------
    models : tuple of distributions
    names : tuple of str
        The keys of a dict, or else the positions.

    Examples
    --------
    >>> vendors = dro.ModelSet([dro.Discrete([0, 10], [0.9, 0.1]), dro.Discrete([0, 4])])
    >>> result = dro.robust_bound(dro.Mean(), vendors)
    >>> result.lower.value, result.upper.value
    (1.0, 2.0)
    """

    polyhedral = True
    models: tuple[Distribution, ...]
    names: tuple[str, ...]
    _scenarios: Discrete | None = None
    _table: Array  # one row of probabilities a model

    def __init__(self, models: Any) -> None:
        if not isinstance(models, Mapping | list | tuple) or len(models) == 0:
            raise InputError(
                f"models must be a list or dict of models, not {checks.brief(models)}."
            )
        named = dict(models) if isinstance(models, Mapping) else dict(enumerate(models))
        laws = tuple(as_distribution(model, f"models[{key!r}]") for key, model in named.items())
        laws = tuple(_in_column_order(law, laws[0]) for law in laws)
        self._set(models=laws, names=tuple(map(str, named)))
        listed = [law for law in laws if isinstance(law, Discrete)]
        if len(listed) < len(laws):
            return
        if len({law.values.shape[1:] for law in listed}) > 1:
            raise InputError("models must all have the same number of columns.")
        if all(law.same_scenarios(listed[0]) for law in listed):
            self._set(_scenarios=listed[0], _table=np.array([law.probs for law in listed]))
        else:
            scenarios, table, (places, *_) = on_shared_points(listed)
            if len(places) == len(set(places)) == len(scenarios):  # the first lists them all
                scenarios, table = listed[0], table[:, places]
            self._set(_scenarios=scenarios, _table=table)

    @property
    def scenarios(self) -> Discrete | None:
        return self._scenarios

    def restrict(self, q: Any, scenarios: Discrete) -> list[Any]:
        import cvxpy as cp

        if self._scenarios is None:
            raise UnsupportedError(
                f"{self!r} has no list of scenarios. Put each model on the same points with "
                "dro.discretize."
            )
        shares = cp.Variable(len(self.models), nonneg=True)
        return [q.size * (q - self._table.T @ shares) == 0, cp.sum(shares) == 1]

    def maximize(self, heights: Array, atol: float) -> Extremum | None:
        scenarios = self._scenarios
        if scenarios is None:
            return None
        top = float(heights.max())

        def means() -> Array:
            return np.asarray(top + self._table @ (heights - top))

        best, value = int(means().argmax()), float(means().max())
        return Extremum(
            value,
            value,
            lambda: scenarios.reweighted(self._table[best]),
            lambda: float(means().max()),
            "linear",
        )

    def violation(self, model: Distribution) -> float:
        if self._scenarios is not None:
            q = probs_on(self._scenarios, model)
            return math.inf if q is None else _distance_to_hull(self._table, q, 1)
        parts = model.components if isinstance(model, Mixture) else (model,)
        if all(any(part is law for law in self.models) for part in parts):
            return 0.0
        levels = np.linspace(0, 1, 202)[1:-1]
        points = np.concatenate([law.ppf(levels) for law in (*self.models, model)])
        tails = np.array([law.sf(points) for law in self.models])
        return _distance_to_hull(tails, model.sf(points), np.inf)

    def __repr__(self) -> str:
        if len(self.models) > 3:
            return f"ModelSet({len(self.models)} models)"
        return f"ModelSet([{', '.join(map(repr, self.models))}])"


def _in_column_order(model: Distribution, first: Distribution) -> Distribution:
    own, wanted = getattr(model, "columns", None), getattr(first, "columns", None)
    if own is None or wanted is None or own.equals(wanted) or not isinstance(model, Discrete):
        return model
    if not (own.is_unique and len(own) == len(wanted) and set(own) == set(wanted)):
        raise InputError(f"models must share their columns, not {list(wanted)} and {list(own)}.")
    reordered = Discrete(model.values[:, own.get_indexer(wanted)])
    return reordered._with(_weights=model._weights, index=model.index, columns=wanted)


def _distance_to_hull(table: Array, target: Array, norm: float) -> float:
    shares, _ = scipy.optimize.nnls(
        np.vstack([table.T, np.ones(len(table))]), np.append(target, 1.0), maxiter=100 * len(table)
    )
    return float(np.linalg.norm(shares @ table / shares.sum() - target, norm))
