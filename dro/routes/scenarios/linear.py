"""Linear constraints on scenarios: the `linear` route."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from dro.checks import Array
from dro.distributions import Discrete, Loss
from dro.errors import SolverError
from dro.oracle import Extremum, ScenarioOracle
from dro.solvers.linear import LinearProgram
from dro.solvers.rows import Rows


class StackedRows:
    """The linear constraints of several sets, standardised, under distinct names."""

    def __init__(self, parts: Iterable[Rows], size: int) -> None:
        seen: Counter[str] = Counter()
        renamed = []
        for rows in parts:
            seen.update(set(rows.names))
            renamed.append(rows._replace(names=tuple(numbered(n, seen[n]) for n in rows.names)))
        self.given = renamed
        if len(renamed) > 1 and all(rows.is_dense for rows in renamed):
            whole = Rows.stack(renamed, size)
            standard = [whole.standardised(out=whole.matrix)]  # spares a copy
        else:
            standard = [rows.standardised() for rows in renamed]
        self.rows = Rows.stack([rows for rows, _ in standard], size)
        self.scales = np.concatenate([np.empty(0), *(s for _, s in standard)])

    def named(self, prices: Array) -> dict[str, Any]:
        return self.rows.named(prices / self.scales)

    def violation(self, q: Array) -> float:
        return max((rows.violation(q) for rows in self.given), default=0.0)


def numbered(name: str, number: int) -> str:
    return name if number == 1 else f"{name} {number}"


class LinearOracle(ScenarioOracle):
    """HiGHS finds the model and the prices. The bound is our own evaluation of those prices."""

    tie = 1e-10

    def __init__(self, linear: StackedRows, scenarios: Discrete, loss: Loss) -> None:
        super().__init__(scenarios, loss)
        self.linear, self.program = linear, LinearProgram(linear.rows)

    def maximize_array(self, heights: Array, atol: float) -> Extremum:
        q, prices = self.program.maximize(heights)
        if (breach := self.linear.violation(q)) > 3e-7:
            raise SolverError(
                f"HiGHS missed a constraint by {breach:.2g} of its size. The scenarios may span "
                "too many orders of magnitude."
            )
        top = float(heights.max())

        def dual() -> float:
            return min(float((heights - self.linear.rows.charge(prices)).max()), top)

        bound = dual()
        return Extremum(
            min(self.scenarios.reweighted(q)._average(heights), bound),
            bound,
            lambda: self.scenarios.reweighted(q),
            dual,
            "linear",
            multipliers=self.linear.named(prices),
        )
