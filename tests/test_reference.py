"""Published figures, and inputs of the kinds that break other libraries."""

import math
import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import dro
from tests.oracles import BALLS

THREE_STATES = dro.Discrete([0, 1, 10], [0.88, 0.10, 0.02])
ALTERNATIVE = np.array([0.81, 0.15, 0.04])
each_ball = pytest.mark.parametrize("ball", BALLS.values(), ids=BALLS)


def values(result):
    assert result.verify()
    return result.lower.value, result.upper.value


@pytest.mark.parametrize("method", ["auto", "conic"])
def test_major_three_states(method):
    p = THREE_STATES.probs
    for ball, bounds, worst in [
        (
            dro.LikelihoodBall(THREE_STATES, p @ np.log(p / ALTERNATIVE)),
            (0.1212965, 0.6942860),
            (0.838570, 0.102224, 0.059206),
        ),
        (
            dro.KLBall(THREE_STATES, ALTERNATIVE @ np.log(ALTERNATIVE / p)),
            (0.0821987, 0.6524180),
            (0.839385, 0.105970, 0.054645),
        ),
    ]:
        result = dro.robust_bound(dro.Mean(), ball, method=method)
        assert values(result) == approx(bounds, abs=1e-7)
        assert result.upper.distribution.probs == approx(worst, abs=2e-6)
        assert result.baseline == approx(0.3)
        assert ball.contains(ALTERNATIVE) and not ball.contains([0.80, 0.15, 0.05])


def test_major_worst_plausible_model_of_table_4():
    ball = dro.LikelihoodBall.from_ratio(dro.datasets.cat_model(), n=250, ratio=3)
    worst = dro.robust_bound(lambda x: np.maximum(x - 25, 0), ball, "max")
    assert worst.value == approx(0.536932, abs=1e-6)
    assert worst.distribution.probs[[0, 1, -2, -1]] == approx(
        [0.94882, 0.01102, 0.00177, 0.00543], abs=1e-5
    )
    assert worst.distribution.mean() == approx(2.104, abs=1e-3)


def test_blanchet_rare_event():
    model = dro.Discrete([0, 1], [0.99, 0.01])
    for ball, expected in (
        (dro.KLBall(model, 0.1), 0.0805145),
        (dro.RenyiBall(model, 0.1, 2), 0.0422675),
    ):
        for objective in (dro.Mean(), dro.Exceedance(0.5), dro.Probability([False, True])):
            assert dro.robust_bound(objective, ball, "max").value == approx(expected, abs=1e-7)


def test_danish_fire_claims():
    ball = dro.KLBall(dro.datasets.danish_fire(), 0.01)
    assert values(dro.robust_bound(dro.Mean(), ball)) == approx((2.6009126, 5.1041733), abs=1e-7)
    assert values(dro.robust_bound(dro.CVaR(0.95), ball)) == approx(
        (12.091201, 56.151449), abs=1e-6
    )


@pytest.mark.parametrize("method", ["auto", "conic"])
@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e9, 0), (1e-9, 0), (1, 1e9), (1e3, -1e12)])
@pytest.mark.parametrize(
    ("name", "largest"),
    [
        ("kl", 0.719795),
        ("likelihood", 0.712879),
        ("chi-square", 0.5 + 0.1**0.5 / 2),
        ("total variation", 0.6),
    ],
)
def test_coin_in_any_units(name, largest, scale, shift, method):
    ball = BALLS[name](np.array([0, 1]) * scale + shift, 0.1)
    found = (np.array(values(dro.robust_bound(dro.Mean(), ball, method=method))) - shift) / scale
    assert found == approx([1 - largest, largest], abs=1e-6)


@pytest.mark.parametrize(("order", "largest"), [(2, 0.662150), (1.0001, 0.719785), (1, 0.719795)])
def test_coin_in_renyi_balls(order, largest):
    assert values(dro.robust_bound(dro.Mean(), dro.RenyiBall([0, 1], 0.1, order)))[1] == approx(
        largest, abs=1e-6
    )


@each_ball
def test_many_ties_are_the_coin_in_linear_memory(ball):
    flips = np.repeat([0.0, 1.0], 250_000)
    expected = dro.robust_bound(dro.Mean(), ball([0, 1], 0.1), "max").value
    tracemalloc.start()
    found = dro.robust_bound(dro.Mean(), ball(flips, 0.1), "max")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.value == approx(expected, abs=1e-10) and found.verify()
    assert peak < 3 * flips.nbytes


@each_ball
def test_radius_zero_and_equal_losses_are_exact(ball):
    assert values(dro.robust_bound(dro.Mean(), ball([0, 1], 0))) == (0.5, 0.5)
    for objective in (dro.Mean(), dro.VaR(0.9), dro.CVaR(0.9), dro.Distortion(np.sqrt)):
        assert values(dro.robust_bound(objective, ball([5, 5], 0.1))) == (5, 5)
    assert values(dro.robust_bound(dro.Variance(), ball([5], 0.1))) == (0, 0)


@pytest.mark.parametrize(
    "name", ["kl", "chi-square", "renyi 1.5", "renyi 0.2", "hellinger", "total variation"]
)
def test_radius_past_the_vertex_is_exact(name):
    assert values(dro.robust_bound(dro.Mean(), BALLS[name]([0, 1], 1.01))) == (0, 1)


@pytest.mark.parametrize("method", ["auto", "conic"])
@pytest.mark.parametrize("objective", [dro.Mean(), dro.Exceedance(0)], ids=repr)
@pytest.mark.parametrize(
    ("name", "largest"),
    [
        ("kl", 0),
        ("chi-square", 0),
        ("likelihood", -math.expm1(-0.1)),
        ("total variation", 0.1),
        ("hellinger", 0.0975),
    ],
)
def test_a_scenario_of_probability_zero(name, largest, objective, method):
    result = dro.robust_bound(
        objective, BALLS[name](dro.Discrete([0, 1], [1, 0]), 0.1), method=method
    )
    assert values(result) == approx((0, largest), abs=1e-9)


@each_ball
@pytest.mark.parametrize("radius", [0, 1e-30])
def test_quantiles_of_one_to_ten(ball, radius):
    around = ball(np.arange(1, 11), radius)
    assert values(dro.robust_bound(dro.VaR(0.9), around)) == (9, 9)
    for level, expected in ((0.9, 10), (0.85, 29 / 3), (0.99, 10)):
        assert values(dro.robust_bound(dro.CVaR(level), around)) == approx((expected, expected))


@pytest.mark.parametrize("method", ["auto", "conic"])
def test_a_tie_at_the_edge_of_the_set_takes_the_left_quantile(method):
    ball = dro.TotalVariationBall(np.arange(1, 11), 0.1)
    assert values(dro.robust_bound(dro.VaR(0.7), ball, method=method)) == (6, 8)


@pytest.mark.parametrize(
    ("build", "named"),
    [
        (lambda: dro.Discrete([0, 1], [1, 1]), "from_weights"),
        (lambda: dro.Discrete([0, 1], [0.2, 0.3, 0.5]), "probs"),
        (lambda: dro.Discrete([0, 1], [[0.5, 0.5]]), "probs"),
        (lambda: dro.Discrete([0, 1], [1.5, -0.5]), r"probs\[1\]"),
        (lambda: dro.Discrete([0, 1], [np.nan, 1]), r"probs\[0\]"),
        (lambda: dro.Discrete([0, np.nan]), r"values\[1\]"),
        (lambda: dro.Discrete([]), "empty"),
        (lambda: dro.Discrete(["1", "2"]), "values"),
        (lambda: dro.Discrete([1j, 2]), "values"),
        (lambda: dro.Discrete([[1, 2], [3]]), "values"),
        (lambda: dro.Discrete(np.ma.array([1, 2], mask=[0, 1])), "masked"),
        (lambda: dro.Discrete.from_weights([0, 1], [0, 0]), "weights"),
        (lambda: dro.KLBall([0, 1], -0.1), "radius"),
        (lambda: dro.KLBall([0, 1], np.nan), "radius"),
        (lambda: dro.KLBall([0, 1], "0.1"), "radius"),
        (lambda: dro.KLBall([0, 1], cp.Variable()), "radius"),
        (lambda: dro.KLBall([0, 1], 0.1, weights=[1, 0]), "weights"),
        (lambda: dro.KLBall("claims.csv", 0.1), "baseline"),
        (lambda: dro.RenyiBall([0, 1], 0.1, 0), "order"),
        (lambda: dro.LikelihoodBall.from_ratio([0, 1], 10, 0.5), "ratio"),
        (lambda: dro.VaR(99), "level.*0.99"),
        (lambda: dro.CVaR(1), "level"),
        (lambda: dro.Exceedance(np.nan), "threshold"),
        (lambda: dro.Probability([0, 2]), "event"),
        (lambda: dro.Distortion(lambda s: 2 * s), "g must"),
        (lambda: dro.Moments(mean=(2, 1)), "mean"),
        (lambda: dro.Moments(std=-1), "std"),
        (lambda: dro.Moment(np.square), "lower"),
        (lambda: dro.ModelSet([]), "models"),
        (lambda: -1 * dro.Mean(), "weight"),
        (lambda: dro.KLBall([0, 1], 0.1) & dro.KLBall([1, 0], 0.1), "same scenarios"),
        (lambda: dro.KLBall([0, 1], 0.1).constraints(cp.Variable(3)), "q must"),
        (lambda: dro.Moments(mean=1).constraints(cp.Variable(3)), "values"),
        (lambda: dro.robust_bound([1, 2, 3], dro.KLBall([0, 1], 0.1)), "loss"),
        (lambda: dro.robust_bound([1, np.inf], dro.KLBall([0, 1], 0.1)), "loss"),
        (lambda: dro.robust_bound(lambda x: max(x, 0), dro.KLBall([0, 1], 0.1)), "vectorised"),
        (lambda: dro.robust_bound(np.sum, dro.KLBall([0, 1], 0.1)), "one number for each"),
        (lambda: dro.robust_bound(cp.Variable(2), dro.KLBall([0, 1], 0.1)), "minimize"),
        (lambda: dro.robust_bound(dro.Mean, dro.KLBall([0, 1], 0.1)), "instance"),
        (lambda: dro.robust_bound(dro.Mean(), [0, 1]), "ambiguity"),
        (lambda: dro.robust_bound(dro.Mean(), dro.KLBall([0, 1], 0.1), "worst"), "sense"),
        (lambda: dro.robust_bound(dro.Mean(), dro.KLBall([0, 1], 0.1), method="fast"), "method"),
        (lambda: dro.robust_bound(dro.Mean(), dro.KLBall([0, 1], 0.1), solver="NONE"), "solver"),
        (lambda: dro.robust_bound(dro.Mean(), dro.KLBall([0, 1], cp.Parameter())), "no value"),
        (
            lambda: dro.robust_bound(dro.Mean(), dro.Custom(lambda q: [cp.norm(q) >= 1], [0, 1])),
            "convex",
        ),
        (lambda: dro.sweep(dro.Mean(), dro.KLBall([0, 1], 0.1), [-1]), "radii"),
        (lambda: dro.sweep(dro.Mean(), dro.Moments(mean=1), [1]), "one ball"),
    ],
)
def test_bad_input_is_named(build, named):
    with pytest.raises(dro.InputError, match=named):
        build()
