"""Premiums from the marginal capital of a contract (Dietz and Walker)."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import scipy

from dro import checks
from dro.bound import checked_set
from dro.checks import Array
from dro.distributions import Discrete, Distribution, Loss, as_distribution, mix
from dro.distributions.base import apply
from dro.distributions.parametric import is_scipy
from dro.errors import InputError, UnsupportedError
from dro.model_risk.capital import ambiguous_capital
from dro.objectives.expectation import Mean
from dro.objectives.quantile import VaR
from dro.sets.base import AmbiguitySet
from dro.sets.models import ModelSet


@dataclass(frozen=True, repr=False)
class Premium:
    """A price and its parts, which add up to `total`, also `float(premium)`.

    Attributes
    ----------
    expected_loss : float
        Under the reference model, with any expenses.
    risk_load : float
        The cost of the extra capital, were the reference model certain.
    ambiguity_load : float
        The cost of the extra capital beyond that. It may be negative.
    """

    expected_loss: float
    risk_load: float
    ambiguity_load: float

    @property
    def total(self) -> float:
        return self.expected_loss + self.risk_load + self.ambiguity_load

    def to_frame(self) -> Any:
        """The parts and the total as a pandas DataFrame of one row."""
        import pandas as pd

        return pd.DataFrame([asdict(self) | {"total": self.total}])

    def __float__(self) -> float:
        return self.total

    def __repr__(self) -> str:
        parts = ", ".join(f"{name}={value + 0.0:.6g}" for name, value in asdict(self).items())
        return f"Premium({self.total:.6g}: {parts})"


def premium(
    ambiguity: AmbiguitySet,
    book: Loss,
    contract: Loss,
    *,
    cost_of_capital: float,
    ruin: float = 0.005,
    aversion: float = 1.0,
    reference: Any = None,
    expenses: float = 0.0,
) -> Premium:
    """The price at which a contract just pays for the capital that it adds to a book.

    This is Dietz and Walker's (4), p = L + y (K' - K - p + expenses). L is the expected loss with
    expenses, y the cost of capital, and K and K' the `ambiguous_capital` without and with the
    contract. The premium itself covers part of the extra capital.

    Parameters
    ----------
    ambiguity : set
    book, contract : array_like or function
        The two losses: one entry a scenario, or vectorised functions of the values. A `book`
        of None is the value itself, and 0 prices the contract on its own.
    cost_of_capital, ruin, aversion, expenses : float
    reference : distribution, optional
        The model for the expected loss and the risk load. By default the set's baseline, or the
        equal mixture of a `ModelSet`.

    Examples
    --------
    >>> models = dro.ModelSet([dro.Discrete([0, 100], [1 - p, p]) for p in (0.002, 0.006)])
    >>> dro.pricing.premium(models, None, lambda x: x / 2, cost_of_capital=0.1)
    Premium(4.72727: expected_loss=0.2, risk_load=-0.0181818, ambiguity_load=4.54545)
    """
    model = reference_model(checked_set(ambiguity), reference)
    share, expenses = _share(cost_of_capital), checks.number("expenses", expenses, 0)
    alone = isinstance(book, int | float) and book == 0
    both = contract if alone else _summed(ambiguity.scenarios, book, contract)
    level = 1 - checks.level("ruin", ruin)
    expected, sure = Mean(contract).evaluate(model), VaR(level, both).evaluate(model)
    doubted = ambiguous_capital(ambiguity, ruin, aversion, loss=both)
    if not alone:
        if math.isinf(before := ambiguous_capital(ambiguity, ruin, aversion, loss=book)):
            raise UnsupportedError(
                f"The book alone needs a capital of {before} over {ambiguity!r}, so the contract's "
                "share is undefined. Narrow the set, or cap the loss."
            )
        sure, doubted = sure - VaR(level, book).evaluate(model), doubted - before
    if not math.isfinite(expected):
        raise InputError(f"contract has no finite mean under {model!r}: give it a limit.")
    return Premium(expected + expenses, share * (sure - expected), share * (doubted - sure))


def formula_premium(
    mean: Any,
    std: Any,
    book_std: Any,
    correlation: float,
    *,
    cost_of_capital: float,
    ruin: float = 0.005,
    aversion: float = 1.0,
    shape: Any = None,
) -> Premium:
    """The premium from means and standard deviations: Dietz and Walker's Propositions 5 to 9.

    These blend the worst and the best capital, where `premium` blends ruin probabilities. The
    two agree for an aversion of 0 or 1.

    Parameters
    ----------
    mean : float, pair or distribution
        The contract's expected loss: known, uniform on a range, or with a bounded law such as
        `scipy.stats.triang`. It moves in step with the book's, which then drops out.
    std, book_std : float or pair
        Known, or uniform on a range. The two move in step.
    correlation : float
        Between the contract and the book.
    cost_of_capital, ruin, aversion : float
    shape : distribution, optional
        Of the losses, up to location and scale; normal by default.

    Examples
    --------
    >>> dro.pricing.formula_premium((48, 52), 10, 100, 0.3, cost_of_capital=0.1, aversion=0.75)
    Premium(50.8966: expected_loss=50, risk_load=0.80572, ambiguity_load=0.0909091)
    """
    share, aversion = _share(cost_of_capital), checks.number("aversion", aversion, 0, 1)
    law = as_distribution(scipy.stats.norm() if shape is None else shape, "shape")
    if not 0 < law.std() < math.inf:
        raise InputError(f"shape must have a finite, positive variance, unlike {law!r}.")
    z = (float(law.ppf(1 - checks.level("ruin", ruin))) - law.mean()) / law.std()
    if is_scipy(mean) or isinstance(mean, Distribution):
        believed = as_distribution(mean, "mean")
        means, expected = _bounded("mean", believed.support()), believed.mean()
    else:
        expected = float((means := _bounded("mean", mean)).mean())
    own, book = _bounded("std", std, 0.0), _bounded("book_std", book_std, 0.0)
    rho = checks.number("correlation", correlation, -1, 1)

    # From the mildest model to the severest, the joint std is the length of a moving vector.
    first, last = np.column_stack([book + rho * own, math.sqrt(1 - rho**2) * own])
    move = last - first

    def joint(t: float) -> float:
        return float(np.hypot(*(first + t * move)))

    def blend(values: Any) -> float:
        return float(min(values) + aversion * (max(values) - min(values)))

    nearest = float(np.clip(-(first @ move) / (move @ move), 0, 1)) if move.any() else 0.0
    average = joint(0)
    if move.any():
        average = scipy.integrate.quad(joint, 0, 1, points=[nearest], epsabs=0, epsrel=1e-12)[0]
    sure = z * average - z * float(book.mean())
    doubted = blend([z * joint(t) for t in (0, nearest, 1)]) - blend(z * book)
    return Premium(expected, share * sure, share * ((doubted - sure) + (blend(means) - expected)))


def reference_model(ambiguity: AmbiguitySet, given: Any) -> Distribution:
    """The one model that stands for the set when there is no ambiguity."""
    if given is not None:
        return ambiguity._as_model(given)
    if ambiguity.baseline is not None:
        return ambiguity.baseline
    if isinstance(ambiguity, ModelSet):
        return mix(ambiguity.models, [1 / len(ambiguity.models)] * len(ambiguity.models))
    raise InputError(
        f"{ambiguity!r} has no baseline, so pass reference=, the model for the expected loss."
    )


def _share(cost_of_capital: Any) -> float:
    cost = checks.number("cost_of_capital", cost_of_capital, 0, 1)
    if cost == 0:
        raise InputError("cost_of_capital must be positive, not 0.")
    return cost / (1 + cost)


def _summed(scenarios: Discrete | None, book: Loss, contract: Loss) -> Loss:
    losses = {"book": book, "contract": contract}
    if all(loss is None or callable(loss) for loss in losses.values()):
        # A function still has a value where a transport ball moves the scenarios.
        return lambda x: sum(
            x.reshape(len(x), -1).sum(axis=1) if loss is None else apply(name, loss, x)
            for name, loss in losses.items()
        )
    if scenarios is None:
        raise InputError("book and contract must be functions, since the set has no scenarios.")
    return sum(scenarios.per_scenario(name, loss) for name, loss in losses.items())


def _bounded(name: str, value: Any, low: float = -math.inf) -> Array:
    ends = np.array(checks.interval(name, value, low))
    if not np.isfinite(ends).all():
        raise InputError(f"{name} must have a bounded range, not ({ends[0]:g}, {ends[1]:g}).")
    return ends
