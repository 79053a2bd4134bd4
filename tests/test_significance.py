"""The significance of an alternative, and the set that it defines."""

import dataclasses
import itertools

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import dro
from dro.solvers import ascent

P, Q0 = np.array([0.88, 0.10, 0.02]), [0.81, 0.15, 0.04]
MODEL = dro.Discrete([0, 1, 10], P)
TESTED = dro.SignificanceSet(MODEL, 100, 0.166721966)


def normal_significance(p, q, n):
    """Equation 12 of Major et al., for one model or one a row."""
    logs = np.log(q / p)
    mean = (q * logs).sum(axis=-1)
    return stats.norm.cdf(-np.sqrt(n) * mean / np.sqrt((q * logs**2).sum(axis=-1) - mean**2))


def test_the_papers_significances():
    assert TESTED.significance(Q0) == pytest.approx(0.1667220, abs=5e-8)
    assert TESTED.significance(Q0, exact=True) == pytest.approx(0.1690983, abs=5e-8)
    assert TESTED.significance(P) == TESTED.significance(P, exact=True) == 0.5


def test_the_papers_worst_model():
    worst = dro.robust_bound(dro.Mean(), TESTED, "max")
    assert worst.value == pytest.approx(0.6888265, abs=5e-8)
    assert worst.distribution.probs == pytest.approx([0.838345, 0.103080, 0.058575], abs=1e-6)
    assert (worst.guarantee, worst.method) == ("local", "search") and worst.verify()
    assert dro.robust_bound(dro.Mean(), TESTED, "max").value == worst.value
    with pytest.raises(dro.SolverError, match="certificate"):
        dataclasses.replace(worst, value=0.7, bracket=(0.7, 0.7)).verify()


weights = st.lists(st.integers(0, 6), min_size=4, max_size=4).filter(any)


@given(weights, weights, st.integers(1, 7))
def test_exact_significance_equals_enumeration_in_whole_numbers(a, b, n):
    p, q = np.array(a) / sum(a), np.array(b) / sum(b)
    expected = 0.0
    for counts in itertools.product(range(n + 1), repeat=4):
        if sum(counts) == n:
            under_p, under_q = (
                np.prod(
                    [(w * sum(other)) ** k for w, k in zip(own, counts, strict=True)], dtype=object
                )
                for own, other in ((a, b), (b, a))
            )
            if under_q < under_p and under_q > 0:
                expected += stats.multinomial.pmf(np.array(counts)[q > 0], n, q[q > 0])
    if np.allclose(p[p * q > 0], q[p * q > 0]):  # no shared scenario tells them apart
        expected = q[p > 0].sum() ** n / 2
    found = dro.SignificanceSet(dro.Discrete(range(4), p), n, 0.1).significance(q, exact=True)
    assert found == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    "objective",
    [dro.Mean(), dro.Mean([2, 0, 1]), dro.Exceedance(0.5), dro.VaR(0.95), dro.CVaR(0.9)],
    ids=repr,
)
def test_bounds_match_a_trace_of_the_sets_edge(objective):
    def edge(angle):
        move = np.array([0, 2 * np.cos(angle), np.sin(angle)]) / 100
        move[0] = -move.sum()
        far = 0.999999 * np.min(-P[move < 0] / move[move < 0])
        excess = lambda t: normal_significance(P, P + t * move, 100) - TESTED.level  # noqa: E731
        return P + optimize.brentq(excess, 0.01, min(far, 12)) * move

    values = [
        objective.evaluate(dro.Discrete(MODEL.values, edge(angle)))
        for angle in np.linspace(0, 2 * np.pi, 300)
    ]
    found = dro.robust_bound(objective, TESTED)
    assert found.verify()
    assert found.lower.value <= min(values) + 1e-7 and max(values) <= found.upper.value + 1e-7
    assert [found.lower.value, found.upper.value] == pytest.approx([min(values), max(values)], 1e-3)


def test_a_very_rare_scenario_makes_a_second_peak_which_the_search_finds():
    p, losses = np.array([0.5, 0.5 - 1e-12, 1e-12]), np.array([0.0, 1.0, 0.5])
    found = dro.robust_bound(losses, dro.SignificanceSet(dro.Discrete(losses, p), 100, 0.05), "max")
    high, rare = np.meshgrid(np.linspace(0.51, 0.9, 800), np.geomspace(1e-13, 0.05, 400))
    grid = np.stack([1 - high - rare, high, rare], axis=-1)
    means = np.where(normal_significance(p, grid, 100) >= 0.05, grid @ losses, 0)
    assert means[0].max() + 0.05 < means.max() <= found.value <= means.max() + 1e-3


@pytest.mark.parametrize(("scale", "shift"), [(1e9, 0), (1e-9, 0), (1, 1e7)])
def test_units(scale, shift):
    moved = dro.SignificanceSet(dro.Discrete(MODEL.values * scale + shift, P), 100, TESTED.level)
    found = dro.robust_bound(dro.Mean(), moved, "max")
    assert (found.value - shift) / scale == pytest.approx(0.6888265, abs=1e-7) and found.verify()


def test_with_many_observations_the_mean_moves_by_twice_z_standard_errors():
    found = dro.robust_bound(dro.Mean(), dro.SignificanceSet(MODEL, 1e12, 0.05))
    reach = 2 * stats.norm.isf(0.05) * MODEL.std() / 1e6
    assert found.verify()
    assert [0.3 - found.lower.value, found.upper.value - 0.3] == pytest.approx([reach] * 2, 1e-4)


def test_grouping_a_long_sample_barely_changes_the_answer(monkeypatch):
    tested = dro.SignificanceSet(np.random.default_rng(0).lognormal(size=9000), 250, 0.1)
    grouped = dro.robust_bound(dro.Mean(), tested, "max")
    monkeypatch.setattr(ascent, "MAX_GROUPS", 10_000)
    assert grouped.verify()
    assert grouped.value == pytest.approx(dro.robust_bound(dro.Mean(), tested, "max").value, 1e-6)


@pytest.mark.parametrize(
    "tested",
    [
        dro.SignificanceSet([5, 5], 10, 0.1),
        dro.SignificanceSet([0, 10], 10, 0.5),
        dro.SignificanceSet(dro.Discrete([5, 9], [1, 0]), 10, 0.1),
    ],
    ids=["constant", "level one half", "impossible scenario"],
)
def test_sets_that_leave_no_room(tested):
    found = dro.robust_bound(dro.Mean(), tested)
    assert (found.lower.value, found.upper.value) == (5, 5) and found.verify()


def test_a_mixture_outside_the_set_is_never_the_reported_model():
    model = dro.Discrete([3.1, 0.0, 7.5, 1.2, 12.0], [0.3, 0.4, 0.05, 0.2499, 0.0001])
    tested = dro.SignificanceSet(model, 20, 0.05)
    for objective in (dro.CVaR(0.8), dro.CVaR(0.6), dro.Variance(), dro.Distortion(np.sqrt)):
        found = dro.robust_bound(objective, tested, "max")
        assert found.verify() and found.guarantee == "local"
        assert tested.significance(found.distribution) >= 0.05 - 1e-7


def test_what_is_refused():
    assert TESTED.contains(Q0) and not TESTED.contains([0.7, 0.2, 0.1])
    for call in (
        lambda: TESTED.constraints(cp.Variable(3)),
        lambda: dro.robust_bound(dro.Mean(), TESTED & dro.Moments(mean=(0, 0.5))),
        lambda: dro.robust_bound(dro.Mean(), TESTED, method="conic"),
    ):
        with pytest.raises(dro.UnsupportedError, match=r"not convex.*LikelihoodBall"):
            call()
    with pytest.raises(dro.UnsupportedError, match="discretize"):
        dro.SignificanceSet(stats.norm(), 10, 0.1)
    with pytest.raises(dro.InputError, match=r"write 0\.05"):
        dro.SignificanceSet(MODEL, 100, 0.95)
    with pytest.raises(dro.InputError, match="alternative"):
        TESTED.significance(dro.Discrete([0, 2]))
    with pytest.raises(dro.UnsupportedError, match="exact=False"):
        dro.SignificanceSet(range(9), 250, 0.1).significance(np.arange(1, 10) / 45, exact=True)
    with pytest.raises(dro.UnsupportedError, match="exact=True"):
        dro.SignificanceSet(dro.Discrete([0, 1], [1, 0]), 9, 0.1).significance([0.9, 0.1])
