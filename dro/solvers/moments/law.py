"""From the columns that the master used to a law that a person would recognise."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dro.checks import Array
from dro.solvers.moments.columns import Columns, Tail
from dro.solvers.moments.units import Units

_UNNOTICED = 1e-10


class Atoms(NamedTuple):
    points: Array
    weights: Array


def presentable(
    atoms: Atoms,
    columns: Columns,
    solved: Units,
    stated: Units,
    tails: Sequence[Tail],
    free: Sequence[Sequence[int]],
) -> Atoms:
    """Merge split atoms, bring far ones in, and meet the constraints that `solved` left out."""
    if atoms.points.ndim == 1:
        atoms = _brought_in(_merged(atoms, columns, solved), columns, solved, tails)
    for group in reversed(free):
        for row in group:
            atoms = _repaired(atoms, columns, solved, stated, tails, row)
        # The groups before this one grow faster, and must not disturb it in turn.
        matrix, rows = solved.matrix.copy(), np.array(group) + 1
        matrix[rows] = stated.matrix[rows]
        solved = solved._replace(matrix=matrix)
    return atoms


def _merged(atoms: Atoms, columns: Columns, units: Units) -> Atoms:
    """The master straddles an optimal atom with two columns. One at their mean does as well."""
    order = np.argsort(atoms.points)
    points, weights = atoms.points[order].tolist(), atoms.weights[order].tolist()
    block = units.normalised(columns(atoms.points))
    allowed = 1e-8 * np.minimum(np.abs(block) @ (atoms.weights / block[-1]), 0.2) + 1e-15
    allowed[0] = 2e-9
    for k in range(len(points) - 2, -1, -1):
        (left, right), (first, second) = points[k : k + 2], weights[k : k + 2]
        middle = left + (right - left) * (second / (first + second))
        block = units.normalised(columns(np.array([left, right, middle])))
        change = block @ (np.array([first, second, -first - second]) / block[-1])
        close = right - left < 1e-3 * (abs(middle - columns.core[0]) + np.ptp(columns.core))
        if close and (np.abs(change) <= allowed).all():
            points[k : k + 2], weights[k : k + 2] = [middle], [first + second]
    return Atoms(np.array(points), np.array(weights))


def _brought_in(atoms: Atoms, columns: Columns, units: Units, tails: Sequence[Tail]) -> Atoms:
    points, weights = atoms.points.copy(), atoms.weights.copy()
    for tail in tails:
        way = np.sign(tail.path[-1] - tail.path[0])
        for k in np.flatnonzero(way * points > way * tail.path[0]):
            nearer = np.append(tail.path[way * tail.path < way * points[k]], points[k])
            block = units.normalised(columns(nearer))
            share = weights[k] / block[-1, -1]
            first = np.argmax(share * np.abs(block - block[:, -1:]).max(axis=0) < _UNNOTICED)
            points[k], weights[k] = nearer[first], share * block[-1, first]
    return Atoms(points, weights)


def _repaired(
    atoms: Atoms, columns: Columns, solved: Units, stated: Units, tails: Sequence[Tail], row: int
) -> Atoms:
    def heights(points: Array) -> Array:
        return np.asarray(stated.matrix[row + 1] @ (columns(points) - stated.offsets[:, None]))

    mean = float(heights(atoms.points) @ atoms.weights)
    miss = min(max(mean, stated.lower[row]), stated.upper[row]) - mean
    if miss == 0:
        return atoms
    path = np.concatenate([tail.path for tail in tails])
    path = path[heights(path) * np.sign(miss) > 0]
    masses = miss / heights(path)
    harm = masses / solved.normalised(columns(path))[-1]
    harmless = np.flatnonzero(harm < _UNNOTICED)
    at = harmless[harm[harmless].argmax()] if len(harmless) else harm.argmin()
    return Atoms(np.append(atoms.points, path[at]), np.append(atoms.weights, masses[at]))
