"""Divergence balls on scenarios, timed from the raw array to the value."""

import cvxpy as cp
import numpy as np
from scipy.optimize import brentq

import dro
from benchmarks.harness import cost, peak_memory, report, speedup, timed

RADIUS = 0.1


def sample(size):
    return np.random.default_rng(0).lognormal(size=size)


def script(losses):
    """The largest mean in a KL ball, as a careful user would write it with numpy and brentq."""
    shifted = losses - losses.max()

    def tilted(theta):
        weights = np.exp(theta * shifted)
        total = weights.sum()
        mean = weights @ shifted / total
        return mean, theta * mean - np.log(total / len(losses))

    high = 1 / losses.std()
    while tilted(high)[1] < RADIUS:
        high *= 2
    return losses.max() + tilted(brentq(lambda theta: tilted(theta)[1] - RADIUS, 0, high))[0]


def by_cvxpy(losses):
    q = cp.Variable(len(losses), nonneg=True)
    inside = [cp.sum(q) == 1, cp.sum(cp.rel_entr(q, 1 / len(losses))) <= RADIUS]
    return cp.Problem(cp.Maximize(losses @ q), inside).solve(solver="CLARABEL")


def ours(losses, objective=None, ball=dro.KLBall, sense="max"):
    return dro.robust_bound(objective or dro.Mean(), ball(losses, RADIUS), sense).value


def with_five_moments(losses):
    facts = dro.KLBall(losses, RADIUS) & dro.Moment(np.log, 0.0, 0.0)
    facts &= dro.Moment(lambda x: np.log(x) ** 2, upper=1.1) & dro.Moment(lambda x: x > 1, 0.5, 0.5)
    facts &= dro.Moment(lambda x: np.maximum(x - 20, 0), upper=0.05)
    facts &= dro.Moment(lambda x: np.minimum(x, 2), 1.1, 1.12)
    return dro.robust_bound(dro.Mean(), facts, "max").value


def main():
    large, million, small = sample(10_000_000), sample(1_000_000), sample(1000)
    kl = timed(lambda: ours(large))
    speedup("KL mean, 10 million", kl, "numpy + brentq", timed(lambda: script(large)), 10)
    cost("KL mean, 10 million", kl, "one np.exp pass", timed(lambda: np.exp(large), 1), 5)
    copies = peak_memory(lambda: ours(large)) / large.nbytes
    report("KL mean, 10 million", f"extra memory {copies:.2f} copies of the input", copies < 1)
    for name, ball in {
        "likelihood": dro.LikelihoodBall,
        "Renyi 1.5": lambda losses, radius: dro.RenyiBall(losses, radius, 1.5),
        "chi-square": dro.ChiSquareBall,
        "Hellinger": dro.HellingerBall,
        "total variation": dro.TotalVariationBall,
    }.items():
        cost(f"{name} mean, 10 million", timed(lambda b=ball: ours(large, ball=b), 1), "KL", kl, 3)

    quick = timed(lambda: ours(small), 1)
    speedup("KL mean, 1,000", quick, "numpy + brentq", timed(lambda: script(small), 1), 1)
    speedup("KL mean, 1,000", quick, "cvxpy with Clarabel", timed(lambda: by_cvxpy(small), 1), 100)

    mean, cvar = timed(lambda: ours(million), 1), dro.CVaR(0.95)
    cost("KL mean, 10 million", kl, "1 million", mean, 12)
    cost("upper CVaR 95%, 1 million", timed(lambda: ours(million, cvar), 1), "the mean", mean, 5)
    lower = timed(lambda: ours(million, cvar, sense="min"), 1)
    cost("lower CVaR 95%, 1 million", lower, "the mean", mean, 30)
    cost(
        "five moments, 1 million",
        timed(lambda: with_five_moments(million), 1),
        "the mean",
        mean,
        20,
    )

    ball, radii = dro.KLBall(million, RADIUS), np.linspace(0.004, 0.2, 50)
    single = timed(lambda: dro.robust_bound(dro.Mean(), dro.KLBall(million, RADIUS)), 1)
    curve = timed(lambda: dro.sweep(dro.Mean(), ball, radii), 1)
    cost("50 radii, 1 million", curve, "one solve of both senses", single, 20)
