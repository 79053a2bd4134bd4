"""Parametric families as sets."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy

from dro import checks
from dro.checks import Array
from dro.distributions import Discrete, Distribution
from dro.distributions.forms import Form, Range, Values
from dro.distributions.scipy_forms import ScipyForm, as_form
from dro.errors import EmptySetError, InputError, UnsupportedError
from dro.sets.base import AmbiguitySet
from dro.sets.chart import Chart
from dro.solvers.search import cloud

MOST_PARAMETERS = 5

_LEVELS = np.concatenate([[1e-5, 1e-3], np.linspace(0.02, 0.98, 25), [1 - 1e-3, 1 - 1e-5]])


class Region(NamedTuple):
    """A confidence region: the parameters at which `slack` is not negative."""

    label: str
    slack: Callable[[Values], Array]


class Family(AmbiguitySet):
    """All the distributions of one parametric form, such as all gamma distributions.

    The set is not convex. `robust_bound` searches its parameters, and labels the result "local".
    Intersect it with `Moments` or any other set to narrow it.

    Parameters
    ----------
    family : scipy.stats family or function
        Such as `scipy.stats.gamma`, or a function from named parameters to a distribution.
    **parameters : float, pair or None
        A number fixes a parameter. A (lower, upper) pair is a range, with None for an open end,
        and None frees it. What is not given is free, except that `loc` is zero for a family
        that starts at a fixed point (gamma, but not normal or uniform), and `scale` is one for
        a family with shapes on a fixed interval (beta). At most five may be free.

    Attributes
    ----------
    ranges : dict
        The (lower, upper) range of each parameter.

    Examples
    --------
    >>> from scipy import stats
    >>> exponentials = dro.Family(stats.expon) & dro.Moments(mean=(8, 12))
    >>> dro.robust_bound(dro.VaR(0.75), exponentials)
    Interval(lower=11.09035, upper=16.63553)
    """

    form: Form
    ranges: dict[str, Range]
    regions: tuple[Region, ...] = ()

    def __init__(self, family: Any, /, **parameters: Any) -> None:
        form = as_form(family, parameters)
        form.known(parameters)
        ranges = {}
        for name, (least, most) in form.domains.items():
            given = parameters.get(name, form.defaults.get(name))
            low, high = (least, most) if given is None else checks.interval(name, given)
            ranges[name] = max(low, least), min(high, most)
            if low > most or high < least or (low < high and (low == most or high == least)):
                raise InputError(
                    f"{name} of {form.name} lies between {least:g} and {most:g}, "
                    f"so it cannot be {checks.brief(given)}."
                )
            if name in form.whole and low < high:
                raise InputError(f"{name} of {form.name} is a whole number: give it one value.")
        self._set(form=form, ranges=ranges)
        if len(self.free) > MOST_PARAMETERS:
            raise UnsupportedError(
                f"A search covers at most {MOST_PARAMETERS} free parameters, and {form.name} has "
                f"{len(self.free)}. Fix some of them."
            )
        if not self.free:
            form.member({name: low for name, (low, _) in ranges.items()})

    @property
    def free(self) -> list[str]:
        """The parameters that are not fixed."""
        return [name for name, (low, high) in self.ranges.items() if low < high]

    def narrowed(self, other: "Family") -> "Family":
        """The members that also lie in the ranges and regions of another set of the same form."""
        ranges = {
            name: (max(low, other.ranges[name][0]), min(high, other.ranges[name][1]))
            for name, (low, high) in self.ranges.items()
        }
        if any(low > high for low, high in ranges.values()):
            raise EmptySetError(conflict=[repr(self), repr(other)])
        return self._with(ranges=ranges, regions=self.regions + other.regions)

    def restrict(self, q: Any, scenarios: Discrete) -> list[Any]:
        raise UnsupportedError(
            f"{self!r} is not convex, so it has no cvxpy constraints. Use robust_bound, or put "
            "some of its members on scenarios with dro.discretize and form a ModelSet."
        )

    def violation(self, model: Distribution) -> float:
        values = self.form.parameters_of(model)
        breaches = [0.0]
        if values is None:
            distance, values = self._nearest(model.law_of(None))
            breaches.append(distance)
        for name, (low, high) in self.ranges.items():
            if (miss := max(low - values[name], values[name] - high)) > 0:
                size = max(abs(values[name]), abs(low if values[name] < low else high))
                located = name == "loc" and isinstance(self.form, ScipyForm)
                breaches.append(miss / (values.get("scale", 1.0) if located else size))
        columns = {name: np.array([value]) for name, value in values.items()}
        breaches += [-float(region.slack(columns)[0]) for region in self.regions]
        return math.inf if np.isnan(breaches).any() else max(breaches)

    def misfit(self, model: Distribution) -> float:
        """The largest gap between a model's probabilities and those of the nearest of this form."""
        return self._nearest(model.law_of(None))[0]

    def __repr__(self) -> str:
        words = [self.form.name]
        for name, (low, high) in self.ranges.items():
            default = self.form.defaults.get(name)
            if (low, high) == (self.form.domains[name] if default is None else (default, default)):
                continue
            ends = [f"{end:.7g}" if math.isfinite(end) else "None" for end in (low, high)]
            if low == high:
                words.append(f"{name}={ends[0]}")
            elif not self.regions:  # a region's ranges only enclose it
                words.append(f"{name}=({ends[0]}, {ends[1]})")
        return f"Family({', '.join(words + [region.label for region in self.regions])})"

    def _nearest(self, law: Distribution) -> tuple[float, dict[str, float]]:
        """The member whose probabilities are closest to a law's, and how far apart they are."""
        quantiles = np.asarray(law.ppf(_LEVELS), dtype=float)
        spread = float(quantiles[-5] - quantiles[4]) or 1.0
        # Just below each quantile too, so that an atom cannot pass for a density.
        points = np.append(quantiles, np.nextafter(quantiles, -np.inf))
        target = law.cdf(points)
        ranges = self.ranges
        if isinstance(self.form, ScipyForm):  # an exact match outside the ranges says most
            ranges = ranges | {name: self.form.domains[name] for name in self.free}
        chart = Chart(self.form, ranges, near=(float(np.median(quantiles)), spread))

        def gaps(places: Array) -> Array:
            values, _ = chart.place(places, summarise=False)
            return np.nan_to_num(self._cdfs(values, points) - target, nan=1.0)

        place = np.zeros(0)
        if size := len(chart.axes):
            sample = cloud(size, 512 if isinstance(self.form, ScipyForm) else 64)
            fits = []
            for start in sample[np.argsort((gaps(sample) ** 2).sum(axis=1))[:3]]:
                fits.append(_least_squares(gaps, start))
                if np.abs(fits[-1].fun).max() < 1e-10:
                    break
            place = min(fits, key=lambda fit: fit.cost).x
        values, _ = chart.place(place[None], summarise=False)
        distance = float(np.abs(gaps(place[None])).max())
        return distance, {name: float(column[0]) for name, column in values.items()}

    def _cdfs(self, values: Values, points: Array) -> Array:
        """One row a member."""
        if isinstance(self.form, ScipyForm):
            return self.form.call("cdf", {k: v[:, None] for k, v in values.items()}, points)
        members = self.form.members(values)
        return np.array([points * np.nan if m is None else m.cdf(points) for m in members])


def _least_squares(gaps: Callable[[Array], Array], start: Array) -> Any:
    def jacobian(place: Array) -> Array:
        moves = np.diag(np.where(place > 0.5, -1e-9, 1e-9))
        table = gaps(np.vstack([place, place + moves]))
        return (table[1:] - table[0]).T / moves.diagonal()

    with np.errstate(all="ignore"):
        return scipy.optimize.least_squares(
            lambda place: gaps(place[None])[0],
            start,
            jacobian,
            bounds=(0, 1),
            method="dogbox",
            xtol=1e-14,
            gtol=1e-14,
            max_nfev=60,
        )
