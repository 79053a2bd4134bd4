"""Capital and premiums under ambiguity."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import dro
from dro.pricing import alpha_maxmin, formula_premium, more_ambiguous, premium

approx = pytest.approx
Z = stats.norm.isf(0.005)
NORMALS = dro.ModelSet([stats.norm(90, 20), stats.norm(110, 20)])


@pytest.mark.parametrize(
    ("aversion", "rule", "formula"),
    [
        (0, 141.5166, 141.5166),
        (0.5, 156.8446, 151.5166),
        (0.75, 159.5851, 156.5166),
        (1, 161.5166, 161.5166),
    ],
)
def test_dietz_and_walkers_rule_and_formula(aversion, rule, formula):
    assert dro.ambiguous_capital(NORMALS, 0.005, aversion) == approx(rule, abs=5e-5)
    assert alpha_maxmin(dro.VaR(0.995), NORMALS, aversion) == approx(formula, abs=5e-5)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_capital_over_a_family_in_any_units(unit):
    family = dro.Family(stats.norm, loc=(90 * unit, 110 * unit), scale=20 * unit)
    assert dro.ambiguous_capital(family, aversion=0.75) / unit == approx(159.5851, abs=5e-5)


def test_capital_over_moments_inverts_cantellis_bound():
    # Above the mean the least tail is zero, and the largest is 1 / (1 + z^2).
    found = dro.ambiguous_capital(dro.Moments(mean=100, std=(0, 20)), 0.01, 0.6)
    assert found == approx(100 + 20 * math.sqrt(0.6 / 0.01 - 1))


def test_capital_may_be_finite_where_the_worst_var_is_not():
    ball = dro.TotalVariationBall(stats.expon(), 0.015)
    assert (
        dro.ambiguous_capital(ball, 0.01, 1) == dro.ambiguous_capital(ball, 0.01, 0.7) == math.inf
    )
    assert dro.ambiguous_capital(ball, 0.01, 0.5) == approx(-math.log(0.02 - 0.015))


@given(st.integers(0, 10**6), st.sampled_from([0.1, 0.25, 0.5, 0.9]), st.sampled_from([0.05, 0.2]))
def test_capital_on_scenarios_is_the_least_loss_that_meets_the_rule(seed, aversion, ruin):
    rng = np.random.default_rng(seed)
    losses, counts = rng.normal(size=12).round(1), rng.multinomial(20, np.full(12, 1 / 12), 3)
    models = dro.ModelSet([dro.Discrete(losses, row / 20) for row in counts])
    tails = counts @ (losses[:, None] > losses) / 20
    blend = aversion * tails.max(axis=0) + (1 - aversion) * tails.min(axis=0)
    assert dro.ambiguous_capital(models, ruin, aversion) == losses[blend <= ruin + 1e-12].min()


def test_dietz_and_walkers_loads():
    terms = {"cost_of_capital": 0.1, "aversion": 0.75}
    sure, uniform = (formula_premium(mean, 10, 100, 0.3, **terms) for mean in (50, (48, 52)))
    assert (sure.risk_load, sure.ambiguity_load) == approx((0.805720, 0), abs=1e-6)
    assert (uniform.risk_load, uniform.ambiguity_load) == approx((0.805720, 0.090909), abs=1e-6)
    assert float(uniform) == approx(50.896629, abs=1e-6) == uniform.to_frame().total[0]
    law = stats.triang(0.5, 47, 6)
    load = math.sqrt(6) * 0.1 * 0.5 / 1.1 * law.std()
    assert formula_premium(law, 10, 100, 0.3, **terms).ambiguity_load == approx(load)


def test_propositions_8_and_9_as_printed_hold_for_full_correlation():
    found = formula_premium((48, 52), (8, 12), (90, 110), 1.0, cost_of_capital=0.1, aversion=0.75)
    factor, sd = math.sqrt(3) * 0.1 * 0.5 / 1.1, 4 / math.sqrt(12)
    assert found.risk_load == approx(0.1 * Z / 1.1 * 10)
    assert found.ambiguity_load == approx(factor * Z * sd + factor * sd)


@pytest.mark.parametrize("aversion", [0, 1])
@pytest.mark.parametrize("rho", [0.3, -0.9])
def test_the_formulas_agree_with_the_rule_at_either_end(aversion, rho):
    def capital(means, stds):
        models = dro.ModelSet([stats.norm(m, s) for m, s in zip(means, stds, strict=True)])
        return dro.ambiguous_capital(models, aversion=aversion)

    own, book = np.linspace(10, 12, 41), np.linspace(4, 16, 41)
    joint = np.sqrt(own**2 + book**2 + 2 * rho * own * book)
    extra = capital([50] * 41, joint) - capital([0] * 41, book)
    found = formula_premium(50, (10, 12), (4, 16), rho, cost_of_capital=0.1, aversion=aversion)
    assert found.total == approx(
        optimize.brentq(lambda p: 50 + 0.1 * (extra - p) - p, 0, 99), abs=1e-3
    )


def test_a_premium_pays_for_the_capital_that_it_does_not_itself_supply():
    def layer(x):
        return np.clip(x - 150, 0, 30)

    found = premium(NORMALS, None, layer, cost_of_capital=0.1, aversion=0.75, expenses=0.2)
    expected = np.mean([stats.norm(m, 20).expect(layer, lb=150, ub=400) for m in (90, 110)])
    assert found.expected_loss == approx(expected + 0.2)
    assert found.total == approx(found.expected_loss + 0.1 * (9.5851 - found.total + 0.2), abs=1e-5)
    assert found.risk_load == approx((6.8446 - expected) / 11, abs=1e-5)


def test_a_set_of_one_model_has_no_ambiguity_load():
    losses = np.random.default_rng(0).lognormal(size=(1000, 2))
    book, contract = losses.T
    found = premium(dro.KLBall(losses, 0), book, contract, cost_of_capital=0.1, aversion=0.7)
    extra = np.sort(book + contract)[994] - np.sort(book)[994]
    assert found.ambiguity_load == 0 and found.risk_load == approx((extra - contract.mean()) / 11)
    alone = premium(dro.KLBall(losses, 0), 0, lambda x: x[:, 1], cost_of_capital=0.1)
    assert alone.risk_load == approx((np.sort(contract)[994] - contract.mean()) / 11)


def test_a_more_ambiguous_book_needs_more_capital_of_the_averse_and_less_of_the_keen():
    losses, rng = np.arange(40.0), np.random.default_rng(0)
    centre = stats.binom.pmf(losses, 39, 0.3)
    tilt = (losses - centre @ losses) / 40 * centre
    first, second = np.repeat(losses, 40), np.tile(losses, 40)
    joint = [np.outer(centre + s * tilt, centre + s * tilt / 5).ravel() for s in (-1, 1)]
    order = rng.permutation(1600)
    models = dro.ModelSet(
        [dro.Discrete(np.column_stack([first, second])[order], q[order]) for q in joint]
    )
    f, g = first[order], second[order]
    verdict = more_ambiguous(models, f, g)
    assert verdict and verdict.symmetric
    assert verdict.kernel == approx(np.array([[0.6, 0.4], [0.4, 0.6]]))
    assert "no mixture" in more_ambiguous(models, g, f).reason
    assert "central model" in more_ambiguous(models, f, g + 1).reason
    assert not more_ambiguous(models, f, g, beliefs=[3, 1])
    for aversion, side in ((1, 1), (0.8, 1), (0.2, -1), (0, -1)):
        for ruin in (0.005, 0.02, 0.2):
            more, less = (dro.ambiguous_capital(models, ruin, aversion, loss=x) for x in (f, g))
            assert side * (more - less) >= 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dro.ambiguous_capital(NORMALS, ruin=5), "ruin"),
        (lambda: dro.ambiguous_capital(NORMALS, aversion=1.5), "aversion"),
        (lambda: dro.ambiguous_capital([1, 2]), "ambiguity"),
        (lambda: premium(dro.Moments(mean=1, std=1), None, None, cost_of_capital=0.1), "reference"),
        (lambda: premium(NORMALS, [1, 2], None, cost_of_capital=0.1), "functions"),
        (lambda: premium(NORMALS, None, None, cost_of_capital=10), "cost_of_capital"),
        (lambda: formula_premium(stats.norm(), 1, 1, 0, cost_of_capital=0.1), "bounded"),
        (lambda: formula_premium(1, -1, 1, 0, cost_of_capital=0.1), "std"),
        (lambda: more_ambiguous(NORMALS, None, None, [1]), "beliefs"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(dro.InputError, match=message):
        call()


def test_capital_for_two_exponential_risks_of_unknown_dependence():
    """The ruin probability lies between exp(-x) and 2 exp(-x / 2)."""
    risks, aversion = dro.Marginals([stats.expon()] * 2), 0.75
    x = dro.ambiguous_capital(risks, aversion=aversion)
    assert aversion * 2 * np.exp(-x / 2) + (1 - aversion) * np.exp(-x) == pytest.approx(0.005)
