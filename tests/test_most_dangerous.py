"""The most dangerous model, rankings and the reinsurance case."""

import dataclasses

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

import dro
from dro import demo

MODEL = dro.Discrete([0, 1, 10], [0.88, 0.10, 0.02])
METHODS = ["likelihood", "significance", "symmetric"]


@pytest.mark.parametrize(
    ("method", "value", "alternative"),
    [
        ("likelihood", 0.3717626, [0.853111, 0.102708, 0.044181]),
        ("significance", 0.3628709, [0.842706, 0.103811, 0.053483]),
        ("symmetric", 0.3652786, [0.842409, 0.103142, 0.054449]),
    ],
)
@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e9, 0), (1e-9, 0), (1, 1e6)])
def test_the_papers_example_in_any_units(method, value, alternative, scale, shift):
    model = dro.Discrete(MODEL.values * scale + shift, MODEL.probs)
    found = dro.most_dangerous(dro.Mean(), model, 100, method)
    assert (float(found) - shift) / scale == pytest.approx(value, abs=5e-8)
    assert found.alternative.probs == pytest.approx(alternative, abs=1e-6)
    assert found.guarantee == ("proved" if method == "likelihood" else "local") and found.verify()
    blend = (1 - found.weight) * MODEL.probs + found.weight * found.alternative.probs
    assert found.posterior.probs == pytest.approx(blend, rel=1e-12)


def test_the_papers_weights():
    assert dro.most_dangerous(None, MODEL, 100).likelihood_ratio == pytest.approx(0.41539, abs=5e-6)
    symmetric = dro.most_dangerous(dro.Mean(), MODEL, 100, "symmetric")
    assert symmetric.weight == pytest.approx(0.18778, abs=5e-6)
    # Section 4.5: with beta = 1 - alpha, it is the worst plausible model at its own significance.
    worst = dro.robust_bound(dro.Mean(), dro.SignificanceSet(MODEL, 100, symmetric.weight), "max")
    assert worst.distribution.probs == pytest.approx(symmetric.alternative.probs, abs=1e-7)


def by_conic_program(values, p, n, level):
    """The largest posterior CVaR, with the alternative's share t and u = t q as variables."""
    t, u, tail = cp.Variable(), cp.Variable(len(p), nonneg=True), cp.Variable(len(p), nonneg=True)
    odds = n * cp.sum(cp.rel_entr(t * p[p > 0], u[p > 0])) + cp.rel_entr(t, 1 - t)
    rules = [odds <= 0, cp.sum(u) == t, cp.sum(tail) == 1, (1 - level) * tail <= (1 - t) * p + u]
    return cp.Problem(cp.Maximize(values @ tail), rules).solve(solver="CLARABEL")


@given(
    st.lists(st.tuples(st.integers(-9, 9), st.integers(0, 30)), min_size=2, max_size=6),
    st.sampled_from([1, 12, 300]),
    st.sampled_from([0, 0.5, 0.87]),
)
def test_the_likelihood_answer_is_the_global_one(rows, n, level):
    values, weights = np.array(rows, dtype=float).T
    weights[0] += 1
    model = dro.Discrete.from_weights(values, weights)
    found = dro.most_dangerous(dro.CVaR(level) if level else dro.Mean(), model, n)
    assert found.guarantee == "proved" and found.verify()
    assert found.value == pytest.approx(by_conic_program(values, model.probs, n, level), abs=2e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "objective",
    [dro.VaR(0.975), dro.CVaR(0.97), dro.Variance(), dro.Mean() + dro.CVaR(0.9)],
    ids=repr,
)
def test_other_objectives_beat_every_alternative_on_a_grid(objective, method):
    found = dro.most_dangerous(objective, MODEL, 100, method)
    doubt = found._evidence.doubt
    best = max(
        objective.evaluate(doubt.posterior(MODEL.reweighted(np.array([1 - a - b, a, b]))))
        for a in np.linspace(0.08, 0.13, 11)
        for b in np.linspace(0.03, 0.07, 17)
    )
    assert found.verify() and best - 1e-9 <= found.value <= best * 1.002


def test_a_scipy_baseline():
    p, n = stats.norm.sf(2), 50

    def posterior(q):
        return p + (q - p) * special.expit(-n * special.rel_entr([p, 1 - p], [q, 1 - q]).sum())

    expected = -optimize.minimize_scalar(lambda q: -posterior(q), bounds=(p, 0.2)).fun
    found = dro.most_dangerous(dro.Exceedance(2), stats.norm(), n)
    assert found.value == pytest.approx(expected, abs=1e-9) and found.verify()
    endless = dro.most_dangerous(dro.Mean(), stats.norm(), n)
    assert endless.value == np.inf and endless.alternative is None and endless.reason
    assert endless.verify()
    with pytest.raises(dro.UnsupportedError, match="discretize"):
        dro.most_dangerous(dro.CVaR(0.9), stats.norm(), n)


@pytest.mark.parametrize("method", METHODS)
def test_a_constant_loss_cannot_get_worse(method):
    for objective in (dro.Mean(), dro.CVaR(0.9), dro.VaR(0.5)):
        found = dro.most_dangerous(objective, [5, 5], 10, method)
        assert found.value == 5 and found.verify()


def test_a_tampered_result_fails():
    found = dro.most_dangerous(dro.Mean(), MODEL, 100)
    milder = MODEL.reweighted(np.array([0.87, 0.1, 0.03]))
    doubt = found._evidence.doubt
    consistent_but_not_the_worst = {
        "alternative": milder,
        "posterior": doubt.posterior(milder),
        "value": doubt.posterior(milder).mean(),
        "weight": doubt.weight(milder),
        "likelihood_ratio": doubt.likelihood_ratio(milder),
    }
    for forgery in (
        {"value": 0.38},
        {"weight": 0.3},
        {"likelihood_ratio": 0.5},
        {"posterior": MODEL},
        consistent_but_not_the_worst,
    ):
        with pytest.raises(dro.SolverError, match="certificate"):
            dataclasses.replace(found, **forgery).verify()


@pytest.mark.parametrize(("change", "name"), [({"n": 0}, "n"), ({"method": "kl"}, "method")])
def test_bad_arguments_are_named(change, name):
    with pytest.raises(dro.InputError, match=f"^{name} "):
        dro.most_dangerous(dro.Mean(), MODEL, **{"n": 100, **change})


def test_the_reinsurance_case_reproduces_table_3(capsys):
    expected = [
        [0.130000, 0.078654, 0.077443, 0.082203, 0.085715],
        [0.536932, 0.419494, 0.386983, 0.362586, 0.396694],
        [0.231767, 0.163868, 0.154829, 0.152300, 0.163462],
        [0.218099, 0.151884, 0.143793, 0.142320, 0.152518],
    ]
    ranked = demo.ranking()
    assert ranked.values == pytest.approx(np.transpose(expected), abs=6e-7)
    assert ranked.values == pytest.approx(np.array(demo.PUBLISHED), abs=1e-3)
    assert [name[0] for name in ranked.best.values()] == ["2", "3", "3", "3"]
    bare = {view: ranked.results[ranked.options[0], view] for view in ranked.views[1:]}
    assert bare["worst plausible"].distribution.mean() == pytest.approx(2.104, abs=1e-3)
    assert bare["most dangerous (likelihood)"].posterior.mean() == pytest.approx(1.671, abs=1e-3)
    demo.main()
    printed = capsys.readouterr().out
    assert all(f"{value:.4f}" in printed for value in ranked.values.flat)
    assert max(map(len, printed.splitlines())) <= 80


def test_a_frame_of_options_is_matched_by_label_and_ties_share_a_rank():
    model = dro.Discrete(pd.Series([0.0, 1, 10], list("abc")), MODEL.probs)
    options = pd.DataFrame({"x": [10, 1, 0], "same": [10, 1, 0], "flat": 0.4}, list("cba"))
    ranked = dro.rank_options(options, dro.KLBall(model, 0.02140665), 100, "likelihood")
    assert ranked.values[0] == pytest.approx([0.3, 0.6524180, 0.3717626], abs=1e-7)
    assert ranked.ranks.tolist() == [[1, 2, 1], [1, 2, 1], [3, 1, 3]]
    assert ranked.to_frame().loc["flat"].tolist() == pytest.approx([0.4] * 3)


def test_rankings_without_a_baseline_or_a_finite_value():
    facts = dro.Moments(mean=2, support=[0, 1, 4, 10])
    ranked = dro.rank_options({"a": dro.Exceedance(5), "b": dro.Mean()}, facts)
    assert ranked.views == ("worst plausible",) and ranked.values[:, 0] == pytest.approx([0.2, 2])
    with pytest.raises(dro.InputError, match="baseline"):
        dro.rank_options({"a": dro.Mean()}, facts, n=10)
    options = {"bare": dro.Mean(), "also": dro.CVaR(0.5), "capped": lambda x: np.minimum(x, 5)}
    ranked = dro.rank_options(options, dro.KLBall(stats.lognorm(1), 0.1))
    assert ranked.ranks[:, 1].tolist() == [2, 2, 1] and "inf" in repr(ranked)


def test_a_bad_option_is_named():
    ball = dro.KLBall(MODEL, 0.1)
    with pytest.raises(dro.InputError, match="'short'"):
        dro.rank_options({"fine": [1, 2, 3], "short": [1, 2]}, ball)
    for options in ({}, [[1, 2, 3]], pd.DataFrame([[1, 2]] * 3, columns=["a", "a"])):
        with pytest.raises(dro.InputError, match="options"):
            dro.rank_options(options, ball)
