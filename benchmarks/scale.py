"""Scenarios beyond memory on a local two-worker Dask cluster, and a book of contracts."""

import re
import resource
from pathlib import Path

import numpy as np

import dro
from benchmarks.harness import duration, installed, report, speedup, timed

SIZE, CHUNK = 1_000_000_000, 4_000_000


def peak_bytes():
    """This process's largest resident size. On Linux, `getrusage` would count its parent's too."""
    if (status := Path("/proc/self/status")).exists():
        return 1024 * int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # in bytes on macOS


def billion():
    import dask.array as da
    from distributed import Client, LocalCluster
    from scipy import stats

    from dro.solvers.lazy import DaskBlocks

    passes, reduce = [], DaskBlocks.reduce
    DaskBlocks.reduce = lambda *args, **kwargs: passes.append(1) or reduce(*args, **kwargs)
    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": "1GB"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        losses = da.random.default_rng(0).standard_exponential(SIZE, chunks=CHUNK)
        once = timed(lambda: losses.sum().compute(), most=1)
        for objective in (dro.Mean(), dro.CVaR(0.99)):
            passes.clear()
            run = timed(
                lambda o=objective: dro.robust_bound(o, dro.KLBall(losses, 0.001), "max").value,
                most=1,
            )
            exact = dro.robust_bound(objective, dro.KLBall(stats.expon(), 0.001), "max").value
            peak = max(client.run(peak_bytes).values())
            report(
                f"{objective}, 1 billion",
                f"{duration(run.seconds)} in {len(passes)} passes, "
                f"{run.seconds / once.seconds:.2g} times generating and summing them; "
                f"{peak / 1e6:.0f} MB a worker; "
                f"{abs(run.answer / exact - 1):.1e} from the sampled law",
                peak < 1e9,
            )
    DaskBlocks.reduce = reduce


def book(contracts, size):
    claims = np.random.default_rng(0).lognormal(size=size)
    layers = [lambda x, a=a: np.clip(x - a, 0, 5) for a in np.linspace(0, 10, contracts)]
    ball = dro.KLBall(claims, 0.01)
    ours = timed(lambda: dro.bound_each(dro.Mean(), ball, layers).upper.sum(), 6)
    loop = timed(lambda: sum(dro.robust_bound(layer, ball).upper.value for layer in layers), 6)
    speedup(f"{contracts:,} contracts on {size:,} scenarios", ours, "a loop", loop)


def main():
    book(1000, 100_000)
    book(200, 500_000)
    if installed("distributed"):
        billion()
