"""Baselines on scenarios, and the sampling error of bounds."""

import copy
import dataclasses
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import dro
from tests.oracles import BALLS


def test_labels_and_order_survive_into_the_worst_model():
    table = pd.DataFrame({"fire": [3, 0, 1], "flood": [2, 0, 9]}, index=["b", "a", "c"])
    probs = pd.Series({"a": 0.7, "c": 0.1, "b": 0.2})
    worst = dro.robust_bound(
        dro.Mean(), dro.TotalVariationBall(dro.Discrete(table, probs), 0.1), "max"
    )
    expected = table.astype(float).assign(probability=[0.2, 0.6, 0.2])
    pd.testing.assert_frame_equal(worst.distribution.to_frame(), expected)
    assert worst.value == approx(3)


def test_a_labelled_loss_is_matched_by_label():
    ball = dro.KLBall(dro.Discrete(pd.Series([0, 1], ["a", "b"]), [0.9, 0.1]), 0)
    assert dro.robust_bound(pd.Series({"b": 10, "a": 0}), ball).baseline == approx(1)
    with pytest.raises(dro.InputError, match="labels"):
        dro.robust_bound(pd.Series({"b": 10, "z": 0}), ball)


def test_probabilities_near_one_are_renormalised(recwarn):
    assert dro.Discrete([0, 1], [0.5, 0.5000001]).probs.sum() == approx(1, abs=1e-15)
    assert not recwarn
    with pytest.warns(UserWarning, match="renormalised"):
        assert dro.Discrete([0, 1], [0.5, 0.5005]).mean() == approx(0.5005 / 1.0005)


@pytest.mark.parametrize("size", [10, 300_000])
def test_the_callers_arrays_are_left_alone(size):
    values = np.random.default_rng(0).normal(size=size)
    before = values.copy()
    for ball in BALLS.values():
        dro.robust_bound(dro.VaR(0.9), ball(values, 0.1)).verify()
    assert values.flags.writeable and np.array_equal(values, before)
    with pytest.raises(dro.InputError, match="unchanged"):
        dro.robust_bound(lambda x: np.negative(x, out=x), dro.KLBall(values, 0.1))


def test_later_changes_to_an_array_do_not_pass_unseen():
    small, large = np.arange(4.0), np.arange(300_000.0)
    copied, borrowed, loss = dro.Discrete(small), dro.KLBall(large, 0.1), small.copy()
    earlier = dro.robust_bound(loss, dro.KLBall(copied, 0.1))
    for array in (small, large, loss):
        array *= 2
    assert copied.mean() == 1.5 and earlier.verify()
    with pytest.raises(dro.InputError, match="changed"):
        dro.robust_bound(dro.Mean(), borrowed)


def test_sets_objectives_and_results_are_immutable():
    ball = dro.KLBall([0, 1], 0.1)
    bound = dro.robust_bound(dro.Mean(), ball, "max")
    with pytest.raises(dataclasses.FrozenInstanceError):
        bound.value = 0
    for thing, name in ((ball, "radius"), (dro.VaR(0.9), "level"), (ball.baseline, "index")):
        with pytest.raises(AttributeError, match="immutable"):
            setattr(thing, name, 0.5)
    with pytest.raises(ValueError, match="read-only"):
        bound.distribution.probs[0] = 1


def test_a_bound_in_a_ball_imports_no_heavy_library():
    code = "import sys, dro; dro.robust_bound(dro.CVaR(.4), dro.KLBall([0, 1, 3], .1))"
    code += "; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"cvxpy", "pandas", "matplotlib", "scipy.stats", "dask"} & set(loaded.stdout.split())


@pytest.mark.parametrize(
    ("objective", "name", "radius", "sense"),
    [
        (dro.Mean(), "kl", 0.05, "max"),
        (dro.Mean(), "kl", 0, "max"),
        (dro.Mean(), "likelihood", 0.02, "min"),
        (dro.Mean(), "total variation", 0.2, "min"),
        (dro.Exceedance(0.6), "hellinger", 0.02, "max"),
        (dro.VaR(0.7), "kl", 0.02, "max"),
        (dro.CVaR(0.6), "chi-square", 0.05, "max"),
    ],
)
def test_the_standard_error_is_the_spread_over_fresh_samples(objective, name, radius, sense):
    samples = np.random.default_rng(3).beta(1, 2, size=(150, 1500))
    bounds = [dro.robust_bound(objective, BALLS[name](sample, radius), sense) for sample in samples]
    spread = np.std([bound.value for bound in bounds], ddof=1)
    assert np.mean([bound.standard_error for bound in bounds]) == approx(spread, rel=0.2)


def test_a_bound_that_rests_on_a_few_scenarios_says_so():
    rng = np.random.default_rng(1)
    heavy = dro.robust_bound(dro.Mean(), dro.KLBall(rng.pareto(1.5, 5000), 0.5))
    assert "rests on about 1 of the 5,000" in repr(heavy) and heavy.lower.warning is None
    assert heavy.upper.effective_sample_size < 500 < heavy.lower.effective_sample_size
    light = dro.robust_bound(dro.Mean(), dro.ChiSquareBall(rng.random(5000), 0.25), "max")
    assert light.warning is None and light.effective_sample_size == approx(5000 / 1.25)
    assert (
        dro.robust_bound(
            dro.Mean(), dro.KLBall(dro.datasets.cat_model(), 0.1), "max"
        ).standard_error
        is None
    )


def test_a_result_travels_to_another_process():
    result = dro.robust_bound(dro.Probability(np.signbit), dro.KLBall([-1, 1], 0.1))
    for twin in (pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
        assert twin.verify() and twin.upper.value == approx(0.719795, abs=1e-6)
        assert twin.upper.distribution.probs[0] == approx(0.719795, abs=1e-6)
