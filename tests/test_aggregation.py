"""The sum of risks with known marginals: closed forms, rearrangement and convolution bounds."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import dro
from dro.distributions.coupling import Coupling
from dro.distributions.quantiles import Quantiles
from dro.solvers.rearrangement import rearrange, row_sums

LOMAX = stats.lomax(2)
EIGHT = dro.Marginals([LOMAX] * 8)
MIXED = [
    stats.lognorm(1),
    stats.poisson(3),
    stats.t(3),
    np.arange(50.0) ** 0.5,
    stats.beta(0.5, 0.5),
]


def worst_lomax_var(count, level):
    return 2 * np.sqrt(count * (count - 1) / (1 - level)) - count


def test_the_worst_var_of_eight_lomax_risks_is_bracketed_within_a_hundredth_of_a_percent():
    worst = dro.robust_bound(dro.VaR(0.99), EIGHT, "max")
    assert worst.value == pytest.approx(worst_lomax_var(8, 0.99), rel=1e-9)
    assert 0 < worst.bracket[1] - worst.bracket[0] < 1e-4 * worst.value
    assert worst.method == "rearrangement" and not worst.sharp and worst.verify()
    assert dro.VaR(0.99).evaluate(worst.distribution) == pytest.approx(worst.bracket[0], rel=1e-6)


@pytest.mark.parametrize(
    ("count", "sense", "expected"), [(8, "min", 9.0), (56, "min", 45.8182), (56, "max", 1053.955)]
)
def test_the_other_lomax_figures(count, sense, expected):
    found = dro.robust_bound(dro.VaR(0.99), dro.Marginals([LOMAX] * count), sense, tol=0.01)
    assert found.value == pytest.approx(expected, rel=1e-6) and found.sharp


def test_cvar_of_eight_lomax_risks():
    best, worst = dro.robust_bound(dro.CVaR(0.99), EIGHT)
    assert worst.value == pytest.approx(152, rel=1e-10) and worst.method == "closed-form"
    # Bernard, Jiang and Wang: one risk at a time is in its top 1/800, the rest in their bottom.
    top = 2 * np.sqrt(1 / 800) - 1 / 800
    bottom = 2 * (1 - np.sqrt(1 - 7 / 800)) - 7 / 800
    assert best.bracket == pytest.approx((800 * (top + bottom),) * 2, rel=1e-4)
    assert best.verify() and worst.verify()


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_far_tails_in_any_unit(unit):
    level, risks = 1 - 2.0**-40, dro.Marginals([stats.lomax(2, scale=unit)] * 3)
    worst = dro.robust_bound(dro.VaR(level), risks, "max", tol=0.01)
    assert worst.value == pytest.approx(unit * worst_lomax_var(3, level), rel=1e-8)
    best = dro.robust_bound(dro.VaR(level), risks, "min", tol=0.01)
    assert best.bracket[0] <= unit * (2**20 - 1) <= best.bracket[1] < 1.01 * best.bracket[0]


def test_the_tail_probability_equals_the_dual_bound_of_embrechts_and_puccetti():
    def dual(a):  # the survival function integrates in closed form
        return 4 * (1 / (1 + a) - 1 / (1 + 60 - 3 * a)) / (60 - 4 * a)

    least, most = dro.robust_bound(dro.Exceedance(60), dro.Marginals([LOMAX] * 4))
    assert most.value == pytest.approx(
        optimize.minimize_scalar(dual, bounds=(0, 14.9)).fun, rel=1e-7
    )
    assert least.value == pytest.approx(LOMAX.sf(60), rel=1e-6)
    for found in least, most:
        assert found.verify() and found.bracket[1] - found.bracket[0] < 1e-3 * found.value


def test_mixable_risks_reach_the_bounds_of_theorem_1():
    uniforms = dro.Marginals([stats.uniform(0, width) for width in (2, 3, 4)])
    best, worst = dro.robust_bound(dro.VaR(0.8), uniforms, tol=1e-3)
    assert (best.value, worst.value) == pytest.approx((9 * 0.4, 9 * 0.9), rel=1e-10)
    assert best.sharp and worst.sharp


def test_two_risks_meet_the_bounds_of_makarov():
    first, second, u = stats.lognorm(1), stats.norm(2, 3), np.linspace(0, 1, 400_001)[1:-1]
    best, worst = dro.robust_bound(dro.VaR(0.9), dro.Marginals([first, second]))
    assert best.sharp and worst.sharp and best.verify() and worst.verify()
    assert worst.value == pytest.approx(
        (first.isf(0.1 * u) + second.isf(0.1 - 0.1 * u)).min(), rel=1e-8
    )
    assert best.value == pytest.approx(
        (first.ppf(0.9 * u) + second.ppf(0.9 - 0.9 * u)).max(), rel=1e-8
    )


def test_the_least_cvar_of_two_risks_is_that_of_opposite_order():
    u, steps = (np.arange(600_000) + 0.5) / 600_000, dro.Discrete([0, 1, 5])
    best = dro.robust_bound(dro.CVaR(0.95), dro.Marginals([stats.norm(), steps]), "min")
    expected = dro.CVaR(0.95).evaluate(stats.norm.ppf(u) + steps.isf(u))
    assert best.bracket == pytest.approx((expected, expected), rel=1e-3) and best.verify()


def test_a_threshold_out_of_reach_has_a_probability_of_exactly_zero_or_one():
    uniforms = dro.Marginals([stats.uniform(1, 1)] * 3)
    assert dro.robust_bound(dro.Exceedance(6), uniforms, "max").bracket == (0, 0)
    assert dro.robust_bound(dro.Exceedance(2.9), uniforms, "min").bracket == (1, 1)


def test_whole_numbers_tighten_the_bounds():
    loans = dro.Marginals([stats.bernoulli(0.035)] * 30)  # 1.05 defaults are expected
    assert dro.robust_bound(dro.CVaR(0.9), loans, "min").value == pytest.approx(1.5)
    assert dro.robust_bound(dro.VaR(0.9), loans, "max").bracket == (10, 10)


def test_infinite_means_give_an_infinite_cvar_and_a_finite_var():
    risks = dro.Marginals([stats.lomax(0.5)] * 2)
    cvar = dro.robust_bound(dro.CVaR(0.99), risks)
    assert cvar.lower.value == cvar.upper.value == np.inf and "VaR is finite" in cvar.upper.reason
    var = dro.robust_bound(dro.VaR(0.99), risks)
    assert (var.lower.value, var.upper.value) == pytest.approx((9999, 2 * (200**2 - 1)), rel=1e-8)
    assert cvar.verify() and var.verify()


def test_a_far_quantile_on_the_wrong_side_is_never_trusted():
    laws = [stats.uniform(0, 7), stats.pareto(1.9), stats.weibull_min(3), stats.t(4.3)]
    least = dro.robust_bound(dro.Exceedance(300), dro.Marginals(laws), "min", tol=1e-3)
    assert least.value < stats.pareto(1.9).sf(290) and least.verify()

    class Broken(type(stats.expon)):
        def _isf(self, tail):
            return np.where(tail < 1e-3, -np.inf, -np.log(tail))

    with pytest.raises(dro.SolverError, match="wrong side"):
        dro.robust_bound(dro.VaR(0.99), dro.Marginals([Broken(a=0)()] * 3), "max")


def test_gains_with_no_mean_are_not_taken_for_an_infinite_least_cvar():
    with pytest.raises(dro.UnsupportedError, match="cancel"):  # X - X is zero
        dro.robust_bound(dro.CVaR(0.9), dro.Marginals([stats.cauchy()] * 2), "min")


@pytest.mark.parametrize(("column", "expected"), [([1, 2, 3], 6), ([0, 10, 20, 30, 40], 60)])
def test_a_sorted_start_does_not_stall(column, expected):
    columns = np.array([column[::-1]] * 3, dtype=float)
    assert {row_sums(columns, rearrange(columns, seed)).min() for seed in range(5)} == {expected}
    for method in "auto", "rearrangement":
        worst = dro.robust_bound(dro.VaR(0.01), dro.Marginals.of(columns.T), "max", method=method)
        assert worst.bracket == (expected, expected) and worst.verify()


@given(st.integers(0, 10**6), st.booleans())
@settings(max_examples=20)
def test_rearrangement_finds_what_brute_force_does(seed, ties):
    rng = np.random.default_rng(seed)
    columns = -np.sort(-(rng.integers(0, 4, (3, 4)) * 1.0 if ties else rng.lognormal(size=(3, 4))))
    orders = np.array(list(itertools.permutations(range(4))))
    every = columns[0] + columns[1][orders][:, None] + columns[2][orders]
    ranks = rearrange(columns)
    assert (np.sort(ranks) == np.arange(4)).all()
    assert row_sums(columns, ranks).min() == pytest.approx(every.min(axis=2).max())


@given(st.integers(0, 10**6), st.sampled_from([2, 2, 3]), st.sampled_from([0.25, 0.5, 0.8, 0.93]))
@settings(max_examples=12)
def test_every_route_agrees_with_the_linear_program_on_small_laws_full_of_ties(seed, count, level):
    rng = np.random.default_rng(seed)
    risks = dro.Marginals([rng.integers(-3, 9, rng.choice([2, 4, 5])) / 4 for _ in range(count)])
    threshold = rng.choice(risks.scenarios.values.sum(axis=1))
    for objective in dro.VaR(level), dro.CVaR(level), dro.Exceedance(threshold):
        sense = rng.choice(["min", "max"]).item()
        exact, auto, rough = (
            dro.robust_bound(objective, risks, sense, method=method)
            for method in ("linear", "auto", "rearrangement")
        )
        assert auto.sharp and auto.value == pytest.approx(exact.value, abs=1e-8) and auto.verify()
        assert rough.bracket[0] - 1e-8 <= exact.value <= rough.bracket[1] + 1e-8
        assert rough.verify() and (rough.sharp or count > 2)


@pytest.mark.parametrize(
    "objective", [dro.Variance(), dro.Distortion(np.sqrt), dro.Mean() + 2 * dro.CVaR(0.6)]
)
def test_closed_forms_for_convex_objectives_equal_the_general_route(objective):
    risks = dro.Marginals([dro.Discrete([4, 0, 1], [0.2, 0.5, 0.3]), [0, 2, 3, 9]])
    for quick, slow in zip(
        *(dro.robust_bound(objective, risks, method=m) for m in ("auto", "linear")), strict=True
    ):
        assert quick.method == "closed-form" and quick.verify()
        assert slow.bracket[0] - 1e-7 <= quick.value <= slow.bracket[1] + 1e-7


def test_the_extremal_model_has_the_marginals_and_the_risk_that_it_claims():
    worst = dro.robust_bound(dro.Exceedance(22), dro.Marginals(MIXED), "max", tol=0.05)
    draws = worst.distribution.sample(100_000).values
    assert stats.kstest(draws[:, 0], MIXED[0].cdf).pvalue > 0.001
    assert draws[:, 1].mean() == pytest.approx(3, abs=0.02)
    share = (draws.sum(axis=1) > 22).mean()
    assert share == pytest.approx(worst.bracket[0], abs=0.004) and worst.verify()


@pytest.mark.parametrize("sign", [1, -1])
def test_a_coupling_measures_its_sum(sign):
    together = Coupling.comonotone(
        Quantiles.of([dro.distributions.as_distribution(stats.norm(1, s)) for s in (1, 2)], sign)
    )
    assert together.sf(14.0) == pytest.approx(stats.norm.sf(4), rel=1e-9)
    assert together.ppf(0.1) == pytest.approx(stats.norm(2, 3).ppf(0.1), rel=1e-9)
    assert together.cvar(0.5) == pytest.approx(2 + 3 * np.sqrt(2 / np.pi), rel=1e-9)


def test_verify_rejects_slices_that_overlap_and_a_forged_bound():
    worst = dro.robust_bound(dro.VaR(0.9), EIGHT, "max", tol=0.01)
    model = worst.distribution
    assert not EIGHT.contains(model._with(_starts=model._starts / 2))
    assert not dro.Marginals([stats.lomax(2.1)] * 8).contains(model)
    assert dro.Marginals([stats.lomax(2)] * 8).contains(model)
    with pytest.raises(dro.SolverError, match="dual gives"):
        replace(worst, value=1.0, bracket=(1.0, 1.0)).verify()


def test_the_result_is_repeatable_and_leaves_the_samples_alone():
    samples = [np.random.default_rng(k).lognormal(size=500) for k in range(4)]
    before = np.array(samples)
    first, again = (dro.robust_bound(dro.VaR(0.95), dro.Marginals(samples), "max") for _ in "ab")
    assert first.bracket == again.bracket and first.guarantee == "proved" and first.verify()
    assert isinstance(first.distribution, dro.Discrete) and (before == samples).all()


def test_a_loss_that_spells_out_the_sum_is_the_sum():
    found = dro.robust_bound(dro.CVaR(0.99, lambda x: x.sum(axis=1)), EIGHT, "max")
    assert found.value == pytest.approx(152) and found.verify()
    with pytest.raises(dro.UnsupportedError, match="weighted sum"):
        dro.robust_bound(dro.CVaR(0.99, lambda x: np.minimum(x.sum(axis=1), 1e12)), EIGHT)


def test_the_best_var_at_a_far_level_is_nearly_that_of_the_heaviest_risk():
    risks = dro.Marginals([LOMAX, stats.norm(), stats.norm(5, 2)])
    best = dro.robust_bound(dro.VaR(1 - 1e-8), risks, "min", tol=0.1)
    assert 0.998 * LOMAX.isf(1e-8) < best.value <= best.bracket[1] and best.verify()


@pytest.mark.parametrize("size", [5000, 40_001])
def test_long_columns_of_uniforms_mix_to_a_constant(size):
    """These are long enough for the sweeps that move rows only within short windows."""
    columns = np.tile(np.arange(size, 0, -1.0), (5, 1))
    ranks = rearrange(columns)
    assert (np.sort(ranks, axis=1) == np.arange(size)).all()
    assert row_sums(columns, ranks).min() >= 5 * (size + 1) / 2 - 3
