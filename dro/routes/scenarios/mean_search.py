"""A variance with a free mean, which is not convex: branch and bound on the mean."""

import functools
import heapq
import itertools
import math
from contextlib import suppress
from dataclasses import replace

from dro.checks import Sign
from dro.errors import EmptySetError, SolverError, UnsupportedError
from dro.objectives.expectation import Mean
from dro.oracle import Extremum, weakest
from dro.routes.request import Request
from dro.sets.base import replaced
from dro.sets.moments import Moments

MAX_INTERVALS = 400
TOL = 1e-7


def mean_search(request: Request, sign: Sign) -> Extremum | None:
    """Each range of means has a linear relaxation; each single mean gives true members."""
    whole = request.ambiguity
    facts = next((p for p in whole.parts if isinstance(p, Moments) and not p.is_linear), None)
    if facts is None:
        return None

    @functools.cache
    def solve(low: float, high: float) -> Extremum | None:
        inner = replaced(whole, facts, facts.relaxed(low, high))
        try:
            return request.solve(request.changed(ambiguity=inner), sign)
        except EmptySetError:
            return None

    order = itertools.count()
    heap: list[tuple[float, int, float, float, Extremum]] = []
    best: Extremum | None = None

    def offer(found: Extremum | None) -> None:
        nonlocal best
        if found is not None and (best is None or sign * (found.attained - best.attained) > 0):
            best = found

    def consider(low: float, high: float) -> None:
        if (found := solve(low, high)) is not None:
            heapq.heappush(heap, (-sign * found.bound, next(order), low, high, found))

    consider(*request.remembered("means", lambda: _mean_range(request, facts)))
    for _ in range(MAX_INTERVALS):
        if not heap:
            break
        _, _, low, high, outer = heap[0]
        tol = request.tol or max(outer.tol, TOL)
        model = outer.model() if outer.model else None
        if model is not None and facts.violation(model) <= 1e-9:
            offer(outer)
            break
        mean = low / 2 + high / 2 if model is None else min(max(model.mean(), low), high)
        with suppress(SolverError):  # a mean on the edge of the set; another range will do
            offer(solve(mean, mean))
        settled = best is not None and (
            best.attained == outer.bound
            or sign * (outer.bound - best.attained) <= max(tol * outer.scale / 2, 1.5 * outer.gap)
        )
        # A relaxation is tightest at its ends, so cut it where its own model lies.
        cut = min(max(mean, low + (high - low) / 16), high - (high - low) / 16)
        if settled or not low < cut < high:
            break
        heapq.heappop(heap)
        consider(low, cut)
        consider(cut, high)
    if not heap and best is None:
        raise EmptySetError
    if best is None:
        raise SolverError(f"The search over the mean found no member of {whole!r}.")
    leaves = [entry[-1] for entry in heap] or [best]
    outer = leaves[0]
    return replace(
        best,
        bound=sign * max(sign * outer.bound, sign * best.attained),
        dual=lambda: sign * max(sign * leaf.dual() for leaf in leaves),
        guarantee=weakest(*(leaf.guarantee for leaf in leaves)),
        tol=request.tol or max(outer.tol, TOL),
        promised=outer.promised,
        reason=outer.reason,
    )


def _mean_range(request: Request, facts: Moments) -> tuple[float, float]:
    """The means that the other constraints allow."""
    rest = replaced(request.ambiguity, facts, facts._with(std=(0.0, math.inf)))
    means = request.changed(objective=Mean(), ambiguity=rest, tol=None)
    low = max(request.solve(means, -1).bound, facts.mean[0])
    high = min(request.solve(means, 1).bound, facts.mean[1])
    bottom, top = facts.support
    if facts.std[0] > 0 and math.isfinite(top - bottom):  # the variance needs room on both sides
        middle, half = bottom / 2 + top / 2, top / 2 - bottom / 2
        reach = math.sqrt(max(half - facts.std[0], 0.0) * (half + facts.std[0]))
        low, high = (min(max(end, low), high) for end in (middle - reach, middle + reach))
    if not math.isfinite(high - low):
        raise UnsupportedError(
            f"{facts!r} limits the variance but leaves the mean unbounded. "
            "Give a range for the mean, or a bounded support."
        )
    return min(low, high), max(low, high)
