"""Known marginals, with any dependence or with a doubted copula."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import Any, Self, cast, overload

import numpy as np
import scipy

from dro import checks
from dro.checks import Array
from dro.distributions import Discrete, Distribution, as_distribution
from dro.distributions.coupling import Coupling
from dro.distributions.joint import GRID_LIMIT, as_marginals, check_grid, independent
from dro.errors import InputError, UnsupportedError
from dro.sets.base import AmbiguitySet, Intersection, probs_on
from dro.sets.kl import KLBall
from dro.solvers.margins import Margins
from dro.solvers.rows import Rows


class FixedMargins(AmbiguitySet):
    """A set that groups the scenarios by each column, and fixes every group's probability."""

    polyhedral = True
    columns: Any

    @abstractmethod
    def margins(self, scenarios: Discrete) -> Margins: ...

    def names(self, count: int) -> list[str]:
        """What `multipliers` calls each column's prices."""
        return [f"marginal[{k}]" for k in (range(count) if self.columns is None else self.columns)]

    def rows(self, scenarios: Discrete) -> Rows:
        margins, size = self.margins(scenarios), len(scenarios)
        places = np.column_stack([margins.flat(k) + c.start for k, c in enumerate(margins.columns)])
        starts = np.arange(0, places.size + 1, places.shape[1])
        matrix = scipy.sparse.csc_array(
            (np.ones(places.size), places.ravel(), starts), (len(margins.masses), size)
        )
        names = np.repeat(self.names(len(margins.sizes)), margins.sizes).tolist()
        return Rows(matrix.tocsr(), margins.masses, margins.masses, tuple(names))


class Marginals(FixedMargins):
    """The joint laws with these marginals, and any dependence.

    On its own the set lives on the product grid of discrete marginals, which is built only when
    it is needed. Intersected with a set that has scenarios, it lives on those.

    Parameters
    ----------
    marginals : list or dict of distributions
        Two or more, each a scipy.stats law, a `Discrete` or a sample. Keys become column labels.

    Attributes
    ----------
    marginals : tuple of distributions
    scenarios : Discrete or None
        The grid of distinct values, in the order of `independent`. None if a marginal is not
        discrete or the grid is too large.

    Examples
    --------
    >>> from scipy import stats
    >>> risks = dro.Marginals([stats.lomax(2)] * 8)
    >>> round(dro.robust_bound(dro.VaR(0.99), risks, "max").value, 4)
    141.6663
    """

    adapts = True
    marginals: tuple[Distribution, ...]

    def __init__(self, marginals: Any) -> None:
        laws, labels = as_marginals(marginals)
        self._set(marginals=laws, columns=labels)

    @overload
    @classmethod
    def of(cls, joint: Any, *, bins: None = None) -> Self: ...

    @overload
    @classmethod
    def of(cls, joint: Any, *, bins: int) -> FixedMargins: ...

    @classmethod
    def of(cls, joint: Any, *, bins: int | None = None) -> FixedMargins:
        """The marginals of a joint model, which is also the set's baseline.

        Parameters
        ----------
        joint : Discrete, array_like or DataFrame, with two or more columns
        bins : int, optional
            Stay on the joint's scenarios, and fix only the probabilities of this many quantile
            bands in each column. Use it to reweight a sample of continuous risks: there every
            value occurs once, so exact marginals allow no other weights.
        """
        model = as_distribution(joint, "joint")
        if not isinstance(model, Discrete) or model.values.size < 2 * len(model):
            raise InputError(f"joint must be scenarios of two or more columns, not {model!r}.")
        if bins is not None:
            return _Bands(model, checks.count("bins", bins))
        laws = [_merged(column, model._weights) for column in model.values.T]
        return cls(laws)._with(baseline=model, columns=model.columns)

    @property
    def grid_size(self) -> float:
        """The number of scenarios in the product grid."""
        return math.inf if self._atoms is None else math.prod(map(len, self._atoms))

    @property
    def scenarios(self) -> Discrete | None:
        return self.grid if self.grid_size * len(self.marginals) <= GRID_LIMIT else None

    @cached_property
    def grid(self) -> Discrete:
        """The product grid. Raises, with the reason, where `scenarios` is None."""
        atoms = self._discrete()
        check_grid([len(law) for law in atoms], len(atoms))
        joint = self.baseline
        if isinstance(joint, Discrete) and len(joint) == self.grid_size:
            margins = self.margins(joint)
            cells = np.ravel_multi_index([*map(margins.flat, range(len(atoms)))], margins.sizes)
            if np.bincount(cells).max() == 1:  # a grid already, whose order and labels are kept
                return joint
        return independent(*atoms)._with(columns=self.columns)

    def margins(self, scenarios: Discrete) -> Margins:
        labels, masses = [], []
        for law, column in zip(self._discrete(), self._columns_of(scenarios), strict=True):
            order = np.argsort(law.values)
            points, probs = law.values[order], law.probs[order]
            places = np.searchsorted(points[:-1], column)
            if (strays := points[places] != column).any():
                places[strays], probs = len(points), np.append(probs, 0.0)
            labels.append(places)
            masses.append(probs)
        return Margins(labels, masses)

    def violation(self, model: Distribution) -> float:
        """The largest difference between two distribution functions."""
        if isinstance(model, Coupling) and len(model.marginals) == len(self.marginals):
            pairs = zip(model.marginals, self.marginals, strict=True)
            return max(model.misfit(), *(_apart(*pair) for pair in pairs))
        if not isinstance(model, Discrete) or model.values.size != len(model) * len(self.marginals):
            return math.inf
        laws = (_merged(column, model.probs) for column in self._columns_of(model))
        return max(_apart(*pair) for pair in zip(laws, self.marginals, strict=True))

    def _scenarios_or(self, values: Any, size: int) -> Discrete:
        return self.grid if values is None else super()._scenarios_or(values, size)

    def __repr__(self) -> str:
        if self.baseline is not None:
            return f"Marginals.of({self.baseline!r})"
        if len(self.marginals) > 3:
            return f"Marginals({len(self.marginals)} risks)"
        return f"Marginals({list(self.marginals)!r})"

    @cached_property
    def _atoms(self) -> list[Discrete] | None:
        """Each marginal's distinct values, in the order in which they first occur."""
        laws = [law for law in self.marginals if isinstance(law, Discrete)]
        if len(laws) < len(self.marginals):
            return None
        atoms = []
        for law in laws:
            merged = _merged(law.values.ravel(), law._weights)
            order = np.argsort(np.unique(law.values, return_index=True)[1])
            atoms.append(Discrete(merged.values[order])._with(_weights=merged.probs[order]))
        return atoms

    def _discrete(self) -> list[Discrete]:
        if self._atoms is None:
            raise UnsupportedError(
                f"{self!r} has marginals that do not list their values, so it covers only the "
                "mean, VaR, CVaR and tail probability of a weighted sum, and the mean of a "
                "stop-loss cover on it, by method='auto'. For anything else, use dro.discretize "
                "on each, or Marginals.of(sample, bins=...)."
            )
        return self._atoms

    def _columns_of(self, scenarios: Discrete) -> Array:
        if scenarios.values.shape[1:] != (len(self.marginals),):
            raise InputError(f"{self!r} needs {len(self.marginals)} columns, unlike {scenarios!r}.")
        if self.columns is not None and scenarios.columns is not None:
            own, theirs = list(self.columns), list(scenarios.columns)
            if own != theirs and set(own) == set(theirs):
                raise InputError(f"marginals are in the order {own}, but the columns are {theirs}.")
        return scenarios.values.T


class _Bands(FixedMargins):
    """The reweightings of a sample that keep the probability of each column's quantile bands."""

    baseline: Discrete
    bins: int

    def __init__(self, joint: Discrete, bins: int) -> None:
        self._set(baseline=joint, bins=bins, columns=joint.columns)

    def margins(self, scenarios: Discrete) -> Margins:
        labels, probs = [], self.baseline.probs
        for column in self.baseline.values.T:
            law = _merged(column, probs)
            bands = np.minimum((np.cumsum(law.probs) - law.probs / 2) * self.bins, self.bins - 1)
            bands = np.unique(bands.astype(int), return_inverse=True)[1]
            labels.append(bands[np.searchsorted(law.values, column)])
        return Margins(labels, [np.bincount(each, probs) for each in labels])

    def violation(self, model: Distribution) -> float:
        q = probs_on(self.baseline, model)
        return math.inf if q is None else self.rows(self.baseline).violation(q)

    def __repr__(self) -> str:
        return f"Marginals.of({self.baseline!r}, bins={self.bins})"


class CopulaBall(Intersection):
    """The models near a joint baseline that keep its marginals: only the copula is in doubt.

    This is `KLBall(joint, radius) & Marginals.of(joint)` (Blanchet, Lam, Tang and Yuan, section
    4). Around independence, the radius caps the mutual information.

    Parameters
    ----------
    joint : Discrete, array_like or DataFrame, with two or more columns
    radius : float or cvxpy.Parameter
    bins : int, optional
        As for `Marginals.of`. A sample of continuous risks needs it.

    Examples
    --------
    >>> coins = dro.independent([0, 1], [0, 1])
    >>> round(dro.robust_bound(dro.Exceedance(1.5), dro.CopulaBall(coins, 0.1), "max").value, 6)
    0.359897
    """

    def __init__(self, joint: Any, radius: Any, *, bins: int | None = None) -> None:
        marginals = Marginals.of(joint, bins=bins)
        super().__init__([KLBall(marginals.baseline, radius), marginals])

    @property
    def radius(self) -> Any:
        return self._ball.radius

    def with_radius(self, radius: Any) -> Self:
        """The same kind of ball around the same baseline."""
        return self._with(_parts=(self._ball.with_radius(radius), self._parts[1]))

    def __repr__(self) -> str:
        bins = f", bins={part.bins}" if isinstance(part := self._parts[1], _Bands) else ""
        return f"CopulaBall({self.baseline!r}, radius={self._ball._radius_text}{bins})"

    @property
    def _ball(self) -> KLBall:
        return cast(KLBall, self._parts[0])


def _merged(values: Array, probs: Array | None) -> Discrete:
    """The law of one column, on its distinct values in rising order."""
    if probs is None:
        points, counts = np.unique(values, return_counts=True)
        return Discrete(points).reweighted(counts)
    order = np.argsort(values)
    ordered = values[order]
    starts = np.flatnonzero(np.append(True, ordered[1:] != ordered[:-1]))
    # reduceat adds in pairs, and so keeps the digits that decide a tie.
    return Discrete(ordered[starts]).reweighted(np.add.reduceat(probs[order], starts))


def _apart(law: Distribution, target: Distribution) -> float:
    if law is target:
        return 0.0
    points = law.values.ravel() if isinstance(law, Discrete) else law.ppf(np.arange(0.5, 999) / 999)
    points = np.append(points, np.nextafter(points, -np.inf))
    return float(np.abs(law.sf(points) - target.sf(points)).max())
