"""Balls and model sets around scipy.stats laws, against closed forms."""

import math

import mpmath as mp
import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

import dro
from dro.calibration import through
from tests.oracles import BALLS


def values(objective, ambiguity):
    result = dro.robust_bound(objective, ambiguity)
    assert result.verify()
    return result.lower.value, result.upper.value


def largest(objective, ambiguity):
    bound = dro.robust_bound(objective, ambiguity, "max")
    assert bound.verify()
    return bound.value


@pytest.mark.parametrize("radius", [1e-10, 0.1, 2000])
@pytest.mark.parametrize(("mean", "std"), [(3, 2), (0, 1e-9), (-4e12, 1e9)])
def test_normal_mean_in_a_kl_ball(mean, std, radius):
    for law in (stats.norm(mean, std), stats.Normal(mu=mean, sigma=std)):
        moves = (np.array(values(dro.Mean(), dro.KLBall(law, radius))) - mean) / std
        assert moves == approx(math.sqrt(2 * radius) * np.array([-1, 1]), rel=1e-9, abs=1e-8)


@pytest.mark.parametrize("radius", [0.1, 50])
def test_exponential_mean_in_a_kl_ball(radius):
    """The tilted law is exponential with mean m, at a divergence of m - 1 - log m."""
    roots = [optimize.brentq(lambda u: math.expm1(u) - u - radius, 0, end) for end in (-99, 9)]
    assert values(dro.Mean(), dro.KLBall(stats.expon(), radius)) == approx(np.exp(roots), abs=1e-8)


def test_blanchet_figures():
    assert values(dro.Mean(), dro.KLBall(stats.expon(), 0.1)) == approx(
        (0.6168168, 1.5162212), abs=1e-7
    )
    assert largest(dro.VaR(0.995), dro.KLBall(stats.expon(), 0.1)) == approx(26.295813, abs=1e-6)
    rare = dro.Exceedance(math.log(100))
    assert largest(rare, dro.RenyiBall(stats.expon(), 0.1, 2)) == approx(0.0422675, abs=1e-7)


def test_the_extremal_law_is_the_tilted_one():
    worst = dro.robust_bound(dro.Mean(), dro.KLBall(stats.norm(), 0.5), "max").distribution
    points, levels = np.array([-3, 0, 1, 6.5]), np.array([0.001, 0.5, 0.99])
    assert worst.sf(points) == approx(stats.norm(1).sf(points), rel=1e-8)
    assert worst.pdf(points) == approx(stats.norm(1).pdf(points), rel=1e-8)
    assert worst.ppf(levels) == approx(stats.norm(1).ppf(levels), abs=1e-8)


def test_poisson_tilts_to_poisson():
    radius = 5 * math.log(5 / 3) - 2
    assert largest(dro.Mean(), dro.KLBall(stats.poisson(3), radius)) == approx(5, rel=1e-9)


def test_a_quadratic_loss_tilts_the_normal_variance():
    radius = (3 - 1 - math.log(3)) / 2
    assert largest(np.square, dro.KLBall(stats.norm(), radius)) == approx(3, rel=1e-9)
    assert largest(dro.Variance(), dro.KLBall(stats.norm(), radius)) == approx(3, rel=1e-8)


def test_chi_square_moves_the_mean_by_standard_deviations():
    for law in (stats.lognorm(0.5), stats.lomax(2.2), stats.gamma(0.2)):
        assert largest(dro.Mean(), dro.ChiSquareBall(law, 0.01)) == approx(
            law.mean() + 0.1 * law.std(), rel=1e-9
        )


def test_total_variation_on_the_uniform_law():
    ball = dro.TotalVariationBall(stats.uniform(), 0.2)
    assert values(dro.Mean(), ball) == approx((0.32, 0.68), abs=1e-9)
    assert values(dro.VaR(0.5), ball) == approx((0.3, 0.7), abs=1e-9)


@pytest.mark.parametrize("p", [1e-3, 1e-30, 1e-300])
@pytest.mark.parametrize(
    ("law", "threshold"),
    [
        (stats.expon(), lambda p: -math.log(p)),
        (stats.norm(), stats.norm.isf),
        (stats.pareto(2), lambda p: p**-0.5),
    ],
    ids=["expon", "norm", "pareto"],
)
def test_rare_events_keep_their_digits(law, threshold, p):
    event = dro.Exceedance(threshold(p))
    assert largest(event, dro.ChiSquareBall(law, 0.1)) == approx(
        p + math.sqrt(0.1 * p * (1 - p)), rel=1e-10, abs=0
    )
    with mp.workdps(40):
        q = mp.findroot(
            lambda q: q * mp.log(q / p) + (1 - q) * mp.log((1 - q) / (1 - mp.mpf(p))) - 0.1,
            (2 * p + 1e-9, 0.9),
            "anderson",
        )
    assert largest(event, dro.KLBall(law, 0.1)) == approx(float(q), rel=1e-10)


def test_a_var_whose_baseline_probability_is_below_any_float():
    """The worst 0.5% event has baseline probability exp(-x), and costs the whole radius."""
    expected = (5 - 0.995 * math.log(0.995)) / 0.005 - math.log(0.005)
    assert largest(dro.VaR(0.995), dro.KLBall(stats.expon(), 5)) == approx(expected, rel=1e-9)
    with pytest.raises(dro.SolverError):
        dro.robust_bound(dro.VaR(0.995), dro.KLBall(stats.pareto(1), 5), "max")


@pytest.mark.parametrize(
    ("objective", "ball", "cause"),
    [
        (dro.Mean(), dro.KLBall(stats.lognorm(1), 1e-9), "exponential moment"),
        (dro.Mean(), dro.KLBall(stats.lognorm(0.001), 0.1), "exponential moment"),
        (dro.Mean(), dro.KLBall(stats.pareto(50), 0.1), "exponential moment"),
        (dro.Mean(), dro.KLBall(stats.weibull_min(0.999), 0.1), "exponential moment"),
        (dro.CVaR(0.9), dro.KLBall(stats.t(30), 0.1), "exponential moment"),
        (dro.Mean(np.exp), dro.KLBall(stats.norm(), 0.1), "exponential moment"),
        (dro.Mean(lambda x: -(x**3)), dro.KLBall(stats.norm(), 0.1), "exponential moment"),
        (dro.Mean(lambda x: x**-0.1), dro.KLBall(stats.uniform(), 0.1), "exponential moment"),
        (dro.Variance(), dro.KLBall(stats.poisson(2), 0.1), "exponential moment"),
        (dro.Mean(), dro.LikelihoodBall(stats.norm(), 1e-6), "unbounded"),
        (dro.Mean(np.log1p), dro.HellingerBall(stats.expon(), 0.01), "unbounded"),
        (dro.Mean(), dro.TotalVariationBall(stats.poisson(1), 0.01), "unbounded"),
        (dro.Mean(), dro.ChiSquareBall(stats.pareto(2), 0.1), "moment of order 2"),
        (dro.Mean(), dro.RenyiBall(stats.lomax(2.9), 0.1, 1.5), "moment of order 3"),
        (dro.VaR(0.99), dro.LikelihoodBall(stats.norm(), 0.011), "arbitrarily large"),
    ],
    ids=repr,
)
def test_an_infinite_bound_is_infinite_and_says_why(objective, ball, cause):
    bound = dro.robust_bound(objective, ball, "max")
    assert bound.value == math.inf and bound.verify()
    assert cause in bound.reason and "finite" in bound.reason and cause in repr(bound)


@pytest.mark.parametrize("name", ["kl", "likelihood", "chi-square", "hellinger", "total variation"])
@pytest.mark.parametrize("law", [stats.beta(0.7, 3), stats.lognorm(0.6)], ids=["beta", "lognorm"])
def test_a_capped_loss_agrees_with_a_fine_discretisation(name, law):
    def capped(x):
        return np.minimum(x, 2.0)

    slices = dro.discretize(law, 40_000, tail=1e-13)
    ends = np.minimum(law.support(), 99)  # which some of the balls can reach
    fine = dro.Discrete(np.append(slices.values, ends), np.append(slices.probs, [0, 0]))
    for objective in (
        dro.Mean(capped),
        dro.VaR(0.6, capped),
        dro.Probability(lambda x: abs(x - 0.6) < 0.2),
    ):
        tolerance = 1e-6 if isinstance(objective, dro.Mean) else 1e-3
        listed = dro.robust_bound(objective, BALLS[name](fine, 0.05))
        expected = listed.lower.value, listed.upper.value
        assert values(objective, BALLS[name](law, 0.05)) == approx(expected, abs=tolerance)


@pytest.mark.parametrize("name", ["kl", "likelihood"])
def test_a_lattice_law_equals_its_list_of_scenarios(name):
    counts = np.arange(150)
    listed = BALLS[name](dro.Discrete.from_weights(counts, stats.poisson(3).pmf(counts)), 0.1)
    for objective, sense in ((dro.CVaR(0.9), "min"), (dro.VaR(0.8), "min"), (dro.VaR(0.8), "max")):
        found = dro.robust_bound(objective, BALLS[name](stats.poisson(3), 0.1), sense)
        assert found.verify()
        assert found.value == approx(dro.robust_bound(objective, listed, sense).value, abs=1e-7)


def test_cvar_agrees_with_a_fine_discretisation():
    listed = dro.robust_bound(
        dro.CVaR(0.9), dro.KLBall(dro.discretize(stats.norm(), 40_000, tail=1e-20), 0.1)
    )
    assert values(dro.CVaR(0.9), dro.KLBall(stats.norm(), 0.1)) == approx(
        (listed.lower.value, listed.upper.value), abs=2e-6
    )


def test_a_finite_lattice_law_is_a_list_of_scenarios():
    ball = dro.KLBall(stats.binom(4, 0.5), 0.1) & dro.Moments(mean=2)
    assert ball.baseline.probs == approx(np.array([1, 4, 6, 4, 1]) / 16)
    assert values(dro.Mean(), ball) == approx((2, 2))


def test_membership_of_another_law():
    assert dro.KLBall(stats.norm(), 0.1251).contains(stats.norm(0.5))
    assert not dro.KLBall(stats.norm(), 0.1249).contains(stats.norm(0.5))
    assert not dro.KLBall(stats.expon(), 100).contains(stats.norm(3))
    assert not dro.KLBall(stats.norm(), 100).contains(dro.Discrete([0, 1]))
    moved = 2 * stats.norm.cdf(0.25) - 1
    assert dro.TotalVariationBall(stats.norm(), moved + 1e-5).contains(stats.norm(0.5))
    assert not dro.TotalVariationBall(stats.norm(), moved - 1e-5).contains(stats.norm(0.5))


def test_competing_laws():
    rivals = dro.ModelSet([stats.norm(90, 20), stats.norm(110, 20)])
    shift = 20 * stats.norm.isf(0.005)
    assert values(dro.VaR(0.995), rivals) == approx((90 + shift, 110 + shift))
    assert values(dro.Variance(), rivals) == approx((400, 500))  # the even mixture has most
    assert largest(dro.Mean(), dro.ModelSet([stats.pareto(0.9), [1, 2]])) == math.inf


@pytest.mark.parametrize(
    ("law", "function", "expected"),
    [
        (stats.lomax(1.01), None, 100),
        (stats.lomax(1), None, math.inf),
        (stats.invweibull(0.4), None, math.inf),
        (stats.uniform(), lambda x: 1 / x, math.inf),
        (stats.uniform(), lambda x: x**-0.99, 100),
        (stats.beta(0.5, 0.5), np.square, 3 / 8),
        (stats.expon(), lambda x: np.exp(x / 2), 2),
        (stats.norm(1e9, 1), lambda x: x > 1e9, 0.5),
    ],
)
def test_expectations_are_never_truncated(law, function, expected):
    assert dro.Mean(function).evaluate(law) == approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    "law", [stats.lognorm(1), stats.lomax(1.2), stats.t(3, 5), stats.poisson(7)]
)
@pytest.mark.parametrize("tail", [None, 1e-9])
def test_discretize_keeps_the_mean(law, tail):
    assert dro.discretize(law, 200, tail=tail).mean() == approx(law.mean(), rel=1e-9)


def test_what_needs_scenarios_points_to_discretize():
    ball = dro.KLBall(stats.norm(), 0.1)
    for call in (
        lambda: dro.robust_bound(dro.Mean(), ball & dro.Moments(mean=0)),
        lambda: dro.robust_bound(dro.Mean(), ball, method="conic"),
        lambda: dro.robust_bound([1, 2], ball),
    ):
        with pytest.raises(dro.DroError, match="discretize"):
            call()
    with pytest.raises(dro.InputError, match="invalid parameters"):
        dro.KLBall(stats.norm(0, -1), 0.1)
    with pytest.raises(dro.InputError, match="needs its parameters"):
        dro.KLBall(stats.gamma, 0.1)


@pytest.mark.parametrize(
    ("g", "law", "expected"),
    [
        (np.sqrt, stats.pareto(1.5), math.inf),
        (np.sqrt, stats.pareto(3), 3),
        (np.positive, stats.truncpareto(2, 1e7), 2 - 2e-7),
        (np.positive, stats.t(2.5, loc=4), 4),
        (np.sqrt, stats.poisson(30), np.sqrt(stats.poisson(30).sf(np.arange(400))).sum()),
    ],
)
def test_a_distortion_is_never_truncated(g, law, expected):
    assert dro.Distortion(g).evaluate(law) == approx(expected, rel=1e-7)


def test_a_distant_cap_does_not_blur_a_quantile():
    ball = dro.KLBall(stats.pareto(1.5), 1e-3)
    plain = values(dro.VaR(0.99), ball)
    assert values(dro.VaR(0.99, lambda x: np.minimum(x, 1e12)), ball) == approx(plain, rel=1e-7)
    assert values(dro.VaR(0.99), dro.KLBall(stats.truncpareto(1.5, 1e12), 1e-3)) == approx(
        plain, rel=1e-7
    )


def test_a_narrow_window_in_a_tail_is_found():
    law = stats.lognorm(2)
    p = law.sf(5000) - law.sf(5010)

    def window(x):
        return (x > 5000) & (x < 5010)

    for objective in (dro.Probability(window), dro.Mean(window)):
        expected = p + math.sqrt(0.01 * p * (1 - p))
        assert largest(objective, dro.ChiSquareBall(law, 0.01)) == approx(expected, rel=1e-5)


def test_a_payment_far_beyond_the_body_is_found_or_refused():
    q = optimize.brentq(
        lambda q: q * (math.log(q) + 1000) + (1 - q) * math.log1p(-q) - 0.1, 1e-9, 0.5, xtol=1e-16
    )
    assert largest(lambda x: 1e6 * (x > 1000), dro.KLBall(stats.expon(), 0.1)) == approx(
        1e6 * q, rel=1e-8
    )
    counts = dro.KLBall(stats.poisson(3), 0.1)
    assert largest(lambda x: 1.0 * (x > 3000), counts) == approx(
        largest(dro.Exceedance(3000), counts), rel=1e-7
    )

    class Underflowing(stats.rv_continuous):
        def _pdf(self, x):
            return x * np.exp(-x)

        def _cdf(self, x):
            return stats.gamma.cdf(x, 2)

    ball = dro.KLBall(Underflowing(a=0)(), 0.1)
    with pytest.raises(dro.SolverError, match="further out"):
        dro.robust_bound(lambda x: np.minimum(x, 1) + 1e6 * (x > 1000), ball, "max")


def test_the_quantile_in_a_gap_is_the_left_one():
    law = stats.rv_histogram(([3, 0, 0, 1], [0, 1, 2, 100, 101]), density=False)
    assert dro.VaR(0.75).evaluate(law) == approx(1)


@pytest.mark.parametrize(
    "law",
    [
        stats.pearson3(1),
        stats.moyal(),
        stats.geninvgauss(1, 2),
        stats.gumbel_r(),
        stats.gamma(0.01),
        stats.zipf(9),
    ],
    ids=lambda law: law.dist.name,
)
def test_a_small_ball_moves_an_awkward_family_by_its_standard_deviation(law):
    least = dro.robust_bound(dro.Mean(), dro.KLBall(law, 1e-10), "min")
    assert least.verify() and (law.mean() - least.value) / law.std() == approx(2e-10**0.5, rel=2e-3)


def test_a_divergence_is_never_truncated():
    heavy = stats.t(5)
    expected = math.log(2 * math.pi) / 2 + heavy.var() / 2 - heavy.entropy()
    assert through(dro.KLBall(stats.norm(), 0), heavy).radius == approx(expected, rel=1e-6)
    with pytest.raises(dro.SolverError, match="tail"):
        through(dro.KLBall(stats.norm(), 0), stats.t(2.1))
    assert not dro.ChiSquareBall(stats.gamma(3), 1e99).contains(stats.gamma(1.4))
    assert not dro.KLBall(stats.norm(), 5).contains(stats.t(2))
    assert largest(lambda x: np.log1p(np.exp(x)), dro.KLBall(stats.norm(), 0.05)) == approx(
        largest(lambda x: np.logaddexp(0, x), dro.KLBall(stats.norm(), 0.05))
    )
