"""The families of scipy.stats as parametric forms."""

import inspect
import math
import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy

from dro import checks
from dro.checks import Array
from dro.distributions.base import Distribution, Function
from dro.distributions.forms import LINE, Form, Summary, Values
from dro.distributions.member import Member
from dro.errors import InputError

_ONE_PEAK = re.compile(
    r"betaprime|burr(12)?|cauchy|chi2|erlang|expon|extremal_pareto|fisk|(gen|inv)?gamma|genextreme"
    r"|(gen)?pareto|gumbel_[lr]|invgauss|invweibull|laplace|logistic|(log)?norm|lomax|t|triang"
    r"|transformed_beta|uniform|weibull_(min|max)"
)
_FAR = np.array([[1e-3], [1e-12], [1e-200]])


class ScipyForm(Form):
    """A scipy.stats family, evaluated for many parameter values at once and without freezing."""

    lattice: bool
    shapes: tuple[str, ...]

    def __init__(self, family: Any) -> None:
        lattice = hasattr(family, "pmf")
        shapes = tuple((family.shapes or "").replace(",", " ").split())
        # scipy states the domains only here. Without them, invalid values show up as NaN.
        stated = family._shape_info() if hasattr(family, "_shape_info") else []
        domains = dict.fromkeys(shapes, LINE)
        for shape in stated:
            low, high = (0.0 if abs(end) < 1e-300 else round(end, 12) for end in shape.domain)
            domains[shape.name] = float(low), float(high)
        domains |= {"loc": LINE} if lattice else {"loc": LINE, "scale": (0.0, math.inf)}
        super().__init__(family, family.name, domains)
        defaults = {}
        if lattice or (family.a > -math.inf and family.name != "uniform"):
            defaults["loc"] = 0.0
        if not lattice and shapes and math.isfinite(family.b - family.a):
            defaults["scale"] = 1.0
        # scipy calls the n of a negative binomial whole, but computes it for any positive n.
        whole = frozenset(s.name for s in stated if s.integrality and family.name != "nbinom")
        self._set(lattice=lattice, shapes=shapes, defaults=defaults, whole=whole)
        official = type(family).__module__.startswith(("scipy.", "dro."))
        self._set(unimodal=official and bool(_ONE_PEAK.fullmatch(family.name)))

    def call(self, method: str, values: Values, *arguments: Any, **options: Any) -> Any:
        method = "logpmf" if self.lattice and method == "logpdf" else method
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # extreme parameters overflow; callers check
            return getattr(self.source, method)(*arguments, **values, **options)

    def member(self, values: Values) -> Member:
        return Member(self, values)

    def parameters_of(self, model: Distribution) -> dict[str, float] | None:
        if isinstance(model, Member):
            return dict(model.parameters) if self.same_as(model.form) else None
        frozen = getattr(model, "law", None)
        if not _same_family(getattr(frozen, "dist", None), self.source):
            return super().parameters_of(model)
        return self.read(frozen)

    def read(self, frozen: Any) -> dict[str, float]:
        """The parameters of a frozen law of this family."""
        given = {"loc": 0.0, "scale": 1.0} | dict(zip(self.domains, frozen.args, strict=False))
        return {name: float((given | frozen.kwds)[name]) for name in self.domains}

    def same_as(self, other: Form) -> bool:
        return _same_family(self.source, other.source)

    def summary(self, values: Values) -> Summary:
        size = max(np.size(value) for value in values.values())
        shapes = {name: np.broadcast_to(values[name], size) for name in self.shapes}
        scale = np.where(values.get("scale", 1.0) > 0, values.get("scale", 1.0), np.nan)
        with np.errstate(all="ignore"):
            return self._standard({**shapes, "loc": np.zeros(size)}).moved(values["loc"], scale)

    def quantile(self, values: Values, level: float, size: Array) -> Array:
        """NaN where the cdf contradicts it, as after an overflow inside scipy's formula."""
        found = self.call("ppf", values, level)
        if self.lattice:
            return found
        point = np.clip(found, -1e300, 1e300)
        blur = 1e-7 * (np.abs(point) + np.nan_to_num(np.abs(size), posinf=0.0)) + 1e-300
        below, above = self.call("cdf", values, np.array([point - blur, point + blur]))
        slack = 1e-3 * min(level, 1 - level)
        low_enough = (below <= level + slack) | (found == -np.inf)
        high_enough = (above >= level - slack) | (found == np.inf)
        return np.where(low_enough & high_enough, found, np.nan)

    def stop_loss(self, values: Values, retention: Any, mean: Array) -> Array:
        """E[max(X - retention, 0)] from the quantiles; NaN where that is not accurate."""
        if self.lattice:
            return np.where(mean == np.inf, np.inf, np.nan)
        tail = self.call("sf", values, retention)
        rounding = 1e-9 * np.abs(retention - values["loc"]) + 1e-14 * np.abs(retention)
        with np.errstate(all="ignore"):
            above = _tanh_sinh(lambda u: self.call("isf", values, tail * u) - retention, rounding)
            excess = np.where(mean == np.inf, np.inf, np.where(tail == 0, 0.0, tail * above))
            if np.isnan(excess).any():  # a tail too heavy to sum is still known through the mean
                head = 1 - tail
                below = head * _tanh_sinh(
                    lambda u: retention - self.call("ppf", values, head * u), rounding
                )
                rest = mean - retention + below
                rest = np.where(rest > 1e-4 * (np.abs(retention) + below), rest, np.nan)
                excess = np.where(np.isnan(excess), rest, excess)
        return excess

    def _standard(self, values: Values) -> Summary:
        size = len(values["loc"])
        mean, variance = np.array(self.call("stats", values, moments="mv"), dtype=float)
        low, high = (np.broadcast_to(end, size) for end in self.call("support", values))
        tails = np.vstack([[[0.9], [0.5], [0.1]], _FAR[: 1 if self.lattice else 3]])
        first, median, last, *far = self.call("isf", values, tails)
        with np.errstate(all="ignore"):
            # Where a moment does not exist, some families give NaN, and others a number that
            # the inequalities of Markov and Chebyshev rule out.
            far = np.where(np.isfinite(far), far, np.nan)
            heavy = (tails[3:] * (far - low) > 1.001 * (mean - low)).any(axis=0)
            mean = np.where((heavy | np.isnan(mean)) & np.isfinite(low), np.inf, mean)
            blurred = (np.abs(variance) < 1e-7 * mean**2) & np.isfinite(mean)
            if blurred.any() and not self.lattice:
                variance[blurred] = self._small_variance({k: v[blurred] for k, v in values.items()})
            heavy = (tails[3:] * (far - mean) ** 2 > 1.001 * variance).any(axis=0)
            std = np.where(heavy | ~(variance >= 0) | ~np.isfinite(mean), np.inf, variance**0.5)
            underflows = (mean != 0) & (np.abs(mean) + std < 1e-140)
            valid = np.where(np.isfinite(median) & ~underflows, 1.0, np.nan)
            return Summary(*(valid * fact for fact in (mean, std, low, high, median, last - first)))

    def _small_variance(self, values: Values) -> Array:
        """From the quantiles, since E[X^2] - E[X]^2 loses its digits for a narrow law."""
        scores, weights = scipy.special.roots_hermitenorm(18)
        points = self.call("ppf", values, scipy.special.ndtr(scores)[:, None])
        weights = weights / weights.sum()
        return weights @ (points - weights @ points) ** 2


def _tanh_sinh(function: Function, rounding: Any) -> Array:
    """Integrals over (0, 1), one a column; NaN unless half the nodes give the same."""
    steps = np.arange(-96, 56)[:, None] / 16
    shares = 1 / (1 + np.exp(-np.pi * np.sinh(steps)))
    terms = np.pi / 16 * np.cosh(steps) * shares * (1 - shares) * function(shares)
    # The farthest quantiles may overflow, so the sum starts at the first that does not.
    begun = np.logical_or.accumulate(np.isfinite(terms), axis=0)
    first = terms[begun.argmax(axis=0), np.arange(terms.shape[1])]
    terms = np.where(begun, terms, 0.0)
    total = terms.sum(axis=0)
    doubt = np.abs(2 * terms[::2].sum(axis=0) - total) + 1e3 * np.abs(first)
    return np.where((doubt <= 1e-9 * total + rounding) & (total < np.inf), total, np.nan)


def scipy_form(family: Any) -> ScipyForm:
    """The form of a scipy.stats family that is given without its parameters."""
    if _is_family(family):
        return ScipyForm(family)
    frozen = getattr(family, "dist", None)
    hint = f" Write scipy.stats.{family.dist.name}, without brackets." if _is_family(frozen) else ""
    raise InputError(
        f"family must be a scipy.stats family such as scipy.stats.gamma, "
        f"not {checks.brief(family)}.{hint}"
    )


def as_form(family: Any, names: Mapping[str, Any]) -> Form:
    """The form of a scipy.stats family, or of a function that takes these parameters."""
    if isinstance(family, Form):
        return family
    if _is_family(family) or not callable(family):
        return scipy_form(family)
    try:
        inspect.signature(family).bind(**names)
        if not names:
            raise TypeError("there are none")
    except (TypeError, ValueError) as error:
        raise InputError(
            f"Give a value or a range for each parameter of {checks.brief(family)}: {error}."
        ) from None
    return Form(family, checks.brief(family), dict.fromkeys(names, LINE))


def _is_family(value: Any) -> bool:
    kinds = ("rv_continuous", "rv_discrete")
    return any(checks.is_instance_of(value, "scipy.stats", kind) for kind in kinds)


def _same_family(a: Any, b: Any) -> bool:
    """A frozen law holds its own copy of the family, so identity will not do."""
    tabulated = hasattr(a, "xk") or hasattr(a, "_histogram")
    return a is b or (type(a) is type(b) and _is_family(a) and a.name == b.name and not tabulated)
