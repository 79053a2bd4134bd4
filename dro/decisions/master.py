"""The user's problem as a cone program, with a variable in place of each worst case."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dro.checks import EPS, Array
from dro.decisions.risk import Cut, Risk
from dro.decisions.slopes import NoSlope, Tape, data_size, flat_value, variables_of
from dro.decisions.standard_form import compiled
from dro.errors import SolverError, UnsupportedError
from dro.solvers.bundle import Probe

MAX_VARIABLES = 1000
_SMALL_DOMAIN = 5000


class Master:
    """Minimise risk + cost under constraints, where either may hold more worst cases.

    Parameters
    ----------
    direct
        Whether every worst case enters in its cvxpy form, so that no cuts are needed.

    Attributes
    ----------
    variables
        The user's own, those of the losses first.
    risks
        The worst cases that cuts must stand for.
    columns
        Where the program keeps the variables of the losses.
    obstacle
        Why the last point without an answer had none.
    """

    def __init__(
        self, risk: Risk, cost: Any, constraints: Sequence[Any], direct: bool, tol: float
    ) -> None:
        import cvxpy as cp

        self.direct, self.tol, self.obstacle = direct, tol, ""
        self.risks: list[Risk] = []
        self._stand_ins: list[Any] = []
        self._entered: dict[int, Any] = {}
        self._needs: list[Any] = []
        losses = [loss for each in risks_in(risk, cost, constraints) for loss in each.expressions]
        rest = [part for each in (cost, *constraints) for part in _parts(each)]
        self.variables, self.tape = variables_of([*losses, *rest]), Tape(variables_of(losses))
        self._whole = any(map(_is_whole, self.variables))

        self._total = cp.Constant(0.0) + self._entry(risk) + self._substituted(cost)
        plain = [self._substituted(constraint) for constraint in constraints]
        self._limits = [new for new, old in zip(plain, constraints, strict=True) if new is not old]
        if self.risks and self.tape.size > MAX_VARIABLES:
            raise UnsupportedError(
                f"Decomposition takes losses of at most {MAX_VARIABLES:,} variables, not "
                f"{self.tape.size:,}. Use method='direct'."
            )
        # A domain with a row for each of many scenarios is watched instead of compiled. So is one
        # that cvxpy states against its own rules, as for a power of pos(x).
        domain = [need for each in self.risks for loss in each.expressions for need in loss.domain]
        self._watched: list[Any] = []
        for need in domain:
            fits = need.is_dcp() and data_size([need]) <= _SMALL_DOMAIN
            (self._needs if fits else self._watched).append(need)
        ceiling = cp.Variable()
        self.program, columns = compiled(
            [*plain, *self._needs, self._total <= ceiling],
            [*self.variables, *self._stand_ins, ceiling],
        )
        self._own, self._heights = np.split(columns[:-1], [len(columns) - 1 - len(self.risks)])
        self.columns = self._own[: self.tape.size]
        self.costs = 1.0 * (np.arange(len(self.program.integer)) == columns[-1])
        self._atol = [math.inf] * len(self.risks)
        self._seen: list[list[tuple[Cut, Array]]] = [[] for _ in self.risks]

    def filled(self, point: Array) -> Tape:
        """Give the user's variables their values at a point of the program."""
        given, values = Tape(self.variables).at(point[self._own]), [np.empty(0)]
        for variable in self.variables:
            value = given.value(variable)
            if _is_whole(variable):  # it is fractional while the search relaxes it
                variable.save_value(
                    np.where(abs(value - value.round()) < 1e-7, value.round(), value) + 0.0
                )
            else:
                variable.project_and_assign(value)
            values.append(flat_value(variable))
        return self.tape.at(np.concatenate(values)[: self.tape.size])

    def probe(self, point: Array) -> Probe | None:
        tape = self.filled(point)
        try:
            if any(np.max(tape.value(need.expr)) > 0 for need in self._watched):
                raise NoSlope("the point is outside the domain of the loss")
            cuts = [risk.cut(tape, atol) for risk, atol in zip(self.risks, self._atol, strict=True)]
        except NoSlope as error:
            self.obstacle = str(error)
            return None
        self._check_planes(cuts, tape.point)
        scales = [size_of(cut.value, cut.spread) for cut in cuts]
        self._atol = [self.tol * scale / 8 for scale in scales]
        spread = self._total_at([cut.value + cut.spread for cut in cuts])
        value = self._total_at([cut.value for cut in cuts])
        inner = self._total_at([cut.height for cut in cuts])
        if not math.isfinite(value):
            self.obstacle = "the cost is not finite there"
            return None
        breach = 0.0
        if not all(np.all(limit.violation() <= 0) for limit in self._limits):
            held = {variable.id for variable in variables_of(self._limits)}
            for k, allowed in enumerate(point[self._heights]):
                if self._stand_ins[k].id in held:
                    breach = max(
                        breach, (cuts[k].height - allowed) / (scales[k] or abs(allowed) or 1)
                    )
        noise = max(value - inner, 0.0) + 64 * EPS * abs(value)
        scale = size_of(value, spread - value)
        return Probe(point, value, noise, scale, breach, *self._rows(cuts, tape))

    def curvature(self, probe: Probe) -> Array:
        return self.risks[0].curvature(self.filled(probe.point))

    def _check_planes(self, cuts: list[Cut], point: Array) -> None:
        """A wrong gradient from one of cvxpy's atoms would prove a false bound, so look for one."""
        for cut, seen in zip(cuts, self._seen, strict=True):
            for old, there in seen[-50:]:
                for low, high, step in ((old, cut, point - there), (cut, old, there - point)):
                    size = np.abs(low.slope) @ np.abs(step) + low.spread + high.spread
                    slack = 1e-5 * size + 1e-12 * (abs(low.height) + abs(high.value))
                    if low.height + low.slope @ step > high.value + slack:
                        raise SolverError("A gradient of the loss contradicts its values.")
            seen.append((cut, point))

    def _total_at(self, heights: Sequence[float]) -> float:
        for stand_in, height in zip(self._stand_ins, heights, strict=True):
            stand_in.value = height
        with np.errstate(all="ignore"):
            return float(self._total.value)

    def _rows(self, cuts: list[Cut], tape: Tape) -> tuple[Array, Array]:
        rows, limits = np.zeros((len(cuts), len(self.costs))), np.zeros(len(cuts))
        for k, cut in enumerate(cuts):
            rows[k, self.columns], rows[k, self._heights[k]] = cut.slope, -1.0
            limit = cut.slope @ tape.point - cut.height
            rounding = 1e-13 * (np.abs(cut.slope) @ np.abs(tape.point) + cut.spread)
            limits[k] = limit if abs(limit) > rounding else 0.0  # noise would upset the scales
        return rows, limits

    def _entry(self, risk: Risk) -> Any:
        """What stands for a worst case in the program."""
        import cvxpy as cp

        if id(risk) not in self._entered:
            if not variables_of(risk.expressions):
                entry = cp.Constant(risk.bound(self.tape).value)
            elif self.direct:
                entry, needs = risk.form()
                self._needs += needs
            else:
                rest, entry = risk.split()
                if self._whole and not cp.Expression.cast_to_const(entry).is_pwl():
                    rest, entry = risk, 0.0  # HiGHS takes no cones, but it takes cuts
                if rest is not None:
                    self.risks.append(rest)
                    self._stand_ins.append(cp.Variable())
                    entry = entry + self._stand_ins[-1]
            self._entered[id(risk)] = entry
        return self._entered[id(risk)]

    def _substituted(self, node: Any) -> Any:
        if hasattr(node, "risk"):
            return self._entry(node.risk)
        if not _worst_cases(node):
            return node
        return node.copy([self._substituted(arg) for arg in node.args])


def _is_whole(variable: Any) -> bool:
    return bool(variable.attributes["integer"] or variable.attributes["boolean"])


def size_of(value: float, spread: float) -> float:
    """What a tolerance is relative to: the value, unless it is near zero or shifted far from it."""
    return min(max(abs(value), spread / 100), 3 * spread) if spread > 0 else abs(value)


def risks_in(risk: Risk, cost: Any, constraints: Sequence[Any]) -> list[Risk]:
    return [risk, *(node.risk for each in (cost, *constraints) for node in _worst_cases(each))]


def _worst_cases(node: Any) -> list[Any]:
    if hasattr(node, "risk"):
        return [node]
    return [found for arg in getattr(node, "args", ()) for found in _worst_cases(arg)]


def _parts(node: Any) -> list[Any]:
    """The largest subexpressions that hold no worst case."""
    if not _worst_cases(node):
        return [node]
    return [] if hasattr(node, "risk") else [part for arg in node.args for part in _parts(arg)]
