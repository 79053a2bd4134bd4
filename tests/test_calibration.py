"""Choosing a radius."""

import functools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from statsmodels.emplike.descriptive import DescStatUV

import dro
from dro import calibration

MODEL, Q0 = dro.Discrete([0, 1, 10], [0.88, 0.10, 0.02]), [0.81, 0.15, 0.04]
CLAIMS = dro.datasets.danish_fire()


class RootBall(dro.KLBall):
    """A ball whose radius is a distance, and not its square."""

    def size_of(self, radius):
        return radius**2

    def radius_of(self, size):
        return math.sqrt(size)


BALLS = {
    "kl": dro.KLBall,
    "likelihood": dro.LikelihoodBall,
    "renyi 3": functools.partial(dro.RenyiBall, order=3),
    "chi-square": dro.ChiSquareBall,
    "hellinger": dro.HellingerBall,
}


@pytest.mark.parametrize("ball", [*BALLS.values(), RootBall], ids=[*BALLS, "root"])
def test_every_ball_gives_the_normal_interval_for_large_n(ball):
    sized = calibration.from_confidence(ball(MODEL, 7.0 / 9), 0.9, n=1e8)
    found = dro.robust_bound(dro.Mean(), sized)
    reach = stats.norm.ppf(0.95) * MODEL.std() / 1e4
    assert [0.3 - found.lower.value, found.upper.value - 0.3] == pytest.approx([reach] * 2, 2e-3)


@pytest.mark.parametrize(
    ("name", "factor"),
    [("kl", 1), ("likelihood", 1), ("renyi 3", 3), ("chi-square", 2), ("hellinger", 0.5)],
)
def test_the_textbook_radii(name, factor):
    ball = BALLS[name](np.arange(20), 0)
    for given_, dof in (
        ({}, 1),
        ({"objective": dro.VaR(0.9)}, 1),
        ({"objective": dro.CVaR(0.9)}, 2),
        ({"objective": dro.Mean() + dro.CVaR(0.9) + dro.CVaR(0.5)}, 3),
        ({"dof": 7}, 7),
    ):
        radius = calibration.from_confidence(ball, **given_).radius
        assert radius == pytest.approx(factor * stats.chi2.ppf(0.95, dof) / 40, rel=1e-11)
    radius = calibration.from_ratio(ball, 3, n=250).radius
    assert radius == pytest.approx(factor * math.log(3) / 250, rel=1e-11)


@pytest.mark.parametrize("confidence", [0.8, 0.95, 0.99])
@pytest.mark.parametrize("sample", [CLAIMS, CLAIMS[:30]], ids=len)
def test_the_likelihood_ball_gives_the_empirical_likelihood_interval(sample, confidence):
    ball = calibration.from_confidence(dro.LikelihoodBall(sample, 0), confidence)
    ours = [bound.value for bound in dro.robust_bound(dro.Mean(), ball)]
    assert ours == pytest.approx(DescStatUV(sample).ci_mean(1 - confidence), rel=1e-8)


def test_balls_through_the_papers_alternative():
    likelihood = calibration.through(dro.LikelihoodBall(MODEL, 0), [0.87, 0.11, 0.02], Q0)
    assert 100 * likelihood.radius == pytest.approx(1.8531686, abs=5e-8)
    kl = calibration.through(dro.KLBall(MODEL, 0), dro.Discrete([10, 1, 0], Q0[::-1]))
    for ball, expected in ((likelihood, [0.1212965, 0.6942860]), (kl, [0.0821987, 0.6524180])):
        found = dro.robust_bound(dro.Mean(), ball)
        assert [found.lower.value, found.upper.value] == pytest.approx(expected, abs=5e-8)


def test_a_ball_through_a_scipy_model():
    ball = calibration.through(dro.KLBall(stats.norm(0, 2), 0), stats.norm(1, 3))
    assert ball.radius == pytest.approx(math.log(2 / 3) + 10 / 8 - 0.5, rel=1e-9)
    with pytest.raises(dro.InputError, match="reaches"):
        calibration.through(dro.KLBall(stats.expon(), 0), stats.norm())


@pytest.mark.parametrize("unit", [1, 1e9, 1e-9])
def test_fisher_information_against_formulas(unit):
    def gamma(shape, scale):
        return stats.gamma(shape, scale=scale)

    def lomax(shape, scale):
        return stats.lomax(shape, scale=scale)

    for family, parameters, expected in (
        (gamma, [0.7, 2], [[special.polygamma(1, 0.7), 1 / 2], [1 / 2, 0.7 / 4]]),
        (lomax, [1.4, 3], [[1 / 1.96, -1 / 7.2], [-1 / 7.2, 1.4 / 3.4 / 9]]),
    ):
        units = np.array([1, unit])
        found = calibration.fisher_information(family, parameters * units)
        assert found * np.outer(units, units) == pytest.approx(np.array(expected), rel=2e-6)
    found = calibration.fisher_information(stats.norm, [0, unit]) * unit**2
    assert found == pytest.approx(np.diag([1, 2]), abs=2e-6)


def test_fisher_information_of_counts_and_of_irregular_families():
    assert calibration.fisher_information(stats.poisson, 4).item() == pytest.approx(0.25, rel=1e-6)
    found = calibration.fisher_information(lambda p: stats.binom(10, p), 0.99999).item()
    assert found == pytest.approx(10 / 0.99999 / 1e-5, rel=1e-6)
    with pytest.raises(dro.UnsupportedError, match="support"):
        calibration.fisher_information(lambda top: stats.uniform(0, top), 2)
    with pytest.raises(dro.InputError, match="no smooth effect"):
        calibration.fisher_information(lambda ignored: stats.norm(), 2)


def test_small_shocks_match_the_exact_divergence():
    ball, information = dro.KLBall(stats.gamma(3), 0), [[special.polygamma(1, 3), 1], [1, 3]]
    apart = calibration.through(ball, stats.gamma(3.003), stats.gamma(3, scale=0.999))
    together = calibration.through(ball, stats.gamma(3.003, scale=0.999))
    for exact, jointly in ((apart, False), (together, True)):
        found = calibration.from_shocks(ball, [0.003, -0.001], information, jointly=jointly)
        assert found.radius == pytest.approx(exact.radius, rel=0.01)


@pytest.mark.parametrize(
    ("baseline", "truth", "expected"),
    [
        (stats.norm(), stats.norm(0.5), 0.125),
        (stats.expon(), stats.expon(scale=1.5), 0.5 - math.log(1.5)),
        (stats.poisson(2), stats.poisson(3), 3 * math.log(1.5) - 1),
        (stats.norm.ppf(np.arange(0.5, 20_000) / 20_000), stats.norm(0.5), 0.125),
    ],
    ids=["normal", "exponential", "poisson", "sample"],
)
def test_the_estimate_from_data_is_near_the_true_divergence(baseline, truth, expected):
    data = truth.rvs(100_000, random_state=1)
    ball = calibration.from_data(dro.KLBall(baseline, 0), data)
    assert ball.radius == pytest.approx(expected, rel=0.05)


def test_the_estimate_from_data_at_its_edges():
    ball = dro.KLBall(MODEL, 0)
    data = np.repeat([0, 1, 10], [81, 15, 4])
    assert calibration.from_data(ball, data).radius == pytest.approx(0.02140665, abs=5e-9)
    assert calibration.from_data(ball, [50] * 9).radius == pytest.approx(-math.log(0.02))
    own = stats.norm.rvs(size=4000, random_state=0)
    noise = calibration.from_data(dro.KLBall(stats.norm(), 0), own, cells=101).radius
    assert noise == pytest.approx(100 / 8000, rel=0.4)
    with pytest.raises(dro.InputError, match="no probability"):
        calibration.from_data(dro.KLBall(stats.expon(), 0), np.append(-1, own**2))
    with pytest.raises(dro.InputError, match="no probability"):
        gapped = dro.Discrete([0, 1, 10], [0.5, 0, 0.5])
        calibration.from_data(dro.KLBall(gapped, 0), [0, 10] * 50 + [1])
    with pytest.raises(dro.InputError, match="empty"):
        calibration.from_data(dro.LikelihoodBall(MODEL, 0), [0] * 50)


@given(
    st.sampled_from([*BALLS.values(), dro.TotalVariationBall]),
    st.sampled_from([dro.Mean(), dro.CVaR(0.6), dro.Exceedance(0.5)]),
    st.floats(1e-9, 0.01),
    st.sampled_from(["max", "min"]),
    st.sampled_from([1, 1e9]),
)
def test_the_implied_radius_inverts_the_bound(ball, objective, radius, sense, unit):
    model = dro.Discrete(MODEL.values * unit, MODEL.probs)
    target = dro.robust_bound(objective, ball(model, radius), sense).value
    stress = calibration.implied_radius(objective, ball(model, 0), target)
    assert stress.radius == pytest.approx(radius, rel=1e-4) and stress.verify()
    assert objective.evaluate(stress.distribution) == pytest.approx(target, rel=1e-7)
    assert ball(model, 0).distance(stress.distribution) == pytest.approx(radius, rel=1e-3)


def test_implied_radii_with_formulas():
    def radius(objective, ambiguity, target):
        return float(calibration.implied_radius(objective, ambiguity, target))

    assert radius(dro.Mean(), dro.KLBall(stats.norm(5, 2), 0), 2) == pytest.approx(9 / 8, 1e-7)
    assert radius(dro.VaR(0.995), dro.KLBall(stats.expon(), 0), 26.295813) == pytest.approx(0.1)
    assert radius(dro.Mean(), dro.KLBall(MODEL, 1), MODEL.mean()) == 0
    assert radius(dro.Mean(), dro.KLBall([0, 1], 0), 1) == pytest.approx(math.log(2), 1e-7)
    step = special.rel_entr([0.05, 0.95], [0.02, 0.98]).sum()
    assert radius(dro.VaR(0.95), dro.KLBall(MODEL, 0), 4) == pytest.approx(step, 1e-7)
    # The baseline breaks the mean's range, so small balls are empty.
    views = dro.KLBall([0, 1], 0) & dro.Moments(mean=(0.7, 0.9))
    far = special.rel_entr([0.8, 0.2], 0.5).sum()
    assert radius(dro.Mean(), views, 0.8) == pytest.approx(far, 1e-6)
    endless = calibration.implied_radius(dro.Mean(), dro.KLBall(stats.lognorm(1), 0), 100)
    assert endless.radius == 0 and endless.distribution is None and endless.bound.reason


@pytest.mark.parametrize("ball", [*BALLS.values(), dro.TotalVariationBall])
def test_a_target_out_of_reach_says_how_near_the_bound_gets(ball):
    with pytest.raises(dro.InputError, match="no nearer than 10"):
        calibration.implied_radius(dro.Mean(), ball(MODEL, 0), 11)


KL = dro.KLBall(MODEL, 0)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: calibration.from_confidence(KL), dro.InputError, "n is needed"),
        (lambda: calibration.from_confidence(KL, 95, n=9), dro.InputError, "write 0.95"),
        (lambda: calibration.from_confidence(dro.KLBall, n=9), dro.InputError, "ball must"),
        (lambda: calibration.from_ratio(KL, 0.3, n=9), dro.InputError, "ratio"),
        (lambda: calibration.through(KL, [3, 4]), dro.InputError, "from_data"),
        (lambda: calibration.from_shocks(KL, [1, 1], [1]), dro.InputError, "shape"),
        (lambda: calibration.from_shocks(KL, [1], [-1]), dro.InputError, "semidefinite"),
        (lambda: calibration.from_data(KL, [1, np.nan]), dro.InputError, "data"),
        (
            lambda: calibration.from_confidence(dro.TotalVariationBall(CLAIMS, 0)),
            dro.UnsupportedError,
            "through",
        ),
        (
            lambda: calibration.from_data(dro.KLBall(np.eye(3), 0), [1, 2]),
            dro.UnsupportedError,
            "one column",
        ),
    ],
)
def test_what_is_refused(call, error, words):
    with pytest.raises(error, match=words):
        call()
