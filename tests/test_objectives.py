"""Variances, distortions and sums of objectives."""

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx
from scipy import linalg, stats

import dro
from tests.oracles import BALLS

VALUES = np.sort(np.random.default_rng(7).lognormal(size=30))
THREE = dro.Discrete([0, 1, 10], [0.6, 0.3, 0.1])


def edge_of_chi_square_ball(p, radius):
    """In the coordinates (q - p) / sqrt(p), the edge is a circle."""
    angles = np.linspace(0, 2 * np.pi, 1500)
    plane = linalg.null_space([np.sqrt(p)])
    return p + np.sqrt(radius * p) * (plane @ [np.cos(angles), np.sin(angles)]).T


def by_cvxpy(ambiguity, build, sense=cp.Maximize):
    q = cp.Variable(len(VALUES))
    tails = cp.cumsum(q[::-1])[::-1][1:]
    return cp.Problem(sense(build(q, tails)), ambiguity.constraints(q)).solve(solver="CLARABEL")


@pytest.mark.parametrize("name", ["kl", "likelihood", "total variation"])
@pytest.mark.parametrize(
    ("g", "atom"),
    [
        (np.sqrt, cp.sqrt),
        (lambda s: 1 - (1 - s) ** 2, lambda s: 1 - cp.square(1 - s)),
        (lambda s: np.minimum(s / 0.2, 1), lambda s: cp.minimum(s / 0.2, 1)),
    ],
    ids=["proportional hazard", "dual power", "cvar"],
)
def test_largest_concave_distortion_equals_a_cone_program(name, g, atom):
    ambiguity = BALLS[name](VALUES, 0.1) & dro.Moments(mean=(None, 1.3 * VALUES.mean()))
    for each in (ambiguity, ambiguity.parts[0]):
        found = dro.robust_bound(dro.Distortion(g), each, "max")
        expected = by_cvxpy(each, lambda q, tails: VALUES[0] + np.diff(VALUES) @ atom(tails))
        assert found.sharp and found.verify() and found.value == approx(expected, abs=2e-6)


def test_least_convex_distortion_equals_a_cone_program():
    ball = dro.KLBall(VALUES, 0.1)
    found = dro.robust_bound(dro.Distortion(np.square), ball, "min")
    expected = by_cvxpy(ball, lambda q, s: VALUES[0] + np.diff(VALUES) @ cp.square(s), cp.Minimize)
    assert found.sharp and found.verify() and found.value == approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    "objective",
    [
        dro.Variance(),
        dro.Distortion(np.sqrt),
        dro.Distortion(lambda s: s**2 * (3 - 2 * s)),
        dro.Distortion(lambda s: 1.0 * (s > 0.25)),
        dro.CVaR(0.5) + 2 * dro.CVaR(0.8, [3, 0, 1]),
        dro.Mean([5, -1, 0]) + 0.1 * dro.Variance(),
        dro.Mean([5, -1, 0]) + dro.CVaR(0.7) + dro.Exceedance(0.5),
        0.3 * dro.CVaR(0.7),
    ],
    ids=repr,
)
def test_brackets_hold_the_extremes_along_the_edge_of_a_ball(objective):
    edge = edge_of_chi_square_ball(THREE.probs, 0.08)
    grid = [objective.evaluate(dro.Discrete(THREE.values, q)) for q in edge]
    lower, upper = dro.robust_bound(objective, dro.ChiSquareBall(THREE, 0.08))
    assert lower.verify() and upper.verify()
    assert lower.value <= min(grid) + 1e-9 and upper.value >= max(grid) - 1e-9
    assert (lower.bracket[1], upper.bracket[0]) == approx((min(grid), max(grid)), rel=1e-3)
    assert all(bound.sharp or "convex" in bound.reason for bound in (lower, upper))


def test_a_sum_shares_one_worst_model():
    ball, other = dro.KLBall(VALUES, 0.1), np.cos(VALUES)
    q, first, second = (cp.Variable(30, nonneg=True) for _ in range(3))
    tails = [cp.sum(first) == 1, first <= q / 0.5, cp.sum(second) == 1, second <= q / 0.1]
    problem = cp.Problem(
        cp.Maximize(VALUES @ first + 2 * other @ second), ball.constraints(q) + tails
    )
    found = dro.robust_bound(dro.CVaR(0.5) + 2 * dro.CVaR(0.9, other), ball, "max")
    assert found.verify() and found.value == approx(problem.solve(solver="CLARABEL"), abs=2e-6)
    with pytest.raises(dro.UnsupportedError, match="concave"):
        dro.Mean() + dro.VaR(0.9)


def test_distortion_of_a_continuous_law():
    assert dro.Distortion(np.sqrt).evaluate(stats.expon(scale=3)) == approx(6)
    wang = dro.Distortion(lambda s: stats.norm.cdf(stats.norm.ppf(s) + 0.5))
    assert wang.evaluate(stats.norm(1, 2)) == approx(2)
