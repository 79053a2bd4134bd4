"""Joint laws that match up slices of given marginals."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dro import checks
from dro.checks import EPS, Array
from dro.distributions.base import Distribution, Function, Loss, apply, elementwise
from dro.distributions.discrete import Discrete
from dro.distributions.quantiles import Quantiles
from dro.errors import InputError, UnsupportedError

LISTED_LIMIT = 20_000_000
"""The most numbers for which a coupling of discrete risks is written out as scenarios."""


class Coupling(Distribution):
    """A shuffle of the comonotone copula, which has exactly the given marginals.

    Each marginal's probability is cut into slices. A row takes one slice of each, and within a
    row the risks rise together. Tail probabilities and quantiles are those of the sum.

    Attributes
    ----------
    marginals : tuple of distributions
    columns : pandas.Index or None
    """

    marginals: tuple[Distribution, ...]
    columns: Any
    _risks: Sequence[Quantiles]
    _starts: Array  # of shape (risks, rows), in the probabilities that `Quantiles` take
    _widths: Array
    _known: tuple[Loss, Distribution] | None = None  # one more loss, with its law

    def __init__(
        self, risks: Sequence[Quantiles], starts: Array, widths: Array, columns: Any = None
    ) -> None:
        """Any probability that the rows leave over becomes one more row."""
        if (used := math.fsum(widths)) < 1:
            starts, widths = np.c_[starts, np.full(len(risks), used)], np.append(widths, 1 - used)
        laws = tuple(risk.law for risk in risks)
        self._set(marginals=laws, columns=columns, _risks=risks, _starts=starts, _widths=widths)

    @staticmethod
    def comonotone(risks: Sequence[Quantiles], columns: Any = None) -> "Coupling":
        return Coupling(risks, np.zeros((len(risks), 1)), np.ones(1), columns)

    @property
    def is_comonotone(self) -> bool:
        return self._rises and bool((self._starts == self._starts[0]).all())

    def sample(self, n: int, seed: int = 0) -> Discrete:
        """`n` equally weighted draws of all the risks."""
        rng = np.random.default_rng(checks.count("seed", seed, 0))
        rows = rng.choice(len(self._widths), checks.count("n", n), p=self._widths)
        return self._at(rows, rng.random(len(rows)) * self._widths[rows])

    def simplified(self) -> Distribution:
        """The same law as a `Discrete`, if the marginals are discrete and it is not too long."""
        if not all(isinstance(law, Discrete) for law in self.marginals):
            return self
        places = np.append(0.0, np.cumsum(self._widths, dtype=np.longdouble))
        cuts = [places]
        for risk, starts in zip(self._risks, self._starts, strict=True):
            order = np.argsort(starts)
            rows = order[np.maximum(np.searchsorted(starts[order], risk.ends, "right") - 1, 0)]
            cuts.append(np.minimum(places[rows] + (risk.ends - starts[rows]), places[rows + 1]))
        edges = np.unique(np.concatenate(cuts))
        real = np.diff(edges) > 2 * EPS * edges[1:]  # the rest is rounding in the cuts
        if real.sum() * len(self._risks) > LISTED_LIMIT:
            return self
        middles = (edges[:-1] + np.diff(edges) / 2)[real]
        rows = np.searchsorted(places, middles) - 1
        listed = self._at(rows, (middles - places[rows]).astype(float))
        return listed.reweighted(np.diff(edges)[real].astype(float))

    def misfit(self) -> float:
        """The most probability that the slices of one marginal leave out or count twice."""
        order = np.argsort(self._starts, axis=1)
        starts = np.take_along_axis(self._starts, order, axis=1)
        gaps = np.c_[starts, np.ones(len(starts))]
        gaps[:, 1:] -= starts + self._widths[order]
        return float(np.abs(gaps).sum(axis=1).max())

    def law_of(self, loss: Loss) -> Distribution:
        if self._known is not None and loss is self._known[0]:
            return self._known[1]
        if loss is not None and not is_row_sum(loss, len(self._risks)):
            raise only_the_sum()
        return self

    def expect(self, function: Function, breaks: Sequence[float] = ()) -> float:
        raise only_the_sum()

    def mean(self) -> float:
        return sum(law.mean() for law in self.marginals)

    def support(self) -> tuple[float, float]:
        return float(self._rows.least.min()), float(self._rows.most.max())

    def sf(self, x: Any) -> Any:
        points, places = np.unique(x, return_inverse=True)
        pieces, masses = self._rows, np.zeros(len(points) + 1)  # by the number of points passed
        while len(pieces.rows):
            first, last = np.searchsorted(points, [pieces.least, pieces.most])
            known = np.cumsum(masses[::-1])[::-1][last]
            done = (first == last) | (pieces.widths <= 1e-13 * known + 1e-100)
            masses += np.bincount(first[done], pieces.widths[done], len(masses))
            pieces = self._split(pieces.where(~done))
        tails = np.minimum(np.cumsum(masses[:0:-1])[::-1], 1.0)[places].reshape(np.shape(x))
        return float(tails) if np.ndim(x) == 0 else tails

    def cdf(self, x: Any) -> Any:
        below = 1 - self.sf(x)
        return below * (below > 1e-12)  # less is noise, which would read as an endless tail

    def isf(self, tail: Any) -> Any:
        def one(tail: float) -> float:
            pieces, above = self._rows, 0.0
            for _ in range(60):
                _, _, widths, least, most = pieces
                low, high = (_isf(ends, widths, tail - above) for ends in (least, most))
                if high - low <= 1e-13 * abs(high) < math.inf or widths.sum() < EPS * tail:
                    break
                above += math.fsum(widths[least > high])
                pieces = self._split(pieces.where((least <= high) & (most >= low)))
            return high

        return elementwise(one, tail)

    def stop_loss(self, retention: float) -> float:
        rows, offsets, widths, _, _ = self._beyond(retention)
        if len(rows) == 0:
            return 0.0
        pairs = zip(self._risks, self._starts[:, rows] + offsets, strict=True)
        total = sum(risk.sign * risk.integral(starts, starts + widths) for risk, starts in pairs)
        return max(total - retention * math.fsum(widths), 0.0)

    def __repr__(self) -> str:
        kind = "comonotone" if self.is_comonotone else f"{len(self._widths):,} rows"
        return f"Coupling({len(self._risks)} risks, {kind})"

    def _at(self, rows: Array, offsets: Array) -> Discrete:
        pairs = zip(self._risks, self._starts, strict=True)
        values = np.column_stack([risk.sign * risk(at[rows] + offsets) for risk, at in pairs])
        return Discrete(values + 0.0)._with(columns=self.columns)

    def _sums(self, rows: Array, read: Callable[[Quantiles, Array], Array]) -> Array:
        """The sum in some rows, where `read` takes a risk and the starts of its slices."""
        pairs = zip(self._risks, self._starts, strict=True)
        return np.asarray(sum(risk.sign * read(risk, starts[rows]) for risk, starts in pairs))

    @property
    def _rises(self) -> bool:
        """False for the model of a loss with weights of both signs, where some risks fall."""
        return len({risk.sign for risk in self._risks}) == 1

    @cached_property
    def _rows(self) -> "_Pieces":
        if not self._rises:
            raise only_the_sum()
        rows, widths = np.arange(len(self._widths)), self._widths
        ends = [self._sums(rows, lambda risk, at: risk.lowest(at, widths))]
        ends.append(self._sums(rows, lambda risk, at: risk.highest(at, widths)))
        return _Pieces(rows, 0 * widths, widths, *ends[:: self._risks[0].sign])

    def _split(self, pieces: "_Pieces") -> "_Pieces":
        rows, offsets, widths, least, most = pieces
        parts, side = min(max(512 // max(len(rows), 1), 2), 64), -self._risks[0].sign
        cuts = offsets[:, None] + widths[:, None] * np.arange(parts) / parts
        inner = self._sums(rows, lambda risk, at: risk(at[:, None] + cuts[:, 1:]))
        # The sum is monotone in a row, even where rounding would make it waver.
        inner = np.sort(np.clip(inner, least[:, None], most[:, None]))
        sums = np.column_stack([least, inner, most])
        rows, widths = np.repeat(rows, parts), np.repeat(widths / parts, parts)
        return _Pieces(
            rows, cuts[:, ::side].ravel(), widths, sums[:, :-1].ravel(), sums[:, 1:].ravel()
        )

    def _beyond(self, x: float) -> "_Pieces":
        """The parts of rows where the sum exceeds x. What is left out exceeds it by very little."""
        pieces, found, mass = self._rows, [], 0.0
        while True:
            found.append(pieces.where(pieces.least > x))
            mass += found[-1].widths.sum()
            pieces = pieces.where((pieces.least <= x) & (pieces.most > x))
            if pieces.widths.sum() <= 1e-7 * mass + 1e-100:
                return _Pieces(*map(np.concatenate, zip(*found, strict=True)))
            pieces = self._split(pieces)


def is_row_sum(loss: Loss, count: int) -> bool:
    """Whether a function adds up its columns, at trial points of every size and sign."""
    if not callable(loss) or checks.is_expression(loss):
        return False
    sizes = np.geomspace(1e-30, 1e30, 301)[:, None]
    points = sizes * np.random.default_rng(0).normal(size=(len(sizes), count))
    points = np.vstack([points, np.abs(points), -np.abs(points)])
    with np.errstate(all="ignore"), suppress(InputError):
        errors = np.abs(apply("loss", loss, points) - points.sum(axis=1))
        return bool((errors <= 1e-13 * np.abs(points).sum(axis=1)).all())
    return False


class _Pieces(NamedTuple):
    """Parts of rows, each with the least and the largest sum in it."""

    rows: Array
    offsets: Array
    widths: Array
    least: Array
    most: Array

    def where(self, chosen: Array) -> "_Pieces":
        return _Pieces(*(each[chosen] for each in self))


def _isf(values: Array, masses: Array, tail: float) -> float:
    order = np.argsort(-values)
    above = np.cumsum(masses[order], dtype=np.longdouble)
    return float(values[order[np.searchsorted(above[:-1], tail, side="right")]])


def only_the_sum() -> UnsupportedError:
    return UnsupportedError(
        "This coupling gives only the mean, tail, VaR and CVaR of the sum that was bounded. For "
        "anything else, draw scenarios with its sample(n), or use dro.discretize on the marginals."
    )
