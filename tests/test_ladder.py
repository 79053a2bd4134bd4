"""The ladder of assumptions."""

import math
from itertools import permutations

import numpy as np
import pytest
from scipy import stats

import dro
from dro import Assumption, Moments, assess_model_risk
from problems import danish_ladder, exponential_ladder, medical_claims

approx = pytest.approx
INF = math.inf


def from_pairs(pairs, credibilities, adopted):
    steps = zip(pairs, credibilities, strict=True)
    return assess_model_risk(None, [Assumption(f"a{k}", *s) for k, s in enumerate(steps)], adopted)


@pytest.fixture(scope="module")
def ladder():
    return exponential_ladder.assess()


def test_the_exponential_ladder_from_its_sets(ladder):
    expected = [
        (-0.082904, 36.248711),
        (1.274618, 27.874508),
        (1.274618, 23.684896),
        (8.0, 16.637284),
        (11.090355, 16.635532),
        (13.862944, 13.862944),
    ]
    assert ladder.to_frame()[["lower", "upper"]].to_numpy() == approx(np.array(expected), abs=1e-6)
    assert (ladder.lower, ladder.upper) == approx((5.673, 21.096), abs=5e-4)
    assert all(step.interval.verify() for step in ladder.steps[:-1])


def test_the_printed_ladder():
    report = exponential_ladder.printed()
    assert (report.lower, report.upper) == approx((5.69, 21.09), abs=5e-3)
    assert (report.cam, report.crm) == approx((0.522, 0.470), abs=5e-4)
    assert report.capital(power=2) == approx(3.4, abs=5e-3)
    assert report.contributions[1:] == approx([0.2678, 0.1575, 0.6194, 0.3494, 1], abs=5e-5)
    assert report.cumulative[1:] == approx([0.2678, 0.3832, 0.7652, 0.8472, 1], abs=5e-5)
    assert (report.am, report.rm) == approx((22.39 / 13.86, 22.39 / 36.33))
    running = report.to_frame().credible_upper[1:]
    assert list(running) == approx([28.71, 24.94, 21.77, 21.77, 21.09], abs=5e-3)


def test_cumulative_sets_give_the_same_ladder(ladder):
    sets = [
        Moments(mean=(8, 12), std=(0, 14)),
        Moments(mean=(8, 12), std=(0, 14)) & dro.Unimodal(),
        Moments(mean=(8, 12), std=(0, 14), support=(0, None)) & dro.Unimodal(),
        dro.Family(stats.gamma) & Moments(mean=(8, 12), std=(0, 14)),
        dro.Family(stats.gamma, a=1) & Moments(mean=(8, 12), std=(0, 14)),
        dro.Family(stats.expon, scale=10),
    ]
    steps = [Assumption(s.name, a, s.credibility) for s, a in zip(ladder.steps, sets, strict=True)]
    report = assess_model_risk(dro.VaR(0.75), steps, stats.expon(scale=10))
    assert (report.lower, report.upper) == approx((ladder.lower, ladder.upper))


def test_the_medical_claims():
    mean, variance, unimodal = (report := medical_claims.from_moments()).steps
    assert (variance.lower, variance.upper) == approx((53_237.35, 994_706.76), abs=0.01)
    assert (unimodal.lower, unimodal.upper) == approx((53_869.94, 680_801.98), abs=0.01)
    assert mean.upper == approx(58_880 / 0.005)
    assert report.contributions[1] == approx(0.920, abs=5e-4)
    first, second = medical_claims.published()
    table = first.compare(second, power=3)
    assert list(table.loc["cam"]) == approx([0.4452, 0.4168], abs=5e-5)
    assert list(table.loc["crm"]) == approx([0.4325, 0.4444], abs=5e-5)
    assert list(table.loc["capital"]) == approx([33_821, 33_500], abs=10)


def test_the_danish_ladder_starts_from_markovs_bound():
    report = danish_ladder.assess(stats.genpareto)
    high = danish_ladder.mean_range()[1]
    assert report.steps[0].upper == approx(0.99 + (high - 0.99) / 0.005)
    c, _, scale = stats.genpareto.fit(dro.datasets.danish_fire(), floc=0.99)
    assert report.adopted == approx(stats.genpareto.ppf(0.995, c, 0.99, scale), rel=1e-3)
    assert all(step.interval.upper.verify() for step in report.steps[:-1])
    # A generalised Pareto law tends to a constant as its shape falls.
    assert report.steps[2].lower == approx(danish_ladder.mean_range()[0])


def test_shrinking_balls_and_their_average_over_orders():
    model = dro.Discrete([0, 1, 3, 10], [0.6, 0.25, 0.1, 0.05])
    sets = {
        "tail": dro.Moment(lambda x: x > 5, upper=0.08),
        "mean": Moments(mean=(0.9, 1.4)),
        "near": dro.KLBall(model, 0.02),
    }

    def report(order):
        steps = [Assumption(name, sets[name], 0.5) for name in order]
        ends = Assumption("far", dro.KLBall(model, 0.3)), Assumption("adopted", model, 0.5)
        return assess_model_risk(dro.CVaR(0.8), [ends[0], *steps, ends[1]], model)

    shares = dict.fromkeys([*sets, "adopted"], 0.0)
    for order in permutations(sets):
        gains = np.diff(np.nan_to_num(report(order).cumulative))
        for name, gain in zip([*order, "adopted"], gains, strict=True):
            shares[name] += gain / 6
    assert report(list(sets)).averaged_contributions() == approx(shares, abs=1e-6)
    alone = dro.robust_bound(dro.CVaR(0.8), sets["near"], "max").value
    assert report(["near"]).steps[1].upper == alone


def test_infinite_and_zero_widths():
    report = from_pairs([(-INF, INF), (0, INF), (0, 4), (1, 1), (1, 1)], [1, 1, 1, 0.5, 1], 1)
    assert report.contributions == approx([np.nan, np.nan, 1, 1, 0], nan_ok=True)
    assert report.cumulative == approx([np.nan, np.nan, np.nan, 1, 1], nan_ok=True)
    assert (report.lower, report.upper, report.am, report.rm) == (0.5, 2.5, 3, 0.75)
    assert "nan" not in str(report)
    endless = from_pairs([(0, INF), (0, 4)], [1, 0.99], 1)
    assert (endless.upper, endless.crm, endless.capital(power=2)) == (INF, 1, INF)
    certain = from_pairs([(0, 0)], [1], 0)
    assert (certain.cam, certain.crm, certain.capital(power=2)) == (0, 0, 0)
    bottomless = from_pairs([(-INF, 3)], [1], 1)
    assert bottomless.capital() == 2
    with pytest.raises(dro.UnsupportedError, match="floor"):
        bottomless.capital(power=2)


def test_capital_for_any_increasing_function():
    report = from_pairs([(0, 10)], [1], 6)
    assert report.capital() == 4 and report.capital(power=2) == approx(1.6)
    assert report.capital(function=math.exp) == approx(10 * math.expm1(0.4) / math.expm1(1))
    with pytest.raises(dro.InputError, match="increase"):
        report.capital(function=math.cos)


def test_given_bounds_mix_with_sets():
    steps = [
        Assumption("study", (5, 20)),
        Assumption("form", dro.Family(stats.expon, scale=(8, 30))),
    ]
    report = assess_model_risk(dro.Mean(), steps, stats.expon(scale=10))
    assert (report.lower, report.upper) == approx((8, 20))
    with pytest.raises(dro.UnsupportedError, match="one order"):
        report.averaged_contributions()


def test_names_stay_text_in_the_table_and_the_plot():
    report = assess_model_risk(None, [Assumption(r"<b>$\x$", (0, INF)), Assumption("b", (1, 3))], 2)
    assert "&lt;b&gt;" in report._repr_html_()
    ax = report.plot()
    ax.figure.canvas.draw()
    assert len(ax.get_yticklabels()) == 3 and np.isfinite(ax.get_xlim()).all()


MEAN = Assumption("mean", Moments(mean=(8, 12), support=(0, None)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: from_pairs([(0, 5), (1, 6)], [1, 1], 2), "do not nest"),
        (lambda: from_pairs([(0, 5), (3, 4)], [1, 1], 2), "outside the bounds of 'a1'"),
        (lambda: from_pairs([(0, 5)], [0.9], 2), "credibility 1"),
        (lambda: from_pairs([(0, 5)], [90], 2), "credibility"),
        (lambda: from_pairs([(5, 0)], [1], 2), "low to high"),
        (lambda: assess_model_risk(dro.Mean(), [MEAN], stats.expon()), "breaks the assumption"),
        (lambda: assess_model_risk(dro.Mean(), [MEAN, MEAN], 10), "different names"),
        (
            lambda: assess_model_risk(dro.Mean(), [MEAN, Assumption("x", stats.expon())], 1),
            "outside",
        ),
        (lambda: assess_model_risk(dro.Mean(), [MEAN.ambiguity], 10), "list of dro.Assumption"),
        (lambda: assess_model_risk(None, [MEAN], 10), "objective"),
        (lambda: Assumption(MEAN.ambiguity, "mean"), "name"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(dro.InputError, match=message):
        call()


def test_competing_laws_may_follow_moments_that_their_extremes_satisfy():
    light, heavy = stats.gamma(2, scale=5), stats.expon(scale=10)

    def report(most):
        steps = [
            dro.Assumption("moments", dro.Moments(mean=(8, 12), std=(0, most))),
            dro.Assumption("rivals", dro.ModelSet([light, heavy]), 0.5),
        ]
        return dro.assess_model_risk(dro.VaR(0.99), steps, light)

    last = report(14).steps[-1]
    assert (last.lower, last.upper) == pytest.approx((light.ppf(0.99), heavy.ppf(0.99)))
    with pytest.raises(dro.UnsupportedError, match="discretize"):
        report(9)
