"""The empirical-likelihood interval for a mean, against statsmodels."""

import numpy as np

import dro
from benchmarks.harness import Timed, installed, speedup, timed


def interval(sample):
    ball = dro.calibration.from_confidence(dro.LikelihoodBall(sample, 0), 0.95)
    return [bound.value for bound in dro.robust_bound(dro.Mean(), ball)]


def width(run):
    """Widths are compared, since an error in either end shows more there."""
    seconds, (lower, upper) = timed(run)
    return Timed(seconds, upper - lower)


def compare(size, target):
    from statsmodels.emplike.descriptive import DescStatUV

    sample = np.random.default_rng(0).lognormal(size=size)
    ours, peer = width(lambda: interval(sample)), width(lambda: DescStatUV(sample).ci_mean(0.05))
    speedup(f"95% interval, {size:,} observations", ours, "statsmodels", peer, target)


def main():
    if installed("statsmodels"):
        for size, target in ((1_000, None), (100_000, 5), (1_000_000, None)):
            compare(size, target)
