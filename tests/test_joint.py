"""Joint baselines: the product grid and copula samples."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dro

# Blanchet, Lam, Tang and Yuan, section 7.1. Its least eigenvalue is just below zero.
DISPERSION = np.array(
    [
        [8.19, -0.92, -3.54, 3.35, -3.96],
        [-0.92, 6.09, 1.07, 1.37, -0.08],
        [-3.54, 1.07, 7.10, 1.35, -1.70],
        [3.35, 1.37, 1.35, 3.14, -3.73],
        [-3.96, -0.08, -1.70, -3.73, 8.73],
    ]
)
NORMALS = stats.norm([2.20, 2.73, 2.73, 2.42, 2.27], [0.92, 0.39, 0.11, 0.56, 0.33])
FIVE = [stats.norm(*pair) for pair in zip(*NORMALS.args, strict=True)]


def test_the_product_lists_every_combination_with_the_last_model_fastest():
    pair = dro.Discrete([[1, 2], [3, 4]], [0.25, 0.75])
    joint = dro.independent(pair, [7, 5], stats.bernoulli(0.1))
    assert joint.values[:3].tolist() == [[1, 2, 7, 0], [1, 2, 7, 1], [1, 2, 5, 0]]
    assert joint.probs.reshape(2, 2, 2)[1, 0] == pytest.approx([0.3375, 0.0375])


@pytest.mark.parametrize(("risks", "size"), [(3, "1,000,000,000 scenarios"), (200, r"10\^600")])
def test_a_grid_too_large_is_refused_with_its_size_and_the_alternative(risks, size):
    with pytest.raises(dro.UnsupportedError, match=f"{size}.*joint sample"):
        dro.independent(*[np.arange(1000)] * risks)


@pytest.mark.parametrize("df", [None, 3])
def test_a_copula_sample_has_its_marginals_and_its_kendall_tau(df):
    laws = [stats.lomax(2), stats.norm(5, 2), dro.Discrete([0, 1], [0.9, 0.1])]
    draw = dro.t_copula if df else dro.gaussian_copula
    x = draw(laws, 0.6, *([df] if df else []), 20_000).values
    assert min(stats.kstest(x[:, k], laws[k].cdf).pvalue for k in (0, 1)) > 0.001
    assert x[:, 2].mean() == pytest.approx(0.1, abs=0.007)
    tau = stats.kendalltau(x[:, 0], x[:, 1]).statistic
    assert tau == pytest.approx(2 / np.pi * np.arcsin(0.6), abs=0.015)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_the_papers_rounded_dispersion_is_repaired_and_matches_a_direct_simulation(unit):
    with pytest.warns(UserWarning, match="repaired"):
        model = dro.t_copula(FIVE, DISPERSION * unit, 10, 50_000)
    shape = DISPERSION + 0.002 * np.eye(5)
    draws = stats.multivariate_t(shape=shape, df=10, seed=1).rvs(50_000)
    direct = NORMALS.ppf(stats.t(10).cdf(draws / np.sqrt(np.diag(shape)))).sum(axis=1)
    assert model.sf(10) == pytest.approx((direct > 10).mean(), abs=0.004)


def test_the_seed_fixes_the_sample_and_labels_align_the_matrix():
    laws = {"a": stats.norm(), "b": stats.norm(), "c": stats.norm()}
    order = ["c", "a", "b"]
    matrix = pd.DataFrame([[1, 1, 0], [1, 1, 0], [0, 0, 1]], index=order, columns=order)
    first, again, other = (dro.gaussian_copula(laws, matrix, 50, seed=s) for s in (1, 1, 2))
    assert first.same_scenarios(again) and not first.same_scenarios(other)
    frame = first.to_frame()
    assert frame["a"].to_numpy() == pytest.approx(frame["c"].to_numpy(), abs=1e-6)


@pytest.mark.parametrize(
    ("correlation", "complaint"),
    [
        ([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]], "more than rounding"),
        (np.where(np.eye(3), 1, -0.52), "more than rounding"),
        ([[1, 0.5, 0], [0.4, 1, 0], [0, 0, 1]], "symmetric"),
        (np.zeros((3, 3)), "positive diagonal"),
        (np.eye(2), "shape"),
        (-0.6, "between -0.5 and 1"),
        (np.nan, "finite"),
    ],
)
def test_a_bad_correlation_is_an_input_error(correlation, complaint):
    with pytest.raises(dro.InputError, match=f"correlation.*{complaint}"):
        dro.gaussian_copula(FIVE[:3], correlation, 10)
