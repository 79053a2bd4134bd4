"""Routes of one area, in the order in which they are tried."""

from dro.objectives.base import Objective
from dro.routes.request import Route
from dro.sets.base import AmbiguitySet


def restated(objective: Objective, ambiguity: AmbiguitySet) -> Objective:
    return objective


ROUTES: tuple[Route, ...] = ()
