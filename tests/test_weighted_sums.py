"""Weighted sums of risks with known marginals, and stop-loss covers on them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import dro

NORMALS = dro.Marginals([stats.norm(1, 2), stats.norm(-3, 1), stats.norm(0, 4)])


def normal_premium(mean, std, retention):
    z = (retention - mean) / std
    return std * (stats.norm.pdf(z) - z * stats.norm.sf(z))


def holds(bound, truth, width):
    low, high = bound.bracket
    return low - 1e-8 <= truth <= high + 1e-8 and high - low <= width and bound.verify()


@pytest.mark.parametrize("weights", [(2, 1, 0.5), (-2, 1, 0.5), (3, 0, -0.25), (0, -7, 0)])
def test_the_cvar_of_a_portfolio_of_normal_risks(weights):
    """At worst the spreads add up. At best the largest is offset by all the others."""
    spreads, mean = np.abs(weights) * [2, 1, 4], np.dot(weights, [1, -3, 0]) + 10
    factor = stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1
    best, worst = dro.robust_bound(dro.CVaR(0.9, lambda x: x @ weights + 10), NORMALS)
    assert holds(worst, mean + factor * spreads.sum(), 0)
    assert holds(best, mean + factor * max(2 * spreads.max() - spreads.sum(), 0), 0.5)
    draws = worst.distribution.sample(40_000).values
    assert draws.mean(axis=0) == pytest.approx([1, -3, 0], abs=0.1)
    assert (draws @ weights).std() == pytest.approx(spreads.sum(), rel=0.02)


def test_the_var_of_a_weighted_sum_is_that_of_scaled_marginals():
    risks = dro.Marginals([stats.lomax(2, scale=1 / w) for w in (1, 2, 4)])
    worst = dro.robust_bound(dro.VaR(0.99, lambda x: x @ [1, 2, 4]), risks, "max")
    assert holds(worst, 2 * np.sqrt(6 / 0.01) - 3, 0.01)


def test_a_difference_of_two_risks_meets_makarovs_bound():
    pair = dro.Marginals([stats.uniform(), stats.uniform()])
    best, worst = dro.robust_bound(dro.Exceedance(0.25, lambda x: x[:, 0] - x[:, 1]), pair)
    assert holds(worst, 0.75, 5e-5) and holds(best, 0, 5e-5)  # where refining stops
    with pytest.raises(dro.UnsupportedError, match="sample"):  # not the sum that was bounded
        worst.distribution.ppf(0.5)


@pytest.mark.parametrize("retention", [-6, -2, 3])
def test_stop_loss_premiums_on_normal_risks(retention):
    best, worst = dro.robust_bound(dro.stop_loss(retention), NORMALS)
    assert holds(worst, normal_premium(-2, 7, retention), 0)
    assert holds(best, normal_premium(-2, 1, retention), 0.4)
    pair = dro.Marginals([stats.norm(1, 2), stats.norm(0, 3)])
    least = dro.robust_bound(lambda x: np.maximum(x[:, 0] - x[:, 1] - retention, 0), pair, "min")
    assert holds(least, normal_premium(1, 1, retention), 1e-3)


def test_a_concave_cover_and_one_with_two_kinks():
    retained = dro.robust_bound(lambda x: np.minimum(2 * x.sum(axis=1), 6), NORMALS, "min")
    assert holds(retained, 2 * (-2 - normal_premium(-2, 7, 3)), 0)
    x = np.polynomial.Polynomial([0, 1])
    strangle = dro.Piecewise([-5, 1], [-5 - x, 0, x - 1])
    assert holds(dro.robust_bound(strangle, NORMALS, "max"), 2 * normal_premium(-2, 7, 1), 0)


def test_a_risk_with_no_mean_makes_a_stop_loss_premium_infinite():
    risks = dro.Marginals([stats.lomax(0.9), stats.norm()])
    assert [bound.value for bound in dro.robust_bound(dro.stop_loss(5), risks)] == [np.inf] * 2
    with pytest.raises(dro.UnsupportedError, match="no mean"):  # a put has a finite premium
        dro.robust_bound(lambda x: np.maximum(5 - x.sum(axis=1), 0), risks)


@pytest.mark.parametrize(
    "loss", [dro.stop_loss(1, 2), lambda x: x.max(axis=1), lambda x: x[:, 0] * x[:, 1]]
)
def test_any_other_loss_is_refused_with_the_way_forward(loss):
    with pytest.raises(dro.UnsupportedError, match="discretize"):
        dro.robust_bound(loss, NORMALS)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from(["min", "max"]))
def test_brackets_hold_the_answer_on_the_grid(seed, sense):
    rng = np.random.default_rng(seed)
    count = int(rng.integers(2, 4))
    risks = dro.Marginals(
        [dro.Discrete(rng.integers(-3, 6, 4), rng.dirichlet([2] * 4)) for _ in range(count)]
    )
    weights = np.append(0.7, rng.choice([-1.3, 0, 0.1, 1], count - 1))

    def loss(x):
        return x @ weights - 0.2

    for objective in dro.VaR(0.63, loss), dro.CVaR(0.63, loss), dro.Exceedance(0.5, loss):
        exact = dro.robust_bound(objective, risks, sense, method="linear").value
        found = dro.robust_bound(objective, risks, sense, method="rearrangement")
        assert holds(found, exact, np.inf)


def test_a_distortion_of_an_average_with_gains_adds_up():
    """The proportional hazard transform of Exp(1) is 2, and that of -Exp(1) is -(2 - 2 log 2)."""
    spread = dro.Distortion(np.sqrt, lambda x: np.mean(x * [1, -2], axis=1))
    worst = dro.robust_bound(spread, dro.Marginals([stats.expon()] * 2), "max")
    assert holds(worst, (2 - 2 * (2 - 2 * np.log(2))) / 2, 0)
