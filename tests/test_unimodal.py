"""A single peak: membership, scenarios and the search over the mode."""

import math

import cvxpy as cp
import numpy as np
import pytest
import scipy.stats

import dro
from dro import Moments, Unimodal
from dro.distributions import as_distribution, mix
from dro.distributions.uniforms import UniformMixture


def test_membership():
    gamma, normal = scipy.stats.gamma(3), scipy.stats.norm
    assert Unimodal().contains(gamma) and Unimodal(2).contains(gamma)
    assert not Unimodal(3).contains(gamma)
    assert not Unimodal().contains(scipy.stats.beta(0.5, 0.5))
    assert not Unimodal().contains(mix([as_distribution(normal(m)) for m in (0, 4)], [0.5, 0.5]))
    peaks = [UniformMixture(mode, [mode, 3], [0.5, 0.5]) for mode in (0, 1)]
    assert Unimodal(1).contains(peaks[1]) and not Unimodal(0).contains(peaks[1])
    assert not Unimodal().contains(mix(peaks, [0.5, 0.5]))
    assert Unimodal(1).contains(dro.Discrete([0, 1, 2], [0.2, 0.5, 0.3]))
    assert not Unimodal().contains(dro.Discrete([0, 1, 2], [0.5, 0.2, 0.3]))


def test_a_mixture_of_uniforms():
    law = UniformMixture(1, [0, 1, 5], [0.2, 0.3, 0.5])
    assert law.mean() == pytest.approx(1.9) == law.expect(lambda x: x)
    assert law.var() == pytest.approx(0.2 / 3 + 0.3 + 0.5 * 31 / 3 - 1.9**2)
    assert law.cdf([0.5, 1, 3]) == pytest.approx([0.1, 0.5, 0.75])
    assert law.pdf([0.5, 3, 6]) == pytest.approx([0.2, 0.125, 0])
    assert [law.ppf(0.3), law.cvar(0.75), law.stop_loss(0.5)] == pytest.approx([1, 4, 1.425])
    assert law.to_frame().to_numpy().tolist() == [[0, 1, 0.2], [1, 1, 0.3], [1, 5, 0.5]]


def test_on_scenarios_it_is_a_constraint_builder():
    values, q = np.array([3.0, 0, 1, 2, 4]), cp.Variable(5)
    problem = cp.Problem(cp.Maximize(q[4]), Unimodal(1).constraints(q, values))
    assert problem.solve(solver="HIGHS") == pytest.approx(1 / 4)
    with pytest.raises(dro.UnsupportedError, match="give the mode"):
        Unimodal().constraints(q, values)


def test_an_uneven_grid_approaches_the_continuous_bound():
    grid = 1 + 9 * np.linspace(-1, 1, 201) ** 3
    fine = dro.robust_bound(dro.stop_loss(2), Moments(1.2, 1, grid) & Unimodal(1), "max")
    exact = dro.robust_bound(dro.stop_loss(2), Moments(1.2, 1, (-8, 10)) & Unimodal(1), "max")
    assert fine.method == "linear" and fine.verify()
    assert fine.value == pytest.approx(exact.value, rel=1e-3)


def test_it_narrows_a_ball():
    ball = dro.KLBall(dro.Discrete(range(5), [0.1, 0.4, 0.3, 0.15, 0.05]), 0.3)
    wide, narrow = (
        dro.robust_bound(dro.Exceedance(3), s, "max") for s in (ball, ball & Unimodal(1))
    )
    assert narrow.verify() and narrow.value < wide.value - 0.01


@pytest.mark.parametrize(
    ("objective", "expected"),
    [
        (dro.Exceedance(3), 4 / 90),  # Vysochanskij and Petunin, one-sided
        (dro.Exceedance(1), 1 / 3),
        (dro.CVaR(0.95), math.sqrt(8 / (9 * 0.05) - 1)),
    ],
    ids=repr,
)
def test_a_free_mode(objective, expected):
    result = dro.robust_bound(objective, Moments(0, 1) & Unimodal())
    assert [bound.value for bound in result] == pytest.approx([0, expected], abs=1e-6)
    assert [bound.guarantee for bound in result] == ["proved", "local"] and result.verify()


def test_the_largest_variance_on_an_interval():
    bound = dro.robust_bound(
        dro.Variance(), Moments(support=(0, 1), mean=1 / 3) & Unimodal(), "max"
    )
    assert bound.value == pytest.approx(1 / 9) and bound.verify()


def test_only_the_uniform_law_is_left_and_then_none():
    result = dro.robust_bound(dro.Exceedance(0.3), Moments(0.5, 12**-0.5, (0, 1)) & Unimodal())
    assert [bound.value for bound in result] == pytest.approx([0.7, 0.7])
    with pytest.raises(dro.EmptySetError, match="Unimodal"):
        dro.robust_bound(dro.Mean(), Moments(0.5, 0.3, (0, 1)) & Unimodal())
