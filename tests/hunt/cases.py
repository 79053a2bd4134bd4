"""Awkward random inputs."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linprog

import dro

SIGNS = {"max": 1, "min": -1}


class Undecided(Exception):
    """The second method gave no answer."""


@dataclass
class Case:
    """`truth` is a range that holds the answer by the second method; None for an empty set."""

    objective: Any
    ambiguity: Any
    sense: str
    truth: tuple[float, float] | None
    tolerance: float
    options: dict = field(default_factory=dict)
    solve: Any = field(default=None, repr=False)  # in place of robust_bound


def pick(rng, options):
    options = list(options)
    return options[rng.integers(len(options))]


def values(rng, size):
    """Light tails, heavy tails, ties or an outlier."""
    kind = rng.integers(5)
    if kind == 0:
        return rng.normal(size=size)
    if kind == 1:
        return rng.pareto(pick(rng, [0.7, 1.5, 3]), size)
    if kind == 2:
        return rng.integers(-2, 4, size).astype(float)
    if kind == 3:
        return rng.lognormal(size=size) * (rng.random(size) < 0.6)
    return np.append(rng.random(size - 1), pick(rng, [-1e3, 30, 1e3]))


def probabilities(rng, size, rare=(0, 1e-300, 1e-30, 1e-12, 1e-6)):
    """Equal or uneven, some of them rare or zero."""
    kind = rng.integers(4)
    weights = np.ones(size) if kind == 0 else rng.dirichlet(np.ones(size)) + 0.02 / size
    if kind >= 2:
        chosen = rng.permutation(size)[: rng.integers(1, size // 2 + 1)]
        weights[chosen] = rng.choice(rare, len(chosen))
    return weights / weights.sum()


def units(rng):
    scale = pick(rng, [1.0, 1e-9, 1e-3, 1e7, 1e12])
    return scale, scale * pick(rng, [0, 0, -5, 1e4])


def as_given(rng, x, p):
    """The model as a user might pass it, and the float64 values that this stands for."""
    kind = rng.integers(5)
    if kind == 0:
        x = x.astype("float32")
    elif kind == 1 and 10 < np.abs(x).max() < 1e15:
        x = x.round().astype("int64")
    elif kind == 2:
        labels = [f"year {k}" for k in range(len(x))]
        shuffled = pd.Series(p, labels).sample(frac=1, random_state=rng)
        return dro.Discrete(pd.Series(x, labels), shuffled), x
    return dro.Discrete(x, p), x.astype(float)


def linear_program(heights, rows):
    """The largest mean under (row, lower, upper) limits; None if no probabilities meet them."""
    sides = [(1.0 * row, high) for row, _, high in rows if high < np.inf]
    sides += [(-1.0 * row, -low) for row, low, _ in rows if low > -np.inf]
    matrix, limits = zip(*sides, (np.zeros(len(heights)), 0), strict=True)
    tight = {
        "primal_feasibility_tolerance": 1e-10,
        "dual_feasibility_tolerance": 1e-10,
        "presolve": False,
    }
    result = linprog(-1.0 * heights, matrix, limits, [np.ones(len(heights))], [1], options=tight)
    if result.status not in (0, 2):
        raise Undecided(result.message)
    return None if result.status == 2 else -result.fun


def rounding(x):
    return 64 * np.spacing(np.abs(x).max())
