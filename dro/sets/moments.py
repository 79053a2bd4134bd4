"""Facts about expectations."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dro import checks
from dro.analytic.piecewise import exact_form
from dro.checks import Array
from dro.distributions import Discrete, Distribution, Mixture
from dro.distributions.base import apply
from dro.distributions.uniforms import UniformMixture
from dro.errors import InputError, UnsupportedError
from dro.sets.base import AmbiguitySet, Simplex
from dro.solvers.rows import Rows

LINE = (-math.inf, math.inf)


class Fact(NamedTuple):
    """lower <= E[polynomial(X - centre)] <= upper, with coefficients from the constant up."""

    name: str
    centre: float
    coefficients: tuple[float, ...]
    lower: float
    upper: float

    def __call__(self, x: Array) -> Array:
        return np.asarray(np.polynomial.polynomial.polyval(x - self.centre, self.coefficients))


class Moments(AmbiguitySet):
    """The models with a given mean, standard deviation and support.

    With several columns, these describe the row sum.

    Parameters
    ----------
    mean, std : float or pair, optional
        A number is an equality. A (lower, upper) pair is a range, with None for an open end.
    support : pair, Discrete or array_like, optional
        A (lower, upper) range, or the list of possible values (as an array, three or more).
        A list of finite ranges, `[(lower, upper), ...]`, is a box with one range a column.

    Notes
    -----
    A cap on `std` is not convex unless the mean is fixed. `robust_bound` then searches over
    the mean, and `constraints` refuses.

    Examples
    --------
    >>> facts = dro.Moments(mean=2, support=[0, 1, 4, 10])
    >>> round(dro.robust_bound(dro.Exceedance(5), facts, "max").value, 6)
    0.2
    """

    polyhedral = True
    mean: tuple[float, float]
    std: tuple[float, float]
    support: tuple[float, float]
    box: tuple[tuple[float, float], ...] | None
    _scenarios: Discrete | None
    _relaxed = False

    def __init__(self, mean: Any = None, std: Any = None, support: Any = None) -> None:
        box = _box(support)
        if box is not None:
            support, box = (box[0], None) if len(box) == 1 else (None, box)
        listed = isinstance(support, Discrete) or (hasattr(support, "__len__") and len(support) > 2)
        if listed and not isinstance(support, Discrete):
            support = Discrete(checks.finite_array("support", support))
        self._set(
            mean=LINE if mean is None else checks.interval("mean", mean),
            std=(0.0, math.inf) if std is None else checks.interval("std", std, 0.0),
            support=LINE if support is None or listed else checks.interval("support", support),
            box=box,
            _scenarios=support if listed else None,
        )

    @property
    def scenarios(self) -> Discrete | None:
        return self._scenarios

    @property
    def is_linear(self) -> bool:
        """Whether the facts are linear in the distribution, as a variance is for a fixed mean."""
        return self._relaxed or self.mean[0] == self.mean[1] or self.std == (0.0, math.inf)

    def relaxed(self, low: float, high: float) -> "Moments":
        """Linear facts that every member with a mean in [low, high] satisfies.

        They loosen the variance by at most ((high - low) / 2)^2.
        """
        return self._with(mean=(low, high), _relaxed=True)

    def facts(self) -> list[Fact]:
        """The mean and the variance as expectations of polynomials."""
        if not self.is_linear:
            raise UnsupportedError(
                f"{self!r} is not convex: a mixture of two members with different means can "
                "have too large a variance. Fix the mean, or bound E[(X - c)^2] about a chosen "
                "c with Moment. robust_bound accepts the set as it is, by a search over the mean."
            )
        (low, high), (least, most) = self.mean, self.std
        facts = []
        if self.mean != LINE:
            centre = low if math.isfinite(low) else high
            facts.append(Fact("mean", centre, (0.0, 1.0), low - centre, high - centre))
        if self.std != (0.0, math.inf):
            floor, slack = least**2 if least > 0 else -math.inf, ((high - low) / 2) ** 2
            facts.append(
                Fact("variance", low / 2 + high / 2, (0.0, 0.0, 1.0), floor, most**2 + slack)
            )
        return facts

    def rows(self, scenarios: Discrete) -> Rows:
        x = scenarios.per_scenario("values", None)
        lines = [(fact(x), fact.lower, fact.upper, fact.name) for fact in self.facts()]
        outside = (x < self.support[0]) | (x > self.support[1]) | self._off_box(scenarios)
        if outside.any():
            lines.append((outside * 1.0, -math.inf, 0.0, "support"))
        return _as_rows(lines, len(x))

    def restrict(self, q: Any, scenarios: Discrete) -> list[Any]:
        if self.is_linear or self.std[1] < math.inf:
            return super().restrict(q, scenarios)
        import cvxpy as cp

        # A floor on the variance is convex even when the mean is free.
        x = scenarios.per_scenario("values", None)
        x = (x - x.mean()) / self.std[0]
        others = self._with(std=(0.0, math.inf)).restrict(q, scenarios)
        return [*others, cp.square(x @ q) + 1 <= x**2 @ q]

    def violation(self, model: Distribution) -> float:
        if self._scenarios is not None and Simplex(self._scenarios).violation(model):
            return math.inf
        law = model.law_of(None)
        low, high = self.support
        breaches = [float(law.sf(high)), float(law.cdf(math.nextafter(low, -math.inf)))]
        if self.box is not None:
            if not isinstance(model, Discrete) or model.values.shape[1:] != (len(self.box),):
                return math.inf
            breaches.append(float(model.probs @ self._off_box(model)))
        if self.mean == LINE and self.std == (0.0, math.inf):
            return max(breaches)
        mean = law.mean()
        if not math.isfinite(mean):
            return math.inf
        # A law with no spread at all is judged against the rounding of its mean.
        floor = 1e-8 * abs(mean) + 1e-300
        if isinstance(law, Discrete):
            floor += 1e-2 * float(np.median(np.abs(law.values - mean)))
        if (miss := _outside(mean, self.mean)) > 8 * checks.EPS * abs(mean):
            breaches.append(miss / (_distance(law, lambda x: x - mean, [mean]) + floor))
        if self._relaxed:
            breaches += [_breach(law, fact, fact.lower, fact.upper) for fact in self.facts()[1:]]
        elif self.std != (0.0, math.inf):
            variance, limits = law.var(), (self.std[0] ** 2, self.std[1] ** 2)
            if miss := _outside(variance, limits):
                breaches.append(
                    miss / (min(variance, limits[1]) + miss / 2 + 1e4 * floor**2 + 1e-300)
                    if miss < math.inf
                    else miss
                )
        return max(breaches)

    def _off_box(self, scenarios: Discrete) -> Any:
        if self.box is None:
            return False
        x, (low, high) = scenarios.values, np.array(self.box).T
        if x.shape[1:] != low.shape:
            raise InputError(f"{self!r} needs scenarios with {len(low)} columns, not {x.shape}.")
        return ((x < low) | (x > high)).any(axis=1)

    def __repr__(self) -> str:
        given = {
            "mean": _range_text(self.mean, LINE),
            "std": _range_text(self.std, (0.0, math.inf)),
            "support": repr(self._scenarios)
            if self._scenarios
            else _range_text(self.support, LINE),
        }
        if self.box is not None:
            given["support"] = str(list(self.box))
        return f"Moments({', '.join(f'{name}={text}' for name, text in given.items() if text)})"


class Moment(AmbiguitySet):
    """The models with lower <= E[f(X) | given] <= upper.

    Parameters
    ----------
    f : function, array_like or None
        A vectorised function of the values, or one number a scenario. None is the value itself.
        On a continuous support, a numpy `Polynomial` or a `Piecewise` keeps the bounds proved.
    lower, upper : float, optional
        At least one. Give both the same number for an equality.
    given : function or array_like of bool, optional
        An event to condition on. A model that rules the event out satisfies the constraint.
    name : str, optional
        Labels the constraint in `multipliers` and in errors.

    Examples
    --------
    >>> large = dro.Moment(None, upper=5, given=lambda x: x > 1)
    >>> large.contains(dro.Discrete([0, 4, 10], [0.4, 0.5, 0.1]))
    True
    """

    polyhedral = True
    f: Any
    lower: float
    upper: float
    given: Any
    name: str

    def __init__(
        self,
        f: Any,
        lower: float | None = None,
        upper: float | None = None,
        given: Any = None,
        *,
        name: str = "moment",
    ) -> None:
        if lower is None and upper is None:
            raise InputError("Moment needs lower, upper or both.")
        low, high = checks.interval("(lower, upper)", (lower, upper))
        self._set(
            f=_kept("f", f), lower=low, upper=high, given=_kept("given", given), name=str(name)
        )

    def rows(self, scenarios: Discrete) -> Rows:
        f = scenarios.per_scenario("f", self.f)
        if self.given is None:
            return _as_rows([(f, self.lower, self.upper, self.name)], len(f))
        event = checks.indicator("given", scenarios.per_scenario("given", self.given))
        lines = [((f - at) * event, *limits, self.name) for at, limits in self._conditional()]
        return _as_rows(lines, len(f))

    def violation(self, model: Distribution) -> float:
        if isinstance(model, Discrete):
            rows = self.rows(model)
            # A model that sits on a limit is judged against the rounding of that limit.
            blur = (1e-9 if len(model) == 1 else 1e-12) * np.abs(rows.matrix) @ model.probs
            return rows._replace(lower=rows.lower - blur, upper=rows.upper + blur).violation(
                model.probs
            )
        if not all(part is None or callable(part) for part in (self.f, self.given)):
            return math.inf  # arrays describe scenarios, and this model has none

        def f(x: Array) -> Array:
            return x if self.f is None else apply("f", self.f, x)

        if self.given is None:
            return _breach(model, f, self.lower, self.upper)
        return max(
            _breach(model, lambda x, at=at: (f(x) - at) * apply("given", self.given, x), *limits)
            for at, limits in self._conditional()
        )

    def _conditional(self) -> list[tuple[float, tuple[float, float]]]:
        """Each limit c, with the range of E[(f - c) 1{given}] that it imposes."""
        if self.lower == self.upper:
            return [(self.lower, (0.0, 0.0))]
        sides = [(self.lower, (0.0, math.inf)), (self.upper, (-math.inf, 0.0))]
        return [side for side in sides if math.isfinite(side[0])]

    def __repr__(self) -> str:
        words = [checks.brief(self.f) if self.name == "moment" else repr(self.name)]
        words += [f"lower={self.lower:.10g}"] * math.isfinite(self.lower)
        words += [f"upper={self.upper:.10g}"] * math.isfinite(self.upper)
        words += [f"given={checks.brief(self.given)}"] * (self.given is not None)
        return f"Moment({', '.join(words)})"


def _box(support: Any) -> tuple[tuple[float, float], ...] | None:
    """A list of pairs as a box. An array or a `Discrete` with two columns lists scenarios."""
    if not isinstance(support, list | tuple) or not support:
        return None
    if not all(isinstance(side, list | tuple) and len(side) == 2 for side in support):
        return None
    box = tuple(checks.interval("support", side) for side in support)
    if len(box) > 1 and not np.isfinite(box).all():
        raise InputError(f"support must have finite sides when it is a box, not {list(box)}.")
    return box


def _kept(name: str, quantity: Any) -> Any:
    """A function as it is; an array as a private copy, with its labels."""
    if quantity is None:
        return None
    if callable(quantity):
        return exact_form(quantity) or quantity
    array = checks.finite_array(name, quantity)
    return quantity.copy() if checks.is_labelled(quantity) else checks.read_only(array.copy())


def _as_rows(lines: list[tuple[Array, float, float, str]], size: int) -> Rows:
    if not lines:
        return Rows.stack([], size)
    rows, lower, upper, names = zip(*lines, strict=True)
    return Rows(np.array(rows), np.array(lower), np.array(upper), names)


def _outside(value: float, limits: tuple[float, float]) -> float:
    if value < limits[0]:
        return limits[0] - value
    return value - limits[1] if value > limits[1] else 0.0


def _breach(model: Distribution, f: Any, lower: float, upper: float) -> float:
    """By how much E[f] misses its range, relative to how far f typically lies from the limit."""
    mean = model.expect(f)
    miss = _outside(mean, (lower, upper))
    if math.isnan(mean) or miss in (0.0, math.inf):
        return math.inf if math.isnan(mean) else miss
    limit = lower if mean < lower else upper
    return miss / (_distance(model, lambda x: f(x) - limit) + 1e-8 * abs(limit))


def _distance(model: Distribution, f: Any, breaks: Sequence[float] = ()) -> float:
    """How far f typically lies from zero, even if all its spread comes from a sliver far out."""
    distance = model.expect(lambda x: np.abs(f(x)), breaks)
    parts = model.components if isinstance(model, Mixture) else [model]
    if distance > 0 and all(isinstance(part, UniformMixture) for part in parts):
        distance *= 1 + 1e-3 * math.sqrt(model.expect(lambda x: (f(x) / distance) ** 2))
    return distance


def _range_text(limits: tuple[float, float], default: tuple[float, float]) -> str:
    if limits == default:
        return ""
    if limits[0] == limits[1]:
        return f"{limits[0]:.10g}"
    ends = [
        "None" if end == open_ else f"{end:.10g}"
        for end, open_ in zip(limits, default, strict=True)
    ]
    return f"({ends[0]}, {ends[1]})"
