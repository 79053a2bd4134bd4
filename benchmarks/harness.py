"""Timing, memory and reporting, shared by all the benchmarks."""

import importlib.util
import time
import tracemalloc
from typing import Any, NamedTuple


class Timed(NamedTuple):
    seconds: float
    answer: Any


def timed(run, budget=2.0, most=2000):
    """The best time of as many runs as fit in the budget, and the answer."""
    best, spent, runs = float("inf"), 0.0, 0
    while runs < most and spent < budget:
        start = time.perf_counter()
        answer = run()
        elapsed = time.perf_counter() - start
        best, spent, runs = min(best, elapsed), spent + elapsed, runs + 1
    return Timed(best, answer)


def peak_memory(run):
    """The most bytes that Python and numpy held at once during a run, beyond those before it."""
    tracemalloc.start()
    try:
        run()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def installed(package):
    found = importlib.util.find_spec(package) is not None
    if not found:
        print(f"  skipped: {package} is not installed")
    return found


def duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"


def report(case, text, met=None):
    verdict = "" if met is None else "  [met]" if met else "  [MISSED]"
    print(f"  {case}: {text}{verdict}", flush=True)


def speedup(case, ours, peer_name, peer, target=None):
    """Report how many times faster we are than a peer, and how far apart the answers are."""
    ratio = peer.seconds / ours.seconds
    apart = abs(float(ours.answer) - float(peer.answer)) / max(abs(float(peer.answer)), 1e-300)
    text = (
        f"{duration(ours.seconds)} against {duration(peer.seconds)} for {peer_name}, "
        f"{ratio:.3g} times faster{f' (target {target:g})' if target else ''}; "
        f"answers differ by {apart:.1e}"
    )
    report(case, text, None if target is None else ratio >= target)


def cost(case, ours, unit_name, unit, limit=None):
    """Report our time as a multiple of another."""
    ratio = ours.seconds / unit.seconds
    text = f"{duration(ours.seconds)}, {ratio:.3g} times {unit_name}"
    report(case, text + (f" (limit {limit:g})" if limit else ""), limit and ratio <= limit)
