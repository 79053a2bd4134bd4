"""The reinsurance case of Major, Wang and Woolstenhulme, "The Most Dangerous Model", section 5."""

import numpy as np

from dro.checks import Array
from dro.datasets import cat_model
from dro.display import Table
from dro.model_risk.ranking import Ranking, rank_options
from dro.sets.likelihood import LikelihoodBall

CAPITAL, YEARS, RATIO = 25.0, 250, 3.0

PROGRAMS = {
    # The paper's Table 2: the premium, and each layer's attachment, exhaustion and limit.
    "0 no reinsurance": (0.0, []),
    "1 full/low": (0.315, [(25, 35, 10)]),
    "2 stretch/low": (0.357, [(25, 50, 15)]),
    "3 stretch/high": (0.365, [(30, 60, 20)]),
    "4 two layers": (0.310, [(25, 35, 5), (35, 65, 10)]),
}

PUBLISHED = (
    # The paper's Table 3, with one row a program.
    (0.130, 0.537, 0.232, 0.218),
    (0.079, 0.419, 0.164, 0.151),
    (0.077, 0.387, 0.155, 0.143),
    (0.082, 0.363, 0.152, 0.142),
    (0.086, 0.397, 0.163, 0.152),
)


def deficits(losses: Array) -> dict[str, Array]:
    """Under each program, the part of each loss that capital does not cover."""
    found = {}
    for name, (premium, layers) in PROGRAMS.items():
        recovered = sum(np.interp(losses, (start, end), (0, most)) for start, end, most in layers)
        found[name] = np.maximum(losses + premium - recovered - CAPITAL, 0.0)
    return found


def ranking() -> Ranking:
    """The five programs by expected capital deficit."""
    model = cat_model()
    plausible = LikelihoodBall.from_ratio(model, n=YEARS, ratio=RATIO)
    return rank_options(deficits(model.values), plausible, n=YEARS)


def main() -> None:
    ranked = ranking()
    ranked.verify()
    header = ["", "", "worst", "most dangerous", "most dangerous"]
    rows = [["program", "baseline", "plausible", "by likelihood", "by significance"]]
    for k, name in enumerate(ranked.options):
        pairs = zip(ranked.values[k], ranked.ranks[k], strict=True)
        rows.append([name, *(f"{value:.4f} ({rank})" for value, rank in pairs)])
        rows.append(["    in the paper", *(f"{value:.3f}     " for value in PUBLISHED[k])])
    agreeing = list(ranked.best.values())[1:].count(ranked.best["worst plausible"])
    trusting, doubting = ranked.best["baseline"], ranked.best["worst plausible"]
    bare = ranked.values[0]
    print(f"""\
Which reinsurance program is best, if the catastrophe model may be wrong?

An insurer holds {CAPITAL:g} units of capital against its annual catastrophe loss. Its
model is taken to rest on {YEARS} years of data. Each figure is the expected loss
beyond that capital, so less is better, and its rank follows in brackets. The
paper is Major, Wang and Woolstenhulme, "The Most Dangerous Model", Table 3.

{Table("", header, rows).text()}

baseline         the model as it stands
worst plausible  the worst model that is at least 1/{RATIO:g} as likely as the baseline
most dangerous   the baseline blended with the alternative that does most harm,
                 once weighted by its likelihood or its significance in a test

With no reinsurance, the figure could plausibly be {bare[1] / bare[0]:.1f} times the model's.
Trust the model, and the best program is {trusting}.
Doubt it, and the best is {doubting}, under {agreeing} of the 3 adverse views.

All {len(ranked.results)} results passed verify(). The last column comes from a local search;
the two before it are proved to be the worst.""")
