"""Parametric families as sets."""

import dataclasses
import math

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import dro
from dro import Family, Moments
from dro.distributions.scipy_forms import scipy_form

approx = pytest.approx
QUARTILE = dro.VaR(0.75)


def bounds(objective, ambiguity):
    result = dro.robust_bound(objective, ambiguity)
    assert result.verify()
    return result.lower.value, result.upper.value


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_gamma_row_of_bernard_kazzi_and_vanduffel(unit):
    facts = Moments(mean=(8 * unit, 12 * unit), std=(0, 14 * unit)) & dro.Unimodal()
    lower, upper = result = dro.robust_bound(QUARTILE, Family(stats.gamma) & facts)
    peak = optimize.minimize_scalar(lambda a: -stats.gamma.ppf(0.75, a) / a, bracket=(0.8, 1, 2))
    assert (lower.value / unit, upper.value / unit) == approx((8, -12 * peak.fun), rel=1e-9)
    assert "no member attains" in lower.reason and upper.reason is None
    assert (upper.method, upper.guarantee) == ("search", "local") and result.verify()


def test_a_member_with_an_infinite_density_is_unimodal():
    member = Family(stats.genpareto).form.member({"c": -5, "loc": 0.99, "scale": 12})
    assert dro.Unimodal().contains(member)


def test_a_family_within_a_family():
    both = Family(stats.gamma) & Family(stats.expon) & Moments(mean=(8, 12), std=(0, 14))
    assert bounds(QUARTILE, both) == approx((11.090355, 16.635532))
    twice = Family(stats.expon, scale=(1, 3)) & Family(stats.expon, scale=(2, None))
    assert bounds(dro.Mean(), twice) == approx((2, 3))


def test_two_equalities_pin_a_member():
    pinned = Family(stats.gamma) & Moments(mean=10, std=5)
    assert bounds(QUARTILE, pinned) == approx((stats.gamma.ppf(0.75, 4, scale=2.5),) * 2)
    upper = dro.robust_bound(QUARTILE, pinned, "max")
    assert upper.distribution.parameters == approx({"a": 4, "loc": 0, "scale": 2.5})


def test_location_and_scale_far_from_zero():
    facts = Moments(mean=(1e8, 1e8 + 1), std=(1, 2))
    low, high = np.array(bounds(QUARTILE, Family(stats.norm) & facts)) - 1e8
    assert (low, high) == approx(np.array([0, 1]) + stats.norm.ppf(0.75) * np.array([1, 2]))


@pytest.mark.parametrize(
    ("objective", "ambiguity", "expected"),
    [
        (QUARTILE, Family(stats.gamma, a=2), (0, math.inf)),
        (dro.VaR(0.3), Family(stats.lomax, c=(None, 1), scale=1), (3 / 7, math.inf)),
        (QUARTILE, Family(stats.norm, scale=1), (-math.inf, math.inf)),
        (dro.Mean(), Family(stats.lomax, c=(0.5, 3), scale=1), (0.5, math.inf)),
        (dro.Mean(), Family(stats.invweibull, c=(0.35, 0.45), scale=1), (math.inf, math.inf)),
        (dro.Variance(), Family(stats.lognorm) & Moments(mean=10), (0, math.inf)),
        (dro.Exceedance(1e9), Family(stats.expon, scale=(None, 1e9)), (0, math.exp(-1))),
        # From the exponential limit to the edge at which the mean stops existing.
        (dro.CVaR(0.99), Family(stats.lomax) & Moments(mean=1), (1 + math.log(100), 100)),
        (QUARTILE, Family(stats.uniform) & Moments(mean=1, support=(0, 4)), (1, 1.5)),
        (QUARTILE, Family(stats.poisson) & Moments(mean=(3, 9)), (4, 11)),
        (dro.Mean(), Family(lambda m, s: stats.norm(m, s), m=(1, 2), s=3), (1, 2)),
        (dro.Mean(), Family(stats.expon, scale=4), (4, 4)),
        (dro.Mean(), Family(stats.gamma) & dro.ModelSet([stats.expon(scale=4)]), (4, 4)),
    ],
)
def test_limits_and_edges(objective, ambiguity, expected):
    assert bounds(objective, ambiguity) == approx(expected)


def test_an_overflow_inside_scipy_is_not_taken_for_a_quantile():
    # The family tends to a Pareto law, on the way to which scipy's quantiles become infinite.
    root = math.sqrt(1 + 1 / 0.3**2)
    burr = Family(stats.burr12, c=(1, 2000), d=(0.001, 0.1)) & Moments(mean=10, std=(0, 3))
    pareto = stats.pareto(root + 1, scale=10 * root / (root + 1))
    assert dro.robust_bound(dro.VaR(0.995), burr, "max").value == approx(pareto.ppf(0.995), 1e-3)
    values = {"a": np.array([1e-3, 1.0]), "c": 2000.0, "loc": 0.0, "scale": 1.0}
    lost, kept = scipy_form(stats.gengamma).quantile(values, 0.01, np.ones(2))
    assert math.isnan(lost) and kept == approx((-math.log(0.99)) ** (1 / 2000))


def test_a_moment_narrows_a_family():
    third = Family(stats.expon, scale=(1, 9)) & dro.Moment(lambda x: x**3, upper=48)
    assert bounds(dro.Mean(), third) == approx((1, 2))


def test_a_ball_narrows_a_family():
    near = Family(stats.binom, n=1) & dro.KLBall(dro.Discrete([0, 1]), 0.1)
    assert bounds(dro.Mean(), near) == approx((0.280205, 0.719795), abs=1e-6)


def test_any_set_narrows_a_family_through_its_violation():
    class LowMedian(dro.AmbiguitySet):
        def violation(self, model):
            return float(model.ppf(0.5) > 3)

    ambiguity = Family(stats.expon, scale=(1, 9)) & LowMedian()
    assert bounds(dro.Mean(), ambiguity) == approx((1, 3 / math.log(2)))


def test_a_sliver_is_bounded_from_outside():
    class Exponential(dro.AmbiguitySet):
        def violation(self, model):
            return abs(math.log(model.std() / model.mean()))

    ambiguity = Family(stats.gamma, a=(0.5, 3), scale=(1, 2)) & Exponential()
    upper = dro.robust_bound(dro.Mean(), ambiguity, "max")
    assert upper.bracket[0] <= 2 + 1e-8 and upper.value == approx(6)
    assert not upper.sharp and "sliver" in upper.reason and upper.verify()


def test_a_layer_under_a_family():
    layer = dro.Mean(lambda x: np.clip(x - 2, 0, 3))
    expected = [m * (math.exp(-2 / m) - math.exp(-5 / m)) for m in (1, 4)]
    assert bounds(layer, Family(stats.expon, scale=(1, 4))) == approx(tuple(expected))


@settings(max_examples=4)
@given(st.sampled_from(["gamma", "lognorm", "weibull_min", "fisk"]), st.integers(0, 10**6))
def test_the_search_matches_a_fine_grid(name, seed):
    family, rng = getattr(stats, name), np.random.default_rng(seed)
    level, low = rng.uniform(0.05, 0.999), rng.uniform(1, 5)
    mean, std = (low, low * rng.uniform(1, 2)), np.sort(low * rng.uniform(0.1, 3, 2))
    shapes = np.geomspace(
        2.001 if name == "fisk" else 0.02, 5 if name == "lognorm" else 900, 20_000
    )
    m, s, q = family.mean(shapes), family.std(shapes), family.ppf(level, shapes)
    least, most = np.maximum(mean[0] / m, std[0] / s), np.minimum(mean[1] / m, std[1] / s)
    grid = (least * q)[least <= most].min(), (most * q)[least <= most].max()
    lower, upper = bounds(dro.VaR(level), Family(family) & Moments(mean=mean, std=tuple(std)))
    assert lower <= grid[0] * (1 + 1e-8) and upper >= grid[1] * (1 - 1e-8)
    assert (lower, upper) == approx(grid, rel=2e-2)


@pytest.mark.parametrize(
    "law", [stats.gamma(0.3), stats.lomax(1.02), stats.t(2.5), stats.triang(0.8)]
)
def test_a_members_shortcuts_match_the_general_route(law):
    form = scipy_form(law.dist)
    member = form.member(form.read(law))
    for objective in (dro.CVaR(0.3), dro.CVaR(0.99), dro.Mean(), dro.Variance()):
        assert objective.evaluate(member) == approx(objective.evaluate(law), rel=1e-8, abs=1e-12)
    assert member._expect_by_quantiles(np.arctan) == approx(member.expect(np.arctan), abs=1e-9)


def test_membership():
    gammas = Family(stats.gamma, a=(0.5, 2))
    assert gammas.contains(stats.gamma(2, scale=1e9)) and gammas.contains(stats.chi2(3, scale=1e-9))
    for outsider in (stats.gamma(3), stats.chi2(5), stats.gamma(2, 1), stats.lognorm(1), [1, 2]):
        assert not gammas.contains(outsider)
    assert Family(stats.gamma, loc=None).contains(stats.expon(5, 2))


def test_a_tampered_certificate_fails():
    upper = dro.robust_bound(QUARTILE, Family(stats.expon, scale=(1, 2)), "max")
    with pytest.raises(dro.SolverError):
        dataclasses.replace(upper, value=3.0, bracket=(3.0, 3.0)).verify()


@pytest.mark.parametrize(
    "ambiguity",
    [
        Family(stats.norm) & Moments(support=(0, None)),
        Family(stats.expon) & Moments(mean=1, std=2),
        Family(stats.expon, scale=(1, 2)) & dro.KLBall([1, 2], 0.1),
        Family(stats.expon) & Moments(mean=(-2, -1)),
        Family(stats.lomax, c=(0.2, 0.9)) & Moments(mean=(1, 2)),
        Family(stats.expon, scale=1) & Moments(mean=2),
        Family(stats.expon, scale=(1, 2)) & Family(stats.expon, scale=(3, 4)),
    ],
)
def test_an_empty_intersection(ambiguity):
    with pytest.raises(dro.EmptySetError, match="Family"):
        dro.robust_bound(QUARTILE, ambiguity)


@pytest.mark.parametrize(
    ("error", "call", "message"),
    [
        (dro.InputError, lambda: Family(stats.gamma(2)), "without brackets"),
        (dro.InputError, lambda: Family("gamma"), "scipy.stats family"),
        (dro.InputError, lambda: Family(stats.gamma, shape=2), "it has a, loc, scale"),
        (dro.InputError, lambda: Family(stats.gamma, a=(-2, -1)), "a of gamma"),
        (dro.InputError, lambda: Family(stats.binom), "whole number"),
        (dro.InputError, lambda: Family(lambda m, s: stats.norm(m, s), m=1), "each parameter"),
        (dro.InputError, lambda: dro.robust_bound([1, 2], Family(stats.expon)), "function"),
        (
            dro.UnsupportedError,
            lambda: Family(stats.expon).constraints(cp.Variable(2), [0, 1]),
            "not convex",
        ),
        (
            dro.UnsupportedError,
            lambda: dro.robust_bound(QUARTILE, Family(stats.expon), method="conic"),
            "not convex",
        ),
    ],
)
def test_bad_input(error, call, message):
    with pytest.raises(error, match=message):
        call()


def test_families_that_cross_are_refused():
    with pytest.raises(dro.UnsupportedError, match="cross"):
        dro.robust_bound(QUARTILE, Family(stats.gamma) & Family(stats.weibull_min), "max")


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_layer_over_a_family_in_any_units(unit):
    scales = np.array([8.0, 12.0])
    expected = scales * (np.exp(-20 / scales) - np.exp(-50 / scales))
    for layer in dro.stop_loss(20 * unit, 30 * unit), lambda x: (x - 20 * unit).clip(0, 30 * unit):
        found = bounds(layer, Family(stats.expon, scale=tuple(unit * scales)))
        assert tuple(np.divide(found, unit)) == approx(tuple(expected))
