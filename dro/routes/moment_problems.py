"""Routes of one area, in the order in which they are tried."""

from dro.routes.request import Route

ROUTES: tuple[Route, ...] = ()
