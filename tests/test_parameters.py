"""Fits, their uncertainty, and mixtures over parameters."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import dro
from dro.parameters import (
    exact_mixture,
    expected_fit,
    extremal_pareto,
    fit,
    fit_tail,
    likelihood_ratio_test,
    mixture,
)

approx = pytest.approx
SAMPLE = np.random.default_rng(0).gamma(2.0, size=300)
WHITE = stats.invgamma(2.25, scale=12_500)


@pytest.mark.parametrize(
    ("points", "mean", "std", "cdf", "limited"),
    [
        (3, 9_685.342, 16_150.95, 0.735824, 9_511.148),
        (5, 9_972.708, 21_682.49, 0.733642, 9_328.176),
        (7, 9_997.666, 24_826.62, 0.733542, 9_355.949),
    ],
)
def test_whites_quadrature_table(points, mean, std, cdf, limited):
    law = mixture(stats.expon, scale=WHITE, points=points)
    found = law.mean(), law.std(), law.cdf(10_000), law.limited_mean(100_000)
    assert found == approx((mean, std, cdf, limited), rel=7e-7)


def test_whites_standard_errors():
    found = expected_fit(stats.lomax, n=1000, c=1.4057, scale=10_000)
    assert found.standard_errors["scale"] == approx(1_184.13, abs=5e-3)
    assert found.covariance[1, 1] == approx(1e5 * 2.4057**2 * 3.4057 / 1.4057, rel=1e-7)
    assert found.standard_errors["c"] == approx(0.10694, abs=5e-6)
    assert found.covariance[0, 0] == approx((1.4057 * 2.4057) ** 2 / 1000, rel=1e-7)
    assert found.correlation[0, 1] == approx(0.90951, abs=5e-6)


def test_the_extremal_pareto_is_the_same_law_with_less_correlation():
    c, scale, x = 1.4057, 10_000 / 1.4057, np.geomspace(1, 1e9, 9)
    assert scale == approx(7_113.89, abs=0.01)
    ours, lomax = extremal_pareto(c, scale=scale), stats.lomax(c, scale=10_000)
    for method in ("pdf", "cdf", "sf"):
        assert getattr(ours, method)(x) == approx(getattr(lomax, method)(x), rel=1e-12)
    assert ours.isf(lomax.sf(x)) == approx(x) and ours.mean() == approx(lomax.mean())
    assert extremal_pareto(3.5).var() == approx(stats.lomax(3.5, scale=3.5).var())
    # As a generalised Pareto law, its correlation is 1 / sqrt(2 (1 + 1 / c)).
    found = expected_fit(extremal_pareto, n=1000, c=c, scale=scale)
    assert found.correlation[0, 1] == approx(1 / math.sqrt(2 + 2 / c), abs=1e-7)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_a_gamma_fit_solves_its_likelihood_equations(unit):
    found = fit(stats.gamma, SAMPLE * unit)
    gap = math.log(SAMPLE.mean()) - np.log(SAMPLE).mean()
    a = optimize.brentq(lambda a: math.log(a) - special.digamma(a) - gap, 0.1, 100, xtol=1e-14)
    scale = SAMPLE.mean() / a * unit
    assert list(found.estimates.values()) == approx([a, scale], rel=1e-8, abs=0)
    information = 300 * np.array([[special.polygamma(1, a), 1], [1, a]])
    units = np.outer([1, scale], [1, scale])
    assert found.covariance / units == approx(np.linalg.inv(information), rel=1e-6)


def test_a_normal_fit_far_from_zero():
    found = fit(stats.norm, SAMPLE + 1e8)
    assert found.estimates["loc"] - 1e8 == approx(SAMPLE.mean(), abs=1e-6)
    errors = SAMPLE.std() / np.sqrt([300, 600])
    assert list(found.standard_errors.values()) == approx(errors, rel=1e-4)


def test_a_count_fit():
    counts = np.random.default_rng(1).poisson(3.0, 200)
    found = fit(stats.poisson, counts)
    assert found.estimates["mu"] == approx(counts.mean())
    assert found.standard_errors["mu"] == approx(math.sqrt(counts.mean() / 200))
    assert fit(stats.binom, counts, n=20).estimates["p"] == approx(counts.mean() / 20)


def test_censored_claims():
    capped, censored = np.minimum(SAMPLE, 3.0), SAMPLE > 3
    found = fit(stats.expon, stats.CensoredData.right_censored(capped, censored))
    mean = capped.sum() / (~censored).sum()
    assert (found.estimates["scale"], found.n) == (approx(mean), 300)
    assert found.standard_errors["scale"] == approx(mean / math.sqrt((~censored).sum()))
    bands = np.column_stack([np.floor(SAMPLE[:80]) + 0.01, np.ceil(SAMPLE[:80])])
    mixed = stats.CensoredData(SAMPLE[80:], left=[0.5, 1.0], right=[4.0], interval=bands)
    c, _, scale = stats.weibull_min.fit(mixed, floc=0)
    assert list(fit(stats.weibull_min, mixed).estimates.values()) == approx([c, scale], rel=1e-3)


def test_a_likelihood_without_a_peak_is_refused():
    with pytest.raises(dro.SolverError, match="no smooth peak"):
        fit(stats.lomax, SAMPLE)  # lighter-tailed than any Lomax law
    with pytest.raises(dro.SolverError, match="no smooth peak"):
        fit(stats.pareto, SAMPLE + 1)


def test_the_likelihood_ratio_test():
    small, large = fit(stats.expon, SAMPLE), fit(stats.gamma, SAMPLE)
    own = stats.gamma.logpdf(SAMPLE, *stats.gamma.fit(SAMPLE, floc=0)).sum()
    statistic = 2 * (own + 300 * (1 + math.log(SAMPLE.mean())))
    test = likelihood_ratio_test(small, large)
    assert (test.statistic, test.degrees_of_freedom) == (approx(statistic), 1)
    assert test.p_value == approx(special.erfc(math.sqrt(statistic / 2)), rel=1e-6, abs=0)
    for pair in ((small, fit(stats.lognorm, SAMPLE)), (large, small)):
        with pytest.raises(dro.InputError, match="special case"):
            likelihood_ratio_test(*pair)
    with pytest.raises(dro.InputError, match="same data"):
        likelihood_ratio_test(fit(stats.expon, SAMPLE[1:]), large)


def test_a_tail_fit_to_the_danish_claims():
    claims = dro.datasets.danish_fire()
    found = fit_tail(claims, 10)
    c, scale = found.estimates.values()
    assert (c, 0, scale) == approx(stats.genpareto.fit(claims[claims > 10] - 10, floc=0), abs=1e-3)
    law, share = found.distribution, 109 / 2167
    assert law.ppf(0.999) == approx(10 + scale / c * ((0.001 / share) ** -c - 1))
    assert law.ppf(0.9) == dro.VaR(0.9).evaluate(claims)
    assert law.mean() == approx(claims[claims <= 10].sum() / 2167 + share * (10 + scale / (1 - c)))
    assert found.mixture("lognormal").sf(10) == approx(share)
    result = dro.robust_bound(dro.VaR(0.999), found.family(0.95, "wald"))
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 20_001)) * math.sqrt(stats.chi2.ppf(0.95, 2))
    moves = np.linalg.cholesky(found.covariance) @ [circle.real, circle.imag]
    rim = stats.genpareto.isf(0.001 / share, c + moves[0], 10, scale + moves[1])
    assert (result.lower.value, result.upper.value) == approx((rim.min(), rim.max()))
    assert result.verify()


@pytest.mark.parametrize("joint", [True, False])
def test_a_likelihood_region_gives_the_profile_interval(joint):
    logs = np.log(SAMPLE)
    region = fit(stats.lognorm, SAMPLE).family(0.9, joint=joint)
    found = dro.robust_bound(dro.VaR(0.5), region, "max" if joint else "min")
    half = logs.std() * math.sqrt(math.expm1(stats.chi2.ppf(0.9, 1 + joint) / 300))
    assert found.value == approx(math.exp(logs.mean() + (half if joint else -half)))
    assert found.verify()


def test_a_likelihood_region_may_reach_the_edge_of_its_family():
    claims = stats.lomax(6).rvs(60, random_state=3)
    found = fit(stats.lomax, claims)
    assert found.family().ranges["c"][1] == math.inf
    ours = dro.robust_bound(dro.VaR(0.99), found.family(), "min").value
    c, size = np.meshgrid(np.geomspace(0.5, 1e7, 60), claims.mean() * np.geomspace(0.3, 2, 300))
    heights = stats.lomax.logpdf(claims[:, None, None], c, scale=c * size).sum(axis=0)
    inside = 2 * (found.log_likelihood - heights) <= stats.chi2.ppf(0.95, 2)
    grid = stats.lomax.ppf(0.99, c, scale=c * size)[inside].min()
    assert 0.99 * grid < ours <= grid


def _inverse(a, c):
    return stats.gengamma(a, -c, scale=3.0)


@pytest.mark.parametrize(
    ("name", "family", "known", "parameter", "law"),
    [
        ("nbinom", stats.poisson, {}, "mu", stats.gamma(2.5, scale=1.5)),
        ("transformed_beta", stats.gengamma, {"a": 1.7, "c": 2.2}, "scale", _inverse(2.6, 2.2)),
        ("betaprime", stats.gamma, {"a": 1.7}, "scale", stats.invgamma(2.6, scale=3)),
        ("burr12", stats.weibull_min, {"c": 2.2}, "scale", _inverse(2.6, 2.2)),
        ("burr", stats.gengamma, {"a": 1.7, "c": 2.2}, "scale", stats.invweibull(2.2, scale=3)),
        ("lomax", stats.expon, {"loc": 0.25}, "scale", stats.invgamma(2.6, scale=3)),
        ("fisk", stats.weibull_min, {"c": 2.2}, "scale", stats.invweibull(2.2, scale=3)),
        ("log_t", stats.lognorm, {"scale": 2.0}, "s", _inverse(2.6, 2)),
        ("lognorm", stats.lognorm, {"s": 0.6}, "scale", stats.lognorm(0.4, scale=3)),
    ],
)
def test_each_exact_mixture_matches_its_integral(name, family, known, parameter, law):
    exact, x = exact_mixture(family, **known, **{parameter: law}), np.array([1.0, 3.0, 12.0])
    assert exact.dist.name == name
    density = "pmf" if name == "nbinom" else "pdf"
    for method in ("cdf", "sf", density):

        def integrand(t, x, method=method):
            return getattr(family, method)(x, **known, **{parameter: t}) * law.pdf(t)

        expected = integrate.tanhsinh(integrand, 0.01 * (name != "nbinom"), np.inf, args=(x,))
        assert getattr(exact, method)(x) == approx(expected.integral, rel=1e-7)
    numeric = mixture(family, **known, **{parameter: law}, points=80)
    assert numeric.cdf(x) == approx(exact.cdf(x), abs=1e-7)
    assert numeric.ppf([0.1, 0.9]) == approx(exact.ppf([0.1, 0.9]), rel=1e-5)
    assert numeric.isf(0.2) == approx(exact.isf(0.2), rel=1e-5)
    if name != "log_t":
        assert numeric.mean() == approx(exact.mean())


def test_a_mixture_outside_the_table_points_to_the_numerical_one():
    with pytest.raises(dro.UnsupportedError, match=r"parameters\.mixture"):
        exact_mixture(stats.weibull_min, c=2, scale=stats.invweibull(3))


@pytest.mark.parametrize("law", ["normal", "lognormal"])
def test_the_nodes_have_the_fits_mean_and_covariance(law):
    found = expected_fit(stats.lomax, n=1000, c=3.0, scale=1e4)
    mixed = found.mixture(law)
    nodes = np.array([mixed.nodes["c"], mixed.nodes["scale"]])
    assert nodes @ mixed.weights == approx([3.0, 1e4])
    assert np.cov(nodes, aweights=mixed.weights, ddof=0) == approx(found.covariance)
    apart = found.mixture(law, correlated=False)
    spread = np.cov([apart.nodes["c"], apart.nodes["scale"]], aweights=apart.weights, ddof=0)
    assert spread == approx(np.diag(found.covariance.diagonal()), rel=1e-9, abs=1e-9)


def test_simulation_agrees_with_quadrature_and_repeats():
    laws = {"c": stats.lognorm(0.2, scale=3), "scale": stats.lognorm(0.3), "correlation": 0.8}
    drawn, summed = mixture(stats.lomax, draws=4000, **laws), mixture(stats.lomax, **laws)
    error = stats.lomax.sf(2, **drawn.nodes).std() / math.sqrt(4000)
    assert drawn.sf(2) == approx(summed.sf(2), abs=4 * error)
    assert drawn.sf(2) == mixture(stats.lomax, draws=4000, **laws).sf(2)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_many_nodes_are_integrated_as_exactly_as_a_few(unit):
    law = mixture(stats.expon, scale=stats.lognorm(0.5, scale=unit), draws=1000)
    means = law.nodes["scale"]
    expected = np.mean(-means * np.expm1(-2 * unit / means))
    assert law.limited_mean(2 * unit) == approx(expected, rel=1e-10, abs=0)
    x = unit * np.geomspace(1e-30, 1e4, 500)
    direct = special.logsumexp(stats.expon.logpdf(x[:, None], scale=means), axis=1, b=1e-3)
    assert law.logpdf(x) == approx(direct, rel=1e-11, abs=1e-10)
    tails = np.array([1e-200, 1e-9, 0.3, 0.9])
    assert law.sf(law.isf(tails)) == approx(tails, rel=1e-10, abs=0)


@pytest.mark.parametrize("size", [{"points": 40}, {"draws": 500}])
def test_a_mixture_is_a_baseline(size):
    law = mixture(stats.norm, loc=stats.norm(5, 0.6), scale=0.8, **size)

    def dual(t):  # the largest mean in a KL ball, from the exact generating function
        logs = special.logsumexp(t * law.nodes["loc"], b=law.weights) + (0.8 * t) ** 2 / 2
        return (0.1 + logs) / t

    result = dro.robust_bound(dro.Mean(), dro.KLBall(law, 0.1), "max")
    assert result.value == approx(optimize.minimize_scalar(dual, bounds=(0.1, 2)).fun)
    assert result.verify()


def test_nodes_outside_the_parameter_space_are_reported():
    with pytest.raises(dro.InputError, match=r"1 of the 7 nodes, with a weight of 0\.000548"):
        mixture(stats.expon, scale=stats.norm(3, 1))
    assert "probability 0.0013" in mixture(stats.expon, scale=stats.norm(3, 1), points=3).notes[0]


def test_moments_that_do_not_exist_are_reported():
    shape = stats.norm(1.4057, 0.10694)
    assert mixture(stats.lomax, c=shape, points=9).mean() == math.inf
    with pytest.warns(UserWarning, match="has no mean"):
        assert math.isfinite(mixture(stats.lomax, c=shape, points=3).mean())
    with pytest.warns(UserWarning, match="no variance, since the law of scale has none"):
        mixture(stats.expon, scale=stats.invgamma(1.5)).std()
    assert mixture(stats.invweibull, c=stats.uniform(0.35, 0.1)).mean() == math.inf
    assert mixture(stats.expon, scale=WHITE).notes == ()


def test_a_fit_as_a_table():
    found = fit(stats.gamma, SAMPLE)
    assert found.to_frame().loc["a", "correlation_scale"] == found.correlation[0, 1]
    assert "standard error" in found._repr_html_()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit(stats.gamma(2), SAMPLE), "without brackets"),
        (lambda: fit(stats.gamma, [1.0, np.nan]), r"data\[1\]"),
        (lambda: fit(stats.gamma, -SAMPLE), "support"),
        (lambda: fit(stats.gamma, SAMPLE, shape=2), "no parameter 'shape'"),
        (lambda: fit(stats.expon, SAMPLE, scale=2), "no free parameter"),
        (lambda: fit_tail(SAMPLE, 100), "too few"),
        (lambda: expected_fit(stats.gamma, n=10, scale=2), "value for a"),
        (lambda: mixture(stats.gamma, scale=WHITE), "law for a"),
        (lambda: mixture(stats.expon, scale=2), "a law"),
        (lambda: mixture(stats.expon, scale=WHITE, points=3, draws=9), "not both"),
        (lambda: mixture(stats.expon, scale=WHITE, draws=10**7), "at most"),
        (lambda: mixture(stats.gamma, a=WHITE, scale=WHITE, correlation=1.2), "semidefinite"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(dro.InputError, match=message):
        call()
