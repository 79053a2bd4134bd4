"""Outer bounds from partial knowledge, against Appendix C of Bernard, Kazzi and Vanduffel."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

import dro

N = 100_000
NORMALS = dro.Marginals([stats.norm()] * 4)
LAWS = [stats.expon(), stats.lognorm(0.8), stats.lomax(3), stats.norm(1, 2)]
RISKS = dro.Marginals(LAWS)
OBJECTIVES = [dro.VaR(0.2), dro.VaR(0.99), dro.CVaR(0.95), dro.Exceedance(9)]


def top_mean(tail):
    """Of a standard normal."""
    return stats.norm.pdf(stats.norm.isf(tail)) / tail


def blocks(inside, between):
    return (
        np.kron(np.eye(2), [[1 - between, inside - between], [inside - between, 1 - between]])
        + between
    )


def test_theorem_2_for_positive_orthant_dependence():
    risks = dro.Marginals([stats.lomax(2)] * 8) & dro.PositiveOrthant()
    best, worst = dro.robust_bound(dro.VaR(0.99), risks)
    # Here the marginals alone do better than the theorem, which wins for a low level.
    assert worst.value == pytest.approx(141.6663, rel=1e-6) and worst.value < 8 * stats.lomax(
        2
    ).ppf(0.99 ** (1 / 8))
    assert best.value >= stats.lomax(2).ppf(0.99) - 1e-9 and worst.bracket[0] == pytest.approx(72)
    pair = dro.Marginals([stats.lomax(2)] * 2) & dro.PositiveOrthant()
    median = dro.robust_bound(dro.VaR(0.5), pair, "max")
    assert median.value == pytest.approx(2 * stats.lomax(2).ppf(0.5**0.5)) and median.verify()
    assert not median.sharp and "PositiveOrthant" in median.reason


def test_positive_cumulative_dependence_allows_a_var_below_the_printed_theorem_3():
    loans = dro.Marginals([stats.bernoulli(0.05)] * 40) & dro.PositiveCumulative(n=20_000)
    together = dro.Discrete([[0] * 40, [1] * 40], [0.95, 0.05])
    independent = dro.Discrete(np.arange(41), stats.binom(40, 0.05).pmf(np.arange(41)))
    printed = (independent.mean() - 0.1 * independent.cvar(0.9)) / 0.9
    assert loans.contains(together) and together.ppf(0.9) == 0 < printed
    assert dro.robust_bound(dro.VaR(0.9), loans, "min").value == 0
    least = dro.robust_bound(dro.CVaR(0.9), loans, "min")
    assert 0.97 * independent.cvar(0.9) < least.value <= independent.cvar(0.9) and least.verify()


@pytest.mark.parametrize(
    ("known", "spread"),
    [
        (dro.NegativeCumulative(), 2),  # Theorem 4
        (dro.IndependentGroups([[0, 1], [2, 3]]), np.sqrt(8)),  # Theorem 5
        (dro.IndependentGroups([[0, 1], [2]]), np.sqrt(5) + 1),  # Theorem 6
    ],
)
def test_simulated_bounds_lie_just_outside_the_exact_ones_and_report_their_error(known, spread):
    best, worst = dro.robust_bound(dro.VaR(0.9), NORMALS & known)
    assert 1 < worst.value / (spread * top_mean(0.1)) < 1.01
    assert 1 < best.value / (-spread * top_mean(0.9)) < 1.03
    assert "standard error" in worst.reason and worst.guarantee == "numerical"
    assert not worst.sharp and worst.distribution is None and worst.verify() and best.verify()


def test_a_simulation_neither_misses_a_heavy_tail_nor_guesses_at_a_far_one():
    heavy = dro.Marginals([stats.lomax(1.1), stats.norm(0, 1e-6)]) & dro.IndependentGroups(
        [[0], [1]]
    )
    assert dro.robust_bound(dro.CVaR(0.99), heavy, "max").value >= dro.CVaR(0.99).evaluate(
        stats.lomax(1.1)
    )
    far = dro.robust_bound(dro.CVaR(1 - 1e-7), NORMALS & dro.NegativeCumulative(), "max")
    assert far.value == pytest.approx(4 * top_mean(1e-7)) and "Marginals" in far.reason


@pytest.mark.parametrize("cap", [0.5, 1.2, 3])
def test_theorems_7_and_9_take_the_tightest_bound(cap):
    capped, cantelli = NORMALS & dro.Moments(std=(None, cap)), 3 * cap
    best, worst = dro.robust_bound(dro.VaR(0.9), capped)
    alone = dro.robust_bound(dro.VaR(0.9), NORMALS, "max", tol=1).value
    assert worst.value == pytest.approx(min(cantelli, alone)) and alone <= 4 * top_mean(0.1)
    assert best.value == pytest.approx(max(-cap / 3, -4 * top_mean(0.9)), rel=1e-3)
    both = dro.robust_bound(
        dro.VaR(0.9), capped & dro.IndependentGroups([[0], [1], [2], [3]]), "max"
    )
    assert both.value == pytest.approx(min(cantelli, 2 * top_mean(0.1)), rel=0.01) and both.verify()


def test_a_variance_cap_on_a_small_grid_is_exact():
    risks, q = dro.Marginals([[0, 1, 2]] * 3), cp.Variable(27)
    total = risks.scenarios.values.sum(axis=1)
    inside = [*risks.constraints(q), (total - 3) ** 2 @ q <= 1]
    by_hand = cp.Problem(cp.Maximize((total > 4) @ q), inside).solve("HIGHS")
    found = dro.robust_bound(dro.Exceedance(4), risks & dro.Moments(std=(None, 1)), "max")
    assert found.sharp and found.value == pytest.approx(by_hand, abs=1e-8) and found.verify()


@pytest.mark.parametrize("std", [None, 0.3])
def test_theorems_10_and_11_against_their_formulas_by_brute_force(std):
    factor = dro.Discrete([0, 1, 4], [0.6, 0.3, 0.1])
    model = dro.FactorModel(factor, lambda z: [stats.norm(z, 0.5)] * 2, std=std)
    v = (np.arange(N) + 0.5) / N
    rise = np.minimum(top_mean(v), (std or np.inf) * np.sqrt((1 - v) / v))
    for sense, side in ("max", 1), ("min", -1):
        mixed = dro.Discrete.from_weights(
            np.add.outer(2 * factor.values, side * rise).ravel(), np.repeat(factor.probs, N)
        )
        found = dro.robust_bound(dro.VaR(0.85), model, sense)
        assert found.value == pytest.approx(mixed.ppf(0.85), abs=1e-3) and found.verify()


def test_the_worst_cvar_of_a_factor_model_is_that_of_conditionally_comonotone_risks():
    model = dro.FactorModel([0, 2], lambda z: [stats.norm(z, 1), stats.norm(0, 1 + z)])
    z = stats.norm.ppf((np.arange(N) + 0.5) / N)
    expected = dro.CVaR(0.9).evaluate(np.append(2 * z, 2 + 4 * z))
    assert dro.robust_bound(dro.CVaR(0.9), model, "max").value == pytest.approx(expected, rel=1e-4)
    assert dro.robust_bound(dro.Mean(), model, "min").value == pytest.approx(1)


def factor_sample():
    rng = np.random.default_rng(0)
    state = rng.choice([1.0, 3.0], (N, 1), p=[0.8, 0.2])
    return dro.Discrete(state * dro.gaussian_copula([stats.expon()] * 3, 0.5, N).values)


@pytest.mark.parametrize(
    ("known", "draw"),
    [
        (
            RISKS & dro.PositiveOrthant(),
            lambda: [dro.gaussian_copula(LAWS, r, N) for r in (0, 0.5, 1)],
        ),
        (
            RISKS & dro.PositiveCumulative(n=N),
            lambda: [dro.gaussian_copula(LAWS, r, N) for r in (0.1, 1)],
        ),
        (
            NORMALS & dro.NegativeCumulative(n=N),
            lambda: [dro.gaussian_copula(NORMALS.marginals, r, N) for r in (-0.05, -1 / 3)],
        ),
        (
            RISKS & dro.IndependentGroups([[0, 1], [2, 3]], n=N),
            lambda: [dro.gaussian_copula(LAWS, blocks(r, 0), N) for r in (-1, 0.9)],
        ),
        (
            NORMALS & dro.Moments(std=(None, 2.7)),
            lambda: [dro.t_copula(NORMALS.marginals, 0.2, 3, N)],
        ),
        (
            dro.FactorModel(
                dro.Discrete([1, 3], [0.8, 0.2]),
                lambda z: [stats.expon(0, z)] * 3,
                lambda z: 2.5 * z,
            ),
            lambda: [factor_sample()],
        ),
    ],
    ids=["orthant", "positive", "negative", "groups", "variance", "factor"],
)
def test_every_outer_bound_holds_for_simulated_models_that_satisfy_it(known, draw):
    models = draw()
    for objective in OBJECTIVES:
        found = dro.robust_bound(objective, known)
        for model in models:
            value = objective.evaluate(model)
            noise = 0.01 * abs(value)  # a comonotone model attains the worst CVaR
            assert found.lower.value - noise <= value <= found.upper.value + noise
        assert found.verify()


def test_outer_bounds_hold_for_every_arrangement_of_a_tiny_matrix_that_the_set_contains():
    column = np.array([0.0, 1, 3, 7])
    models = [np.c_[column, order] for order in itertools.permutations(column)]
    for known in dro.PositiveOrthant(), dro.NegativeCumulative(n=10_000):
        members = [model for model in models if known.contains(model)]
        assert 1 <= len(members) < len(models)
        for objective in dro.VaR(0.25), dro.VaR(0.5), dro.Exceedance(7), dro.CVaR(0.5):
            best, worst = dro.robust_bound(objective, dro.Marginals([column] * 2) & known)
            assert all(
                best.value - 1e-9 <= objective.evaluate(m) <= worst.value + 1e-9 for m in members
            )


def test_groups_take_labels_and_a_part_that_proves_nothing_is_named():
    named = dro.Marginals({"a": stats.norm(), "b": stats.norm()}) & dro.IndependentGroups(
        [["a"], ["b"]]
    )
    best, worst = dro.robust_bound(dro.CVaR(0.9), named)
    assert worst.value == pytest.approx(np.sqrt(2) * top_mean(0.1), rel=0.01)
    assert "No theorem here bounds this side with IndependentGroups" in best.reason


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: dro.PositiveOrthant(), dro.UnsupportedError, "dro.Marginals"),
        (
            lambda: dro.KLBall([[0, 1], [1, 0]], 1) & dro.PositiveOrthant(),
            dro.UnsupportedError,
            "dro.Marginals",
        ),
        (lambda: NORMALS & dro.IndependentGroups([[0], [4]]), dro.InputError, "none of the 4"),
        (lambda: NORMALS & dro.IndependentGroups([[0, 1], [1]]), dro.InputError, "twice"),
        (lambda: dro.IndependentGroups([0, 1]), dro.InputError, "two or more lists"),
        (lambda: dro.FactorModel(stats.norm(), list), dro.InputError, "dro.discretize"),
        (
            lambda: NORMALS & dro.FactorModel([0, 3], lambda z: [stats.norm(z)] * 4),
            dro.EmptySetError,
            "FactorModel",
        ),
        (lambda: NORMALS & dro.Moments(mean=1), dro.EmptySetError, "mean=1"),
        (lambda: NORMALS & dro.Moments(std=1), dro.UnsupportedError, "only cap"),
        (
            lambda: dro.Marginals([stats.lomax(2)] * 8) & dro.Moments(std=(None, 50)),
            dro.EmptySetError,
            "std",
        ),
        (
            lambda: dro.Marginals([stats.expon()] * 3) & dro.Moments(std=(None, 0.1)),
            dro.EmptySetError,
            "std",
        ),
    ],
)
def test_what_is_contradictory_or_not_covered_says_so(build, error, message):
    with pytest.raises(error, match=message):
        dro.robust_bound(dro.VaR(0.9), build())
