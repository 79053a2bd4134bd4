"""Assumptions, and the bounds that any selection of them leaves."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from dro import checks
from dro.bound import robust_bound
from dro.distributions import Discrete, Distribution, Parametric
from dro.distributions.forms import Form
from dro.distributions.parametric import is_scipy
from dro.errors import DroError, InputError, UnsupportedError
from dro.results import Interval
from dro.routes.families.search import only_model
from dro.sets.ball import Ball
from dro.sets.base import AmbiguitySet, intersect
from dro.sets.models import ModelSet

MOST_REORDERED = 8


@dataclass(frozen=True, eq=False)
class Assumption:
    """One step on the way from what is certain to the adopted model.

    Parameters
    ----------
    name : str
    ambiguity : set, distribution, pair or Interval
        What this step assumes, on top of the steps before it. A distribution assumes that very
        model. A (lower, upper) pair or an `Interval` gives bounds that were computed elsewhere,
        for this step and the earlier ones together.
    credibility : float
        The probability that the assumption holds, given that the earlier ones do.
    """

    name: str
    ambiguity: Any
    credibility: float = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.name, str):
            raise InputError(f"name must be text, and comes first, not {checks.brief(self.name)}.")
        given = self.ambiguity
        if isinstance(given, Interval):
            given = given.lower.value, given.upper.value
        elif isinstance(given, Distribution) or is_scipy(given):
            given = ModelSet([given])
        elif not isinstance(given, AmbiguitySet):
            if not isinstance(given, tuple | list | float | int | np.ndarray):
                raise InputError(
                    f"ambiguity of {self.name!r} must be a set, a distribution or a "
                    f"(lower, upper) pair, not {checks.brief(given)}."
                )
            given = checks.interval(f"the bounds of {self.name!r}", given)
        object.__setattr__(self, "ambiguity", given)
        object.__setattr__(
            self, "credibility", checks.number("credibility", self.credibility, 0, 1)
        )


class Selections:
    """The bounds on one objective under selections of the assumptions, each computed once.

    Attributes
    ----------
    own : list
        Each assumption's sets, less any that it repeats from earlier ones; None for given bounds.
    """

    def __init__(self, objective: Any, assumptions: Sequence[Assumption]) -> None:
        self.objective = objective
        self.own: list[list[AmbiguitySet] | None] = []
        self._known: dict[frozenset[int], Interval] = {}
        seen: list[AmbiguitySet] = []
        for assumption in assumptions:
            if not isinstance(assumption.ambiguity, AmbiguitySet):
                self.own.append(None)
                continue
            parts = assumption.ambiguity.fixed().parts
            self.own.append(new := [p for p in parts if not any(_alike(p, q) for q in seen)])
            seen += new

    def parts(self, chosen: Iterable[int]) -> list[AmbiguitySet]:
        """The chosen assumptions' sets, less any ball that holds a smaller one of its kind."""
        parts = [part for k in sorted(chosen) for part in self.own[k] or ()]
        return [part for part in parts if not any(_inside(other, part) for other in parts)]

    def only(self, chosen: Iterable[int]) -> Distribution | None:
        """The one model that these assumptions leave, if one of them names it."""
        return only_model(self.parts(chosen))

    def bounds(self, chosen: Iterable[int]) -> Interval:
        parts = self.parts(chosen)
        if (key := frozenset(map(id, parts))) not in self._known:
            try:
                self._known[key] = robust_bound(self.objective, intersect(parts))
            except UnsupportedError:
                if (found := self._by_one_part(parts)) is None:
                    raise
                self._known[key] = found
        return self._known[key]

    def _by_one_part(self, parts: Sequence[AmbiguitySet]) -> Interval | None:
        """One set's bounds are those of the intersection, if its extremes lie in all the others."""
        for part in parts[::-1] if len(parts) > 1 else ():
            with suppress(DroError):
                found = robust_bound(self.objective, part)
                models = [bound.distribution if bound.sharp else None for bound in found]
                others = intersect([other for other in parts if other is not part])
                if all(model is not None and others.violation(model) <= 1e-9 for model in models):
                    return found
        return None

    def averaged(self, base: int, widths: Sequence[float]) -> list[float]:
        """Each later assumption's share of the width at `base`, averaged over all their orders."""
        if None in self.own:
            raise UnsupportedError(
                "Reordering needs every assumption as a set: given bounds hold for one order only."
            )
        # Taken early, the adopted model itself would claim all that is left. So it stays last.
        later = range(base + 1, len(self.own))
        movable = [k for k in later if self.only(range(k + 1)) is None]
        if (size := len(movable)) > MOST_REORDERED:
            raise UnsupportedError(
                f"Reordering covers at most {MOST_REORDERED} assumptions, not {size}. "
                "Join some of them with &."
            )

        def width(chosen: Sequence[int]) -> float:
            lower, upper = self.bounds([*range(base + 1), *chosen])
            return min(upper.value - lower.value, widths[base])

        def gain(k: int) -> float:
            others = [other for other in movable if other != k]
            return sum(
                (width(before) - width([*before, k])) / (size * math.comb(size - 1, count))
                for count in range(size)
                for before in combinations(others, count)
            )

        gains = [gain(k) if k in movable else widths[k - 1] - widths[k] for k in later]
        return [max(each, 0.0) / widths[base] if widths[base] else 0.0 for each in gains]


def _inside(small: AmbiguitySet, large: AmbiguitySet) -> bool:
    if not (isinstance(small, Ball) and isinstance(large, Ball) and small.radius < large.radius):
        return False
    return _alike(small.with_radius(large.radius), large)


def _alike(a: Any, b: Any) -> bool:
    """Whether two sets, or two of their ingredients, were built from equal arguments."""
    if a is b or type(a) is not type(b):
        return a is b
    if isinstance(a, Discrete):
        return a.same_scenarios(b) and np.array_equal(a.probs, b.probs)
    if isinstance(a, Parametric):
        return a.law is b.law or (repr(a) == repr(b) and a.ppf(0.3) == b.ppf(0.3))
    if isinstance(a, Form):
        return a.same_as(b)
    if isinstance(a, AmbiguitySet):
        return _alike(vars(a), vars(b))
    if isinstance(a, dict):
        return a.keys() == b.keys() and all(_alike(a[key], b[key]) for key in a)
    if isinstance(a, tuple | list):
        return len(a) == len(b) and all(map(_alike, a, b))
    return isinstance(a, float | int | str | np.ndarray) and np.array_equal(a, b)
