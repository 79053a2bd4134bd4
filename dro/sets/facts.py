"""An intersection of moment and shape constraints on a continuous support, in one record."""

import math
from typing import NamedTuple

from dro.errors import EmptySetError, InputError, UnsupportedError
from dro.sets.base import AmbiguitySet
from dro.sets.moments import Moment, Moments
from dro.sets.unimodal import Unimodal


class Facts(NamedTuple):
    """What is known about the law of the loss.

    Attributes
    ----------
    moments
        All the `Moments` in one.
    others
        Every `Moment`.
    unimodal, mode
        Whether there is a single peak, and where, if that is given.
    """

    moments: Moments
    others: tuple[Moment, ...]
    unimodal: bool
    mode: float | None


def gather(whole: AmbiguitySet) -> Facts | None:
    """The facts that a set consists of; None if it has scenarios or any other kind of part."""
    parts = whole.parts
    if whole.scenarios is not None:
        return None
    if not all(isinstance(part, Moments | Moment | Unimodal) for part in parts):
        return None
    shapes = [part for part in parts if isinstance(part, Unimodal)]
    modes = {shape.mode for shape in shapes if shape.mode is not None}
    if len(modes) > 1:
        raise UnsupportedError(f"{whole!r} gives more than one mode. Keep one of them.")
    moments = _merged([part for part in parts if isinstance(part, Moments)])
    others = tuple(part for part in parts if isinstance(part, Moment))
    for part in others:
        if not all(quantity is None or callable(quantity) for quantity in (part.f, part.given)):
            raise InputError(
                f"{part!r} gives one number a scenario, but the set has no list of scenarios. "
                "Use a function of the value, or add Moments(support=values)."
            )
    return Facts(moments, others, bool(shapes), min(modes, default=None))


def _merged(parts: list[Moments]) -> Moments:
    if len(parts) <= 1:
        return parts[0] if parts else Moments()
    limits = {}
    for name in ("mean", "std", "support"):
        lows, highs = zip(*(getattr(part, name) for part in parts), strict=True)
        limits[name] = max(lows), min(highs)
        if max(lows) > min(highs):
            raise EmptySetError
    boxes = {part.box for part in parts if part.box is not None}
    if len(boxes) > 1:
        raise UnsupportedError("Give the support as one box, not as several.")
    spread = [part for part in parts if part.std != (0.0, math.inf)]
    relaxed = bool(spread) and all(part._relaxed for part in spread)
    return parts[0]._with(**limits, box=min(boxes, default=None), _relaxed=relaxed)
