"""Any convex set on scenarios, through its own cvxpy constraints: the `conic` route."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dro.checks import Array
from dro.distributions import Discrete, Loss
from dro.errors import EmptySetError, SolverError, UnsupportedError
from dro.oracle import Extremum, ScenarioOracle, weakest
from dro.routes.scenarios.linear import StackedRows, numbered
from dro.sets.base import AmbiguitySet, row_constraints
from dro.sets.custom import relative_violation
from dro.solvers.conic import attempts

MAX_SCENARIOS = 250_000

Alone = Callable[[AmbiguitySet, Array, float], Extremum | None]


class ConicOracle(ScenarioOracle):
    """A solver proposes a model and prices. We repair the one and evaluate the other.

    The solver's duals split the heights among the sets. Each set's own maximum of its share
    bounds that share, so their sum is a proof. Where a set has no such maximum, two solver runs
    must agree instead.

    Parameters
    ----------
    curved
        The sets that are more than linear rows.
    alone
        Maximises over one of those sets, or returns None.
    """

    tol = 1e-6
    tie = 1e-8

    def __init__(
        self,
        curved: Sequence[AmbiguitySet],
        linear: StackedRows,
        scenarios: Discrete,
        loss: Loss,
        alone: Alone,
        solver: str | None,
        method: str,
    ) -> None:
        if len(scenarios) > MAX_SCENARIOS:
            raise UnsupportedError(
                f"The conic route takes at most {MAX_SCENARIOS:,} scenarios, not "
                f"{len(scenarios):,}. One divergence ball with linear constraints has no limit."
            )
        import cvxpy as cp

        super().__init__(scenarios, loss)
        self.curved, self.linear, self.alone = list(curved), linear, alone
        self.solver, self.method = solver, method
        size = len(scenarios)
        self._provable = all(alone(part, np.zeros(size), 1.0) is not None for part in curved)
        # Solving for the ratio to the baseline keeps every variable near one.
        self._unit = np.maximum(scenarios.probs, 1e-3 / size)
        self._ratio = cp.Variable(size, nonneg=True)
        q = cp.multiply(self._unit, self._ratio)
        self._rows = row_constraints(linear.rows, q)
        self._links = []
        self._own: list[Any] = []
        for place, part in enumerate(curved):
            ratio = self._ratio
            if place and self._provable:  # a copy, whose dual is this set's share
                ratio = cp.Variable(size)
                self._links.append(self._ratio - ratio == 0)
            self._own += part.restrict(cp.multiply(self._unit, ratio), scenarios)
        if not self._provable:
            self._own = self._rescaled(self._own)
        self._constraints = [
            cp.sum(q) == 1,
            *self._own,
            *self._links,
            *(c for _, _, c in self._rows),
        ]

    def maximize_array(self, heights: Array, atol: float) -> Extremum:
        import cvxpy as cp

        top, centre = float(heights.max()), float(heights @ self.scenarios.probs)
        width = top - float(heights.min())
        unit = (
            max(math.sqrt(self._unit @ ((heights - centre) / (width or 1)) ** 2), 1e-3) * width
            or 1.0
        )
        scaled = (heights - centre) / unit
        problem = cp.Problem(cp.Maximize((scaled * self._unit) @ self._ratio), self._constraints)
        log: list[str] = []
        members: list[tuple[float, Array]] = []
        proofs: list[Extremum] = []
        refusals = 0
        for status in attempts(problem, self.solver, log):
            refusals += status == "infeasible"
            if refusals == 2 and not members:
                break
            if (q := self._repaired()) is not None:
                members.append((float(q @ scaled) - self._gain_from_breaches(), q))
            elif self._ratio.value is not None:
                log[-1] += ", but its model is outside the set"
            if self._provable and self._ratio.value is not None:
                proofs += self._proof(scaled, atol / unit)
            elif q is not None:
                proofs = self._agreement([value for value, _ in members], status)
            if members and proofs:
                gap = min(proof.bound for proof in proofs) - max(value for value, _ in members)
                if gap * unit <= atol:
                    break
        if not members:
            if refusals >= (1 if self.solver else 2):
                raise EmptySetError
            raise SolverError("No solver found a member of the set.", log)
        value, q = max(members, key=lambda member: member[0])
        found = Extremum(0.0, math.inf, None, lambda: math.inf, self.method)
        found = min([found, *proofs], key=lambda proof: proof.bound)
        found = replace(
            found,
            attained=min(value, found.bound),
            model=lambda: self.scenarios.reweighted(q),
            tried=tuple(log),
        )
        return found.restored(unit, centre).clipped(top - width, top)

    def _rescaled(self, constraints: list[Any]) -> list[Any]:
        """A user's constraints may be in any units. Divide each by its size at the baseline."""
        import cvxpy as cp

        self._ratio.value = np.ones(len(self._unit))
        rescaled = []
        for each in constraints:
            plain = isinstance(each, cp.constraints.Inequality | cp.constraints.Equality)
            with np.errstate(all="ignore"):
                sides: list[Any] = [side.value for side in each.args] if plain else [None]
            if all(side is not None and np.isfinite(side).all() for side in sides):
                size = np.maximum(*map(np.abs, sides))
                if size.max() > 1e3:
                    scaled = cp.multiply(1 / np.maximum(size, 1.0), each.expr)
                    each = (
                        scaled <= 0 if isinstance(each, cp.constraints.Inequality) else scaled == 0
                    )
            rescaled.append(each)
        self._ratio.value = None
        return rescaled

    def _gain_from_breaches(self) -> float:
        """What the solver's model owes to breaking a user's constraints, at its own prices."""
        priced = [] if self._provable else self._own
        return sum(
            float(np.sum(np.abs(each.dual_value) * each.violation()))
            for each in priced
            if each.dual_value is not None and type(each).__name__ in ("Inequality", "Equality")
        )

    def _repaired(self) -> Array | None:
        """The solver's model, moved into the set if it is just outside; None if it is far."""
        ratio = self._ratio.value
        if ratio is None or not np.isfinite(ratio).all() or not ratio.max() > 0:
            return None
        if not self._provable and max(map(relative_violation, self._own), default=0.0) > 1e-7:
            return None
        q, p = np.maximum(ratio, 0.0) * self._unit, self.scenarios.probs
        q /= q.sum()
        checked = [part for part in self.curved if self._provable or part.baseline is not None]

        def breach(trial: Array) -> float:
            model = self.scenarios.reweighted(trial)
            return max([self.linear.violation(trial), *(part.violation(model) for part in checked)])

        # A ball may charge infinity for noise on a scenario that its baseline rules out.
        for part in checked:
            if isinstance(part.baseline, Discrete):
                q = np.where((part.baseline.probs == 0) & (q < 1e-8), 0.0, q)
        q /= q.sum()
        best = (math.inf, q)
        for share in (0.0, *np.geomspace(1e-10, 1e-4 if self._provable else 1e-7, 13)):
            trial = q + share * (p - q)
            best = min(best, (breach(trial), trial), key=lambda pair: pair[0])
            if best[0] <= 1e-10:
                break
        return best[1] if best[0] <= 3e-7 else None

    def _prices(self) -> Array:
        prices = np.zeros(len(self.linear.scales))
        for at, sign, constraint in self._rows:
            if constraint.dual_value is not None:
                prices[at] += sign * np.asarray(constraint.dual_value)
        return self.linear.rows.usable(prices)

    def _proof(self, heights: Array, atol: float) -> list[Extremum]:
        prices = self._prices()
        shares = [np.asarray(link.dual_value, dtype=float) / self._unit for link in self._links]
        first = heights - self.linear.rows.charge(prices) - sum(shares)
        if not np.isfinite(first).all():
            return []
        multipliers = self.linear.named(prices)
        if not self.curved:
            bound = float(first.max())
            return [
                Extremum(
                    bound,
                    bound,
                    None,
                    lambda: float(first.max()),
                    self.method,
                    multipliers=multipliers,
                )
            ]
        pairs = zip(self.curved, [first, *shares], strict=True)
        parts: list[Any] = [self.alone(part, share, atol / 100) for part, share in pairs]
        seen: Counter[str] = Counter()
        for name, price in [item for part in parts for item in part.multipliers.items()]:
            seen[name] += 1
            multipliers[numbered(name, seen[name])] = price
        bound = math.fsum(part.bound for part in parts)
        return [
            Extremum(
                bound,
                bound,
                None,
                lambda: math.fsum(part.dual() for part in parts),
                self.method,
                weakest(*(part.guarantee for part in parts)),
                multipliers,
            )
        ]

    def _agreement(self, values: list[float], status: str) -> list[Extremum]:
        """With no dual to evaluate, the error is taken to be the gap between the two best runs."""
        if len(values) < 2 and not (self.solver and status == "optimal"):
            return []
        second, best = sorted([values[0], *values])[-2:]
        bound = best + (best - second) + 1e-10
        prices = self.linear.named(self._prices())
        return [Extremum(bound, bound, None, lambda: bound, self.method, "numerical", prices)]
