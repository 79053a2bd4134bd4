"""Wasserstein balls, against formulas, grids, conic duals and a transport library."""

import itertools

import cvxpy as cp
import numpy as np
import ot
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import spatial, stats

import dro

RNG = np.random.default_rng(5)
POINTS = RNG.uniform(-1, 1, (9, 3))
MODEL = dro.Discrete(POINTS, RNG.dirichlet(np.full(9, 5.0)))
SLOPE = np.array([1.0, -2.0, 0.5])
KINDS = list(itertools.product([1, 2], [1, 2, np.inf]))
BOXES = [None, (-1.1, 1.2), ([-1, -np.inf, -2], None)]


def checked(objective, ball, sense="both", **options):
    result = dro.robust_bound(objective, ball, sense, **options)
    assert result.verify()
    return result


def test_order_one_moves_the_mean_by_the_radius_and_the_tail_by_its_multiple():
    ball = dro.WassersteinBall([1, 2, 3, 10], 0.5)
    assert [b.value for b in checked(dro.Mean(), ball)] == [3.5, 4.5]
    assert [b.value for b in checked(dro.CVaR(0.75), ball)] == pytest.approx([8, 12])
    # Lifting the 3 and half of the 2 above 4 costs 0.25 + 0.25.
    assert checked(dro.Exceedance(4), ball, "max").value == pytest.approx(0.5 + 0.125)
    assert checked(dro.Exceedance(4), ball, "min").value == pytest.approx(0.25 - 0.5 / 6)
    assert [b.value for b in checked(dro.VaR(0.9), ball)] == pytest.approx(
        [10 - 0.5 / 0.15, 15], abs=1e-7
    )


@pytest.mark.parametrize(("order", "norm"), KINDS)
@pytest.mark.parametrize("levels", [(), (0.8,)])
def test_the_norm_penalty_equals_the_search(order, norm, levels):
    ball, loss = dro.WassersteinBall(MODEL, 0.3, order, norm), POINTS @ SLOPE
    objective = sum((2 * dro.CVaR(level, loss) for level in levels), dro.Mean(loss))
    formula, search = (checked(objective, ball, "max", method=m) for m in ("auto", "search"))
    assert (formula.method, search.method) == ("closed-form", "search")
    assert formula.value == pytest.approx(search.value, abs=1e-7)
    assert formula.multipliers["radius"] == pytest.approx(search.multipliers["radius"], rel=1e-3)
    assert ball.distance(formula.distribution) == pytest.approx(0.3, rel=1e-7)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(("wall", "method"), [(1.3, "search"), (2.6, "closed-form")])
def test_the_penalty_is_used_only_where_the_support_cannot_bind(order, wall, method):
    ball = dro.WassersteinBall(MODEL, 0.3, order, support=(-wall, wall))
    objective = dro.CVaR(0.8, POINTS @ SLOPE)
    found, search = (checked(objective, ball, "max", method=m) for m in ("auto", "search"))
    assert found.method == method and found.value == pytest.approx(search.value, abs=1e-8)


def test_the_least_cvar_follows_unequal_probabilities():
    ball = dro.WassersteinBall(dro.Discrete([0, 1, 2, 3, 10], [0.1] * 4 + [0.6]), 0.06)
    assert checked(dro.CVaR(0.5), ball, "min").value == pytest.approx(10 - 0.06 / 0.6)


@pytest.mark.parametrize(("order", "norm"), KINDS[::2])
def test_the_least_cvar_equals_a_convex_program(order, norm):
    ball, moves = dro.WassersteinBall(POINTS, 0.5, order, norm, (-1, 1)), cp.Variable((9, 3))
    spent = cp.sum(cp.norm(moves, norm, axis=1) ** order) / 9 <= 0.5**order
    least = cp.Minimize(cp.cvar((POINTS + moves) @ SLOPE, 0.7))
    expected = cp.Problem(least, [spent, cp.abs(POINTS + moves) <= 1]).solve(solver="CLARABEL")
    found = checked(dro.CVaR(0.7, POINTS @ SLOPE), ball, "min")
    assert found.sharp and found.value == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("order", "norm"), KINDS)
@pytest.mark.parametrize("support", BOXES, ids=["free", "box", "floor"])
def test_the_search_equals_the_conic_dual_at_the_best_decision(order, norm, support):
    x, ball = cp.Variable(3), dro.WassersteinBall(MODEL, 0.4, order, norm, support)
    loss = cp.maximum(POINTS @ x - 0.2, -0.5 * POINTS @ x, POINTS[:, 0] + x[1])
    objective, budget = dro.Mean(loss) + dro.CVaR(0.6, loss), [cp.sum(x) == 1]
    problem = cp.Problem(cp.Minimize(dro.worst_case(objective, ball)), budget)
    problem.solve(solver="CLARABEL")
    expected = pytest.approx(problem.solution.opt_val, abs=2e-6)
    assert checked(objective, ball, "max").value == expected
    assert dro.minimize(objective, ball, budget).value == expected
    if (order, norm, support) in ((1, 1, None), (1, 1, BOXES[1])):
        assert dro.minimize(objective, ball, budget, method="decomposition").value == expected


LOSSES = [
    None,
    lambda x: np.clip(x - 3, 0, 4),
    lambda x: abs(x - 4) - 0.5 * np.maximum(x - 7, 0),
    lambda x: -2 * np.minimum(x, 5),
]


@settings(max_examples=12)
@given(
    st.lists(st.integers(0, 10), min_size=1, max_size=5),
    st.floats(0.01, 3),
    st.sampled_from([1, 2]),
    st.sampled_from(LOSSES),
)
def test_an_interval_is_the_limit_of_a_grid(sample, radius, order, loss):
    grid = np.arange(201) / 20
    listed = dro.Discrete.from_weights(grid, np.bincount(20 * np.array(sample), minlength=201))
    free = dro.WassersteinBall(sample, radius, order, support=(0, 10))
    held = dro.WassersteinBall(listed, radius, order, support="scenarios")
    for objective in (dro.Mean(loss), dro.CVaR(0.7, loss), dro.VaR(0.63, loss)):
        wide, narrow = checked(objective, free), checked(objective, held)
        assert wide.lower.value - 1e-7 <= narrow.lower.value <= wide.lower.value + 0.101
        assert wide.upper.value + 1e-7 >= narrow.upper.value >= wide.upper.value - 0.101


@pytest.mark.parametrize(("order", "norm"), KINDS)
def test_a_tail_probability_in_a_box_is_a_knapsack(order, norm):
    ball = dro.WassersteinBall(MODEL, 0.3, order, norm, (-1.1, 1.2))
    point, start = cp.Variable(3, bounds=[-1.1, 1.2]), cp.Parameter(3)
    reach = cp.Problem(cp.Minimize(cp.norm(point - start, norm)), [SLOPE @ point >= 3.2])
    fares = np.array([reach.solve(solver="CLARABEL") for start.value in POINTS]) ** order
    moved = cp.Variable(9, bounds=[0, MODEL.probs])
    expected = cp.Problem(cp.Maximize(cp.sum(moved)), [fares @ moved <= 0.3**order]).solve()
    found = checked(dro.Exceedance(3.2, lambda v: v @ SLOPE), ball).upper
    assert found.value == pytest.approx(expected, abs=1e-6)


def test_a_flat_piece_and_a_quantile_at_the_wall():
    ball = dro.WassersteinBall(MODEL, 0.1, order=2)
    assert checked(lambda v: np.maximum(v @ SLOPE, 0), ball, "max").sharp
    for wall in (0.7, 1.1, 2.3):
        ball = dro.WassersteinBall([0.1], 9, support=(None, wall))
        found = checked(dro.VaR(0.8, lambda v: 0.3 * v), ball, "max")
        assert found.value == pytest.approx(0.3 * wall)


@pytest.mark.parametrize("slope", [1.1, 0.7, 0.3, 1.9])
def test_mass_can_reach_the_foot_of_a_slope(slope):
    ball = dro.WassersteinBall([1 / slope + 0.37], 0.1)
    found = checked(dro.Exceedance(0, lambda v: np.maximum(slope * v - 1, 0)), ball, "min")
    assert found.value == pytest.approx(1 - 0.1 / 0.37)


def test_an_extreme_that_is_not_attained_comes_with_a_model_that_nearly_does():
    found = checked(lambda x: np.maximum(x - 100, 0), dro.WassersteinBall([1, 2], 0.5), "max")
    assert found.value == pytest.approx(0.5) and found.distribution.values.max() > 1e6


@pytest.mark.parametrize(("scale", "shift"), [(1e9, 0), (1e-9, 0), (1, 1e7)])
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("support", [None, "scenarios"])
def test_shift_and_scale(scale, shift, order, support):
    values = POINTS[:, 0]
    plain = dro.WassersteinBall(values, 0.2, order, support=support)
    other = dro.WassersteinBall(values * scale + shift, 0.2 * scale, order, support=support)
    for objective in (dro.Mean(), dro.VaR(0.8), dro.CVaR(0.8)):
        for ours, theirs in zip(checked(objective, other), checked(objective, plain), strict=True):
            assert (ours.value - shift) / scale == pytest.approx(theirs.value, abs=1e-6)


@pytest.mark.parametrize(("order", "norm"), KINDS[:2] + KINDS[-1:])
@pytest.mark.parametrize("columns", [0, slice(3)], ids=["one column", "three"])
def test_on_scenarios_the_price_search_equals_the_conic_route(order, norm, columns):
    model = dro.Discrete(POINTS[:, columns], MODEL.probs)
    ball = dro.WassersteinBall(model, 0.3, order, norm, "scenarios")
    for objective in (dro.Mean(np.cos(9 * POINTS[:, 1])), dro.Exceedance(0.1)):
        pairs = zip(checked(objective, ball), checked(objective, ball, method="conic"), strict=True)
        for fast, conic in pairs:
            assert fast.value == pytest.approx(conic.value, abs=2e-6)
            assert fast.guarantee == conic.guarantee == "proved"


@pytest.mark.parametrize(("order", "norm"), KINDS)
@pytest.mark.parametrize("width", [1, 3])
def test_the_distance_is_the_optimal_transport_cost(order, norm, width):
    rng = np.random.default_rng(0)
    a, b = (dro.Discrete(rng.normal(size=(n, width)), rng.dirichlet(np.ones(n))) for n in (40, 55))
    fares = spatial.distance.cdist(a.values, b.values, "minkowski", p=norm) ** order
    expected = ot.emd2(a.probs.copy(), b.probs.copy(), fares) ** (1 / order)
    ball = dro.WassersteinBall(a, 1.001 * expected, order, norm)
    assert ball.distance(b) == pytest.approx(expected, rel=1e-8)
    assert ball.contains(b) and not ball.with_radius(0.999 * expected).contains(b)
    assert not dro.WassersteinBall(a, 99, order, norm, "scenarios").contains(b)


def test_a_moved_model_is_judged_by_where_it_is():
    ball = dro.WassersteinBall(MODEL, 0.3)
    worst = checked(dro.CVaR(0.8), ball, "max").distribution
    assert not ball.with_radius(0.29).contains(worst)
    assert not dro.WassersteinBall(MODEL, 0.3, support=(-1, 1)).contains(worst)
    assert not ball.contains(worst.reweighted(1.0 * (worst.values.sum(axis=1) < 0)))


def test_a_divergence_ball_holds_it_to_the_scenarios_and_sweep_varies_it():
    free, held = (dro.WassersteinBall(MODEL, 0.1, support=s) for s in (None, "scenarios"))
    both = [checked(dro.Mean(), ball & dro.KLBall(MODEL, 0.002), "max") for ball in (free, held)]
    assert both[0].value == both[1].value < checked(dro.Mean(), held, "max").value
    assert dro.sweep(dro.Mean(), free, [0, 1, 2]).upper - MODEL.mean() == pytest.approx([0, 1, 2])


def test_every_way_to_write_a_linear_loss_has_its_slope():
    ball, x = dro.WassersteinBall(MODEL, 0.3, norm=2), cp.Variable(3, value=SLOPE)
    expected = MODEL.probs @ POINTS @ SLOPE + 1 + 0.3 * np.linalg.norm(SLOPE)
    for loss in (
        POINTS @ SLOPE + 1,
        POINTS @ x + 1,
        1 - x @ -POINTS.T,
        (2 * POINTS + 4 / -1) @ x / 2,
        POINTS[:, :2] @ x[:2] + x[2] * POINTS[:, 2] + 1,
        lambda v: (v * SLOPE).sum(axis=1) + 1,
        lambda v: v[:, 0] - 2 * v[:, 1] + v[:, 2] / 2 + 1,
        lambda v: v @ x + 1,
    ):
        assert checked(loss, ball, "max").value == pytest.approx(expected, rel=1e-12)


def test_validation_prefers_a_radius_where_the_sample_is_small():
    returns = 0.01 + 0.05 * np.random.default_rng(2).normal(size=(20, 8))
    x = cp.Variable(8, nonneg=True)
    ball, budget = dro.WassersteinBall(returns, 0), [cp.sum(x) == 1]
    found = dro.holdout_radius(dro.CVaR(0.8, -returns @ x), ball, [1, 0], budget, folds=4)
    assert found.radius == 1 and x.value is None
    # So large a ball gives equal weights (Pflug, Pichler and Wozabal, 2012).
    equal = [dro.CVaR(0.8).evaluate(-fold.mean(axis=1)) for fold in np.split(returns, 4)]
    assert found.realised[1] == pytest.approx(equal, abs=1e-7)
    assert found.to_frame()["reliability"].tolist() == [0, 1]


@pytest.mark.parametrize(
    "ball",
    [
        lambda v: dro.KLBall(v, 0, weights=1 + v),
        lambda v: dro.WassersteinBall(v, 0, 2, support="scenarios"),
    ],
)
def test_validation_keeps_the_held_out_scenarios_unseen(ball):
    values = np.array([1.0, 2, 3, 4, 5, 60])
    whole = ball(values)
    checked(dro.Mean(), whole.with_radius(1.0))
    found = dro.holdout_radius(values, whole, [0, 1e4], folds=2, reliability=0.5)
    assert found.promised == pytest.approx(np.array([[23, 2], [60, 3]]))


BALL, X = dro.WassersteinBall(MODEL, 0.1), cp.Variable(3)


@pytest.mark.parametrize(
    "loss",
    [
        lambda v: v[:, 0] ** 2,
        lambda v: v[:, 0] * v[:, 1],
        lambda v: np.where(v[:, 0] > 5, 1, v[:, 0]),
        lambda v: v[:, 0] - v[:, 0].mean(),
        lambda v: np.maximum(v, -2) @ X,
        np.maximum(POINTS[:, 0], 0),
        np.maximum(POINTS[:, 0] - 5, 0),
        cp.square(POINTS @ X),
        POINTS[::-1] @ X,
    ],
)
def test_a_loss_that_cannot_be_read_off_the_scenarios_is_refused(loss):
    with pytest.raises(dro.UnsupportedError, match="support='scenarios'"):
        dro.minimize(loss, BALL)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: dro.WassersteinBall(MODEL, -1), "radius"),
        (lambda: dro.WassersteinBall(MODEL, 1, order=3), "order"),
        (lambda: dro.WassersteinBall(MODEL, 1, norm=3), "norm"),
        (lambda: dro.WassersteinBall(MODEL, 1, support=(0, None)), "must hold"),
        (lambda: dro.WassersteinBall(MODEL, 1, support=([-1, -1], 1)), "each of the 3"),
        (lambda: dro.WassersteinBall(MODEL, 1, support="grid"), "support"),
        (lambda: dro.WassersteinBall(stats.norm(), 1), "discretize"),
        (lambda: dro.robust_bound(dro.Mean(), BALL & dro.Moments(mean=0)), "intersects"),
        (lambda: dro.robust_bound(dro.Variance(), BALL), "variance"),
        (lambda: dro.robust_bound(dro.Probability(POINTS[:, 0] > 0), BALL), "Exceedance"),
        (lambda: dro.robust_bound(lambda v: v.max(axis=1), BALL), "sense='max'"),
        (lambda: dro.robust_bound(dro.Mean(), BALL, method="conic"), "continuous"),
        (lambda: dro.robust_bound(dro.Mean() + dro.CVaR(0.5, POINTS[:, 0]), BALL), "one loss"),
        (lambda: dro.minimize(dro.VaR(0.9, POINTS @ X), BALL), "CVaR"),
        (lambda: dro.minimize(cp.minimum(POINTS @ X, 0), BALL), "not convex"),
        (lambda: dro.holdout_radius(dro.Mean(), BALL, [1]), "reliability"),
        (lambda: dro.holdout_radius(dro.Mean(), BALL, [0], reliability=1), "larger radii"),
        (lambda: dro.holdout_radius(POINTS @ X, BALL, [1], folds=10), "folds"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(dro.DroError, match=words):
        call()


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_piecewise_loss_is_read_like_the_same_function(order, unit):
    line, k = np.polynomial.Polynomial([0, 1]), 2.3 * unit
    ball = dro.WassersteinBall(np.array([1, 2, 3, 10]) * unit, unit / 2, order, support=(0, None))
    for exact, plain in (
        (dro.stop_loss(k), lambda x: np.maximum(x - k, 0)),
        (dro.stop_loss(k, 3 * unit), lambda x: np.clip(x - k, 0, 3 * unit)),
        (dro.Piecewise([k], [line, k]), lambda x: np.minimum(x, k)),
        (2 * line - k, lambda x: 2 * x - k),
    ):
        found, expected = dro.robust_bound(exact, ball), dro.robust_bound(plain, ball)
        assert [*map(float, found)] == pytest.approx([*map(float, expected)], abs=1e-8 * unit)
        assert found.verify()


def test_a_piecewise_loss_takes_the_row_sum_and_must_be_linear_and_unbroken():
    ball = dro.WassersteinBall([[1, 2], [3, 0], [4, 5]], 0.5, norm=2)
    worst = dro.robust_bound(dro.stop_loss(4), ball, "max")
    assert worst.value == pytest.approx(5 / 3 + 0.5 * np.sqrt(2))
    for piece, cause in ((1, "jumps at 0"), (np.polynomial.Polynomial([0, 0, 1]), "curved")):
        with pytest.raises(dro.UnsupportedError, match=cause):
            dro.robust_bound(dro.Piecewise([0], [0, piece]), ball, "max")
