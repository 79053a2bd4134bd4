"""Partial knowledge of the dependence, to intersect with `Marginals`."""

import functools
import math
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from dro import checks
from dro.checks import Array
from dro.distributions import Discrete, Distribution, as_distribution
from dro.distributions.coupling import Coupling
from dro.distributions.joint import as_marginals, check_grid
from dro.errors import InputError, UnsupportedError
from dro.sets.base import AmbiguitySet

DRAWS = 200_000
MAX_CONDITIONALS = 5000


class Knowledge(AmbiguitySet):
    """A fact about the dependence that theorems turn into outer bounds on the plain sum."""

    def restrict(self, q: Any, scenarios: Discrete) -> NoReturn:
        raise UnsupportedError(
            f"{self!r} has no cvxpy constraints. Intersect it with Marginals, and bound the VaR, "
            "CVaR or tail probability of the sum with robust_bound."
        )

    def _joint(self, model: Distribution) -> Discrete:
        if not isinstance(model, Discrete) or model.values.ndim != 2:
            raise UnsupportedError(f"{self!r} can test only scenarios with several columns.")
        return model

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


class Simulated(Knowledge):
    """Knowledge whose bound rests on a sum of independent risks, which is simulated."""

    n: int
    seed: int

    def __init__(self, *, n: int = DRAWS, seed: int = 0) -> None:
        size = checks.count("n", checks.number("n", n, 1000, 1e8))
        self._set(n=size, seed=checks.count("seed", seed, 0))


class PositiveOrthant(Knowledge):
    """Risks that are all large, or all small, at least as often as independent ones would be.

    Examples
    --------
    >>> dro.PositiveOrthant().contains([[0, 0], [1, 1]])
    True
    """

    def violation(self, model: Distribution) -> float:
        if _is_comonotone(model):
            return 0.0
        joint = self._joint(model)
        return max(-_orthant_gaps(side * joint.values, joint.probs).min() for side in (1, -1)) + 0.0


class PositiveCumulative(Simulated):
    """Each risk is positively quadrant dependent on the sum of those before it.

    Parameters
    ----------
    n, seed : int
        The size and the seed of the simulation of the independent sum.

    Examples
    --------
    >>> dro.PositiveCumulative().contains([[0, 1], [1, 0]])
    False
    """

    def violation(self, model: Distribution) -> float:
        return 0.0 if _is_comonotone(model) else _cumulative_breach(self._joint(model), 1)


class NegativeCumulative(Simulated):
    """Each risk is negatively quadrant dependent on the sum of those before it.

    Parameters
    ----------
    n, seed : int
        The size and the seed of the simulation of the independent sum.

    Examples
    --------
    >>> dro.NegativeCumulative().contains([[0, 1], [1, 0]])
    True
    """

    def violation(self, model: Distribution) -> float:
        return _cumulative_breach(self._joint(model), -1)


class IndependentGroups(Simulated):
    """Groups of risks that are independent of each other, with any dependence inside each.

    Parameters
    ----------
    groups : list of lists
        Two or more, of the positions or labels of marginals. A risk that is in no group may
        depend on all the others in any way.
    n, seed : int
        The size and the seed of the simulation of the sum of the groups.

    Examples
    --------
    >>> dro.IndependentGroups([[0], [1]]).contains(dro.independent([0, 1], [2, 5]))
    True
    """

    groups: tuple[tuple[Any, ...], ...]

    def __init__(self, groups: Any, *, n: int = DRAWS, seed: int = 0) -> None:
        super().__init__(n=n, seed=seed)
        listed = list(groups) if np.iterable(groups) else []
        if len(listed) < 2 or any(isinstance(g, str) or not np.iterable(g) for g in listed):
            raise InputError(
                f"groups must be two or more lists, like [[0, 1], [2]], not {checks.brief(groups)}."
            )
        self._set(groups=tuple(map(tuple, listed)))
        if not all(self.groups):
            raise InputError(
                f"groups must not hold an empty group, as {checks.brief(groups)} does."
            )

    def positions(self, count: int, columns: Any) -> list[list[int]]:
        """The groups as positions among `count` risks. A label goes before a position."""
        labels = [] if columns is None else list(columns)

        def position(risk: Any) -> int:
            if risk in labels:
                return labels.index(risk)
            if isinstance(risk, int | np.integer) and 0 <= risk < count:
                return int(risk)
            raise InputError(f"groups names {risk!r}, which is none of the {count} risks.")

        groups = [[position(risk) for risk in group] for group in self.groups]
        if len(set().union(*groups)) < sum(map(len, groups)):
            raise InputError(f"groups must not name a risk twice, as {self!r} does.")
        return groups

    def violation(self, model: Distribution) -> float:
        joint = self._joint(model)
        groups = self.positions(joint.values.shape[1], joint.columns)
        table, product = _tables([joint.values[:, group] for group in groups], joint.probs)
        return float(np.abs(table - product).sum() / 2)

    def __repr__(self) -> str:
        return f"IndependentGroups({checks.brief([list(group) for group in self.groups])})"


class FactorModel(Knowledge):
    """Each risk's law is known given a common factor. What dependence remains is not.

    The set fixes the marginals too, so it can be used without `Marginals`.

    Parameters
    ----------
    factor : Discrete or sample
        The states of the factor. `dro.discretize` gives them for a continuous one.
    conditionals : function
        From a state to the list of the risks' laws in that state.
    std : float or function, optional
        A cap on the standard deviation of the sum given the state.

    Examples
    --------
    >>> from scipy import stats
    >>> model = dro.FactorModel([0, 10], lambda z: [stats.uniform(z, 1)] * 2)
    >>> round(dro.robust_bound(dro.VaR(0.75), model, "max").value, 3)
    21.5
    """

    factor: Discrete
    weights: Array
    laws: tuple[tuple[Distribution, ...], ...]
    caps: Array

    def __init__(self, factor: Any, conditionals: Callable[[Any], Any], std: Any = None) -> None:
        law = as_distribution(factor, "factor")
        if not isinstance(law, Discrete):
            raise InputError(f"factor must list its states: use dro.discretize on {law!r}.")
        if not callable(conditionals):
            raise InputError(f"conditionals must be a function, not {checks.brief(conditionals)}.")
        states, places = np.unique(law.values, axis=0, return_inverse=True)
        weights = np.bincount(places.ravel(), law.probs)
        states = states[weights > 0]
        laws = []
        for state in states:
            laws.append(as_marginals(conditionals(state), "conditionals(state)")[0])
            if len(laws[-1]) != len(laws[0]):
                raise InputError("conditionals must give as many laws in every state.")
            if len(states) * len(laws[0]) > MAX_CONDITIONALS:
                raise UnsupportedError(
                    f"{len(states):,} states of {len(laws[0])} risks are more than "
                    f"{MAX_CONDITIONALS:,} laws: use dro.discretize on the factor."
                )
        caps = [std(state) if callable(std) else std for state in states]
        caps = [math.inf if c is None else checks.number("std", c, 0, finite=False) for c in caps]
        self._set(factor=law, weights=weights[weights > 0], laws=tuple(laws), caps=np.array(caps))

    def violation(self, model: Distribution) -> NoReturn:
        raise UnsupportedError(f"{self!r} cannot test a model, which does not record the factor.")

    def __repr__(self) -> str:
        return f"FactorModel({len(self.laws)} states, {len(self.laws[0])} risks)"


def _is_comonotone(model: Distribution) -> bool:
    if not isinstance(model, Discrete) or model.values.ndim != 2:
        return isinstance(model, Coupling) and model.is_comonotone
    values = model.values[model.probs > 0]
    return bool((np.diff(values[np.lexsort(values.T)], axis=0) >= 0).all())


def _tables(parts: list[Array], probs: Array) -> tuple[Array, Array]:
    """The joint probabilities of some parts' sorted values, and the same under independence."""
    labels = [np.unique(part, axis=0, return_inverse=True)[1].ravel() for part in parts]
    shape = [int(each.max()) + 1 for each in labels]
    check_grid(shape, len(shape))
    table = np.bincount(np.ravel_multi_index(labels, shape), probs, math.prod(shape))
    product = functools.reduce(np.multiply.outer, (np.bincount(each, probs) for each in labels))
    return table.reshape(shape), product


def _orthant_gaps(values: Array, probs: Array) -> Array:
    """The joint distribution function, less that of independent columns."""
    gaps = np.subtract(*_tables(list(values.T), probs))
    return functools.reduce(np.cumsum, range(gaps.ndim), gaps)


def _cumulative_breach(joint: Discrete, sign: int) -> float:
    values = joint.values
    pairs = (np.c_[values[:, :k].sum(axis=1), values[:, k]] for k in range(1, values.shape[1]))
    return max(0.0, *(float((-sign * _orthant_gaps(pair, joint.probs)).max()) for pair in pairs))
