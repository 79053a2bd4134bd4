"""One divergence ball against a 60-digit oracle, and the large-sample path against the small."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dro
from dro.solvers import power
from dro.solvers.blocks import Blocks
from tests.oracles import BALLS, largest_mean, least_cvar

VALUES = np.array([0.3, 2.0, 0.9, 7.0, 7.0, 1.4, 0.0, 4.5])
PROBS = np.array([0.3, 0.1, 0.2, 0.01, 0.02, 0.17, 0.15, 0.05])
each_ball = pytest.mark.parametrize("name", BALLS)


def check_against_oracle(name, values, probs, radius):
    result = dro.robust_bound(dro.Mean(), BALLS[name](dro.Discrete(values, probs), radius))
    assert result.verify()
    truths = -largest_mean(name, -values, probs, radius), largest_mean(name, values, probs, radius)
    for bound, truth in zip(result, truths, strict=True):
        rounding = 4 * np.spacing(np.abs(values).max())
        assert abs(bound.value - truth) <= 1e-9 * np.ptp(values) + rounding
        slack = 1e-12 * np.ptp(values) + rounding
        assert bound.bracket[0] - slack <= truth <= bound.bracket[1] + slack


@each_ball
@pytest.mark.parametrize(
    ("radius", "unit"),
    [
        (1e-12, 1e12),
        (1e-8, 1e-9),
        (1e-4, 1),
        (0.05, 1e6),
        (0.9, 1e-9),
        (1.8, 1e12),
        (3.4, 1),
        (40, 1e3),
    ],
)
def test_any_radius_in_any_units(name, radius, unit):
    check_against_oracle(name, VALUES * unit, PROBS, radius)


@each_ball
@pytest.mark.parametrize("tiny", [0, 1e-300, 1e-40, 1e-13])
def test_tiny_probabilities_at_both_extremes(name, tiny):
    values, probs = (
        np.array([-50.0, 0, 1, 2, 100]),
        np.array([tiny, 0.5, 0.3, 0.2 - 2 * tiny, tiny]),
    )
    check_against_oracle(name, values, probs, 0.2)


@given(
    name=st.sampled_from(list(BALLS)),
    pairs=st.lists(
        st.tuples(st.integers(-6, 6), st.sampled_from([0, 1e-20, 1e-6, 1, 2, 5])), max_size=5
    ),
    log_radius=st.floats(-12, 1.5),
)
def test_random_small_problems(name, pairs, log_radius):
    values, weights = np.array([(0, 1), *pairs], dtype=float).T
    check_against_oracle(name, np.sinh(values), weights / weights.sum(), 10**log_radius)


@each_ball
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("radius", [1e-9, 0.1, 1.5])
def test_binned_path_equals_the_same_law_on_few_points(name, weighted, radius):
    rng = np.random.default_rng(0)
    points, picks = rng.lognormal(size=3000), rng.integers(3000, size=200_000)
    weights = rng.exponential(size=len(picks)) if weighted else np.ones(len(picks))
    large = dro.Discrete.from_weights(points[picks], weights) if weighted else points[picks]
    small = dro.Discrete.from_weights(points, np.bincount(picks, weights, 3000))
    for objective in (dro.Mean(), dro.VaR(0.9), *[dro.CVaR(0.9)] * (radius == 0.1)):
        ours, theirs = (
            dro.robust_bound(objective, BALLS[name](model, radius)) for model in (large, small)
        )
        assert ours.verify()
        for one, other in zip(ours, theirs, strict=True):
            assert one.value == pytest.approx(other.value, abs=1e-9 * np.ptp(points))


@pytest.mark.parametrize("order", [0, 0.5, 1, 2, 3])
def test_newton_equals_the_search_in_logarithms(order):
    values = np.random.default_rng(1).pareto(2, 1000)
    log_q = power.maximize(values, np.full(1000, -np.log(1000)), order, 0.05).log_probs
    ball = dro.RenyiBall(values, 0.05 * order, order) if order else dro.LikelihoodBall(values, 0.05)
    assert dro.robust_bound(dro.Mean(), ball, "max").value == pytest.approx(
        np.exp(log_q) @ values, rel=1e-11
    )


@pytest.mark.parametrize("name", ["kl", "likelihood", "chi-square", "total variation"])
def test_a_sweep_on_bins_equals_single_solves(name):
    sample = np.random.default_rng(2).lognormal(size=150_000)
    curve = dro.sweep(dro.Mean(), BALLS[name](sample, 0), [0, 0.01, 0.5])
    for radius, interval in zip(curve.radii, curve.intervals, strict=True):
        assert interval.verify()
        for ours, single in zip(
            interval, dro.robust_bound(dro.Mean(), BALLS[name](sample, radius)), strict=True
        ):
            assert ours.value == pytest.approx(single.value, abs=1e-9 * np.ptp(sample))


@each_ball
@pytest.mark.parametrize("seed", range(3))
def test_least_cvar_is_global_on_clustered_losses(name, seed):
    rng = np.random.default_rng(seed)
    losses = rng.choice([0, 3, 4, 20], 40, p=[0.5, 0.25, 0.15, 0.1]) + rng.normal(0, 0.3, 40)
    ball = BALLS[name](losses, 0.15)
    found = dro.robust_bound(dro.CVaR(0.7), ball, "min")
    assert found.verify() and found.value == pytest.approx(least_cvar(ball, losses, 0.7), abs=2e-8)


def test_an_outlier_does_not_blur_the_other_bound():
    losses = np.append(np.random.default_rng(3).exponential(size=60), 1e12)
    ball = dro.KLBall(losses, 0.1)
    assert dro.robust_bound(dro.CVaR(0.8), ball, "min").value == pytest.approx(
        least_cvar(ball, losses, 0.8), rel=1e-7
    )
    rest = dro.KLBall(losses[:-1], 0.1 - np.log(61 / 60))
    least = dro.robust_bound(dro.Mean(), rest, "min").value
    assert dro.robust_bound(dro.Mean(), ball, "min").value == pytest.approx(least, rel=1e-9)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("draw", ["lognormal", "poisson", "standard_cauchy"])
def test_blocked_quantiles_equal_sorting(draw, weighted):
    rng = np.random.default_rng(4)
    values = getattr(rng, draw)(size=400_000).astype(float)
    probs = rng.dirichlet(np.ones(len(values))) if weighted else None
    for tail in (0, 1.1e-5, 0.0312346, 0.5000013, 0.9999013, 1):
        assert Blocks(values, probs).isf(tail) == dro.Discrete(values, probs).isf(tail)


def test_no_probability_underflows_when_a_rare_event_is_made_rarer():
    model = dro.Discrete([0, 1, 2], [1, 1e-30, 1e-300])
    least = dro.robust_bound(dro.Exceedance(0.5), dro.LikelihoodBall(model, 0.01), "min")
    assert least.value < 1e-300 and least.distribution.probs.min() > 0 and least.verify()
