"""Known marginals: scaling against cvxpy, and rearrangement against its package on PyPI."""

import cvxpy as cp
import numpy as np
from scipy import stats

import dro
from benchmarks.harness import duration, installed, peak_memory, report, speedup, timed
from dro.solvers.rearrangement import rearrange, row_sums
from problems.joint_life import first_death


def by_hand(life, radius):
    p = np.outer(life.probs, life.probs)
    payoff = np.exp(-0.05 * np.minimum.outer(life.values, life.values))
    q = cp.Variable(p.shape, nonneg=True)
    inside = [
        cp.sum(cp.rel_entr(q, p)) <= radius,
        q.sum(axis=0) == life.probs,
        q.sum(axis=1) == life.probs,
    ]
    return cp.Problem(cp.Maximize(cp.sum(cp.multiply(payoff, q))), inside).solve("CLARABEL")


def worst_mean(loss, joint, radius):
    return dro.robust_bound(loss, dro.CopulaBall(joint, radius), "max").value


def different_risks(count):
    shapes = np.linspace(0, 1, count)
    return [stats.lomax(1.5 + s) if k % 2 else stats.lognorm(1 + s) for k, s in enumerate(shapes)]


def joint_life():
    life = dro.datasets.irs_lifetime()
    ours = timed(lambda: worst_mean(first_death, dro.independent(life, life), 0.013), 0.5)
    try:
        speedup("100 x 100 joint life", ours, "cvxpy", timed(lambda: by_hand(life, 0.013)), 30)
    except cp.SolverError:
        report("100 x 100 joint life", f"{duration(ours.seconds)}; Clarabel failed")

    joint = dro.independent(*[dro.discretize(stats.gompertz(1e-3, scale=10), 1000)] * 2)
    seconds = timed(lambda: worst_mean(first_death, joint, 0.013), 0.5).seconds
    peak = peak_memory(lambda: worst_mean(first_death, joint, 0.013))
    copies = peak / (joint.values.nbytes + joint.probs.nbytes)
    text = f"{duration(seconds)}, {peak / 1e6:.0f} MB, {copies:.1f} copies of the grid"
    report("1,000 x 1,000", text, copies <= 5)


def rearrangement(name, laws, size):
    """The algorithms alone, on the same matrix of quantiles beyond 99%."""
    from rearrangement_algorithm import basic_rearrange

    columns = np.array([law.isf(0.01 * np.arange(1, size + 1) / size) for law in laws])
    ours = timed(lambda: row_sums(columns, rearrange(columns)).min(), 0.5)
    matrix = columns.T[::-1].copy()
    peer = timed(lambda: basic_rearrange(matrix, np.min, is_sorted=True).sum(axis=1).min(), 0.5)
    speedup(f"{len(laws)} {name} risks x {size:,}", ours, "rearrangement-algorithm", peer, 5)


def main():
    joint_life()
    if installed("rearrangement_algorithm"):
        for count, size in (8, 100_000), (56, 10_000):
            rearrangement("lomax", [stats.lomax(2)] * count, size)
            rearrangement("different", different_risks(count), size)
    risks = dro.Marginals(different_risks(500))
    seconds, worst = timed(lambda: dro.robust_bound(dro.VaR(0.99), risks, "max"), 0.5)
    width = 1 - worst.bracket[0] / worst.bracket[1]
    report("worst VaR of 500 different risks", f"{duration(seconds)}, bracket {width:.2%} wide")
