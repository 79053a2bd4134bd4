"""Baselines whose risk lies where quadrature would not look: rare modes and underflowing tails."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

import dro

REMOTE = [(50, 1e-3), (200, 1e-6), (1000, 1e-9), (1e4, 1e-100)]


def mixed(component, weight):
    return stats.Mixture([stats.Normal(), component], weights=[1 - weight, weight])


def largest(objective, ball):
    bound = dro.robust_bound(objective, ball, "max")
    assert bound.verify()
    return bound.value


def entropic(log_mgf, radius, highest):
    """The largest mean in a KL ball, from the moment generating function."""
    return optimize.minimize_scalar(
        lambda u: (radius + log_mgf(math.exp(u))) / math.exp(u),
        bounds=(-12, highest),
        options={"xatol": 1e-12},
    ).fun


class TwoModes(stats.rv_continuous):
    """A user's own law, which does not name its components."""

    def _logpdf(self, x, at, weight):
        return np.logaddexp(
            np.log1p(-weight) + stats.norm.logpdf(x), np.log(weight) + stats.norm.logpdf(x - at)
        )

    def _cdf(self, x, at, weight):
        return (1 - weight) * stats.norm.cdf(x) + weight * stats.norm.cdf(x - at)

    def _sf(self, x, at, weight):
        return (1 - weight) * stats.norm.sf(x) + weight * stats.norm.sf(x - at)


@pytest.mark.parametrize(
    "law, at, weight",
    [(mixed(stats.Normal(mu=at), weight), at, weight) for at, weight in REMOTE]
    + [(TwoModes(name="two_modes")(200, 1e-9), 200, 1e-9)],
)
def test_a_rare_remote_mode_counts(law, at, weight):
    def log_mgf(t):
        return np.logaddexp(math.log1p(-weight), math.log(weight) + t * at) + t * t / 2

    assert largest(dro.Mean(), dro.KLBall(law, 0.01)) == approx(
        entropic(log_mgf, 0.01, 3), rel=1e-8
    )
    tail, radius = weight + (1 - weight) * stats.norm.sf(25), 1e-3 * weight
    assert largest(dro.Exceedance(25), dro.ChiSquareBall(law, radius)) == approx(
        tail + math.sqrt(radius * tail * (1 - tail)), rel=1e-8, abs=0
    )


@pytest.mark.parametrize("weight", [1e-3, 1e-20])
def test_a_rare_heavy_component_makes_the_bound_infinite(weight):
    law = mixed(stats.make_distribution(stats.pareto)(b=1.5) * 1000, weight)
    assert largest(dro.Mean(), dro.KLBall(law, 0.01)) == math.inf
    assert largest(dro.Mean(), dro.ChiSquareBall(law, 0.01)) == math.inf


def own_law(far, weight, in_logs):
    """A standard normal and a remote law, which a user has added up."""

    class Summed(stats.rv_continuous):
        def _pdf(self, x):
            return (1 - weight) * stats.norm.pdf(x) + weight * far.pdf(x)

        def _cdf(self, x):
            return (1 - weight) * stats.norm.cdf(x) + weight * far.cdf(x)

    class InLogs(Summed):
        def _logpdf(self, x):
            near = math.log1p(-weight) + stats.norm.logpdf(x)
            return np.logaddexp(near, math.log(weight) + far.logpdf(x))

    return (InLogs if in_logs else Summed)(name="own")()


def test_a_heavy_term_that_underflows_still_makes_the_bound_infinite():
    law = own_law(stats.pareto(1.5, scale=5000), 1e-3, in_logs=True)
    assert largest(dro.Mean(), dro.KLBall(law, 0.01)) == math.inf


def test_a_tail_behind_a_gap_is_not_judged_by_the_body():
    law = own_law(stats.weibull_min(0.5, loc=900, scale=0.01), 1e-7, in_logs=False)
    with pytest.raises(dro.SolverError, match="beyond a gap"):  # the bound is infinite
        dro.robust_bound(dro.Mean(), dro.KLBall(law, 0.01), "max")


def test_a_remote_mode_that_floats_cannot_resolve_is_refused():
    with pytest.raises(dro.SolverError, match="integrates to"):
        dro.robust_bound(dro.Mean(), dro.KLBall(mixed(stats.Normal(mu=1e13), 1e-3), 0.01), "max")


@pytest.mark.parametrize("ball", [dro.KLBall, dro.ChiSquareBall])
@pytest.mark.parametrize("cap", [300, 30_000])
def test_a_long_lattice_gives_the_bound_of_its_listed_points(ball, cap):
    """Flat stretches of a long lattice are merged, and its far tail is set aside."""
    law, points = stats.geom(0.004), np.arange(1.0, cap + 1)
    listed = dro.Discrete(points, np.append(law.pmf(points[:-1]), law.sf(cap - 1)))
    assert largest(lambda x: np.minimum(x, cap), ball(law, 0.1)) == approx(
        largest(dro.Mean(), ball(listed, 0.1)), rel=1e-8
    )


def test_a_pole_inside_the_support():
    far = stats.make_distribution(stats.weibull_min)(c=0.7) * 0.3 + 2000
    law = mixed(far, 1e-9)
    assert largest(dro.Mean(), dro.ChiSquareBall(law, 1e-4)) == approx(
        law.mean() + math.sqrt(1e-4 * law.variance()), rel=1e-7
    )


def test_an_exponential_tail_goes_on_where_scipy_underflows():
    assert largest(dro.Mean(), dro.KLBall(stats.laplace(), 50)) == approx(
        entropic(lambda t: -math.log1p(-t * t), 50, -1e-6), rel=1e-8
    )
    # The worst model puts 0.001 on an event of baseline probability exp(-x) / 2.
    rarity = (1 - 0.999 * math.log(0.999)) / 0.001 - math.log(0.001)
    assert largest(dro.VaR(0.999), dro.KLBall(stats.laplace(), 1)) == approx(
        rarity - math.log(2), rel=1e-8
    )


def test_a_payment_beyond_where_scipy_underflows():
    def log_mgf(t):
        """Of X clipped to [-1, 1], plus 1e6 beyond 1000."""
        inside = -math.expm1(t - 1) / (1 - t) - math.expm1(-t - 1) / (1 + t)
        body = (inside + math.exp(t - 1) + math.exp(-t - 1)) / 2
        return np.logaddexp(math.log(body), t * (1e6 + 1) - 1000 - math.log(2))

    ball = dro.KLBall(stats.laplace(), 0.1)
    assert largest(lambda x: np.clip(x, -1, 1) + 1e6 * (x > 1000), ball) == approx(
        entropic(log_mgf, 0.1, -1), rel=1e-7
    )
