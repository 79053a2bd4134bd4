"""Risks over sets whose models bring outcomes of their own. The loss is a function of those."""

import functools
import itertools
import math
from typing import Any

import numpy as np

from dro import checks
from dro.checks import Array
from dro.decisions.duals import Form
from dro.decisions.risk import Risk, ScenarioRisk
from dro.decisions.slopes import Tape, variables_of
from dro.decisions.terms import check_convex, mapped
from dro.distributions import Discrete
from dro.errors import InputError, UnsupportedError
from dro.objectives.base import Objective
from dro.objectives.cvar import CVaR
from dro.objectives.expectation import Mean
from dro.objectives.pieces import Pieces, total
from dro.objectives.quantile import VaR
from dro.objectives.reading import called, pieces_of
from dro.routes.wasserstein.choice import has_room, leverage, spectrum
from dro.sets.base import AmbiguitySet
from dro.sets.covariance import MeanCovariance
from dro.sets.total_variation import TotalVariationBall
from dro.sets.wasserstein import WassersteinBall


class FunctionRisk(Risk):
    """Losses that turn any values into a cvxpy vector. Only decomposition can use them."""

    def __init__(self, objective: Objective, ambiguity: AmbiguitySet, sample: Discrete) -> None:
        super().__init__(objective, ambiguity)
        self.expressions = [self.listed(term.loss, sample) for _, term in objective.terms]
        for (_, term), loss in zip(objective.terms, self.expressions, strict=True):
            check_convex(term, loss)
            if len(variables_of([loss, self.listed(term.loss, sample)])) > len(loss.variables()):
                raise InputError("loss must use the same cvxpy variables each time it is called.")
        losses = [term.loss for _, term in objective.terms]
        self._pieces = {id(loss): _convex_pieces(loss, sample) for loss in losses}

    def form(self) -> Form:
        raise UnsupportedError(
            f"worst_case has no cvxpy form for this loss over {self.ambiguity!r}. Use "
            "dro.minimize, or put the set on scenarios with dro.discretize or "
            "Moments(support=values)."
        )

    def frozen(self, loss: Any, tape: Tape) -> Any:
        if (pieces := self._pieces[id(loss)]) is not None:
            return _numbers(pieces, tape)  # much quicker to call than the function
        return lambda values: tape.at(tape.point).value(self.listed(loss, Discrete(values)))

    def listed(self, loss: Any, model: Discrete) -> Any:
        import cvxpy as cp

        if callable(loss) and checks.is_expression(result := called(loss, model.values)):
            return result
        if not (loss is None or callable(loss)):
            raise InputError(
                f"{self.ambiguity!r} has no list of scenarios, so loss must be a function of "
                "the values, such as lambda r: -r @ x."
            )
        return cp.Constant(model.per_scenario("loss", loss))


class _PiecewiseRisk(Risk):
    """A sum of terms on one loss, which is the largest of some planes."""

    def __init__(self, objective: Objective, ambiguity: AmbiguitySet, sample: Discrete) -> None:
        import cvxpy as cp

        objective = mapped(objective, lambda loss: pieces_of(loss, sample, symbolic=True))
        pieces = objective.loss
        if all(isinstance(term, Mean) for _, term in objective.terms):
            pieces = total([term.loss * weight for weight, term in objective.terms])
            objective = Mean()
        elif not all(_alike(pieces, term.loss) for _, term in objective.terms):
            raise UnsupportedError(
                f"Over {ambiguity!r}, the terms of a sum must share one loss object."
            )
        self.planes = [tuple(map(cp.Expression.cast_to_const, plane)) for plane in pieces.planes]
        self.expressions = [part for plane in self.planes for part in plane]
        if pieces.bend not in (0, 1) or not all(
            a.is_affine() and b.is_convex() for a, b in self.planes
        ):
            raise InputError(
                f"loss is not convex in both the values and the decision. Over {ambiguity!r} it "
                "must be the largest of some terms that are linear in the values."
            )
        self.pieces = pieces
        super().__init__(mapped(objective, lambda _: pieces), ambiguity)

    def frozen(self, loss: Any, tape: Tape) -> Any:
        return _numbers(loss, tape)

    def listed(self, loss: Any, model: Discrete) -> Any:
        return self._at(model.values)

    def on_rows(self, loss: Any, rows: Array) -> Any:
        return self._at

    def _at(self, values: Array) -> Any:
        import cvxpy as cp

        points = values.reshape(len(values), -1)
        return functools.reduce(cp.maximum, [points @ a + b for a, b in self.planes])


class MeanCovarianceRisk(_PiecewiseRisk):
    """A linear loss: its mean plus a multiple of its standard deviation (El Ghaoui, 2003)."""

    def __init__(self, objective: Objective, facts: MeanCovariance, sample: Discrete) -> None:
        super().__init__(objective, facts, sample)
        self.facts = facts
        if len(self.planes) > 1:
            raise UnsupportedError(f"Over {facts!r}, the loss must be linear in the values.")
        if isinstance(objective, VaR):  # the two worst cases are equal
            self.objective = CVaR(objective.level, self.pieces)
        _check_spectral(self.objective, facts)
        _check_one_tail(self.objective, facts)

    def form(self) -> Form:
        import cvxpy as cp

        (slope, intercept), facts = self.planes[0], self.facts
        weight = sum(weight for weight, _ in self.objective.terms)
        value = weight * (facts.mean @ slope + intercept)
        stretch = math.sqrt(max(leverage(self.objective, 2) ** 2 - weight**2, 0.0))
        if isinstance(self.objective, Mean) or not facts.root.size:
            return Form(value, [])
        return Form(value + stretch * cp.norm2(facts.root.T @ slope), [])

    def split(self) -> tuple[Risk | None, Any]:
        return None, self.form().value


class TransportRisk(_PiecewiseRisk):
    """A Wasserstein ball with a continuous support (Mohajerin Esfahani and Kuhn, 2018)."""

    def __init__(self, objective: Objective, ball: WassersteinBall) -> None:
        super().__init__(objective, ball, ball.baseline)
        self.ball = ball
        _check_spectral(self.objective, ball)
        if not (len(self.planes) == 1 and has_room(self.objective, ball)):
            _check_one_tail(self.objective, ball)
        self._is_penalty = (type(ball.radius) is float and ball.radius == 0) or (
            has_room(self.objective, ball)
            if len(self.planes) == 1
            else ball.is_unbounded and ball.order == 1
        )

    def split(self) -> tuple[Risk | None, Any]:
        import cvxpy as cp

        ball = self.ball
        if not self._is_penalty:
            return self, 0.0
        norms = [cp.norm(slope, ball.dual_norm) for slope, _ in self.planes]
        steepest = leverage(self.objective, ball.order) * functools.reduce(cp.maximum, norms)
        loss = self.listed(self.pieces, ball.baseline)
        baseline = TotalVariationBall(ball.baseline, 0.0)
        plain = ScenarioRisk(mapped(self.objective, lambda _: loss), baseline, ball.baseline)
        return plain, ball.radius * steepest

    def form(self) -> Form:
        import cvxpy as cp

        ball, (plain, penalty) = self.ball, self.split()
        if plain is not self and plain is not None:
            value, constraints = plain.form()
            return Form(value + penalty, constraints)
        # The objective is the least mean of a larger family of planes, over these thresholds.
        options = [_branches(weight, term) for weight, term in self.objective.terms]
        worth, price = cp.Variable(len(ball.baseline)), cp.Variable(nonneg=True)
        constraints = []
        for choice in itertools.product(*options):
            factor, shift = (sum(column) for column in zip(*choice, strict=True))
            if factor == 0:
                constraints.append(shift <= worth)
            for slope, intercept in self.planes * (factor > 0):
                gain, needs = self._best_gain(factor * slope, price)
                constraints += [factor * (ball.points @ slope + intercept) + shift + gain <= worth]
                constraints += needs
        value = price * (ball.budget(ball.unit) * ball.unit) + ball.baseline.probs @ worth
        return Form(value, constraints)

    def _best_gain(self, slope: Any, price: Any) -> tuple[Any, list[Any]]:
        """By scenario, the most that a move can add along a plane, net of its fare."""
        import cvxpy as cp

        ball, (count, width) = self.ball, self.ball.points.shape
        assert not isinstance(ball.support, str)
        # The walls' prices differ between scenarios only where the columns or steps interact.
        shared = ball.is_unbounded or (ball.order == 1 and (ball.norm == 1 or width == 1))
        left, gain = np.ones((1 if shared else count, 1)) @ slope[None, :], 0.0
        for sign, wall in zip((-1, 1), ball.support, strict=True):
            if len(at := np.flatnonzero(np.isfinite(wall))):
                prices = cp.Variable((left.shape[0], len(at)), nonneg=True)
                room = sign * (wall[at] - ball.points[:, at])
                left = left - sign * prices @ np.eye(width)[at]
                gain += room @ prices[0] if shared else cp.sum(cp.multiply(room, prices), axis=1)
        norms = cp.norm(left, ball.dual_norm if width > 1 else 1, axis=1)
        if ball.order == 1:
            return gain, [norms <= price]
        size, rise = cp.Variable(left.shape[0]), cp.Variable(left.shape[0])
        cone = cp.SOC(rise + price, cp.vstack([size, rise - price]))  # size^2 <= 4 rise price
        return gain + ball.unit * (rise[0] if shared else rise), [norms <= size, cone]

    @property
    def program_size(self) -> float:
        size = self.ball.points.size * len(self.planes) * len(self.objective.terms)
        return size if self._is_penalty else size / 10  # its routes are slow as well


def _branches(weight: float, term: Objective) -> list[tuple[float, Any]]:
    """Factors and shifts of the loss, the largest of which is the term's integrand."""
    import cvxpy as cp

    if not isinstance(term, CVaR):
        return [(weight, 0.0)]
    threshold, steep = cp.Variable(), weight / (1 - term.level)
    return [(0.0, weight * threshold), (steep, (weight - steep) * threshold)]


def _check_spectral(objective: Objective, ambiguity: AmbiguitySet) -> None:
    if spectrum(objective) is None:
        raise UnsupportedError(
            f"Decisions over {ambiguity!r} take Mean, CVaR and their sums, which are convex in "
            f"the decision, not {objective!r}. CVaR is at least the VaR at the same level."
        )


def _check_one_tail(objective: Objective, ambiguity: AmbiguitySet) -> None:
    if sum(isinstance(term, CVaR) for _, term in objective.terms) > 1:
        raise UnsupportedError(
            f"Over {ambiguity!r}, a sum may hold one CVaR. A set on scenarios takes several."
        )


def _convex_pieces(loss: Any, sample: Discrete) -> Pieces | None:
    try:
        pieces = pieces_of(loss, sample, symbolic=True)
    except UnsupportedError:
        return None
    return pieces if pieces.bend in (0, 1) else None


def _numbers(pieces: Pieces, tape: Tape) -> Pieces:
    """The largest of the planes, with the variables at the tape's point."""

    def number(part: Any) -> Array:
        return np.array(tape.value(part) if checks.is_expression(part) else part, dtype=float)

    planes = [Pieces.plane(number(a), float(number(b))) for a, b in pieces.planes]
    return functools.reduce(Pieces.larger, planes)


def _alike(first: Pieces, second: Pieces) -> bool:
    """Whether two losses agree at a random value of their variables."""
    parts = [part for each in (first, second) for plane in each.planes for part in plane]
    expressions = [part for part in parts if checks.is_expression(part)]
    if first is second or any(expression.parameters() for expression in expressions):
        return first is second
    tape = Tape(variables_of(expressions))
    tape = tape.at(np.random.default_rng(0).uniform(0.5, 1.0, tape.size))
    return first.bend == second.bend and _numbers(first, tape).matches(_numbers(second, tape))
