"""The properties that every set on scenarios must have."""

import dataclasses
import functools

import cvxpy as cp
import numpy as np
import pytest

import dro

VALUES = np.array([3.1, 0.0, 7.5, 1.2, 1.2, 4.4, 0.6, 12.0, 2.3])
PROBS = np.array([0.12, 0.2, 0.05, 0.15, 0.1, 0.08, 0.17, 0.02, 0.11])
OTHER = np.array([0.1, 0.1, 0.1, 0.1, 0.1, 0.2, 0.1, 0.05, 0.15])
TRUST = np.linspace(0.5, 2, 9)

BALLS = {
    "kl": dro.KLBall,
    "weighted kl": lambda model, radius: dro.KLBall(model, radius, weights=TRUST),
    "likelihood": dro.LikelihoodBall,
    "renyi 0.3": functools.partial(dro.RenyiBall, order=0.3),
    "renyi 3": functools.partial(dro.RenyiBall, order=3),
    "hellinger": dro.HellingerBall,
    "chi-square": dro.ChiSquareBall,
    "total variation": dro.TotalVariationBall,
}


def sets(scale=1.0, shift=0.0):
    """Each kind of set, on the values in other units."""
    model = dro.Discrete(VALUES * scale + shift, PROBS)

    def at(x):
        return x * scale + shift

    views = dro.Moments(mean=(at(2.0), at(2.4)))
    pinned = dro.Moments(mean=at(2.2), std=(2 * scale, 2.6 * scale))
    tail = dro.Moment(None, upper=at(6.5), given=VALUES > 4)
    rivals = dro.ModelSet([model, dro.Discrete(model.values, OTHER)])
    return {
        **{name: ball(model, 0.1) for name, ball in BALLS.items()},
        **{f"{name} & mean": ball(model, 0.1) & views for name, ball in BALLS.items()},
        "kl & std & tail": dro.KLBall(model, 0.1) & pinned & tail,
        "two balls": dro.KLBall(model, 0.05) & dro.TotalVariationBall(model, 0.1),
        "moments": dro.Moments(mean=at(2.2), std=(None, 2.6 * scale), support=model) & tail,
        "wasserstein": dro.WassersteinBall(model, 0.3 * scale, support="scenarios"),
        "models": rivals,
        "models & ball": rivals & dro.ChiSquareBall(model, 0.1),
        "custom": dro.Custom(lambda q: [cp.norm2(q - PROBS) <= 0.1], model),
    }


SETS = sets()
OBJECTIVES = [
    dro.Mean(),
    dro.Mean(np.cos(VALUES)),
    dro.Exceedance(3.1),
    dro.Probability(VALUES == 1.2),
    dro.VaR(0.77),
    dro.CVaR(0.8),
    dro.Variance(),
    dro.Mean() + 0.5 * dro.CVaR(0.7),
]

each_set = pytest.mark.parametrize("name", SETS)
each_ball = pytest.mark.parametrize("name", BALLS)


@functools.cache
def solved(name, objective, method="auto"):
    return dro.robust_bound(objective, SETS[name], method=method)


@each_set
@pytest.mark.parametrize("objective", OBJECTIVES, ids=repr)
def test_extremal_model_is_a_member_and_attains_the_value(name, objective):
    for bound in solved(name, objective):
        assert bound.sharp and bound.verify()
        assert SETS[name].contains(bound.distribution)
        assert objective.evaluate(bound.distribution) == pytest.approx(bound.value, abs=2e-4)
        assert bound.value == bound.bracket[bound.sense == "max"]
        assert bound.guarantee == ("numerical" if name == "custom" else "proved")


@pytest.mark.parametrize("name", [name for name in SETS if name not in ("custom", "two balls")])
@pytest.mark.parametrize("objective", OBJECTIVES[:7], ids=repr)
def test_fast_route_equals_conic_route(name, objective):
    scale = 144 if isinstance(objective, dro.Variance) else 12
    for fast, conic in zip(solved(name, objective), solved(name, objective, "conic"), strict=True):
        assert conic.method == "conic" and conic.verify()
        assert conic.bracket == pytest.approx(fast.bracket, abs=1e-6 * scale)


@each_set
def test_constraints_give_the_same_answer_in_the_users_own_problem(name):
    q, payoff = cp.Variable(len(VALUES)), np.cos(VALUES)
    problem = cp.Problem(cp.Maximize(payoff @ q), SETS[name].constraints(q))
    expected = solved(name, OBJECTIVES[1]).upper.value
    assert problem.solve(solver="CLARABEL") == pytest.approx(expected, abs=1e-6)
    assert SETS[name].contains(q.value, tol=1e-5)


@each_ball
@pytest.mark.parametrize("objective", OBJECTIVES, ids=repr)
def test_bounds_widen_with_the_radius_and_narrow_under_intersection(name, objective):
    curve = dro.sweep(objective, SETS[name], [0, 1e-4, 0.1, 0.9, 6])
    assert curve.lower[0] == pytest.approx(curve.baseline) == curve.upper[0]
    assert (np.diff(curve.upper) >= -1e-7).all() and (np.diff(curve.lower) <= 1e-7).all()
    narrow = solved(f"{name} & mean", objective)
    assert (
        curve.lower[2] - 2e-5 <= narrow.lower.value <= narrow.upper.value <= curve.upper[2] + 2e-5
    )


@each_set
@pytest.mark.parametrize(("scale", "shift"), [(1e9, 0), (1e-9, 0), (1, 1e7)])
def test_shift_and_scale(name, scale, shift):
    moved = sets(scale, shift)[name]
    for objective in (OBJECTIVES[0], OBJECTIVES[4], OBJECTIVES[5]):
        for ours, plain in zip(
            dro.robust_bound(objective, moved), solved(name, objective), strict=True
        ):
            assert ours.verify()
            assert (ours.value - shift) / scale == pytest.approx(plain.value, abs=1.2e-5)


@each_set
def test_least_mean_is_minus_the_largest_of_the_negative(name):
    flipped = dro.robust_bound(-np.cos(VALUES), SETS[name], "max")
    assert solved(name, OBJECTIVES[1]).lower.value == pytest.approx(-flipped.value, abs=1e-9)


@each_set
@pytest.mark.parametrize("objective", [OBJECTIVES[1], OBJECTIVES[4], OBJECTIVES[5]], ids=repr)
def test_a_tampered_certificate_fails(name, objective):
    for bound in solved(name, objective):
        low, high = bound.bracket
        forgeries = [
            {"value": bound.value + 0.01},
            {"value": bound.value - 0.01, "bracket": (low - 0.01, high - 0.01)},
            {"value": bound.value + 0.01, "bracket": (low + 0.01, high + 0.01)},
            {"multipliers": {**bound.multipliers, "radius": 123.0}},
        ]
        for forgery in forgeries:
            with pytest.raises(dro.SolverError, match="certificate"):
                dataclasses.replace(bound, **forgery).verify()
        stranger = dataclasses.replace(bound)
        vars(stranger)["distribution"] = dro.Discrete(VALUES, np.eye(9)[7])
        with pytest.raises(dro.SolverError, match="outside the set"):
            stranger.verify()


@each_ball
@pytest.mark.parametrize("suffix", ["", " & mean"])
def test_the_radius_multiplier_is_the_slope_of_the_bound(name, suffix):
    objective, step = OBJECTIVES[1], 1e-4
    curve = dro.sweep(objective, SETS[name + suffix], [0.1 - step, 0.1 + step])
    for bound, values in zip(
        solved(name + suffix, objective), (curve.lower, curve.upper), strict=True
    ):
        if name != "total variation":  # its kinks fall on round radii
            assert bound.multipliers["radius"] == pytest.approx(
                np.diff(values)[0] / (2 * step), rel=1e-4
            )
        assert bound.multipliers["radius"] * (1 if bound.sense == "max" else -1) > 0


@each_ball
def test_a_parameter_radius_is_read_at_each_solve(name):
    radius, q = cp.Parameter(nonneg=True), cp.Variable(len(VALUES))
    ball = BALLS[name](dro.Discrete(VALUES, PROBS), radius)
    problem = cp.Problem(cp.Maximize(VALUES @ q), ball.constraints(q))
    assert problem.is_dpp()
    radius.value = 0.01
    problem.solve(solver="CLARABEL")
    earlier = dro.robust_bound(dro.Mean(), ball, "max")
    radius.value = 0.1
    expected = solved(name, OBJECTIVES[0]).upper.value
    assert problem.solve(solver="CLARABEL") == pytest.approx(expected, abs=1e-5)
    assert dro.robust_bound(dro.Mean(), ball, "max").value == expected
    assert earlier.verify() and earlier.value < expected
