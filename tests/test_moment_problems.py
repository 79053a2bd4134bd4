"""Column generation on a continuous support, against known answers and a grid."""

import dataclasses
import math

import numpy as np
import pytest
import scipy
from hypothesis import given, settings
from hypothesis import strategies as st

import dro
from dro import CVaR, Exceedance, Mean, Moment, Moments, Piecewise, Probability, Unimodal, VaR

X = np.polynomial.Polynomial([0, 1])
INF = math.inf
POSITIVE = Moments(support=(0, None))
STANDARD = Moments(mean=0, std=1)
QUOTES = Moments(mean=100) & POSITIVE & Moment(dro.stop_loss(90), 12, 12)
QUOTES &= Moment(dro.stop_loss(100), 6, 6) & Moment(dro.stop_loss(110), 2, 2)
TWO_POINTS = STANDARD & Moment(X**4, upper=1)
SQUARE = Moments(support=[(0, 1), (0, 1)])
SQUARE &= Moment(lambda x: x[:, 0], 0.7, 0.7) & Moment(lambda x: x[:, 1], 0.6, 0.6)


def generated(objective, facts, sense="both"):
    return dro.robust_bound(objective, facts, sense, method="column-generation")


EXACT = {
    "Scarf": (dro.stop_loss(110), Moments(100, 20), 0, (math.hypot(20, 10) - 10) / 2),
    "Cantelli": (Exceedance(2), STANDARD, 0, 0.2),
    "Markov": (VaR(0.99), Moments(mean=1) & POSITIVE, 0, 100),
    "CVaR": (CVaR(0.9), STANDARD, 0, 3),
    "mean and CVaR": (Mean() + 2 * CVaR(0.9), Moments(1, 1) & POSITIVE, 3, 9),
    "Bhatia and Davis": (dro.Variance(), Moments(3, support=(0, 10)), 0, 21),
    "variance with a free mean": (dro.Variance(), Moments((0, 1), (None, 2)), 0, 4),
    "least third moment": (X**3, Moments(1, 1) & POSITIVE, 4, INF),
    "a free odd moment": (dro.stop_loss(0), STANDARD & Moment(X**3, 2, 2), 0, 0.5),
    "a floor on the std": (Exceedance(4), Moments(1, (3, None)) & POSITIVE, 0, 0.25),
    "a mean alone": (Exceedance(3), Moments(mean=1), 0, 1),
    "a mean alone, quantile": (VaR(0.9), Moments(mean=1), -INF, INF),
    "a mean alone, CVaR": (CVaR(0.9), Moments(mean=1), 1, INF),
    "a ceiling alone": (CVaR(0.9), Moments(support=(None, 8)), -INF, 8),
    "convexity of call prices": (dro.stop_loss(105), QUOTES, 3, 4),
    "raw moments": (dro.stop_loss(1e3), Moment(X, 1e3, 1e3) & Moment(X**2, upper=1e6 + 1), 0, 0.5),
    "a wide support": (X**2, Moments(1, support=(0, 1e12)), 1, 1e12),
    "a quoted tail": (
        VaR(0.95),
        Moments(5) & POSITIVE & Moment(Piecewise([10], [0, 1]), 0.05, 0.05),
        0,
        10,
    ),
    "a given mode": (Exceedance(3), Moments(mean=1) & POSITIVE & Unimodal(0), 0, 1 / 6),
    "no mass above zero": (Exceedance(0), Moments(mean=0) & POSITIVE, 0, 0),
    "no spread": (CVaR(0.7), Moments(2, 0), 2, 2),
    "one law, at the ends": (VaR(0.7), Moments(0.5, 0.5, (0, 1)), 1, 1),
    "one law, no tail": (X**6, TWO_POINTS, 1, 1),
    "one law, on the threshold": (Exceedance(1), TWO_POINTS, 0, 0),
    "a worthless call": (X**2, Moments(1) & POSITIVE & Moment(dro.stop_loss(3), upper=0), 1, 3),
}
SEARCHED = {
    "Scarf": (lambda x: np.maximum(x - 110, 0), Moments(100, 20), 0, 6.1803399),
    "third moment": (lambda x: x**3, Moments(1, 1) & POSITIVE, 4, INF),
    "Chebyshev": (Probability(lambda x: abs(x) > 2), STANDARD, 0, 1 / 4),
    "Gauss": (Probability(lambda x: abs(x) > 2), STANDARD & Unimodal(0), 0, 1 / 9),
    "Chernoff": (Exceedance(3), Moment(np.exp, upper=2), 0, 2 * math.exp(-3)),
    "Jensen": (np.exp, STANDARD, 1, INF),
    "a singular end": (np.log, Moments(mean=1) & POSITIVE, -INF, 0),
    "slow growth": (np.log1p, POSITIVE, 0, INF),
    "barely faster growth": (lambda x: x**1.001, Moments(mean=1) & POSITIVE, 1, INF),
    "a distant kink": (lambda x: np.maximum(x - 1e12, 0) ** 2, Moments(1) & POSITIVE, 0, INF),
    "an escaping mean": (np.sqrt, Moments(mean=4) & POSITIVE, 0, 2),
    "a distant centre": (Mean(), Moment(lambda x: (x - 1000) ** 2, upper=1), 999, 1001),
    "quantile of a loss": (VaR(0.9, np.exp), STANDARD, math.exp(-1 / 3), math.exp(3)),
    "quantile of a slow loss": (VaR(0.9, np.log1p), POSITIVE, 0, INF),
    "conditional": (
        Mean(),
        POSITIVE
        & Moment(None, upper=20, given=lambda x: x > 10)
        & Moment(lambda x: x > 10, upper=0.1),
        0,
        11,
    ),
    "Frechet, on a box": (lambda x: x.prod(axis=1), SQUARE, 0.3, 0.6),
    "a ball in a box": (
        Exceedance(2),
        Moments(support=[(-5, 5)] * 3) & Moment(lambda x: (x**2).sum(axis=1), upper=0.3),
        0,
        0.225,
    ),
}


@pytest.mark.parametrize("name", EXACT)
def test_known_answers_for_piecewise_polynomials(name):
    objective, facts, *expected = EXACT[name]
    for bound, value in zip(generated(objective, facts), expected, strict=True):
        assert bound.value == pytest.approx(value, rel=2e-7, abs=2e-7)
        assert bound.method == "column-generation" and bound.sharp and bound.verify()
        assert (
            bound.distribution is None if math.isinf(value) else facts.contains(bound.distribution)
        )


@pytest.mark.parametrize("name", SEARCHED)
def test_known_answers_for_any_function(name):
    objective, facts, *expected = SEARCHED[name]
    for bound, value in zip(generated(objective, facts), expected, strict=True):
        assert bound.value == pytest.approx(value, rel=2e-7, abs=2e-7)
        assert bound.guarantee == "numerical" and bound.sharp and bound.verify()


def test_the_extremal_law_and_the_prices_are_scarfs():
    bound, reach = generated(dro.stop_loss(110), Moments(100, 20), "max"), math.hypot(20, 10)
    assert bound.guarantee == "proved"
    assert bound.distribution.values == pytest.approx([110 - reach, 110 + reach], abs=1e-2)
    prices = {"mean": (1 - 10 / reach) / 2, "variance": 1 / (4 * reach)}
    assert bound.multipliers == pytest.approx(prices, rel=1e-3)
    formula = dro.robust_bound(dro.stop_loss(110), Moments(100, 20), "max")
    assert formula.multipliers == pytest.approx(prices, rel=1e-6)


def test_a_tiny_probability_keeps_its_digits():
    assert generated(Exceedance(1e5), STANDARD, "max").value == pytest.approx(
        1e-10, rel=1e-6, abs=0
    )


@pytest.mark.parametrize("unit", [1e-9, 1e5, 1e9])
@pytest.mark.parametrize("power", [lambda k: X**k, lambda k: lambda x: x**k], ids=["exact", "any"])
def test_four_moments_in_any_units(unit, power):
    def premiums(unit, power):
        facts = Moments(unit, unit) & POSITIVE & Moment(power(3), 6 * unit**3, 6 * unit**3)
        result = generated(dro.stop_loss(2 * unit), facts & Moment(power(4), upper=24 * unit**4))
        assert result.verify()
        return [bound.value / unit for bound in result]

    low, high = premiums(1.0, lambda k: X**k)
    assert low < math.exp(-2) < high  # the exponential law has these moments
    assert premiums(unit, power) == pytest.approx([low, high], abs=1e-7)


@pytest.mark.parametrize("shape", [Moments(), Unimodal(0)], ids=repr)
def test_a_whole_chain_of_quotes(shape):
    """Convexity caps the price at the chord, which the law of the quotes comes close to."""
    facts = Moments(mean=1) & POSITIVE & shape
    for strike in np.arange(1, 51) / 10:
        facts &= Moment(dro.stop_loss(strike), math.exp(-strike), math.exp(-strike))
    bound = generated(dro.stop_loss(1.05), facts, "max")
    assert math.exp(-1.05) < bound.value <= (math.exp(-1) + math.exp(-1.1)) / 2 + 1e-8
    assert bound.verify()


def on_grid(heights, rows, limits, sign):
    found = scipy.optimize.linprog(-sign * heights, A_eq=rows, b_eq=limits)
    assert found.status == 0
    return -sign * found.fun


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 4), st.sampled_from([None, 0.3, 0.5]))
def test_a_grid_lies_just_inside_the_bounds(seed, order, mode):
    random = np.random.default_rng(seed)
    x, retention = np.linspace(0, 1, 1001), round(random.uniform(0.1, 0.9), 2)

    def column(function, integral):
        if mode is None:
            return function
        at = round(1000 * mode)
        return np.divide(
            integral - integral[at], x - mode, out=function, where=abs(x - mode) > 1e-9
        )

    rows = np.array([column(x**k, x ** (k + 1) / (k + 1)) for k in range(order + 1)])
    limits = rows[:, random.integers(0, 1001, 12)] @ random.dirichlet(np.ones(12))
    facts = Moments(support=(0, 1)) & (Moments() if mode is None else Unimodal(mode))
    for k in range(1, order + 1):
        facts &= Moment(X**k, limits[k], limits[k])
    excess = np.maximum(x - retention, 0)
    heights = column(excess, excess**2 / 2)
    for sign, bound in zip((-1, 1), generated(dro.stop_loss(retention), facts), strict=True):
        assert -2e-7 <= sign * (bound.value - on_grid(heights, rows, limits, sign)) <= 2e-5
        assert bound.verify()


@pytest.mark.parametrize("objective", [CVaR(0.5), Mean() + 3 * CVaR(0.8)], ids=repr)
def test_the_least_cvar_agrees_with_the_linear_route(objective):
    shape = Moment(X**4, upper=2.5) & Moment(X**3, 0.3, 0.3)
    bound = generated(objective, Moments(0, 1, (-3, 3)) & shape, "min")
    grid = Moments(0, 1, np.linspace(-3, 3, 301)) & shape
    assert bound.guarantee == "proved" and bound.verify()
    assert 0 <= dro.robust_bound(objective, grid, "min").value - bound.value < 2e-3


@pytest.mark.parametrize("objective", [Exceedance(2), VaR(0.9), CVaR(0.9)], ids=repr)
def test_a_forged_certificate_fails(objective):
    bound = generated(objective, STANDARD & Moment(X**4, upper=5), "max")
    lower = bound.value - 0.01
    with pytest.raises(dro.SolverError, match="the dual gives"):
        dataclasses.replace(bound, value=lower, bracket=(lower, lower)).verify()
    stranger = dataclasses.replace(bound)
    vars(stranger)["distribution"] = dro.Discrete([-1.0, 1.01])
    with pytest.raises(dro.SolverError, match="outside the set"):
        stranger.verify()


@pytest.mark.parametrize(
    "conflict",
    [
        [Moments(0, 1), POSITIVE],
        [Moments(1, 1), POSITIVE, Moment(X**3, upper=3.9)],
        [Moments(mean=(0, 1)), Moments(mean=(2, 3))],
        [Moments(support=(0, 1)), Unimodal(3)],
        [Moments(0.5, 0.3, (0, 1)), Unimodal(0.5)],
    ],
    ids=repr,
)
def test_an_empty_set_names_the_facts_in_conflict(conflict):
    facts = Moment(X**2, upper=1e3, name="harmless")
    for part in conflict:
        facts &= part
    with pytest.raises(dro.EmptySetError) as caught:
        dro.robust_bound(Exceedance(0.5), facts)
    assert caught.value.conflict == tuple(map(repr, conflict))


@pytest.mark.parametrize(
    ("objective", "facts", "error", "words"),
    [
        (np.sqrt, STANDARD, dro.InputError, "nan at -"),
        (np.exp, Moments(1e4, 1), dro.InputError, "overflows"),
        (VaR(0.9), STANDARD & Moment([1, 2], upper=2), dro.InputError, "no list of scenarios"),
        (lambda x: -(x**0.99), Moments(1) & POSITIVE, dro.SolverError, "beyond the range"),
        (Mean(), Moments(support=[(0, 1)] * 5), dro.UnsupportedError, "4 sides"),
        (Mean(), SQUARE & Unimodal(), dro.UnsupportedError, "no Unimodal"),
        (Mean(), Unimodal(0) & Unimodal(1), dro.UnsupportedError, "more than one mode"),
        (Mean(np.cos) + CVaR(0.9), STANDARD, dro.UnsupportedError, "share one loss"),
    ],
)
def test_what_cannot_be_answered_is_refused(objective, facts, error, words):
    with pytest.raises(error, match=words):
        dro.robust_bound(objective, facts, "max")


def test_piecewise_functions():
    shifted = np.polynomial.Polynomial([0, 0, 1], domain=[8, 12])
    function = Piecewise([0, 10], [5, X, shifted])
    assert function(np.array([0, 1e-9, 10, 14])) == pytest.approx([5, 1e-9, 10, 4])
    assert dro.stop_loss(1, 2)(np.array([[0, 0.5], [1, 1], [4, 4]])) == pytest.approx([0, 1, 2])
    for knots, pieces in (([1, 0], [0, 1, 2]), ([0], [1]), ([0], [0, np.sin]), ([], [X**11])):
        with pytest.raises(dro.InputError, match=r"knots|pieces"):
            Piecewise(knots, pieces)


@pytest.mark.parametrize("tail", [0.01, 1e-6])
def test_a_quoted_probability_that_equals_the_tail_caps_the_var(tail):
    facts = Moments(mean=10) & POSITIVE & Moment(lambda x: x > 50, upper=tail)
    assert dro.robust_bound(VaR(1 - tail), facts, "max").value == pytest.approx(50)


def test_a_formula_may_put_an_atom_where_a_fact_is_infinite():
    facts = Moments(mean=2) & POSITIVE & Moment(np.log, lower=0)
    top = dro.robust_bound(CVaR(0.5), facts, "max")
    assert top.value == pytest.approx(2 + math.sqrt(3))  # two atoms with sum 4 and product 1


def test_the_one_law_left_need_not_end_on_round_numbers():
    for bound in dro.robust_bound(VaR(0.9), STANDARD & Unimodal(math.sqrt(3))):
        assert bound.value == pytest.approx(0.8 * math.sqrt(3))


@pytest.mark.parametrize(
    ("objective", "expected"),
    [
        (Probability(lambda x: (x > 10_100) & (x < 10_101)), 100 / 10_100),
        (Probability(lambda x: x == 333.3), 100 / 333.3),
        (lambda x: np.maximum(1 - abs(x - 1234), 0), 100 / 1234),
    ],
)
def test_a_narrow_payoff_far_out_is_found(objective, expected):
    found = dro.robust_bound(objective, Moments(mean=100) & POSITIVE, "max")
    assert found.value == pytest.approx(expected, abs=1e-7) and found.verify()


@pytest.mark.parametrize(
    ("objective", "facts", "expected"),
    [
        (Mean(), Moments(std=1) & POSITIVE, (0, INF)),
        (Exceedance(3), Moments(mean=(None, 1), std=(None, 1)), (0, 0.2)),
        (Exceedance(3), Moments(std=1) & POSITIVE, (0, 1)),
        (CVaR(0.9), Moments(mean=(None, 1), std=1), (-INF, 4)),
        (dro.Variance(), Moments(std=(1, 2)), (1, 4)),
    ],
)
def test_a_limit_on_the_std_needs_no_range_for_the_mean(objective, facts, expected):
    found = generated(objective, facts)
    assert [bound.value for bound in found] == pytest.approx(expected, abs=1e-6)
    assert found.verify()


def test_a_free_mode_follows_the_quantile_of_a_falling_loss():
    found = dro.robust_bound(VaR(0.95, lambda x: -x), STANDARD & Unimodal(), "min")
    assert found.value == pytest.approx(-math.sqrt(3 * 0.05 / (4 - 3 * 0.05)), abs=1e-6)


def test_roughly_placed_atoms_do_not_empty_the_set():
    mean, std = 0.89958659, 0.15166618
    third = mean**3 + 3 * mean * std**2
    facts = Moments(mean, (None, std)) & Moment(lambda x: abs(x - mean), std, std)
    found = dro.robust_bound(dro.stop_loss(mean), facts & Moment(lambda x: x**3, third, third))
    assert [bound.value for bound in found] == pytest.approx([std / 2] * 2, abs=1e-6)


def test_a_std_that_fills_the_support_fixes_the_mean():
    facts = Moments(mean=(16.785, 20.515), std=18.65, support=(0, 37.3))
    assert dro.robust_bound(CVaR(0.995), facts, "min").value == pytest.approx(37.3)


def test_a_lone_atom_sits_exactly_on_the_mean():
    facts = dro.Moments(mean=1.1, std=(None, 1.3), support=(0, 6))
    facts &= dro.Moment(lambda x: x.reshape(len(x), -1).sum(axis=1) ** 2, upper=3)
    bound = dro.robust_bound(dro.Mean() + dro.CVaR(0.83), facts, "min")
    assert bound.distribution.values.tolist() == [1.1]
    assert bound.verify()
