"""Many losses against one set."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dro import checks, progress
from dro.bound import checked_set, robust_bound
from dro.checks import Array
from dro.distributions import Discrete
from dro.distributions.streamed import Streamed, is_streamed
from dro.errors import DroError, InputError
from dro.objectives.base import Objective
from dro.objectives.expectation import Probability
from dro.results import Interval
from dro.sets.ball import DivergenceBall
from dro.sets.base import AmbiguitySet
from dro.solvers.blocks import cores, in_threads

_THREADS_FROM = 100_000
"""With fewer scenarios the interpreter is the bottleneck, and threads only queue for it."""


@dataclass(frozen=True, eq=False, repr=False)
class Book:
    """The bounds on each of many losses. `book[name]` is the full `Interval` of one.

    Each loss has its own worst model, so the upper bounds add up to more than the bound on the
    total.

    Attributes
    ----------
    names : tuple
    lower, baseline, upper : ndarray
        `baseline` is NaN for a set that has none.
    intervals : tuple of Interval
    """

    names: tuple[Any, ...]
    lower: Array
    baseline: Array
    upper: Array
    intervals: tuple[Interval, ...]

    def to_frame(self) -> Any:
        """One row a loss, as a pandas DataFrame."""
        import pandas as pd

        columns = {"lower": self.lower, "baseline": self.baseline, "upper": self.upper}
        return pd.DataFrame(columns, index=list(self.names))

    def __getitem__(self, name: Any) -> Interval:
        return dict(zip(self.names, self.intervals, strict=True))[name]

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return f"Book({len(self):,} losses)"


def bound_each(
    objective: Objective, ambiguity: AmbiguitySet, losses: Any, *, tol: float | None = None
) -> Book:
    """Both bounds on one risk measure of each of many losses, such as a book of contracts.

    In one divergence ball, the losses are shared among the cores.

    Parameters
    ----------
    objective : objective
        Without a loss of its own, such as `CVaR(0.99)`.
    ambiguity : set
    losses : 2-D array, DataFrame, dict or list
        One column a loss, or a dict or list of arrays or functions.
    tol : float, optional
        As for `robust_bound`.

    Examples
    --------
    >>> layers = {f"xs {a}": lambda x, a=a: np.clip(x - a, 0, 10) for a in (10, 20)}
    >>> ball = dro.TotalVariationBall([0, 15, 40, 0], radius=0.1)
    >>> dro.bound_each(dro.Mean(), ball, layers).upper.round(6)
    array([4.75, 3.5 ])
    """
    if (
        not isinstance(objective, Objective)
        or isinstance(objective, Probability)
        or any(term.loss is not None for _, term in objective.terms)
    ):
        raise InputError(
            "objective must be a risk measure without a loss, such as dro.CVaR(0.99), "
            f"not {checks.brief(objective)}."
        )
    whole, named = checked_set(ambiguity).fixed(), _named(losses)

    def solve(item: tuple[Any, Any]) -> Interval:
        name, loss = item
        terms = [(weight, term._with(loss=loss)) for weight, term in objective.terms]
        own = terms[0][1] if terms[0][0] == 1 == len(terms) else sum(w * term for w, term in terms)
        try:
            return robust_bound(own, whole, tol=tol)
        except DroError as error:
            error.args = (f"For the loss {name!r}: {error}",)
            raise

    # cvxpy and HiGHS are not safe to share among threads.
    baseline = whole.baseline
    large = isinstance(baseline, Discrete | Streamed) and len(baseline) >= _THREADS_FROM
    parallel = large and isinstance(whole, DivergenceBall) and whole.lumpable
    size = 16 * cores() if parallel else 1
    batches = [named[k : k + size] for k in range(0, len(named), size)]
    intervals = [
        each for batch in progress.track(batches, "losses") for each in in_threads(solve, batch)
    ]
    rows = [(each.lower.value, each.baseline, each.upper.value) for each in intervals]
    lower, middle, upper = checks.read_only(np.array(rows, dtype=float)).T
    return Book(tuple(name for name, _ in named), lower, middle, upper, tuple(intervals))


def _named(losses: Any) -> list[tuple[Any, Any]]:
    if isinstance(losses, Mapping) or checks.is_instance_of(losses, "pandas", "DataFrame"):
        named = list(losses.items())
    elif isinstance(losses, list | tuple):
        named = list(enumerate(losses))
    elif getattr(losses, "ndim", 0) == 2:
        table = losses if is_streamed(losses) else checks.real_array("losses", losses)
        named = [(k, table[:, k]) for k in range(table.shape[1])]
    else:
        named = []
    if not named:
        raise InputError(
            f"losses must be a table of columns, a dict or a list, not {checks.brief(losses)}."
        )
    return named
