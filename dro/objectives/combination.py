"""Non-negative combinations of objectives, under one shared model."""

from dataclasses import replace
from typing import Any

from dro.checks import Array, Sign
from dro.distributions import Discrete, Distribution, as_distribution
from dro.errors import UnsupportedError
from dro.objectives import concave
from dro.objectives.base import Objective, Tangent
from dro.objectives.cvar import CVaR
from dro.objectives.expectation import Exceedance, Mean
from dro.objectives.threshold import ThresholdObjective
from dro.oracle import Extremum, Oracle, Payoff, ScenarioOracle, probs_of, weakest

Terms = tuple[tuple[float, Objective], ...]


class Combination(Objective):
    """A weighted sum of objectives. Built by `+` and `*`."""

    _terms: Terms

    def __init__(self, terms: Terms) -> None:
        for _, term in terms:
            linear_or_concave = isinstance(term, Mean | Exceedance | ThresholdObjective)
            if not (linear_or_concave or getattr(term, "concave", False)):
                raise UnsupportedError(
                    f"{term!r} cannot be part of a sum, since it is not concave in the "
                    "distribution. Bound it on its own, or use CVaR."
                )
        terms = tuple(pair for pair in terms if pair[0] > 0) or terms[:1]
        curved = [term for _, term in terms if not isinstance(term, Mean | Exceedance)]
        self._set(_terms=terms, loss=(curved or [terms[0][1]])[0].loss)

    @property
    def terms(self) -> Terms:
        return self._terms

    def evaluate(self, distribution: Any) -> float:
        model = as_distribution(distribution, "distribution")
        return sum(weight * term.evaluate(model) for weight, term in self._terms)

    def measure(self, law: Distribution) -> float:
        return sum(weight * term.measure(law) for weight, term in self._terms)

    def fixed(self) -> Objective:
        fixed: dict[int, Any] = {}
        for _, term in self._terms:  # terms that share a loss must go on sharing it
            fixed.setdefault(id(term.loss), term.fixed().loss)
        return Combination(tuple((w, t._with(loss=fixed[id(t.loss)])) for w, t in self._terms))

    def tangent(self, scenarios: Discrete) -> Tangent:
        parts: list[Any] = [(weight, term.tangent(scenarios)) for weight, term in self._terms]
        return lambda q: sum(weight * tangent(q) for weight, tangent in parts)  # type: ignore[return-value]

    def extremize(self, oracle: Oracle, sign: Sign, tol: float) -> Extremum:
        if len(self._terms) == 1:
            weight, term = self._terms[0]
            found = term.extremize(oracle, sign, tol)
            return found.mapped(weight).judged(weight * found.scale, found.tol)
        means = [(w, t) for w, t in self._terms if isinstance(t, Mean) and t.loss is self.loss]
        others = [pair for pair in self._terms if pair not in means]
        slope = sum(weight for weight, _ in means)
        if not others:
            return (slope * means[0][1]).extremize(oracle, sign, tol)
        if len(others) == 1 and isinstance(main := others[0][1], CVaR):
            return _WithMean(others[0][0], main, slope).extremize(oracle, sign, tol)
        return self._on_scenarios(concave.on_scenarios(self, oracle), sign, tol)

    def _on_scenarios(self, oracle: ScenarioOracle, sign: Sign, tol: float) -> Extremum:
        scenarios = oracle.scenarios
        linear = tuple((w, t) for w, t in self._terms if isinstance(t, Mean | Exceedance))
        curved = [pair for pair in self._terms if pair not in linear]
        extra = (
            Combination(linear).tangent(scenarios)(scenarios.probs) if linear else 0 * oracle.losses
        )
        scale = float(extra.max() - extra.min())
        if not curved:
            return oracle.maximize_array(sign * extra, tol * scale).mapped(sign).judged(scale, tol)
        weight, first = curved[0]
        if len(curved) == 1 and isinstance(first, ThresholdObjective):
            shifted = _Shifted(oracle, oracle.loss, extra / weight)
            found = _WithMean(1.0, first, 0.0, scale / weight).extremize(shifted, sign, tol)
            return found.mapped(weight).judged(weight * found.scale, tol)
        views = [(w, t, _Shifted(oracle, t.loss, 0 * extra)) for w, t in curved]
        scale += sum(
            w * (t.unit(v, 0.0) if isinstance(t, ThresholdObjective) else v.scale)
            for w, t, v in views
        )
        tangent, tol = self.tangent(scenarios), max(tol, 1e-6) if tol == oracle.tol else tol
        if sign > 0:
            found = concave.largest(tangent, oracle, tol * scale / 100)
            exact = all(isinstance(term, ThresholdObjective) for _, term in curved)
            guarantee = found.guarantee if exact else "numerical"
            return replace(found, guarantee=guarantee).judged(scale, tol)
        # No model does better on the sum than the best models of the terms do apart.
        apart = [term.extremize(view, -1, oracle.tol).mapped(w) for w, term, view in views]
        apart.append(oracle.maximize_array(-extra, tol * scale).mapped(-1.0))
        q = concave.descend(tangent, oracle, [probs_of(e) for e in apart], tol * scale / 100)
        model, bound = scenarios.reweighted(q), sum(each.bound for each in apart)
        return Extremum(
            max(self.evaluate(model), bound),
            bound,
            lambda: model,
            lambda: sum(each.dual() for each in apart),
            apart[0].method,
            weakest(*(each.guarantee for each in apart)),
            scale=scale,
            tol=tol,
            promised=False,
            reason="The least value of a sum of several risk measures is not a convex problem.",
        )

    def __repr__(self) -> str:
        return " + ".join(repr(t) if w == 1 else f"{w:.6g} * {t!r}" for w, t in self._terms)


class _WithMean(ThresholdObjective):
    """weight * main + slope * mean, on one loss, with `spread` more range from other terms."""

    weight: float
    main: ThresholdObjective
    mean_weight: float
    spread: float

    def __init__(
        self, weight: float, main: ThresholdObjective, slope: float, spread: float = 0.0
    ) -> None:
        self._set(loss=main.loss, on_scenario=main.on_scenario)
        self._set(weight=weight, main=main, mean_weight=slope, spread=spread)

    def measure(self, law: Distribution) -> float:
        return self.weight * self.main.measure(law) + self.mean_weight * law.mean()

    def payoff(self, t: float) -> Payoff:
        return self.main.payoff(t) * self.weight + Payoff.loss(t) * self.mean_weight

    def slope(self, t: float) -> Payoff:
        return self.main.slope(t) * self.weight

    def threshold(self, law: Distribution) -> float:
        return self.main.threshold(law)

    def start(self, oracle: Oracle) -> float:
        return self.main.start(oracle)

    def thresholds(self, oracle: Oracle, ceiling: float, tol: float) -> tuple[float, float]:
        if not isinstance(oracle, ScenarioOracle):
            ceiling -= self.mean_weight * Mean().extremize(oracle, -1, tol).bound
        return self.main.thresholds(oracle, ceiling / self.weight, tol)

    def unit(self, oracle: Oracle, value: float) -> float:
        total = self.weight + self.mean_weight
        return total * self.main.unit(oracle, value / total) + self.spread

    def __repr__(self) -> str:
        return f"a sum with {self.main!r}"


class _Shifted(ScenarioOracle):
    """The same set seen through another loss, with an array added to every payoff."""

    def __init__(self, oracle: ScenarioOracle, loss: Any, extra: Array) -> None:
        super().__init__(oracle.scenarios, loss)
        self.oracle, self.extra, self.tol, self.tie = oracle, extra, oracle.tol, oracle.tie

    def maximize_array(self, heights: Array, atol: float) -> Extremum:
        return self.oracle.maximize_array(heights, atol)

    def extremize(self, payoff: Payoff, sign: Sign, atol: float) -> Extremum:
        return self.maximize_array(sign * (payoff(self.losses) + self.extra), atol).mapped(sign)

    def maximize(self, payoff: Payoff, atol: float) -> Extremum:
        return self.extremize(payoff, 1, atol)
