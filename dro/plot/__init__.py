"""Pictures of results. Each function takes a matplotlib Axes, or None, and returns it."""

from typing import Any

from dro import checks
from dro.model_risk.assessment import Assessment
from dro.model_risk.most_dangerous import MostDangerous
from dro.model_risk.ranking import Ranking
from dro.plot import comparisons, laws
from dro.plot.laws import models
from dro.results import Bound, Curve, Interval

__all__ = ["draw", "models"]


def draw(
    result: Bound | Interval | Curve | MostDangerous | Ranking | Assessment,
    ax: Any = None,
    kind: str | None = None,
) -> Any:
    """What a result's own `plot` method draws.

    Parameters
    ----------
    kind : str, optional
        For a `Bound`, an `Interval` or a `MostDangerous`: "exceedance" (the default),
        "return-period", "distribution" or "ratio". A `Curve` has "radius", a `Ranking` "options"
        and an `Assessment` "ladder".
    """
    if isinstance(result, Assessment):
        checks.choice("kind", "ladder" if kind is None else kind, ["ladder"])
        return comparisons.ladder(result, ax)
    if isinstance(result, Curve):
        checks.choice("kind", "radius" if kind is None else kind, ["radius"])
        return comparisons.against_radius(result, ax)
    if isinstance(result, Ranking):
        checks.choice("kind", "options" if kind is None else kind, ["options"])
        return comparisons.options(result, ax)
    kind = checks.choice("kind", "exceedance" if kind is None else kind, laws.KINDS)
    if isinstance(result, MostDangerous):
        return laws.of_most_dangerous(result, ax, kind)
    return laws.of_bounds([result] if isinstance(result, Bound) else list(result), ax, kind)
