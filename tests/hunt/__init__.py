"""A hunt for confident wrong numbers: seeded random problems, each against a second method.

Run `python -m tests.hunt COUNT [FIRST_SEED] [KIND ...]`.
"""

import warnings
from collections import Counter
from functools import partial

import numpy as np

import dro
from tests.hunt import continuous, joint, scenarios
from tests.hunt.cases import Undecided

KINDS = {**scenarios.KINDS, **continuous.KINDS, **joint.KINDS}


def outcome(kind, seed):
    """One of "right", "refused" (an honest error), "undecided" and "wrong", and the details."""
    rng = np.random.default_rng([seed, *kind.encode()])
    try:
        case = KINDS[kind](rng)
    except Undecided as error:
        return "undecided", str(error)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            solve = case.solve or partial(
                dro.robust_bound, case.objective, case.ambiguity, case.sense
            )
            bound = solve(**case.options)
    except dro.EmptySetError as error:
        return "right" if case.truth is None else "wrong", f"{case}: {error}"
    except (dro.SolverError, dro.UnsupportedError) as error:
        return "refused", f"{case}: {error}"
    if case.truth is None:
        return "wrong", f"{case}: the set is empty, but got {bound!r}"
    low, high = case.truth
    if bound.bracket[1] < low - case.tolerance or bound.bracket[0] > high + case.tolerance:
        return "wrong", f"{case}: got {bound.bracket}"
    try:
        bound.verify()
    except dro.SolverError as error:
        return "wrong", f"{case}: {error}"
    return "right", ""


def hunt(count, first=0, kinds=None, log=print):
    kinds, tally = list(kinds or KINDS), Counter()
    for seed in range(first, first + count):
        kind = kinds[seed % len(kinds)]
        try:
            result, details = outcome(kind, seed)
        except Exception as error:
            result, details = "wrong", f"a traceback: {error!r}"
        tally[kind, result] += 1
        if result in ("wrong", "refused"):
            log(f"{result}: {kind} {seed}: {details}")
    return tally
