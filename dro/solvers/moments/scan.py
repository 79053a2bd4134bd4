"""The highest value of a function of one variable that may have kinks, jumps and gaps."""

import math
from collections.abc import Callable
from typing import NamedTuple

_GOLDEN = (3 - math.sqrt(5)) / 2
_PEAKS = 3


class Score(NamedTuple):
    """A value and its tolerance. In a gap, `miss` falls towards where the function is defined."""

    value: float
    atol: float = 0.0
    miss: float = 0.0
    final: bool = False

    @property
    def rank(self) -> tuple[float, float]:
        return self.value, -self.miss


def highest(
    function: Callable[[float], Score],
    points: list[float],
    start: float,
    xtol: float,
    refine: bool = True,
) -> float:
    """Scan sorted points from `start` outwards, then refine the best peaks among them.

    A `final` score ends the search. Without `refine`, it ends once any value is known.
    """
    scores: dict[float, Score] = {}
    for x in sorted(points, key=lambda x: abs(x - start)):
        scores[x] = function(x)
        if scores[x].final:
            return x
    padded = [points[0], *points, points[-1]]
    peaks = [
        (a, x, b)
        for a, x, b in zip(padded, points, padded[2:], strict=False)
        if all(scores[x].rank >= scores[y].rank or 0 < abs(y - x) < xtol for y in (a, b))
    ]
    for peak in sorted(peaks, key=lambda peak: scores[peak[1]].rank, reverse=True)[:_PEAKS]:
        if all(score.value == -math.inf for score in scores.values()) or (
            refine and scores[peak[1]].value > -math.inf
        ):
            _climb(function, scores, *peak, xtol)
    return max(scores, key=lambda x: scores[x].rank)


def _climb(
    function: Callable[[float], Score],
    scores: dict[float, Score],
    left: float,
    best: float,
    right: float,
    xtol: float,
) -> None:
    """Parabolic steps, with golden sections, which need only comparisons, where they are slow."""
    widths = [math.inf, math.inf]
    while right - left > 4 * xtol + 8 * math.ulp(best) and not scores[best].final:
        below, above, top = best - left, right - best, scores[best]
        wide = above if above > below else -below
        drops = top.value - scores[left].value, top.value - scores[right].value
        step = _GOLDEN * wide
        if min(below, above) < xtol:  # at an end or a jump, look just beside it
            step = math.copysign(max(abs(wide) / 100, xtol), wide)
        elif math.isfinite(sum(drops)):
            slopes = drops[0] / below, drops[1] / above
            if max(slopes[0] * above, slopes[1] * below) <= top.atol:
                return  # no concave function through these three rises by more
            if right - left < widths[-2] / 2:
                vertex = (slopes[0] * above - slopes[1] * below) / (2 * sum(slopes))
                # A step too short to change the value would not close the bracket.
                least = max(math.sqrt(top.atol * (right - left) / sum(slopes)) / 2, xtol)
                least = math.copysign(min(least, _GOLDEN * abs(wide)), wide)
                step = vertex if abs(vertex) > abs(least) else least
        widths.append(right - left)
        trial = best + step
        if not left < trial < right or trial == best:
            return
        scores[trial] = function(trial)
        if scores[trial].rank > top.rank:
            left, best, right = (best, trial, right) if step > 0 else (left, trial, best)
        else:
            left, right = (left, trial) if step > 0 else (trial, right)
