"""Options ranked under several views of the doubt (Major, Wang and Woolstenhulme, section 5)."""

import importlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

import numpy as np

from dro import checks
from dro.bound import checked_set, robust_bound
from dro.checks import Array
from dro.errors import DroError, InputError
from dro.model_risk.credibility import METHODS
from dro.model_risk.most_dangerous import MostDangerous, most_dangerous
from dro.objectives.expectation import as_objective
from dro.progress import track
from dro.results import Bound, Result
from dro.sets.base import AmbiguitySet


@dataclass(frozen=True, eq=False, repr=False)
class Ranking(Result):
    """The value of each option under each view. Less is better.

    Attributes
    ----------
    options : tuple
        The names, in the order given.
    views : tuple of str
        Such as "baseline", "worst plausible" and "most dangerous (likelihood)".
    values, ranks : ndarray of shape (options, views)
        Rank 1 is the best. Values that agree to nine digits share a rank.
    results : mapping
        By (option, view), the `Bound` or `MostDangerous` behind each value but the baseline's.
    """

    options: tuple[Any, ...]
    views: tuple[str, ...]
    values: Array
    ranks: Array
    results: Mapping[tuple[Any, str], Bound | MostDangerous] = field(repr=False)

    @property
    def best(self) -> dict[str, Any]:
        """The best option under each view; the first given, if several tie."""
        firsts = self.ranks.argmin(axis=0)
        return {view: self.options[at] for view, at in zip(self.views, firsts, strict=True)}

    def verify(self) -> bool:
        """Verify every result."""
        return all(result.verify() for result in self.results.values())

    def __repr__(self) -> str:
        return importlib.import_module("dro.display").text(self)


def rank_options(
    options: Any,
    ambiguity: AmbiguitySet,
    n: float | None = None,
    methods: str | Sequence[str] = ("likelihood", "significance"),
) -> Ranking:
    """Compare options under the baseline, the worst plausible and the most dangerous models.

    Each option meets its own worst models.

    Parameters
    ----------
    options : dict or DataFrame
        From a name to an objective. An array, a column or a function stands for its mean.
    ambiguity : set
        The plausible models. Its baseline, if it has one, gives the other views.
    n : float, optional
        The number of observations behind the baseline. It adds the most dangerous models.
    methods : str or list of str
        The methods of `most_dangerous` to show, given n.

    Examples
    --------
    >>> ball = dro.KLBall(dro.Discrete([0, 1, 10], [0.88, 0.10, 0.02]), radius=0.02)
    >>> dro.rank_options({"bare": [0, 1, 10], "insured": [0.2, 1.2, 2.2]}, ball).best
    {'baseline': 'bare', 'worst plausible': 'insured'}
    """
    if not hasattr(options, "items") or not (pairs := list(options.items())):
        raise InputError(
            f"options must be a dict from names to objectives, not {checks.brief(options)}."
        )
    names = tuple(name for name, _ in pairs)
    if len(set(names)) < len(names):
        raise InputError(f"options must have distinct names, not {checks.brief(names)}.")
    baseline = checked_set(ambiguity).baseline
    listed: Sequence[Any] = methods if isinstance(methods, list | tuple) else [methods]
    weights = {f"most dangerous ({checks.choice('methods', m, METHODS)})": m for m in listed}
    if n is not None and baseline is None:
        raise InputError(f"n needs a set with a baseline, and {ambiguity!r} has none.")

    results: dict[tuple[Any, str], Bound | MostDangerous] = {}
    rows = []
    for name, given in track(pairs, "options"):
        try:
            objective = as_objective(given)
            own: dict[str, Bound | MostDangerous]
            own = {"worst plausible": robust_bound(objective, ambiguity, "max")}
            if n is not None:
                own |= {v: most_dangerous(objective, baseline, n, m) for v, m in weights.items()}
        except DroError as error:
            error.add_note(f"The option was {name!r}.")
            raise
        results |= {(name, view): result for view, result in own.items()}
        row = {} if baseline is None else {"baseline": objective.evaluate(baseline)}
        rows.append(row | {view: result.value for view, result in own.items()})
    values = np.array([list(row.values()) for row in rows])
    ranks = np.column_stack([_ranks(column) for column in values.T])
    return Ranking(
        names,
        tuple(rows[0]),
        checks.read_only(values),
        checks.read_only(ranks),
        MappingProxyType(results),
    )


def _ranks(values: Array) -> Array:
    """One more than the number of values that are clearly less."""
    clearly_below = values * (1 - 1e-9 * np.sign(values))
    return np.asarray(1 + np.searchsorted(np.sort(values), clearly_below))
