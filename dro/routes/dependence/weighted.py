"""A weighted sum of risks with known marginals, and stop-loss covers on it.

The weights go into the marginals, which leaves a plain sum.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dro.checks import Array, Sign
from dro.distributions import Discrete, Distribution, Loss
from dro.distributions.base import Function
from dro.distributions.coupling import Coupling, only_the_sum
from dro.distributions.quantiles import Quantiles
from dro.distributions.scaled import scaled
from dro.errors import UnsupportedError
from dro.objectives.base import Objective
from dro.objectives.cvar import CVaR
from dro.objectives.expectation import Exceedance, Mean
from dro.objectives.pieces import Pieces, broken_line, joined
from dro.objectives.quantile import VaR
from dro.objectives.reading import pieces_of
from dro.oracle import Extremum
from dro.routes.dependence import sums
from dro.sets.marginals import Marginals


class _Cover(NamedTuple):
    """level + slope * s + sum of amounts * max(s - retentions, 0). The amounts share one sign."""

    level: float
    slope: float
    retentions: Array
    amounts: Array


def weighted_sum(
    objective: Objective, marginals: Marginals, sign: Sign, tol: float | None
) -> Extremum | None:
    """A linear loss, or the mean of a convex or concave broken line in one. Else None."""
    if (reading := _read(objective.loss, marginals)) is None:
        return None
    weights, cover = reading
    used = np.flatnonzero(weights)
    bent = len(cover.amounts) > 0
    laws = [
        scaled(marginals.marginals[k], float(weights[k]), 0.0 if bent or place else cover.level)
        for place, k in enumerate(used)
    ]
    inner, plain = (
        Marginals(laws + [Discrete([0.0])] * (len(laws) == 1)),
        objective._with(loss=None),
    )
    if bent:
        # On a grid the general routes are exact in both senses.
        suits = isinstance(objective, Mean) and marginals.scenarios is None
        found = _premium(cover, inner, sign, tol) if suits else None
    else:
        found = sums.closed_form(plain, inner, sign)
        if found is None and isinstance(plain, VaR | Exceedance | CVaR):
            found = sums.by_rearrangement(plain, inner, sign, tol, rounded=True)
    if found is None or (build := found.model) is None:
        return found and found._with(guarantee="numerical")

    def model() -> Distribution:
        total = build()
        assert isinstance(total, Coupling)
        # A risk of no weight may move with any other.
        starts = total._starts[
            np.minimum(np.searchsorted(used, range(len(weights))), len(used) - 1)
        ]
        side = total._risks[0].sign
        pairs = zip(marginals.marginals, weights, strict=True)
        risks = [Quantiles(law, side if weight >= 0 else -side) for law, weight in pairs]
        whole = Coupling(risks, starts, total._widths, marginals.columns)
        return whole._with(_known=(objective.loss, _Paid(total, cover) if bent else total))

    return found._with(model=model, guarantee="numerical")


def _read(loss: Loss, marginals: Marginals) -> tuple[Array, _Cover] | None:
    """The loss as a function of one weighted sum. A linear one has slope 1."""
    if not callable(loss):
        return None
    levels = np.linspace(0.05, 0.95, 7)
    typical = np.column_stack(
        [law.ppf(np.roll(levels, k)) for k, law in enumerate(marginals.marginals)]
    )
    try:
        pieces = pieces_of(loss, Discrete(typical))
    except UnsupportedError:
        return None
    slopes, intercepts = (np.array(each) for each in zip(*pieces.planes, strict=True))
    row, column = np.unravel_index(np.abs(slopes).argmax(), slopes.shape)
    if pieces.bend is None or slopes[row, column] == 0:
        return None
    if pieces.bend == 0:
        return slopes[0], _Cover(float(intercepts[0]), 1.0, np.empty(0), np.empty(0))
    weights, rates = slopes[row] / slopes[row, column], slopes[:, column]
    if not np.allclose(slopes, np.outer(rates, weights), rtol=1e-13, atol=0):
        return None
    envelope = np.max if pieces.bend > 0 else np.min
    line: Pieces = joined(
        [(np.array([a]), float(b)) for a, b in zip(rates, intercepts, strict=True)],
        pieces.bend,
        lambda s: envelope(s * rates + intercepts, axis=1),
    )
    knots, rates, intercepts = broken_line(line, -math.inf, math.inf, np.abs(typical).max() or 1.0)
    if len(rates) == 1:
        return rates[0] * weights, _Cover(float(intercepts[0]), 1.0, np.empty(0), np.empty(0))
    return weights, _Cover(float(intercepts[0]), float(rates[0]), knots[1:-1], np.diff(rates))


def _premium(cover: _Cover, marginals: Marginals, sign: Sign, tol: float | None) -> Extremum:
    mean = sum(law.mean() for law in marginals.marginals)
    far = cover.slope + cover.amounts.sum()
    if mean == math.inf and abs(far) > 1e-12 * abs(cover.slope):
        return sums.infinite(far * mean, lambda: far * mean)
    if not math.isfinite(mean):
        raise UnsupportedError(
            f"A risk of {marginals!r} has no mean, which this cover cannot be priced from. "
            "VaR and tail probabilities work, and so does any loss after dro.discretize."
        )
    bend: Sign = 1 if cover.amounts[0] > 0 else -1
    side: Sign = 1 if sign == bend else -1
    found = sums.stop_losses(cover.retentions, np.abs(cover.amounts), marginals, side, tol)
    return found.mapped(bend, cover.level + cover.slope * mean)


class _Paid(Distribution):
    """What a cover on the sum pays. Only its mean is known."""

    total: Coupling
    cover: _Cover

    def __init__(self, total: Coupling, cover: _Cover) -> None:
        self._set(total=total, cover=cover)

    def mean(self) -> float:
        level, slope, retentions, amounts = self.cover
        premiums = [self.total.stop_loss(retention) for retention in retentions]
        return level + slope * self.total.mean() + float(amounts @ premiums)

    def expect(self, function: Function, breaks: Sequence[float] = ()) -> float:
        raise only_the_sum()

    def sf(self, x: Any) -> Any:
        raise only_the_sum()

    def support(self) -> tuple[float, float]:
        raise only_the_sum()

    def law_of(self, loss: Loss) -> Distribution:
        raise only_the_sum()
