"""Fixed marginals on scenarios: scaling, sorting and the transport program."""

import tracemalloc
from dataclasses import replace

import cvxpy as cp
import numpy as np
import ot
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import dro
from dro.solvers import margins

LIFE = dro.datasets.irs_lifetime()
COUPLE = dro.independent(LIFE, LIFE)
FIRST_DEATH = dro.Mean(lambda years: np.exp(-0.05 * years.min(axis=1)))


def values(interval):
    assert interval.verify()
    return interval.lower.value, interval.upper.value


def random_joint(seed, shape):
    """A joint law on a grid in no particular order, and a loss for it."""
    rng = np.random.default_rng(seed)
    grid = dro.independent(*(rng.normal(size=size) for size in shape))
    return grid.reweighted(rng.uniform(0.1, 1, len(grid))), rng.normal(size=len(grid))


def transport(joint, shape, loss):
    table, costs = joint.probs.reshape(shape), loss.reshape(shape)
    ends = table.sum(axis=1), table.sum(axis=0)
    return ot.emd2(*ends, costs - costs.min()) + costs.min(), costs.max() - ot.emd2(
        *ends, costs.max() - costs
    )


@pytest.mark.parametrize(
    ("radius", "expected"), [(0.002, (0.0722139, 0.0734728)), (0.013, (0.0708386, 0.0742622))]
)
def test_the_first_death_of_a_couple(radius, expected):
    found = dro.robust_bound(FIRST_DEATH, dro.CopulaBall(COUPLE, radius))
    assert found.baseline == pytest.approx(0.0728957, abs=5e-8)
    assert values(found) == pytest.approx(expected, abs=5e-8)
    assert (found.upper.method, found.upper.guarantee) == ("sinkhorn", "proved")


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize(
    ("radius", "largest"), [(0, 0.25), (0.1, 0.359897), (np.log(2), 0.5), (1, 0.5)]
)
def test_zero_marginals_large_losses_and_radii_past_the_optimum(unit, radius, largest):
    risk = dro.Discrete(unit * np.array([0, 1e4, 2e4]), [0.5, 0.5, 0])
    ball = dro.CopulaBall(dro.independent(risk, risk), radius)
    found = dro.robust_bound(dro.Exceedance(15_000 * unit), ball, method="sinkhorn")
    assert values(found) == pytest.approx((0.5 - largest, largest), abs=5e-7)
    product = dro.robust_bound(lambda x: x.prod(axis=1), ball, "max", method="sinkhorn")
    assert product.value == pytest.approx(largest * (1e4 * unit) ** 2, rel=2e-6)


@pytest.mark.parametrize("shape", [(4, 5), (3, 2, 4)])
@pytest.mark.parametrize("make", [dro.Mean, lambda h: dro.CVaR(0.7, h), lambda h: dro.VaR(0.7, h)])
def test_sinkhorn_equals_conic(shape, make):
    joint, loss = random_joint(1, shape)
    ball = dro.CopulaBall(joint, 0.08)
    fast, slow = (dro.robust_bound(make(loss), ball, method=m) for m in ("sinkhorn", "conic"))
    assert values(fast) == pytest.approx(values(slow), abs=1e-5)


@given(st.integers(0, 10**6), st.tuples(st.integers(1, 12), st.integers(2, 12)), st.booleans())
@settings(max_examples=20)
def test_a_large_radius_and_marginals_alone_give_the_transport_value(seed, shape, ties):
    joint, loss = random_joint(seed, shape)
    loss = loss.round() if ties else loss
    expected = transport(joint, shape, loss)
    far = dro.robust_bound(loss, dro.CopulaBall(joint, 50), method="sinkhorn")
    assert values(far) == pytest.approx(expected, abs=1e-8)
    assert values(dro.robust_bound(loss, dro.Marginals.of(joint))) == pytest.approx(
        expected, abs=1e-8
    )


def test_sorting_is_exact_for_the_first_death_and_refuses_a_loss_where_it_is_not():
    alone = dro.Marginals([LIFE, LIFE])
    found = dro.robust_bound(FIRST_DEATH, alone)
    expected = transport(COUPLE, (100, 100), FIRST_DEATH.loss(COUPLE.values))
    assert values(found) == pytest.approx(expected, abs=1e-12)
    assert found.lower.method == found.upper.method == "closed-form"
    with pytest.raises(dro.UnsupportedError, match="Sorting is not exact"):
        dro.robust_bound(lambda x: np.sin(x.sum(axis=1)), alone, method="closed-form")


def test_the_multipliers_are_the_slopes_of_the_bound():
    joint, loss = random_joint(2, (3, 4))
    laws = dro.Marginals.of(joint).marginals

    def largest(radius=0.1, shift=0.0):
        moved = laws[0].reweighted(laws[0].probs + shift * np.array([1, -1, 0]))
        return dro.robust_bound(
            loss, dro.KLBall(joint, radius) & dro.Marginals([moved, laws[1]]), "max"
        )

    prices, step = largest().multipliers, 1e-4
    by_radius = (largest(0.1 + step).value - largest(0.1 - step).value) / (2 * step)
    by_mass = (largest(shift=step).value - largest(shift=-step).value) / (2 * step)
    assert prices["radius"] == pytest.approx(by_radius, rel=1e-4)
    assert prices["marginal[0]"] @ [1, -1, 0] == pytest.approx(by_mass, rel=1e-4)


def test_marginals_other_than_the_baselines_spend_part_of_the_radius():
    coins, bent = dro.independent([0, 1], [0, 1]), dro.Discrete([0, 1], [0.7, 0.3])
    needed, other = stats.entropy([0.7, 0.3], [0.5, 0.5]), dro.Marginals([bent, [0, 1]])
    both, near = dro.Exceedance(1.5), dro.KLBall(coins, needed + 0.01) & other
    fast, slow = (dro.robust_bound(both, near, method=m) for m in ("sinkhorn", "conic"))
    assert values(fast) == pytest.approx(values(slow), abs=1e-6)
    for empty in (
        dro.KLBall(coins, needed - 0.01) & other,
        dro.KLBall(coins, 9) & dro.Marginals([[0, 2]] * 2),
    ):
        with pytest.raises(dro.EmptySetError, match=r"KLBall.*Marginals"):
            dro.robust_bound(both, empty)


@pytest.mark.parametrize("limit", [margins.DIRECT_LIMIT, 0], ids=["factorised", "iterative"])
def test_a_joint_sample_needs_no_grid(limit, monkeypatch):
    monkeypatch.setattr(margins, "DIRECT_LIMIT", limit)
    sample = np.random.default_rng(3).integers(0, 4, (150, 20))  # its grid has 4^20 points
    spelt_out = dro.KLBall(sample, 0.05) & dro.Marginals.of(sample)
    fast = dro.robust_bound(dro.Exceedance(33), spelt_out, method="sinkhorn")
    slow = dro.robust_bound(dro.Exceedance(33), dro.CopulaBall(sample, 0.05), method="conic")
    assert values(fast) == pytest.approx(values(slow), abs=1e-6)


def test_a_continuous_sample_warns_that_it_is_pinned_and_bins_free_it():
    sample = dro.t_copula([stats.expon()] * 2, 0.3, 4, 300)
    with pytest.warns(UserWarning, match="bins="):
        pinned = dro.robust_bound(dro.Exceedance(4), dro.CopulaBall(sample, 0.1))
    assert values(pinned) == pytest.approx((pinned.baseline,) * 2, abs=1e-9)
    banded = dro.robust_bound(dro.Exceedance(4), dro.CopulaBall(sample, 0.1, bins=10), "max")
    q = cp.Variable(300, nonneg=True)
    deciles = [
        q[order].reshape((10, 30), order="C").sum(axis=1) == 0.1
        for order in sample.values.argsort(axis=0).T
    ]
    inside = [cp.sum(cp.rel_entr(q, 1 / 300)) <= 0.1, *deciles]
    by_hand = cp.Problem(cp.Maximize(q @ (sample.values.sum(axis=1) > 4)), inside).solve("CLARABEL")
    assert banded.verify() and banded.value == pytest.approx(by_hand, abs=1e-6)


def test_a_sweep_works_on_either_spelling():
    for ball in dro.CopulaBall(COUPLE, 1), dro.KLBall(COUPLE, 1) & dro.Marginals.of(COUPLE):
        curve = dro.sweep(FIRST_DEATH, ball, [0, 0.002, 0.013])
        assert curve.upper == pytest.approx([0.0728957, 0.0734728, 0.0742622], abs=5e-8)
        assert curve.intervals[1].upper.method == "sinkhorn"


@pytest.mark.parametrize(
    "other",
    [
        lambda joint: dro.ChiSquareBall(joint, 0.1),
        lambda joint: dro.TotalVariationBall(joint, 0.1),
        lambda joint: dro.KLBall(joint, 0.1) & dro.Moment(lambda x: x.prod(axis=1), lower=-0.05),
        lambda joint: dro.Moment(
            lambda x: x.max(axis=1), upper=joint.expect(lambda x: x.max(axis=1))
        ),
    ],
)
def test_marginals_compose_with_other_sets_and_build_constraints(other):
    joint, loss = random_joint(4, (3, 4))
    whole, q = dro.Marginals.of(joint) & other(joint), cp.Variable(12)
    by_hand = cp.Problem(cp.Maximize(loss @ q), whole.constraints(q)).solve("CLARABEL")
    assert q.value.reshape(3, 4).sum(axis=0) == pytest.approx(joint.probs.reshape(3, 4).sum(axis=0))
    assert values(dro.robust_bound(loss, whole))[1] == pytest.approx(by_hand, abs=1e-5)


def test_a_parameter_radius_is_read_at_each_solve():
    radius = cp.Parameter(nonneg=True)
    ball = dro.CopulaBall(dro.independent([0, 1], [0, 1]), radius)
    for radius.value, expected in (0.1, 0.359897), (1.0, 0.5):
        assert dro.robust_bound(dro.Exceedance(1.5), ball, "max").value == pytest.approx(
            expected, abs=5e-7
        )


def test_labels_survive_and_name_the_multipliers():
    frame = pd.DataFrame({"fire": [0, 0, 1, 1], "flood": [0, 2, 0, 2]}, index=list("abcd"))
    worst = dro.robust_bound(dro.Exceedance(2), dro.CopulaBall(frame, 0.1), "max")
    assert list(worst.distribution.to_frame().index) == list("abcd")
    assert set(worst.multipliers) == {"radius", "marginal[fire]", "marginal[flood]"}
    with pytest.raises(dro.InputError, match="order"):
        dro.robust_bound(
            dro.Mean(), dro.KLBall(frame, 1) & dro.Marginals({"flood": [0, 2], "fire": [0, 1]})
        )


def test_membership():
    coins = dro.Marginals([[0, 1], [0, 1]])
    assert coins.contains([[0, 1], [1, 0]]) and coins.contains([0.4, 0.1, 0.1, 0.4])
    assert not coins.contains([0.4, 0.2, 0.1, 0.3]) and not coins.contains([[0, 0], [1, 2]])
    assert not coins.contains(stats.norm())


def test_verify_rejects_a_model_with_other_marginals():
    worst = dro.robust_bound(FIRST_DEATH, dro.CopulaBall(COUPLE, 0.002), "max")
    free = dro.robust_bound(FIRST_DEATH, dro.KLBall(COUPLE, 0.002), "max")
    forged = replace(
        free, _certificate=free._certificate._replace(ambiguity=worst._certificate.ambiguity)
    )
    with pytest.raises(dro.SolverError, match="outside the set"):
        forged.verify()


def test_a_grid_is_solved_within_a_few_copies_of_it():
    joint = dro.independent(*[dro.discretize(stats.norm(), 400)] * 2)
    loss, size = joint.values.max(axis=1), joint.values.nbytes + joint.probs.nbytes
    dro.robust_bound(FIRST_DEATH, dro.CopulaBall(COUPLE, 0.01))  # so that imports do not count
    tracemalloc.start()
    dro.robust_bound(loss, dro.CopulaBall(joint, 0.01), "max")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * size


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: dro.Marginals([[0, 1]]), dro.InputError, "two or more"),
        (lambda: dro.Marginals(np.eye(3)), dro.InputError, "Marginals.of"),
        (lambda: dro.Marginals([np.eye(2), [1]]), dro.InputError, r"marginals\[0\] must have one"),
        (lambda: dro.Marginals([[0], [np.nan]]), dro.InputError, r"marginals\[1\]"),
        (lambda: dro.CopulaBall([0, 1], 0.1), dro.InputError, "joint must"),
        (lambda: dro.CopulaBall(COUPLE, -1), dro.InputError, "radius"),
        (lambda: dro.CopulaBall(COUPLE, 1, bins=0), dro.InputError, "bins"),
        (
            lambda: dro.robust_bound([1, 2, 3], dro.Marginals([[0, 1]] * 2)),
            dro.InputError,
            "4 scenarios",
        ),
        (
            lambda: dro.robust_bound(FIRST_DEATH, dro.Marginals([LIFE] * 5)),
            dro.UnsupportedError,
            "10,000,000,000 scenarios",
        ),
        (
            lambda: dro.robust_bound(FIRST_DEATH, dro.Marginals([stats.expon()] * 2)),
            dro.UnsupportedError,
            "dro.discretize",
        ),
    ],
)
def test_bad_input_and_uncovered_cases_say_why(call, error, message):
    with pytest.raises(error, match=message):
        call()
