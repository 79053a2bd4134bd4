"""scipy.stats distributions, old and new, behind one interface."""

import math
import warnings
from functools import cached_property
from typing import Any

import numpy as np

from dro import checks
from dro.checks import Array
from dro.distributions.base import tail_limit
from dro.distributions.density import FAINT, Density
from dro.errors import InputError, SolverError
from dro.floats import least_float


def is_scipy(value: object) -> bool:
    """Whether this is a one-dimensional scipy.stats law, or behaves like one."""
    quantiles = hasattr(value, "isf") or hasattr(value, "iccdf")
    return quantiles and hasattr(value, "cdf") and hasattr(value, "support")


class Parametric(Density):
    """A frozen scipy.stats distribution, or one of the newer distribution objects.

    Attributes
    ----------
    law
        The scipy object.
    """

    law: Any
    _names: dict[str, str]
    _support: tuple[float, float]

    def __init__(self, law: Any, name: str = "baseline") -> None:
        try:
            ends = np.asarray(law.support(), dtype=float)
        except TypeError:
            raise InputError(
                f"{name} needs its parameters: write scipy.stats.{law.name}({law.shapes}) "
                "with their values."
            ) from None
        if ends.shape != (2,):
            raise InputError(f"{name} must be one distribution, not an array of them.")
        newer = hasattr(law, "iccdf")
        if newer:
            lattice = any("DiscreteDistribution" in kind.__name__ for kind in type(law).__mro__)
        else:
            lattice = hasattr(getattr(law, "dist", law), "pmf")
        names = {"sf": "ccdf", "ppf": "icdf", "isf": "iccdf", "var": "variance"} if newer else {}
        names["logpdf"] = "logpmf" if lattice else "logpdf"
        self._set(law=law, lattice=lattice, _names=names, _support=tuple(ends.tolist()))
        if np.isnan(ends).any() or not math.isfinite(self.ppf(0.5)):
            raise InputError(f"{name} has invalid parameters: {self!r}.")

    def support(self) -> tuple[float, float]:
        return self._support

    def logpdf(self, x: Any) -> Any:
        # Where a density vanishes, a formula may give inf * 0. Lost mass would not go unseen.
        logs = np.fmax(self._call("logpdf", x), -np.inf)
        if not self.lattice and (logs < FAINT).any():
            for start, height, slope in self._exponential_tails:
                with np.errstate(all="ignore"):
                    line = height + slope * (x - start)
                logs = np.where(np.maximum(line, logs) < FAINT, line, logs)[()]
        return logs

    def cdf(self, x: Any) -> Any:
        return self._call("cdf", self._on_lattice(x))

    def sf(self, x: Any) -> Any:
        return self._call("sf", self._on_lattice(x))

    def ppf(self, level: Any) -> Any:
        return self._call("ppf", level)

    def isf(self, tail: Any) -> Any:
        return self._call("isf", tail)

    def quantile(self, level: float) -> float:
        found, tail = float(self.ppf(level)), tail_limit(level)
        before = found - 1e-6 * (abs(found - self._middle) + 1e-6 * abs(found))
        if self.lattice or level < 1e-6 or self.logpdf(before) > -np.inf:
            return found
        return least_float(lambda x: self.sf(x) <= tail, self._support[0], found)

    def mean(self) -> float:
        mean = float(self._call("mean"))
        return mean if self._surely_has_moment(1) and math.isfinite(mean) else super().mean()

    def var(self) -> float:
        variance = float(self._call("var"))
        return (
            variance if self._surely_has_moment(2) and 0 <= variance < math.inf else super().var()
        )

    def __repr__(self) -> str:
        family = getattr(self.law, "dist", None)
        if family is None:
            return " ".join(str(getattr(self.law, "name", None) or self.law).split())
        given = [checks.brief(value) for value in self.law.args]
        given += [f"{key}={checks.brief(value)}" for key, value in self.law.kwds.items()]
        return f"{family.name}({', '.join(given)})"

    def horizon(self, points: Array, floor: float = -np.inf) -> int:
        """A mixture's density is lost with that of the component that leads it far out."""
        side, ends = int(points[-1] > self._middle), []
        for weight, part in self._parts:
            inside = int(((points < part._middle) == side).sum())
            if math.isinf(part.support()[side]) and inside < len(points):
                end = inside + part.horizon(points[inside:], floor)
                last = points[max(end - 1, 0)]
                if part.logpdf(last) + math.log(weight) >= self.logpdf(last) - 5:
                    ends.append(end)
        if not ends:
            return super().horizon(points, floor)
        return min(ends) if floor == -np.inf else max(ends)

    @cached_property
    def _parts(self) -> list[tuple[float, "Parametric"]]:
        """The weights and components of a scipy.stats.Mixture."""
        if not hasattr(self.law, "components"):
            return []
        pairs = zip(self.law.weights, self.law.components, strict=True)
        return [(float(weight), Parametric(part)) for weight, part in pairs if weight > 0]

    @cached_property
    def _landmarks(self) -> Array:
        return np.concatenate([[], *(part._quantiles for _, part in self._parts)])

    @cached_property
    def _exponential_tails(self) -> list[tuple[float, float, float]]:
        """A point, height and slope of each log density that is straight until it underflows."""
        lines = []
        for end in filter(math.isinf, self._support):
            try:
                points = self.towards(end)[:24]
            except SolverError:  # a search over a family may try so degenerate a law
                continue
            logs = self._call("logpdf", points)
            last = int((logs > FAINT).sum()) - 1
            if last >= 2 and logs[last] < FAINT / 3 and not logs[-1] > -np.inf:
                near, far = np.diff(logs[: last + 1])[-2:] / np.diff(points[: last + 1])[-2:]
                if abs(far - near) <= 1e-11 * abs(far):
                    lines.append((float(points[last]), float(logs[last]), float(far)))
        return lines

    def _surely_has_moment(self, order: int) -> bool:
        """scipy's formulas may give a finite number for a moment that does not exist."""
        tails = np.array([1e-6, 1e-12])
        for quantile, end in zip((self.ppf, self.isf), self._support, strict=True):
            if math.isinf(end) and not self.lattice:
                near, far = np.abs(quantile(tails) - self._middle)
                if not far <= near * 3e5 ** (1 / order):
                    return False
        return True

    def _on_lattice(self, x: Any) -> Any:
        """The newer discrete objects interpolate between the integers."""
        return np.floor(x) if self.lattice and "sf" in self._names else x

    def _call(self, method: str, *arguments: Any) -> Any:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # far tails overflow; callers check what they get
            try:
                result = getattr(self.law, self._names.get(method, method))(*arguments)
            except (RuntimeError, ValueError, OverflowError) as error:
                raise SolverError(f"scipy failed on the {method} of {self!r}: {error}") from error
        return float(result) if np.ndim(result) == 0 else np.asarray(result, dtype=float)
