"""Tables, plots and progress bars."""

import html
import io
import re
import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dro
from dro import plot, progress

matplotlib.use("Agg")
from matplotlib import pyplot

MODEL = dro.Discrete([0, 1, 10], [0.88, 0.10, 0.02])
BALL = dro.KLBall(MODEL, 0.02140665)
INTERVAL = dro.robust_bound(dro.Mean(), BALL)
HOSTILE = "<script>$\\frac{$&"


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def cells(shown):
    return [html.unescape(c) for c in re.findall(r"<t[dh] [^>]*>(.*?)</t", shown._repr_html_())]


def test_tables_hold_the_figures():
    assert {"0.0821987", "0.3", "0.652418", "proved", "tilting"} <= set(cells(INTERVAL))
    assert "baseline" not in cells(INTERVAL.upper)
    assert "0.371763" in cells(dro.most_dangerous(dro.Mean(), MODEL, 100))
    assert "0.652418" in cells(dro.sweep(dro.Mean(), BALL, [0, BALL.radius]))
    assert "0.04" in cells(dro.calibration.implied_radius(None, dro.ChiSquareBall([0, 1], 0), 0.6))
    assert {repr(BALL), "Moments(mean=0.4)"} <= set(cells(BALL & dro.Moments(mean=0.4)))
    assert cells(MODEL)[-3:] == ["2", "10", "0.02"]


def test_tables_stay_short_and_carry_reasons_and_warnings():
    assert len(cells(dro.Discrete(np.ones((5000, 300))))) < 150
    endless = dro.robust_bound(dro.Mean(), dro.KLBall(stats.lognorm(1), 0.1))
    assert "inf" in cells(endless) and endless.upper.reason in html.unescape(endless._repr_html_())
    thin = dro.robust_bound(dro.Mean(), dro.KLBall(dro.datasets.danish_fire(), 1), "max")
    assert thin.warning in html.unescape(thin._repr_html_())
    assert "effective sample size" in cells(thin)


def test_a_users_text_stays_text():
    frame = pd.DataFrame({HOSTILE: [1.0, 2.0]}, [HOSTILE, "b"])
    named = BALL & dro.Moment(None, upper=1, name=HOSTILE)
    ranked = dro.rank_options({HOSTILE: dro.Mean()}, named)
    bound = dro.robust_bound(dro.Mean(), named)
    for shown in (dro.Discrete(frame), named, ranked, bound):
        assert "<script>" not in shown._repr_html_() and "&lt;script&gt;" in shown._repr_html_()
    for ax in (ranked.plot(), bound.plot(), plot.models({HOSTILE: MODEL})):
        ax.figure.canvas.draw()  # a malformed formula would raise


def test_frames():
    frame = INTERVAL.to_frame()
    assert frame["value"].to_dict() == pytest.approx(
        {"lower": 0.0821987, "baseline": 0.3, "upper": 0.652418}, abs=1e-7
    )
    assert list(frame.index) == ["lower", "baseline", "upper"]
    assert INTERVAL.upper.to_frame().loc["upper", "guarantee"] == "proved"
    curve = dro.sweep(dro.Mean(), dro.ChiSquareBall([0, 1], 0), [0.04, 0.16])
    frame = curve.to_frame()
    assert frame.loc[0.16].tolist() == pytest.approx([0.3, 0.5, 0.7])
    frame.iloc[0, 0] = 9
    assert curve.lower[0] == pytest.approx(0.4)
    value, weight = dro.most_dangerous(dro.Mean(), MODEL, 100).to_frame().to_numpy().T
    assert value[:2] @ weight[:2] == pytest.approx(value[2])


def test_the_band_is_the_range_of_each_tail_probability():
    coin = dro.robust_bound(dro.Mean(), dro.KLBall([0, 1], 0.1))
    ax = coin.plot()
    heights = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert np.unique(heights[heights > 0.01]) == pytest.approx([0.280205, 0.719795, 1], abs=1e-6)
    assert [line.get_ydata()[1] for line in ax.lines] == pytest.approx(
        [0.5, 0.719795, 0.280205], abs=1e-6
    )
    assert coin.plot(kind="return-period").lines[0].get_xdata()[1] == 2
    assert coin.plot(kind="ratio").lines[1].get_ydata() == pytest.approx([0.56041, 1.43959], 1e-5)


def test_the_band_of_a_mean_and_variance_is_cantellis():
    ax = dro.robust_bound(dro.VaR(0.95), dro.Moments(mean=10, std=5)).plot()
    x, heights = ax.collections[0].get_paths()[0].vertices.T
    top = (x > 20) & (heights > 0.005)
    assert top.sum() > 100
    assert heights[top] == pytest.approx(1 / (1 + ((x[top] - 10) / 5) ** 2), rel=0.04)


def test_a_density_is_drawn_as_itself():
    x, density = plot.models({"n": stats.norm()}, kind="distribution").lines[0].get_data()
    assert density == pytest.approx(stats.norm.pdf(x), abs=1e-4)


SAMPLE = np.random.default_rng(0).lognormal(size=(3000, 2))
RESULTS = {
    "one bound": lambda: INTERVAL.upper,
    "columns": lambda: dro.robust_bound(dro.CVaR(0.9), dro.KLBall(SAMPLE, 0.1)),
    "event": lambda: dro.robust_bound(dro.Probability(SAMPLE[:, 0] > 2), dro.KLBall(SAMPLE, 0.1)),
    "constant": lambda: dro.robust_bound(dro.Mean(), dro.KLBall([5, 5], 0.1)),
    "infinite": lambda: dro.robust_bound(dro.Mean(), dro.LikelihoodBall(stats.norm(), 0.1)),
    "counts": lambda: dro.robust_bound(dro.Mean(), dro.KLBall(stats.poisson(3), 0.1), "max"),
    "dangerous": lambda: dro.most_dangerous(dro.Mean(), MODEL, 100),
    "endless danger": lambda: dro.most_dangerous(dro.Mean(), stats.expon(), 100),
    "stress": lambda: dro.calibration.implied_radius(dro.Mean(), BALL, 1),
}


@pytest.mark.parametrize("name", RESULTS)
def test_every_kind_draws_on_the_given_axes(name):
    result, settings = RESULTS[name](), dict(matplotlib.rcParams)
    assert len(result.to_frame()) and cells(result)
    for ax, kind in zip(pyplot.subplots(2, 2)[1].flat, plot.laws.KINDS, strict=True):
        assert result.plot(ax, kind) is ax
        assert np.isfinite(ax.get_xlim() + ax.get_ylim()).all() and ax.get_legend().get_texts()
    assert len(pyplot.get_fignums()) == 1 and dict(matplotlib.rcParams) == settings


def test_curves_and_rankings_say_where_they_are_infinite():
    ball = dro.KLBall(stats.lognorm(1), 0.1)
    ax = dro.sweep(dro.Mean(), ball, [0.1, 0]).plot()
    assert "infinite from radius 0.1" in ax.lines[0].get_label()
    assert ax.lines[1].get_xdata().tolist() == [0, 0.1]
    ax = dro.rank_options({"bare": dro.Mean(), "tail": dro.Exceedance(3)}, ball).plot()
    assert [text.get_text() for text in ax.texts] == ["infinite"]


def test_a_set_without_a_baseline_and_bad_arguments():
    found = dro.robust_bound(dro.Exceedance(5), dro.Moments(mean=2, support=[0, 1, 4, 10]))
    assert len(found.plot().lines) == 2 and "baseline" not in found.to_frame().index
    for call, words in (
        (lambda: found.plot(kind="ratio"), "baseline"),
        (lambda: found.plot(kind="pie"), "kind must be one of"),
        (lambda: found.plot("ratio"), "kind='ratio'"),
    ):
        with pytest.raises(dro.InputError, match=words):
            call()


def test_tables_need_neither_pandas_nor_matplotlib():
    script = (
        "import sys; sys.modules['matplotlib'] = sys.modules['pandas'] = None; import dro\n"
        "found = dro.robust_bound(dro.Mean(), dro.KLBall([0, 1], 0.1)); found._repr_html_()\n"
        "try: found.plot()\n"
        "except dro.UnsupportedError as error: print(error)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "pip install matplotlib" in done.stdout, done.stderr


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("has_tqdm", [True, False])
@pytest.mark.parametrize(
    ("stream", "delay", "shown"),
    [(Terminal, -1, True), (Terminal, 1e9, False), (io.StringIO, -1, False)],
)
def test_a_bar_appears_only_on_long_work_that_someone_watches(
    stream, delay, shown, has_tqdm, monkeypatch
):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(progress, "DELAY", delay)
    if not has_tqdm:
        monkeypatch.setitem(sys.modules, "tqdm", None)
    assert list(progress.track(range(3), "radii")) == [0, 1, 2]
    written = sys.stderr.getvalue()
    assert ("radii" in written, bool(written)) == (shown, shown)
