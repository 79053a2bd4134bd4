"""The studies of Blanchet et al. and Major et al. give the reference figures."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import dro
from problems import (
    cvar_coverage,
    kl_against_renyi,
    rare_event,
    t_copula_sample,
    three_states,
    whole_life,
)


def test_three_states():
    sets = three_states.plausible_sets().values()
    worst = [dro.robust_bound(dro.Mean(), each, "max").value for each in sets]
    assert worst == pytest.approx([0.6942860, 0.6524180, 0.6888265], abs=5e-8)
    # The paper's 0.3628 is the symmetric method's model under the full significance weight.
    full, symmetric = (
        dro.most_dangerous(dro.Mean(), three_states.MODEL, 100, method)
        for method in ("significance", "symmetric")
    )
    posterior = full._evidence.doubt.posterior(symmetric.alternative)
    assert posterior.mean() == pytest.approx(0.3628, abs=1e-4)


def test_whole_life_against_the_dual_formula():
    table, curve = dro.datasets.irs_lifetime(), whole_life.present_values()
    benefit = np.exp(-0.015 * table.values)

    def largest(heights, radius):
        def dual(log_theta):
            theta = np.exp(log_theta)
            return (special.logsumexp(theta * heights, b=table.probs) + radius) / theta

        return optimize.minimize_scalar(dual, bounds=(-5, 9), options={"xatol": 1e-9}).fun

    assert curve.upper == pytest.approx([largest(benefit, r) for r in curve.radii], abs=1e-9)
    assert curve.lower == pytest.approx([-largest(-benefit, r) for r in curve.radii], abs=1e-9)


def test_rare_events():
    found = rare_event.exceedance(10)
    assert [found.baseline, found.upper.value] == pytest.approx([0.2303090, 0.4329277], abs=5e-8)
    assert rare_event.capital().upper.value == pytest.approx(26.295813, abs=5e-7)
    largest = [each.upper.value for each in kl_against_renyi.ranges(0.01, 0.1)]
    assert largest == pytest.approx([0.0805145, 0.0422675], abs=5e-8)


def test_the_t_copula_study_against_a_direct_simulation():
    study, size = t_copula_sample, 100_000
    units = np.sqrt(np.diag(study.DISPERSION))
    draws = stats.multivariate_t(shape=study.DISPERSION, df=10).rvs(size, random_state=1) / units
    totals = stats.norm(study.MEANS, study.DEVIATIONS).ppf(stats.t.cdf(draws, 10)).sum(axis=1)
    assert (totals > 10).mean() == pytest.approx(0.97, abs=0.01)
    p = (totals > 13.3).mean()
    largest = optimize.brentq(lambda q: special.rel_entr([q, 1 - q], [p, 1 - p]).sum() - 0.1, p, 1)
    found = dro.robust_bound(dro.Exceedance(13.3), study.ball(size), "max")
    assert abs(found.value - largest) < 3 * np.sqrt(2) * found.standard_error < 0.01


@pytest.mark.parametrize(("method", "n"), cvar_coverage.PUBLISHED)
def test_cvar_coverage_is_in_line_with_the_papers_tables(method, n):
    coverage, lower, upper, width, spread = cvar_coverage.experiment(method, n)
    published = cvar_coverage.PUBLISHED[method, n]
    # The paper gives no number of samples. Its coverages are all multiples of 1/50.
    errors = 3 * np.sqrt(1 / 50 + 1 / 200)
    assert coverage == pytest.approx(published[0], abs=errors * np.sqrt(0.9 * 0.1))
    assert [lower, upper, width] == pytest.approx(published[1:4], abs=errors * spread)
    assert spread == pytest.approx(published[4], abs=errors * spread)
