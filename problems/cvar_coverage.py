"""How often a calibrated ball's interval covers the true CVaR (Blanchet et al., section 8.1)."""

import functools

import numpy as np
from scipy import stats

import dro
from dro.display import Table

RISK = dro.CVaR(0.9)
TRUTH = stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1

PUBLISHED = {
    # Tables 1 and 2: coverage, the mean lower and upper ends, the width's mean and deviation.
    ("KL ball", 50): (0.90, 1.22, 2.33, 1.11, 0.43),
    ("KL ball", 100): (0.94, 1.32, 2.26, 0.94, 0.26),
    ("normal", 50): (0.86, 1.21, 2.26, 1.05, 0.47),
    ("normal", 100): (0.84, 1.34, 2.05, 0.71, 0.21),
}


def ball_interval(sample):
    ball = dro.calibration.from_confidence(dro.KLBall(sample, 0), 0.95, objective=RISK)
    return [bound.value for bound in dro.robust_bound(RISK, ball)]


def normal_interval(sample):
    """The textbook interval of the paper's equation 32."""
    threshold = dro.VaR(RISK.level).evaluate(sample)
    terms = threshold + np.maximum(sample - threshold, 0) / (1 - RISK.level)
    return terms.mean() + stats.sem(terms) * stats.norm.ppf([0.025, 0.975])


@functools.cache
def experiment(method, n, repeats=200):
    """The columns of the paper's tables, over samples of standard normal losses."""
    interval = ball_interval if method == "KL ball" else normal_interval
    samples = np.random.default_rng(n).normal(size=(repeats, n))
    lower, upper = np.array([interval(sample) for sample in samples]).T
    covered, width = (lower <= TRUTH) & (upper >= TRUTH), upper - lower
    return covered.mean(), lower.mean(), upper.mean(), width.mean(), width.std(ddof=1)


def main():
    rows = []
    for (method, n), published in PUBLISHED.items():
        pairs = zip(experiment(method, n), published, strict=True)
        rows.append([method, n, *(f"{ours:.2f} ({theirs:.2f})" for ours, theirs in pairs)])
    title = f"95% intervals for the 90% CVaR of a standard normal, which is {TRUTH:.4f}"
    header = ["interval", "n", "coverage", "lower", "upper", "width", "its deviation"]
    note = "The paper's figures are in brackets. From 200 samples, coverage is good to about 0.04."
    print(Table(title, header, rows, [note]).text())


if __name__ == "__main__":
    main()
