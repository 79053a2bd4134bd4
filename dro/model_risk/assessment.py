"""What `assess_model_risk` returns."""

import importlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from dro import checks
from dro.checks import Array, Displayed
from dro.errors import InputError, UnsupportedError
from dro.model_risk.assumptions import Selections
from dro.results import Interval


@dataclass(frozen=True)
class Step:
    """The bounds under one assumption and all those before it.

    Attributes
    ----------
    guarantee : str
        The weaker of the two bounds' own, or "given".
    interval : Interval or None
        The full result, where `robust_bound` computed one.
    """

    name: str
    lower: float
    upper: float
    credibility: float
    guarantee: str
    interval: Interval | None = field(repr=False, compare=False)

    @property
    def width(self) -> float:
        return self.upper - self.lower


@dataclass(frozen=True, eq=False, repr=False)
class Assessment(Displayed):
    """The model risk in one figure.

    Attributes
    ----------
    steps : tuple of Step
    adopted : float
        The objective under the adopted model.
    lower, upper : float
        The credibility-based bounds: each step's bounds, weighted by the probability that it is
        the last to hold.
    am, rm : float
        The absolute and relative measures of Barrieu and Scandolo, under the leading steps that
        have credibility one: upper - adopted, over |adopted| and over upper - lower.
    cam, crm : float
        The same two from the credibility-based bounds.
    contributions, cumulative : ndarray
        The share of the previous step's width that each step removes, and the share of the first
        finite width that has gone so far. A step that makes the width finite contributes one.
        NaN marks a step with nothing to compare.
    """

    steps: tuple[Step, ...]
    adopted: float
    _selections: Selections

    @property
    def lower(self) -> float:
        return self._credible([step.lower for step in self.steps])

    @property
    def upper(self) -> float:
        return self._credible([step.upper for step in self.steps])

    @property
    def am(self) -> float:
        return _ratio(self._trusted.upper - self.adopted, abs(self.adopted))

    @property
    def rm(self) -> float:
        return self._relative(self._trusted.lower, self._trusted.upper)

    @property
    def cam(self) -> float:
        return _ratio(self.upper - self.adopted, abs(self.adopted))

    @property
    def crm(self) -> float:
        return self._relative(self.lower, self.upper)

    @property
    def contributions(self) -> Array:
        return np.array([math.nan, *(_removed(a.width, b.width) for a, b in pairwise(self.steps))])

    @property
    def cumulative(self) -> Array:
        base = self._base
        later = [_removed(self.steps[base].width, step.width) for step in self.steps[base + 1 :]]
        return np.array([math.nan] * (base + 1) + later)

    def averaged_contributions(self) -> dict[str, float]:
        """Each assumption's share of the first finite width, averaged over all their orders.

        These Shapley values add up to the last cumulative contribution. The steps up to that
        width stay first, and the adopted model stays last. It takes bounds for every selection
        of the others, of which there may be at most eight.
        """
        shares = self._selections.averaged(self._base, [step.width for step in self.steps])
        return {
            s.name: share for s, share in zip(self.steps[self._base + 1 :], shares, strict=True)
        }

    def capital(
        self, power: float | None = None, *, function: Callable[[float], float] | None = None
    ) -> float:
        """The model risk capital, f(crm) * (upper - lower).

        Parameters
        ----------
        power : float, optional
            f(x) = x^power. The default, one, gives upper - adopted; more asks for less.
        function : callable, optional
            Any continuous increasing function on [0, 1], which is rescaled to run from 0 to 1.
        """
        if function is not None and power is not None:
            raise InputError("Give a power or a function, but not both.")
        exponent = 1.0 if power is None else checks.positive("power", power)
        share = _admissible(function) if function is not None else lambda x: x**exponent
        if self.upper == math.inf or (function is None and exponent == 1):
            return self.upper - self.adopted
        if self.lower == -math.inf:
            raise UnsupportedError(
                "The lower bound is -inf, so crm is zero and only power=1 gives a capital. "
                "Trust a floor, such as Moments(support=(0, None)), from the start."
            )
        return float(share(self.crm)) * (self.upper - self.lower)

    def compare(
        self, other: "Assessment", power: float = 1.0, names: Any = ("first", "second")
    ) -> Any:
        """The measures of this model and of another, as a pandas DataFrame with a column each."""
        import pandas as pd

        if not isinstance(other, Assessment):
            raise InputError(f"other must be an assessment, not {checks.brief(other)}.")
        if not isinstance(names, tuple | list) or len(names) != 2:
            raise InputError(f"names must be a pair, not {checks.brief(names)}.")
        rows = [each._measures() | {"capital": each.capital(power)} for each in (self, other)]
        return pd.DataFrame(rows, list(names)).T

    def to_frame(self) -> Any:
        """One row an assumption, as a pandas DataFrame.

        The last two bounds are the credibility-based ones, had the ladder stopped at that row.
        """
        import pandas as pd

        names = pd.Index([step.name for step in self.steps], name="assumption")
        return pd.DataFrame(self._columns(), names)

    def plot(self, ax: Any = None) -> Any:
        """Draw each step's bounds, the credibility-based ones and the adopted value."""
        return importlib.import_module("dro.plot").draw(self, ax)

    def __str__(self) -> str:
        return importlib.import_module("dro.display").text(self)

    def __repr__(self) -> str:
        figures = f"lower={self.lower:.7g}, adopted={self.adopted:.7g}, upper={self.upper:.7g}"
        return f"Assessment({len(self.steps)} assumptions, {figures})"

    @property
    def _trusted(self) -> Step:
        return self.steps[int(np.cumprod([step.credibility == 1 for step in self.steps]).sum()) - 1]

    @property
    def _base(self) -> int:
        finite = (k for k, step in enumerate(self.steps) if step.width < math.inf)
        return next(finite, len(self.steps) - 1)

    def _credible(self, bounds: list[float]) -> float:
        held = np.cumprod([step.credibility for step in self.steps[: len(bounds)]])
        weights = (held - np.append(held[1:], 0.0)).tolist()
        # From the adopted value, so that rounding cannot put it outside.
        terms = [
            w * (bound - self.adopted) for w, bound in zip(weights, bounds, strict=True) if w > 0
        ]
        return self.adopted + float(sum(terms))

    def _relative(self, lower: float, upper: float) -> float:
        if upper == math.inf:
            return 1.0 if lower > -math.inf else math.nan
        return _ratio(upper - self.adopted, upper - lower)

    def _measures(self) -> dict[str, float]:
        named = {name: getattr(self, name) for name in ("adopted", "lower", "upper")}
        named["width"] = self.upper - self.lower
        return named | {name: getattr(self, name) for name in ("am", "rm", "cam", "crm")}

    def _columns(self) -> dict[str, Any]:
        lower, upper = [s.lower for s in self.steps], [s.upper for s in self.steps]
        return {
            "credibility": [step.credibility for step in self.steps],
            "lower": lower,
            "upper": upper,
            "contribution": self.contributions,
            "cumulative": self.cumulative,
            "credible_lower": [self._credible(lower[: k + 1]) for k in range(len(lower))],
            "credible_upper": [self._credible(upper[: k + 1]) for k in range(len(upper))],
            "guarantee": [step.guarantee for step in self.steps],
        }


def _ratio(part: float, whole: float) -> float:
    """No room above the adopted value is no model risk, whatever it is measured against."""
    if part == 0:
        return 0.0
    return part / whole if whole else math.inf


def _removed(before: float, after: float) -> float:
    if before == math.inf:
        return 1.0 if after < math.inf else math.nan
    return _ratio(before - after, before)


def _admissible(function: Any) -> Callable[[float], float]:
    if not callable(function):
        raise InputError(f"function must be callable, not {checks.brief(function)}.")
    heights = [
        checks.number(f"function({x:g})", function(x)) for x in np.linspace(0, 1, 257).tolist()
    ]
    if np.diff(heights).min() < 0 or heights[-1] == heights[0]:
        raise InputError(
            f"function must increase on [0, 1], which {checks.brief(function)} does not."
        )
    return lambda x: (function(x) - heights[0]) / (heights[-1] - heights[0])
