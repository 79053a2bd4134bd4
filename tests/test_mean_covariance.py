"""A linear loss of a vector with a known mean and covariance."""

import math

import numpy as np
import pandas as pd
import pytest

import dro

MEAN = np.array([1.0, 2.0, -0.5])
COV = np.array([[1.0, 0.5, 0.0], [0.5, 4.0, -1.0], [0.0, -1.0, 2.0]])
WEIGHTS = np.array([1.0, -2.0, 0.5])


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("weighted", [False, True])
def test_cantelli_along_the_loss(unit, weighted):
    known, weights = dro.MeanCovariance(MEAN * unit, COV * unit**2), np.ones(3)
    loss = None
    if weighted:
        weights, loss = WEIGHTS, lambda x: x @ WEIGHTS
    mean, std = weights @ MEAN * unit, math.sqrt(weights @ COV @ weights) * unit
    for objective, scale, expected in (
        (dro.Mean(loss), unit, (mean, mean)),
        (dro.VaR(0.9, loss), unit, (mean - std / 3, mean + 3 * std)),
        (dro.CVaR(0.9, loss), unit, (mean, mean + 3 * std)),
        (dro.Exceedance(mean + 2 * std, loss), 1, (0, 0.2)),
    ):
        result = dro.robust_bound(objective, known)
        assert [bound.value for bound in result] == pytest.approx(expected, abs=1e-6 * scale)
        assert result.verify() and known.contains(result.upper.distribution)


def test_the_formula_equals_column_generation():
    known = dro.MeanCovariance(MEAN, COV)
    fast, general = (
        dro.robust_bound(dro.CVaR(0.9), known, "max", method=method)
        for method in ("auto", "column-generation")
    )
    assert (fast.method, fast.guarantee) == ("closed-form", "proved")
    assert fast.value == pytest.approx(general.value, abs=1e-6)


def test_a_perfect_hedge_has_no_risk():
    known = dro.MeanCovariance([1, 2], [[1, 3], [3, 9]])
    result = dro.robust_bound(dro.CVaR(0.9, lambda x: 3 * x[:, 0] - x[:, 1]), known)
    assert [bound.value for bound in result] == pytest.approx([1, 1])


def test_on_scenarios_it_is_linear():
    corners = dro.Discrete([[0, 0], [0, 1], [1, 0], [1, 1]])
    known = dro.MeanCovariance([0.5, 0.5], [[0.25, 0.1], [0.1, 0.25]]) & dro.Moments(
        support=corners
    )
    assert [b.value for b in dro.robust_bound(dro.Exceedance(1), known)] == pytest.approx(
        [0.35] * 2
    )


def test_labels_are_matched():
    cov = pd.DataFrame([[4, 1], [1, 2]], index=["b", "a"], columns=["b", "a"])
    assert dro.MeanCovariance(pd.Series({"a": 0, "b": 1}), cov).cov.tolist() == [[2, 1], [1, 4]]


@pytest.mark.parametrize("loss", [lambda x: x.max(axis=1), lambda x: np.minimum(x[:, 0], 1e4)])
def test_a_loss_that_bends_is_refused(loss):
    with pytest.raises(dro.UnsupportedError, match="linear in the vector"):
        dro.robust_bound(dro.Mean(loss), dro.MeanCovariance(MEAN, COV))


@pytest.mark.parametrize(
    ("cov", "words"),
    [([[1, 2], [2, 1]], "semidefinite"), ([[1, 0], [0.5, 1]], "symmetric"), ([[1]], "shape")],
)
def test_a_bad_covariance_is_refused(cov, words):
    with pytest.raises(dro.InputError, match=words):
        dro.MeanCovariance([0, 0], cov)
