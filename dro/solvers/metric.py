"""The Hessian of a function that shows only its gradients."""

from typing import Any

import numpy as np
import scipy

from dro.checks import Array


class Metric:
    """A BFGS estimate, kept in units of the variables' sizes.

    It starts from a guess at the shape, and takes its magnitude from the first step.
    """

    def __init__(self, shape: Array, sizes: Array) -> None:
        shape = shape * sizes * sizes[:, None]
        self.matrix = shape / (shape.diagonal().mean() or 1.0) + 1e-3 * np.eye(len(sizes))
        self.sizes, self.is_sized, self.last_step = sizes, False, 1.0

    def learn(self, step: Array, change: Array) -> None:
        """Take in the change in the gradient over a step."""
        step, change = step / self.sizes, change * self.sizes
        self.last_step, bend = float(np.abs(step).max()), step @ change
        if not bend > 1e-6 * np.linalg.norm(step) * np.linalg.norm(change):
            if self.last_step and self.matrix.max() > 1e-100:
                self.matrix /= 4  # the function is straight here, so longer steps are safe
            return
        if not self.is_sized:
            self.matrix, self.is_sized = self.matrix * (bend / (step @ self.matrix @ step)), True
        pushed = self.matrix @ step
        self.matrix += np.outer(change, change / bend) - np.outer(pushed, pushed / (step @ pushed))
        self.matrix += 1e-9 * self.matrix.diagonal().max() * np.eye(len(step))

    def spread_over(self, columns: Array, sizes: Array) -> Any:
        """The upper triangle for all the variables, of which the others barely count."""
        i, j = np.triu_indices(len(columns))
        others = np.setdiff1d(np.arange(len(sizes)), columns)
        faint = 1e-6 * self.matrix.diagonal().mean() / sizes[others] ** 2
        entries = np.append(self.matrix[i, j] / (self.sizes[i] * self.sizes[j]), faint)
        ends = np.sort([np.append(columns[i], others), np.append(columns[j], others)], axis=0)
        return scipy.sparse.csc_array((entries, ends), shape=(len(sizes),) * 2)
