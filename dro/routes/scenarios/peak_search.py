"""A single peak, anywhere, on scenarios: the best over every place for it."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from dro.checks import Sign
from dro.errors import EmptySetError, UnsupportedError
from dro.oracle import Extremum, weakest
from dro.routes.request import Request
from dro.sets.base import replaced
from dro.sets.unimodal import Unimodal

MAX_PEAKS = 300


def peak_search(request: Request, sign: Sign) -> Extremum | None:
    whole = request.ambiguity
    shape = next((p for p in whole.parts if isinstance(p, Unimodal) and p.mode is None), None)
    if shape is None or whole.scenarios is None:
        return None
    peaks = np.unique(whole.scenarios.per_scenario("values", None))
    if len(peaks) > MAX_PEAKS:
        raise UnsupportedError(
            f"Unimodal() tries each of at most {MAX_PEAKS} distinct values as the mode, not "
            f"{len(peaks):,}. Give the mode, as in Unimodal(mode=0), or use fewer values."
        )
    found = []
    for peak in peaks.tolist():
        with suppress(EmptySetError):
            fixed = replaced(whole, shape, Unimodal(peak))
            found.append(request.solve(request.changed(ambiguity=fixed), sign))
    if not found:
        raise EmptySetError
    return replace(
        max(found, key=lambda each: sign * each.attained),
        bound=sign * max(sign * each.bound for each in found),
        dual=lambda: sign * max(sign * each.dual() for each in found),
        guarantee=weakest(*(each.guarantee for each in found)),
        promised=all(each.promised for each in found),
    )
