"""Coordinates in which to search a parametric family."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy

from dro.checks import Array
from dro.distributions.forms import LINE, Form, Range, Summary
from dro.distributions.scipy_forms import ScipyForm

POSITIVE = (0.0, math.inf)

_SHAPE_REACH = math.log(1e6)  # further out, scipy's formulas start to lose their digits
_SIZE_REACH = math.log(1e15)


class Line(NamedTuple):
    """A map from the whole line onto a parameter's domain."""

    domain: Range
    centre: float = 0.0
    unit: float = 1.0

    def value(self, t: Any) -> Any:
        low, high = self.domain
        if math.isfinite(high - low):
            return low + (high - low) * scipy.special.expit(t)
        if self.domain == LINE:
            return self.centre + self.unit * np.sinh(t)
        return low + self.unit * np.exp(t) if math.isfinite(low) else high - self.unit * np.exp(-t)

    def slope(self, t: float) -> float:
        low, high = self.domain
        if math.isfinite(high - low):
            return (high - low) / (2 + 2 * math.cosh(t))
        if self.domain == LINE:
            return self.unit * math.cosh(t)
        return self.unit * math.exp(t if math.isfinite(low) else -t)

    def place(self, x: float) -> float:
        low, high = self.domain
        if self.domain == LINE:
            return math.asinh((x - self.centre) / self.unit)
        if not low < x < high:
            return -math.inf if x <= low else math.inf
        left = math.log((x - low) / self.unit) if math.isfinite(low) else 0.0
        return left - (math.log((high - x) / self.unit) if math.isfinite(high) else 0.0)


class Axis:
    """A map from [0, 1] onto a range. Past an open end it goes on towards that end."""

    def __init__(self, name: str, limits: Range, line: Line, reach: float) -> None:
        if line.domain == LINE and math.isfinite(width := limits[1] - limits[0]):
            line = Line(LINE, limits[0] + width / 2, width)
        elif line.domain == LINE and limits != LINE:
            end = limits[math.isinf(limits[0])]
            line = line._replace(centre=end)
        self.name, self.limits, self.line = name, limits, line
        first, last = map(line.place, limits)
        self.open = math.isinf(first), math.isinf(last)
        self.first = min(last, 0.0) - reach if self.open[0] else first
        self.last = max(first, 0.0) + reach if self.open[1] else last

    def value(self, share: Array) -> Array:
        inside = np.clip(
            self.line.value(self.first + share * (self.last - self.first)), *self.limits
        )
        for end in (0, 1):  # a closed end is met exactly
            if not self.open[end]:
                inside = np.where(share == end, self.limits[end], inside)
        return inside


class Chart:
    """Maps the unit cube onto the members of a family.

    Where the moments are narrower than the ranges of `loc` and `scale`, they take the place of
    those parameters. A given mean or standard deviation then holds exactly, in any units.

    Attributes
    ----------
    axes
        One for each quantity that is free to move.
    left
        The ranges that the coordinates do not enforce, by parameter, "_mean" or "_std".
    """

    def __init__(
        self,
        form: Form,
        ranges: Mapping[str, Range],
        mean: Range = LINE,
        std: Range = POSITIVE,
        near: tuple[float, float] = (0.0, 1.0),
    ) -> None:
        self.form = form
        self.axes: list[Axis] = []
        self.pinned: dict[str, float] = {}
        self.left = {**ranges, "_mean": mean, "_std": std}
        self.scaled = isinstance(form, ScipyForm) and not form.lattice
        for name, domain in form.domains.items():
            if not (self.scaled and name in ("loc", "scale")):
                # A shape of either sign is an exponent, which overflows much sooner.
                exponent = domain == LINE and isinstance(form, ScipyForm)
                self._add(name, Line(domain), 5.0 if exponent else _SHAPE_REACH)
        if self.scaled:
            self._add_size_and_place(*near)
        whole = {**form.domains, "_mean": LINE, "_std": POSITIVE}
        self.left = {name: limits for name, limits in self.left.items() if limits != whole[name]}

    def place(self, points: Array, summarise: bool) -> tuple[dict[str, Array], Summary | None]:
        """The parameters at each point, and the members' summary if it is wanted or at hand."""
        with np.errstate(all="ignore"):
            at = {name: np.full(len(points), value) for name, value in self.pinned.items()}
            at |= {axis.name: axis.value(points[:, k]) for k, axis in enumerate(self.axes)}
            if not self.scaled:
                at = {name: at[name] for name in self.form.domains}
                return at, self.form.summary(at) if summarise else None
            shapes = {name: at[name] for name in self.form.domains if name not in ("loc", "scale")}
            unit = self.form.summary({**shapes, "loc": np.zeros(len(points))})
            if self.size == "_mean":
                scale = (at["_mean"] - self.pinned["loc"]) / unit.mean
            else:
                # The size of a law that is pinned at one end includes its distance from there.
                bulk = unit.spread + np.abs(unit.median) * ("loc" in self.pinned)
                scale = at[self.size] / {"scale": 1.0, "_std": unit.std, "_size": bulk}[self.size]
            scale = np.where((scale > 1e-290) & (scale < 1e290), scale, np.nan)
            offset = 0.0 if self.position == "loc" else getattr(unit, self.position[1:])
            loc = at[self.position] - scale * offset
            # Past this, rounding the location moves the law by more than the tolerance.
            held = (offset == 0) | (np.abs(offset) <= 1e7 * unit.spread)
            loc = np.where(held, loc, np.nan)
            return {**shapes, "loc": loc, "scale": scale}, unit.moved(loc, scale)

    def _add(self, name: str, line: Line, reach: float) -> None:
        low, high = self.left.pop(name, line.domain)
        if low == high:
            self.pinned[name] = low
        else:
            self.axes.append(Axis(name, (low, high), line, reach))

    def _add_size_and_place(self, centre: float, unit: float) -> None:
        left = self.left
        start, (least, most) = left["loc"][0], left["_mean"]
        sizes = {"scale": left["scale"], "_std": left["_std"]}
        if start == left["loc"][1] and self.form.source.a >= 0 and most > start:
            sizes["_mean"] = max(least - start, 0.0), most - start
        self.size = min(sizes, key=lambda name: _log_width(sizes[name]))
        if sizes[self.size] == POSITIVE:
            self.size = "_size"
        ends = [end for end in sizes.get(self.size, ()) if 0 < end < math.inf]
        unit = ends[0] if ends else unit
        if self.size == "_mean":
            left["_mean"] = max(least, start), most
        floor = start if self.size == "_mean" else 0.0
        self._add(self.size, Line((floor, math.inf), unit=unit), _SIZE_REACH)

        places = {name: left[name] for name in ("loc", "_mean") if left.get(name, LINE) != LINE}
        self.position = min(places, key=lambda k: places[k][1] - places[k][0], default="_median")
        self._add(self.position, Line(LINE, centre, unit), _SIZE_REACH)


def _log_width(limits: Range) -> tuple[int, float]:
    """Orders ranges of positive numbers: first by their open ends, then by their ratio."""
    low, high = limits
    open_ends = (low == 0) + (high == math.inf)
    return open_ends, 0.0 if open_ends else high / low
