"""Zero-sum matrix games."""

import numpy as np
import scipy

from dro.checks import Array
from dro.errors import SolverError


def solve_game(payoffs: Array) -> tuple[Array, Array]:
    """Mixed strategies for the row player, who minimises, and the column player."""
    rows, columns = payoffs.shape
    # The entries near the value decide the game, so centre on them and magnify them.
    floor, ceiling = payoffs.min(axis=0).max(), payoffs.max(axis=1).min()
    unit = max(ceiling - floor, 1e-6 * np.ptp(payoffs)) or 1.0
    result = scipy.optimize.linprog(
        np.append(np.zeros(columns), -1.0),
        A_ub=np.column_stack([(floor - payoffs) / unit, np.ones(rows)]),
        b_ub=np.zeros(rows),
        A_eq=[np.append(np.ones(columns), 0.0)],
        b_eq=[1.0],
        bounds=[(0, None)] * columns + [(None, None)],
    )
    if result.status != 0:
        raise SolverError("A small linear program failed.", [f"HiGHS: {result.message}"])
    row_mix, column_mix = np.maximum(-result.ineqlin.marginals, 0), np.maximum(result.x[:-1], 0)
    return row_mix / row_mix.sum(), column_mix / column_mix.sum()
