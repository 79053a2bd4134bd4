"""The dual-newton, linear and conic routes, and the search over the mean."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import linprog, minimize_scalar

import dro
from dro.routes.scenarios import conic
from tests.oracles import BALLS

SAMPLE = np.random.default_rng(0).lognormal(size=10_000)
POWER_BALLS = ["kl", "likelihood", "chi-square", "hellinger", "renyi 1.5"]


@pytest.mark.parametrize(
    ("name", "unit"), [("kl", 1e-9), ("kl", 1e7), ("likelihood", 1e7), ("chi-square", 1)]
)
def test_conic_route_at_ten_thousand_scenarios(name, unit):
    ball = BALLS[name](SAMPLE * unit, 0.1)
    found = dro.robust_bound(dro.Mean(), ball, "max", method="conic")
    assert found.verify()
    assert found.bracket == approx(
        [dro.robust_bound(dro.Mean(), ball, "max").value] * 2, abs=1e-6 * np.ptp(SAMPLE) * unit
    )


@pytest.mark.parametrize("solver", ["CLARABEL", "ecos", "SCS"])
def test_a_named_solver_is_the_only_one_used(solver):
    found = dro.robust_bound(dro.Mean(), dro.KLBall([0, 1], 0.1), "max", solver=solver)
    assert found.method == "conic" and found.bracket == approx([0.719795] * 2, abs=1e-6)
    with pytest.raises(dro.SolverError, match="HIGHS failed"):
        dro.robust_bound(dro.Mean(), dro.KLBall([0, 1], 0.1), solver="HIGHS")


def test_a_solver_that_claims_a_wrong_optimum_is_caught(monkeypatch):
    honest = conic.attempts

    def lying(problem, solver, log):
        for _ in honest(problem, solver, log):
            problem.variables()[0].value = np.array([0.9, 1.1])
            yield "optimal"

    monkeypatch.setattr(conic, "attempts", lying)
    with pytest.raises(dro.SolverError) as caught:
        dro.robust_bound(dro.Mean(), dro.KLBall([0, 1], 0.1), "max", method="conic")
    assert caught.value.bracket == approx((0.55, 0.719795), abs=1e-6)
    assert {"CLARABEL", "ECOS", "SCS"} == {line.split()[0] for line in caught.value.tried}


def test_the_conic_route_refuses_a_huge_problem():
    with pytest.raises(dro.UnsupportedError, match="250,000"):
        dro.robust_bound(dro.Mean(), dro.KLBall(np.arange(300_000), 0.1), method="conic")


@pytest.mark.parametrize("name", POWER_BALLS)
@pytest.mark.parametrize("radius", [0.05, 1.5])
def test_newton_on_many_scenarios_equals_the_same_law_on_few(name, radius):
    points = SAMPLE[:500]
    picks = np.random.default_rng(1).integers(500, size=140_000)
    facts = dro.Moment(np.log, 0, 0) & dro.Moment(None, upper=5.5, given=lambda x: x > 3)
    large, small = points[picks], dro.Discrete.from_weights(points, np.bincount(picks))
    found = dro.robust_bound(dro.Mean(), BALLS[name](large, radius) & facts, method="dual-newton")
    expected = dro.robust_bound(dro.Mean(), BALLS[name](small, radius) & facts, method="conic")
    assert found.verify()
    for ours, theirs in zip(found, expected, strict=True):
        assert ours.value == approx(theirs.value, abs=2e-5)


@pytest.mark.parametrize("name", POWER_BALLS)
def test_a_slack_ball_leaves_the_linear_answer(name):
    capped = BALLS[name](SAMPLE, 0.5) & dro.Moments(mean=(1.5, 1.8))
    result = dro.robust_bound(dro.Mean(), capped, method="dual-newton")
    assert result.verify() and (result.lower.value, result.upper.value) == approx((1.5, 1.8))
    assert dict(result.upper.multipliers) == approx({"radius": 0, "mean": 1}, abs=1e-8)


def test_a_moments_multiplier_is_the_slope_of_the_bound():
    def bound(cap):
        facts = dro.KLBall(SAMPLE * 1e6, 0.1) & dro.Moment(np.square, upper=cap, name="square")
        return dro.robust_bound(dro.Mean(), facts, "max")

    slope = (bound(8.001e12).value - bound(7.999e12).value) / 2e9
    assert bound(8e12).multipliers["square"] == approx(slope, rel=1e-4)


def test_linear_route_meets_cantelli_when_the_points_are_listed():
    facts = dro.Moments(mean=0, std=(None, 2), support=np.arange(-2000, 2001) / 100)
    found = dro.robust_bound(dro.Exceedance(3.995), facts, "max")
    assert found.method == "linear" and found.verify() and found.value == approx(4 / (4 + 16))


def test_a_support_removes_scenarios_from_a_ball():
    inside = SAMPLE[SAMPLE <= 5]
    rest = dro.KLBall(inside, 0.2 + np.log(len(inside) / len(SAMPLE)))
    found = dro.robust_bound(
        dro.Mean(), dro.KLBall(SAMPLE, 0.2) & dro.Moments(support=(0, 5)), "max"
    )
    assert found.verify() and found.value == approx(
        dro.robust_bound(dro.Mean(), rest, "max").value, abs=1e-7
    )


@pytest.mark.parametrize("std", [(None, 0.6), (1.1, None), 0.7])
@pytest.mark.parametrize("objective", [dro.Mean(np.sqrt), dro.CVaR(0.9)], ids=repr)
def test_a_variance_with_a_free_mean_equals_a_search_by_hand(std, objective):
    ball = dro.KLBall(SAMPLE[:40], 0.6)

    def at(mean):
        try:
            return dro.robust_bound(objective, ball & dro.Moments(mean=mean, std=std), "max").value
        except dro.EmptySetError:
            return -1.0

    means = np.linspace(0.4, 2.8, 13)
    best = means[np.argmax([at(mean) for mean in means])]
    expected = -minimize_scalar(
        lambda m: -at(m), bounds=(best - 0.2, best + 0.2), options={"xatol": 1e-6}
    ).fun
    found = dro.robust_bound(objective, ball & dro.Moments(std=std), "max")
    assert found.verify() and found.value == approx(expected, abs=1e-5)


def test_constraints_says_why_a_variance_cap_needs_a_mean():
    q = cp.Variable(3)
    with pytest.raises(dro.UnsupportedError, match="not convex"):
        dro.Moments(std=(None, 1)).constraints(q, [0, 1, 4])
    floor = dro.Moments(std=(1, None)).constraints(q, [0, 1, 4])
    least = cp.Problem(cp.Minimize(q[2]), floor).solve(solver="CLARABEL")
    assert least == approx(1 / 16, abs=1e-6)  # at its best mean of 1/2, the variance is 1/4 + 12 q


@pytest.mark.parametrize("method", ["auto", "conic"])
@pytest.mark.parametrize("name", ["kl", "likelihood", "total variation"])
def test_an_empty_set_names_only_the_constraints_in_conflict(name, method):
    ball, far, harmless = (
        BALLS[name]([0, 1, 2], 0.01),
        dro.Moments(mean=1.9),
        dro.Moment(np.square, upper=9),
    )
    with pytest.raises(dro.EmptySetError) as caught:
        dro.robust_bound(dro.Mean(), ball & harmless & far, method=method)
    assert caught.value.conflict == (repr(ball), repr(far))
    with pytest.raises(dro.EmptySetError):
        dro.robust_bound(dro.Mean(), ball.with_radius(0) & far, method=method)


def test_a_set_with_barely_any_members_still_solves():
    radius = 0.7 * np.log(1.4) + 0.3 * np.log(0.6)  # from the coin to a mean of 0.7
    facts = dro.Moments(mean=(0.7, None))
    result = dro.robust_bound(dro.Mean(), dro.KLBall([0, 1], radius + 1e-8) & facts)
    assert result.verify() and (result.lower.value, result.upper.value) == approx(
        (0.7, 0.7), abs=2e-8
    )
    with pytest.raises(dro.EmptySetError):
        dro.robust_bound(dro.Mean(), dro.KLBall([0, 1], radius - 1e-8) & facts)


def test_a_mixture_of_models_has_a_larger_cvar_than_either():
    rivals = dro.ModelSet([dro.Discrete([0, 100], [0.99, 0.01]), dro.Discrete([10, 10.0])])
    found = dro.robust_bound(dro.CVaR(0.9), rivals, "max")
    share = 0.9 / 0.99  # just enough of the second model to fill the tail
    assert found.verify() and found.value == approx(10 + 90 * 0.01 * share / 0.1)


def test_custom_constraints_may_bring_their_own_variables():
    def within_a_band(q):
        centre = cp.Variable()
        return [cp.abs(q - centre) <= 0.1]

    found = dro.robust_bound([0, 1, 3], dro.Custom(within_a_band), "max")
    assert found.verify() and found.value == approx(4 * 0.8 / 3 + 3 * 0.2)


def test_unit_weights_are_plain_kl():
    weighted = dro.robust_bound(dro.Mean(), dro.KLBall(SAMPLE, 0.1, weights=np.ones(10_000)))
    for ours, plain in zip(
        weighted, dro.robust_bound(dro.Mean(), dro.KLBall(SAMPLE, 0.1)), strict=True
    ):
        assert ours.value == approx(plain.value, abs=1e-8)


@pytest.mark.parametrize("name", ["total variation", "likelihood"])
def test_decomposition_equals_the_conic_route(name):
    model = dro.Discrete(np.append(SAMPLE[:2000], 60), np.append(np.full(2000, 1 / 2000), 0))
    ambiguity = (
        BALLS[name](model, 0.05) & dro.Moment(np.log, 0.02, 0.02) & dro.Moment(np.square, upper=40)
    )
    for objective, sense in ((dro.Mean(), "max"), (dro.Mean(), "min"), (dro.Exceedance(4), "max")):
        found = dro.robust_bound(objective, ambiguity, sense)
        assert found.method == "column-generation" and found.verify()
        assert found.value == approx(
            dro.robust_bound(objective, ambiguity, sense, method="conic").value, abs=1e-5
        )
    with pytest.raises(dro.EmptySetError):
        dro.robust_bound(dro.Mean(), ambiguity & dro.Moments(mean=30))


def test_a_free_mode_on_scenarios_tries_every_peak():
    """Unimodal laws on a grid are mixtures of uniforms on runs that hold the peak."""
    grid = dro.Moments(mean=2, support=np.arange(7.0))
    found = dro.robust_bound(dro.Exceedance(3.5), grid & dro.Unimodal(), "max")
    best = 0
    for peak in range(7):
        runs = [np.arange(a, b + 1) for a in range(peak + 1) for b in range(peak, 7)]
        rows = [[run.mean() for run in runs], np.ones(len(runs))]
        result = linprog([-(run > 3.5).mean() for run in runs], A_eq=rows, b_eq=[2, 1])
        best = max(best, -result.fun) if result.success else best
    assert found.verify() and found.value == approx(best)


@pytest.mark.parametrize("name", ["kl", "total variation"])
def test_an_outlier_does_not_loosen_a_variance_cap(name):
    """The cap leaves the outlier next to no mass, which costs a known part of the radius."""
    facts, lost = dro.Moments(mean=1.7, std=(0, 2)), np.log(2001 / 2000) if name == "kl" else 0
    found = dro.robust_bound(
        dro.Exceedance(5), BALLS[name](np.append(SAMPLE[:2000], 1e6), 0.05) & facts, "max"
    )
    without = dro.robust_bound(
        dro.Exceedance(5), BALLS[name](SAMPLE[:2000], 0.05 - lost) & facts, "max"
    )
    assert found.verify() and found.value == approx(without.value, abs=1e-7 if lost else 1e-3)


def test_an_outlier_does_not_blur_the_least_variance():
    rest = dro.KLBall(SAMPLE[:200], 0.05 - np.log(201 / 200))
    found = dro.robust_bound(dro.Variance(), dro.KLBall(np.append(SAMPLE[:200], 1e9), 0.05), "min")
    assert found.value == approx(dro.robust_bound(dro.Variance(), rest, "min").value, rel=1e-6)


def test_competing_models_are_matched_by_label_and_value():
    table = pd.DataFrame({"a": [1.0, 2], "b": [10.0, 20]})
    result = dro.robust_bound(lambda v: v[:, 0], dro.ModelSet([table, table[["b", "a"]]]))
    assert result.lower.value == result.upper.value == 1.5
    one, same = (
        dro.Discrete([10, 2, 1], [0.02, 0.1, 0.88]),
        dro.Discrete([1, 2, 10], [0.88, 0.1, 0.02]),
    )
    assert dro.robust_bound(one.values, dro.ModelSet([one, same]), "max").value == approx(1.28)


def test_custom_constraints_in_money_units():
    money = SAMPLE[:300] * 1e8
    ball = dro.KLBall(money, 0.1)
    found = dro.robust_bound(
        dro.CVaR(0.9), ball & dro.Custom(lambda q: [q @ money**2 <= 4e16]), "max"
    )
    expected = dro.robust_bound(dro.CVaR(0.9), ball & dro.Moment(np.square, upper=4e16), "max")
    assert found.verify() and found.value == approx(expected.value, rel=1e-5)


@pytest.mark.parametrize("order", [0.5, 1, 2, 3])
@pytest.mark.parametrize("sense", ["min", "max"])
def test_newton_on_many_copies_of_a_sample_equals_the_conic_route_on_one(order, sense):
    """At this size Newton starts from a subsample and reuses its curvature."""
    sample = np.random.default_rng(5).lognormal(size=300)
    facts = dro.Moment(np.log, 0.0, 0.0) & dro.Moment(lambda x: np.maximum(x - 5, 0), upper=0.15)
    few, many = (
        dro.robust_bound(dro.Mean(), dro.RenyiBall(values, 0.05, order) & facts, sense, method=how)
        for values, how in ((sample, "conic"), (np.tile(sample, 701), "dual-newton"))
    )
    assert many.value == pytest.approx(few.value, abs=1e-6 * np.ptp(sample)) and many.verify()


@pytest.mark.parametrize("order", [0.5, 2])
def test_a_slack_ball_on_many_tied_scenarios_leaves_the_facts_to_decide(order):
    """Newton has no curvature to follow here. The mean is E[min(X, 7)] + P(X = 8)."""
    counts = np.tile(np.arange(9.0), 15_000)
    facts = dro.Moment(lambda x: np.minimum(x, 7), 3.9, 3.9) & dro.Moment(
        lambda x: x > 7, upper=0.2
    )
    result = dro.robust_bound(dro.Mean(), dro.RenyiBall(counts, 0.4, order) & facts)
    assert (result.lower.value, result.upper.value) == approx((3.9, 4.1), abs=1e-7)
    assert result.verify()
