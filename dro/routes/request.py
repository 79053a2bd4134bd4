"""One call of `robust_bound`, as the routes see it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias, TypeVar

from dro.checks import Sign
from dro.objectives.base import Objective
from dro.oracle import Extremum, Oracle
from dro.sets.base import AmbiguitySet

T = TypeVar("T")


@dataclass
class Request:
    """An objective, a set, and how to solve.

    Attributes
    ----------
    solve
        Runs the whole table of routes, for a route that reduces its problem to others.
    tol
        None leaves the choice to the route.
    cache
        Work that both senses share.
    shared
        Work that all the radii of a sweep share; None outside a sweep.
    """

    objective: Objective
    ambiguity: AmbiguitySet
    solve: Callable[["Request", Sign], Extremum]
    method: str = "auto"
    solver: str | None = None
    tol: float | None = None
    cache: dict[str, Any] = field(default_factory=dict)
    shared: dict[str, Any] | None = None

    def allows(self, *methods: str) -> bool:
        """Whether a route under one of these names may answer."""
        return self.method == "auto" or self.method in methods

    def remembered(self, key: str, build: Callable[[], T]) -> T:
        if key not in self.cache:
            self.cache[key] = build()
        value: T = self.cache[key]
        return value

    def changed(self, **fields: Any) -> "Request":
        """A related problem, with nothing cached."""
        return replace(self, **{"cache": {}, "shared": None, **fields})

    def ask(self, oracle: Oracle, sign: Sign) -> Extremum:
        """The objective's extreme over an oracle's set."""
        return self.objective.extremize(oracle, sign, self.tol or oracle.tol)


Route: TypeAlias = Callable[[Request, Sign], Extremum | None]
"""Answers with the maximum (sign 1) or the minimum (sign -1), or None if it does not apply."""
