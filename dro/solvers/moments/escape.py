"""What a vanishing probability can do far out in a tail."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dro.checks import Array
from dro.solvers.moments.columns import Tail


class Escape(NamedTuple):
    """Whether the maximum is infinite; and groups of constraints that cost nothing to meet.

    A constraint is free when its function outgrows all the others in the direction that it
    needs. Left in, it would hide them from the master's tolerances. The fastest group is first.
    """

    unbounded: bool
    free: tuple[tuple[int, ...], ...]


def escape(tails: Sequence[Tail], lower: Array, upper: Array) -> Escape:
    """Constraints are numbered from 0, although each tail lists the objective before them."""
    binding = np.ones(len(lower) + 1, dtype=bool)
    free: list[tuple[int, ...]] = []

    def is_slack(move: Array) -> bool:
        return not (
            ((move[1:] > 0) & (upper < np.inf)) | ((move[1:] < 0) & (lower > -np.inf))
        ).any()

    while True:
        rays = []
        for tail in tails:
            top = tail.ranks[binding].max()
            if top > 0:
                rays.append(np.where(binding & (tail.ranks == top), tail.leads, 0.0))
        moves = [(ray, np.abs(ray)) for ray in rays]
        for one, other in itertools.combinations(rays, 2):
            for k in np.flatnonzero(np.sign(one[1:]) * np.sign(other[1:]) < 0) + 1:
                a, b = one / abs(one[k]), other / abs(other[k])
                moves.append((a + b, np.abs(a) + np.abs(b)))
        group: Array = np.empty(0, dtype=int)
        for total, size in moves:
            move = np.where(np.abs(total) > 1e-11 * size, total, 0.0)
            if not is_slack(move):
                continue
            if move[0] > 0:
                return Escape(True, ())
            rows = np.flatnonzero(size[1:])
            if size[0] == 0 and len(rows) and (len(rows) == 1 or move[1:][rows].all()):
                group = rows
        if len(group) == 0:
            return Escape(False, tuple(free))
        free.append(tuple(group.tolist()))
        binding[group + 1] = False
