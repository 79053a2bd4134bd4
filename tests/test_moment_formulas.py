"""The theorems of Bernard, Kazzi and Vanduffel, by formula and by column generation."""

import functools
import itertools
import math
import operator

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dro
from dro import CVaR, Moment, Moments, Unimodal, VaR

X = np.polynomial.Polynomial([0, 1])
POSITIVE = Moments(support=(0, None))
each_unit = pytest.mark.parametrize("unit", [1, 1e6])


def agree(objective, facts, sense, expected, unit=1):
    for method in ("closed-form", "column-generation"):
        bound = dro.robust_bound(objective, facts, sense, method=method)
        assert bound.value / unit == pytest.approx(expected, abs=1e-6)
        assert bound.method == method and bound.sharp and bound.verify()


@each_unit
@pytest.mark.parametrize("level", [0.05, 0.5, 0.995])
def test_theorems_8_and_12(level, unit):
    odds, capped = level / (1 - level), Moments(3 * unit, (None, 0.5 * unit))
    agree(VaR(level), capped, "max", 3 + 0.5 * math.sqrt(odds), unit)
    agree(CVaR(level), capped, "max", 3 + 0.5 * math.sqrt(odds), unit)
    agree(VaR(level), capped, "min", 3 - 0.5 / math.sqrt(odds), unit)
    agree(CVaR(level), capped, "min", 3, unit)
    agree(VaR(level), Moments(0.1 * unit) & POSITIVE, "max", 0.1 / (1 - level), unit)
    agree(VaR(level), Moments(0.1 * unit) & POSITIVE, "min", 0, unit)


@each_unit
@pytest.mark.parametrize(("top", "std", "rise"), [(9, 9, 2), (2.5, 9, 1.5), (9, 0.5, 1)])
def test_theorems_13_and_14(top, std, rise, unit):
    """A rise of 2 meets the third cap: 0.2 * 3^3 + 0.8 * 0.5^3. Theorem 14 adds the std."""
    facts = Moments(unit, (None, std * unit), (0, top * unit))
    facts &= Moment(X**2, upper=3 * unit**2) & Moment(X**3, upper=5.5 * unit**3)
    agree(VaR(0.8), facts, "max", 1 + rise, unit)
    agree(VaR(0.8), facts, "min", 1 - rise / 4, unit)


def test_theorem_13_needs_a_convex_power():
    facts = Moments(0, 1) & Moment(X**3, upper=0)
    assert dro.robust_bound(VaR(0.9), facts, "max").value == pytest.approx(3, abs=1e-6)


@pytest.mark.parametrize(("level", "unit"), [(0.1, 1), (0.7, 1e6), (0.95, 1e6)])
def test_theorem_15(level, unit):
    def rise(level):
        return math.sqrt(
            4 / (9 * (1 - level)) - 1 if level >= 5 / 6 else 3 * level / (4 - 3 * level)
        )

    facts = Moments(2 * unit, (None, unit)) & Unimodal()
    agree(VaR(level), facts, "max", 2 + rise(level), unit)
    agree(VaR(level), facts, "min", 2 - rise(1 - level), unit)


def theorem_16(a, s):
    """The region and its printed bound, for a mean of one."""
    if a <= 1 / 2:
        return "A5", 1.0
    if s >= math.sqrt((a - 1 / 3) / (1 - a)):
        return "A1", 1 / (2 * (1 - a))
    if a > 2 / 3 and s <= math.sqrt((a - 5 / 9) / (1 - a)):
        return "A3", 1 + s * math.sqrt(4 / (9 * (1 - a)) - 1)
    if a <= 2 / 3 and s <= 1 / math.sqrt(3):
        return "A4", 1 + s * math.sqrt(3) * (2 * a - 1)
    return "A2", 3 / 8 * (3 * a + 1) + 3 / 4 * s**2 * (3 * a - 1) + 9 / 8 * s**4 * (a - 1)


@each_unit
@pytest.mark.parametrize(
    ("region", "level", "std"),
    [("A1", 0.9, 3), ("A1", 0.8, math.inf), ("A2", 0.9, 2.1), ("A3", 0.95, 1)],
)
def test_theorems_16_and_17(region, level, std, unit):
    found, expected = theorem_16(level, std)
    assert found == region
    agree(
        VaR(level), Moments(unit, (None, std * unit)) & POSITIVE & Unimodal(), "max", expected, unit
    )


@each_unit
@pytest.mark.parametrize(
    ("region", "level", "std"), [("A4", 0.6, 0.4), ("A2", 0.65, 0.8), ("A5", 0.5, 2)]
)
def test_theorem_16_at_low_levels_holds_only_for_a_low_mode(region, level, std, unit):
    found, printed = theorem_16(level, std)
    facts = Moments(unit, (None, std * unit)) & POSITIVE
    # An atom on the quantile, with a uniform below it.
    peak = min(1 + std * math.sqrt(3 * level / (4 - 3 * level)), 1 / (1 - level / 2))
    assert found == region and peak > printed
    agree(VaR(level), facts & Unimodal(), "max", peak, unit)
    low = facts & Unimodal(max(1 - std * math.sqrt(3), 0) * unit)
    bound = dro.robust_bound(VaR(level), low, "max", method="column-generation")
    assert bound.value / unit == pytest.approx(printed, abs=1e-6)


@pytest.mark.parametrize("method", ["closed-form", "column-generation"])
@pytest.mark.parametrize(
    ("level", "facts", "expected"),
    [
        (0.75, Moments((8, 12), (None, 14)), (-0.082904, 36.248711)),
        (0.75, Moments((8, 12), (None, 14)) & Unimodal(), (1.274618, 27.874508)),
        (0.75, Moments((8, 12), (None, 14)) & Unimodal() & POSITIVE, (1.274618, 23.684896)),
        (0.995, Moments((57_940, 58_880), (None, 66_339)), (53_237.35, 994_706.76)),
        (0.995, Moments((57_940, 58_880), (None, 66_339)) & Unimodal(), (53_869.94, 680_801.98)),
    ],
)
def test_the_ladders_of_the_paper(level, facts, expected, method):
    result = dro.robust_bound(VaR(level), facts, method=method)
    assert [bound.value for bound in result] == pytest.approx(expected, rel=1e-7, abs=1e-6)
    assert result.verify()


def test_any_subset_of_a_ladder_in_any_order_has_a_formula():
    rungs = [Moments(mean=(8, 12)), Moments(std=(None, 14)), Unimodal(), POSITIVE]
    for size in range(1, 5):
        for chosen in itertools.permutations(rungs, size):
            facts = functools.reduce(operator.and_, chosen)
            result = dro.robust_bound(VaR(0.75), facts, method="closed-form")
            finite = rungs[0] in chosen and (rungs[1] in chosen or POSITIVE in chosen)
            assert math.isfinite(result.upper.value) == finite and result.verify()


@given(
    st.sampled_from([VaR(0.2), VaR(0.9), dro.stop_loss(0.5), dro.stop_loss(1.2), dro.stop_loss(4)]),
    st.sampled_from([1, (0.5, 1.5)]),
    st.sampled_from([(None, 0.3), (None, 2), 0.8]),
    st.sampled_from([None, (0, None), (None, 3), (-1, 5)]),
)
def test_a_formula_answers_only_where_column_generation_agrees(objective, mean, std, support):
    facts = Moments(mean, std, support)
    fast = dro.robust_bound(objective, facts, "max")
    if fast.method == "closed-form":
        general = dro.robust_bound(objective, facts, "max", method="column-generation")
        assert fast.value == pytest.approx(general.value, abs=1e-6)
    assert fast.verify()


@pytest.mark.parametrize(
    ("g", "norm"),
    [
        (lambda s: s**0.55, 0.45 / math.sqrt(0.1)),
        (lambda s: 1 - (1 - s) ** 100, 99 / math.sqrt(199)),
        (lambda s: np.minimum(s / 0.013, 1), math.sqrt(0.987 / 0.013)),
        (lambda s: s, 0),
        (np.sqrt, math.inf),
    ],
)
def test_a_concave_distortion_adds_a_multiple_of_the_std(g, norm):
    found = dro.robust_bound(dro.Distortion(g), Moments(mean=(1e6, 2e6), std=1e5))
    assert found.lower.value == 1e6
    assert (found.upper.value - 2e6) / 1e5 == pytest.approx(norm, rel=1e-6)
    assert found.verify()


def test_the_distortion_formula_agrees_with_a_list_of_values_and_respects_a_support():
    gini = dro.Distortion(lambda s: 2 * s - s * s)
    listed = dro.robust_bound(gini, Moments(0, 1, np.linspace(-2, 2, 21)), "max", tol=1e-3)
    assert listed.value == pytest.approx(dro.robust_bound(gini, Moments(0, 1)).upper.value, 5e-3)
    with pytest.raises(dro.UnsupportedError, match="list the possible values"):
        dro.robust_bound(gini, Moments(0, 1, (-1.2, 1.2)), "max")
