"""Robust portfolios against skfolio, Riskfolio-Lib and RSOME, and at a million scenarios.

A peer's answer is the worst case of the weights that it returns.
"""

import json
import os
import subprocess
import tempfile
from pathlib import Path

import cvxpy as cp
import numpy as np

import dro
from benchmarks.harness import Timed, duration, peak_memory, report, speedup, timed
from problems.portfolio import simulated_returns


def kl(radius):
    return lambda returns, loss: (dro.Mean(loss), dro.KLBall(returns, radius))


def wasserstein(support):
    return lambda returns, loss: (
        dro.Mean(loss) + dro.CVaR(0.95, loss),
        dro.WassersteinBall(returns, 0.002, support=support),
    )


def kl_cvar(returns, loss):
    return dro.CVaR(0.95, loss), dro.KLBall(returns, 0.05)


EVAR, FLOORED = kl(-np.log(0.05)), wasserstein((-1, None))  # skfolio keeps returns above -1
CASES = [
    # label, problem, size, the peer's function, the seconds it may take, our target
    ("least EVaR", EVAR, (10_000, 50), "skfolio_evar", 30, 20),
    ("least EVaR", EVAR, (10_000, 50), "riskfolio_evar", 30, None),
    ("Wasserstein mean-CVaR", FLOORED, (400, 20), "skfolio_wasserstein", 20, None),
    ("Wasserstein mean-CVaR", FLOORED, (2000, 20), "skfolio_wasserstein", 120, 100),
    ("Wasserstein mean-CVaR", wasserstein(None), (100, 10), "rsome_wasserstein", 25, None),
    ("worst mean in a KL ball", kl(0.05), (500, 20), "rsome_kl", 15, None),
]


def ours(problem, returns):
    x = cp.Variable(returns.shape[1], nonneg=True)
    return dro.minimize(*problem(returns, returns @ -x), [cp.sum(x) == 1])


def compare(python, label, problem, size, peer, cap, target):
    returns, case = simulated_returns(*size), f"{label}, {size[0]:,} x {size[1]}"
    own, name = timed(lambda: ours(problem, returns), budget=1.5), peer.split("_")[0]
    if python is None:
        return report(case, duration(own.seconds))
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder) / "returns.npy", returns)
        command = [python, str(Path(__file__).parent / "peers" / "portfolios.py"), peer, str(path)]
        try:
            done = subprocess.run(command, capture_output=True, text=True, timeout=cap, check=False)
        except subprocess.TimeoutExpired:
            ratio = (cap - 5) / own.seconds  # less an allowance for its imports
            text = f"{duration(own.seconds)}; {name} was stopped after {cap} s, so over {ratio:.3g}"
            return report(case, f"{text} times faster", target and ratio >= target)
    if done.returncode:
        reason = done.stderr.strip().splitlines()[-1]
        return report(case, f"{duration(own.seconds)}; {name} failed: {reason}")
    seconds, weights = json.loads(done.stdout.splitlines()[-1])
    answer = dro.robust_bound(*problem(returns, -returns @ weights), "max").value
    return speedup(case, own, name, Timed(seconds, answer), target)


def at_a_million():
    returns, runs = simulated_returns(1_000_000, 50), []
    extra = peak_memory(lambda: runs.append(timed(lambda: ours(kl_cvar, returns), most=1)))
    (low, high), copies = runs[0].answer.bracket, 1 + extra / returns.nbytes
    text = (
        f"{duration(runs[0].seconds)}, to {(high - low) / high:.1e} (target 1e-6), "
        f"in {copies:.2f} copies of the data with its own and cvxpy's (limit 3)"
    )
    report("KL-robust CVaR, 1,000,000 x 50", text, high - low <= 1e-6 * high and copies <= 3)


def main():
    python = os.environ.get("DRO_PEER_PYTHON")
    if python is None:
        print("  peers skipped: set DRO_PEER_PYTHON to an interpreter with benchmarks/peers.txt")
    for case in CASES:
        compare(python, *case)
    at_a_million()
