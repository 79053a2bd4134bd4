"""Searches over scenarios for objectives that are concave in the probabilities."""

from dataclasses import replace

import numpy as np
import scipy

from dro.checks import Array
from dro.errors import SolverError, UnsupportedError
from dro.objectives.base import Objective, Tangent
from dro.oracle import Extremum, Oracle, ScenarioOracle, probs_of
from dro.solvers.game import solve_game

MAX_ROUNDS = 300
_REMEMBERED = 25
"""Rounds for which an unused member or majorant stays in the game."""


def on_scenarios(objective: Objective, oracle: Oracle) -> ScenarioOracle:
    if not isinstance(oracle, ScenarioOracle):
        raise UnsupportedError(
            f"{objective!r} needs a set on scenarios in memory. Use dro.discretize on a scipy "
            "baseline, or list the possible values as Moments(support=values). Mean, "
            "Exceedance, VaR and CVaR work as they are."
        )
    return oracle


def largest(tangent: Tangent, oracle: ScenarioOracle, atol: float) -> Extremum:
    """The global maximum, as a game between members of the set and linear majorants.

    The best mixture of the members found so far gives the attained side. Any mixture of
    majorants is a majorant, so the oracle's answer to it gives the other.
    """
    q = probs_of(oracle.maximize_array(tangent(oracle.scenarios.probs), atol))
    members, majorants = {0: q}, {0: tangent(q)}
    member_used, majorant_used = {0: 0}, {0: 0}
    value, best, heights = float(q @ majorants[0]), None, majorants[0]
    for turn in range(1, MAX_ROUNDS):
        # The tangent at the best member closes a smooth gap; the game's mixture gets past kinks.
        for key, asked in ((2 * turn, heights), (2 * turn + 1, tangent(q))):
            found = oracle.maximize_array(asked, atol / 2)
            best = found if best is None or found.bound < best.bound else best
            members[key] = probs_of(found)
            q, value = _best_between(tangent, q, members[key])
            majorants[key] = tangent(q)
            member_used[key] = majorant_used[key] = turn
            if best.bound - value <= max(atol, 1.5 * best.gap):
                break
        else:
            members[0] = q
            rows, columns = np.array(list(majorants.values())), np.array(list(members.values()))
            row_mix, column_mix = solve_game(rows @ columns.T)
            heights, mixed = row_mix @ rows, column_mix @ columns
            for pool, used, shares in (
                (majorants, majorant_used, row_mix),
                (members, member_used, column_mix),
            ):
                used.update({key: turn for key, share in zip(pool, shares, strict=True) if share})
                for key in [key for key in pool if key and used[key] < turn - _REMEMBERED]:
                    del pool[key]
            majorants[-turn], majorant_used[-turn] = tangent(mixed), turn
            q, value = _best_between(tangent, q, mixed)
            continue
        break
    assert best is not None
    model = oracle.scenarios.reweighted(q)
    return replace(best, attained=min(value, best.bound), model=lambda: model, expect=None)


def descend(tangent: Tangent, oracle: ScenarioOracle, starts: list[Array], atol: float) -> Array:
    """A local minimum: from each start, minimise the tangent until that stops helping."""
    ends = []
    for q in starts:
        value = float(q @ tangent(q))
        for _ in range(100):
            try:
                trial = probs_of(oracle.maximize_array(-tangent(q), atol))
            except SolverError:
                break  # a steep tangent defeated the solvers, and q is a member all the same
            trial_value = float(trial @ tangent(trial))
            if trial_value >= value - atol / 100:
                break
            q, value = trial, trial_value
        ends.append((value, q))
    return min(ends, key=lambda end: end[0])[1]


def _best_between(tangent: Tangent, start: Array, end: Array) -> tuple[Array, float]:
    def point(share: float) -> Array:
        return (1 - share) * start + share * end

    def slope(share: float) -> float:
        return float((end - start) @ tangent(point(share)))

    share = 1.0 if slope(1.0) >= 0 else 0.0
    if share == 0 and slope(0.0) > 0:
        share = scipy.optimize.brentq(slope, 0.0, 1.0, xtol=1e-9, disp=False)
    return max(((q, float(q @ tangent(q))) for q in (point(share), start)), key=lambda e: e[1])
