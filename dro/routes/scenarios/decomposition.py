"""A set with a quick route of its own, under a few linear constraints, on many scenarios."""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from dro.checks import Array
from dro.distributions import Discrete, Loss
from dro.errors import EmptySetError, SolverError
from dro.oracle import Extremum, ScenarioOracle, probs_of
from dro.routes.scenarios.linear import StackedRows
from dro.sets.base import AmbiguitySet
from dro.solvers.rows import typical

LEAST_SCENARIOS = 2000
"""With fewer, one conic program is quicker."""
MAX_ROWS = 12
MAX_ROUNDS = 1000


class _Member(NamedTuple):
    """A member of the set alone. It is kept as the means of the rows, and rebuilt on demand."""

    means: Array
    prices: Array
    heights: Array | float


class DecompositionOracle(ScenarioOracle):
    """Dantzig and Wolfe (1960): a small LP mixes members, and its prices ask for the next one."""

    tie = 1e-9
    tol = 1e-8

    def __init__(
        self, part: AmbiguitySet, linear: StackedRows, scenarios: Discrete, loss: Loss
    ) -> None:
        super().__init__(scenarios, loss)
        self.part, self.linear, self.rows = part, linear, linear.rows
        self._start = self._feasible()

    def maximize_array(self, heights: Array, atol: float) -> Extremum:
        centre, unit = typical(heights)
        scaled = (heights - centre) / unit
        members = list(self._start)
        values = [float(self._probs(member) @ scaled) for member in members]
        proof, proof_prices, prices = None, None, np.zeros(len(self.rows.lower))
        for _ in range(MAX_ROUNDS):
            found = self._best(scaled, prices)
            if proof is None or found.bound < proof.bound:
                proof, proof_prices = replace(found, model=None), prices
            q = probs_of(found)
            members.append(_Member(self.rows.matrix @ q, prices, scaled))
            values.append(float(q @ scaled))
            shares, prices, _ = self._master(members, np.array(values))
            attained = float(shares @ values)
            if proof.bound - attained <= max(min(atol / unit, 1e-8), 1e-10):
                break
        assert proof is not None and proof_prices is not None
        used = [(share, m) for share, m in zip(shares, members, strict=True) if share > 0]

        @functools.cache
        def model() -> Discrete:
            return self.scenarios.reweighted(np.sum([s * self._probs(m) for s, m in used], axis=0))

        return replace(
            proof,
            attained=min(attained, proof.bound),
            model=model,
            method="column-generation",
            multipliers={**proof.multipliers, **self.linear.named(proof_prices)},
        ).restored(unit, centre)

    def _feasible(self) -> list[_Member]:
        """Members of the set alone, some mixture of which meets the rows."""
        members: list[_Member] = []
        prices = np.zeros(len(self.rows.lower))
        for _ in range(MAX_ROUNDS):
            found = self._best(0.0, prices)
            if found.bound < -1e-9:
                raise EmptySetError
            members.append(_Member(self.rows.matrix @ probs_of(found), prices, 0.0))
            shares, prices, miss = self._master(members, None)
            if miss <= 1e-10:
                return [m for share, m in zip(shares, members, strict=True) if share > 0]
        raise SolverError("Found neither a member of the set nor proof that it is empty.")

    def _best(self, heights: Array | float, prices: Array) -> Extremum:
        found = self.part.maximize(heights - self.rows.charge(prices), 1e-11)
        assert found is not None
        return found

    def _probs(self, member: _Member) -> Array:
        return probs_of(self._best(member.heights, member.prices))

    def _master(self, members: list[_Member], values: Array | None) -> tuple[Array, Array, float]:
        """The best mixture and the rows' prices. Without values, the mixture that misses least."""
        means, rows = np.array([member.means for member in members]).T, self.rows
        capped, floored = np.isfinite(rows.upper), np.isfinite(rows.lower)
        sides = np.vstack([means[capped], -means[floored]])
        result = scipy.optimize.linprog(
            np.append(np.zeros(len(members)) if values is None else -values, 1.0),
            np.column_stack([sides, -np.ones(len(sides))]),
            np.append(rows.upper[capped], -rows.lower[floored]),
            [np.append(np.ones(len(members)), 0.0)],
            [1.0],
            [(0, None)] * len(members) + [(0, None) if values is None else (1e-10, 1e-10)],
            options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
        )
        if result.status != 0:
            raise SolverError("A small linear program failed.", [f"HiGHS: {result.message}"])
        prices, duals = np.zeros(len(capped)), -result.ineqlin.marginals
        prices[capped] += duals[: capped.sum()]
        prices[floored] -= duals[capped.sum() :]
        shares = np.maximum(result.x[:-1], 0.0)
        return shares / shares.sum(), rows.usable(prices), float(result.x[-1])
