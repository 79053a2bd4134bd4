"""Column generation against a linear program on a grid of 100,000 points."""

import math

import numpy as np
import scipy.optimize

import dro
from benchmarks.harness import duration, report, speedup, timed

X = np.polynomial.Polynomial([0, 1])
MOMENTS = (1.0, 2.0, 6.0, 24.0)  # those of the exponential law
TOP, RETENTION = 20.0, 2.0


def ours(count, power=lambda k: X**k):
    facts = dro.Moments(support=(0, TOP))
    for k, moment in enumerate(MOMENTS[:count], start=1):
        facts &= dro.Moment(power(k), moment, moment)
    return dro.robust_bound(dro.stop_loss(RETENTION), facts, "max", method="column-generation")


def on_grid(count):
    """The interior-point method without presolve is several times quicker than the default."""
    x = np.linspace(0, TOP, 100_000)
    return -scipy.optimize.linprog(
        -np.maximum(x - RETENTION, 0),
        A_eq=x ** np.arange(count + 1)[:, None],
        b_eq=[1, *MOMENTS[:count]],
        method="highs-ipm",
        options={"presolve": False},
    ).fun


def main():
    for count in (2, 3, 4):
        peer = timed(lambda count=count: on_grid(count), budget=1.5)
        exact = timed(lambda count=count: ours(count), budget=0.3)
        searched = timed(lambda count=count: ours(count, lambda k: lambda x: x**k), budget=0.3)
        speedup(f"{count} moments", exact, "the grid", peer, target=10)
        speedup(f"{count} moments, as lambdas", searched, "the grid", peer, target=10)
        # Both laws are members, so the larger premium is the nearer to the maximum.
        inner, outer = exact.answer.bracket
        text = f"ours is within {outer - inner:.1e}, the grid {inner - peer.answer:.1e} short"
        report(f"{count} moments, accuracy", text, outer - inner <= inner - peer.answer)
    facts = dro.Moments(0, (None, 1)) & dro.Unimodal()
    for method in ("closed-form", "column-generation"):
        found = timed(lambda m=method: dro.robust_bound(dro.VaR(0.99), facts, "max", method=m), 1)
        error = abs(found.answer.value - math.sqrt(4 / (9 * 0.01) - 1))
        report(f"VaR with a free mode, {method}", f"{duration(found.seconds)}, error {error:.1e}")
