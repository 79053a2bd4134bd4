"""Reading a loss as a piecewise-linear function of the values, so that the values can move."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from dro import checks
from dro.analytic.piecewise import Piecewise, exact_form
from dro.checks import Array
from dro.distributions import Discrete, Loss
from dro.errors import InputError, UnsupportedError
from dro.objectives.pieces import NotPiecewise, Pieces, joined, total, traced


def pieces_of(loss: Loss, sample: Discrete, symbolic: bool = False) -> Pieces:
    """The loss anywhere, given typical values.

    Parameters
    ----------
    symbolic
        Whether cvxpy variables stay as they are, or are taken at their present values.
    """
    if isinstance(loss, Pieces):
        return loss
    points = sample.values.reshape(len(sample), -1)
    try:
        if loss is None:
            return Pieces.plane(np.ones(points.shape[1]), 0.0)
        if checks.is_expression(loss):
            return _Reader(points, symbolic).read(per_scenario(loss, len(sample)))
        if (exact := exact_form(loss)) is not None:
            return _of_piecewise(exact, points.shape[1])
        if callable(loss):
            return _of_function(loss, sample, symbolic)
        slope, intercept = _fitted(sample.per_scenario("loss", loss), points)
        if not slope.any():
            raise NotPiecewise("a constant array does not say what it is elsewhere")
        return Pieces.plane(slope, float(intercept))
    except NotPiecewise as error:
        raise UnsupportedError(
            "Off the scenarios, the loss must be piecewise linear in the values: a function or "
            f"cvxpy expression made of sums, multiples, maximum, minimum and abs. But {error}. "
            "A set on scenarios, such as WassersteinBall(..., support='scenarios'), takes any loss."
        ) from None


def called(function: Callable[[Array], Any], values: Array) -> Any:
    """What a loss function returns, which may be a cvxpy expression."""
    try:
        with np.errstate(all="ignore"):
            result = function(checks.read_only(values))
    except (TypeError, ValueError, IndexError, KeyError, AttributeError) as error:
        raise InputError(
            f"loss must be a vectorised function, but on a numpy array of shape {values.shape} "
            f"it raised {type(error).__name__}: {error}"
        ) from error
    return per_scenario(result, len(values)) if checks.is_expression(result) else result


def per_scenario(loss: Any, count: int) -> Any:
    """A cvxpy loss as a vector."""
    if loss.shape not in ((count,), (count, 1)) or loss.is_complex():
        raise InputError(
            f"loss must have one real entry for each of the {count} scenarios, "
            f"not shape {loss.shape}."
        )
    return loss if loss.ndim == 1 else loss[:, 0]


def _lines_of(function: Piecewise) -> tuple[Array, Array]:
    """The intercepts and slopes of its pieces, which must be straight and meet."""
    if any(any(piece.coefficients[2:]) for piece in function.pieces):
        raise NotPiecewise("one of its pieces is curved")
    table = np.array([[*piece.about(0.0), 0.0][:2] for piece in function.pieces])
    (intercepts, slopes), knots = table.T, np.array(function.knots)
    sizes = np.abs(table)[:-1] + np.abs(table)[1:]
    jumps = np.abs(np.diff(slopes) * knots + np.diff(intercepts))
    if (broken := jumps > 1e-13 * (sizes[:, 0] + sizes[:, 1] * np.abs(knots))).any():
        raise NotPiecewise(f"it jumps at {knots[broken][0]:g}")
    return intercepts, slopes


def _of_piecewise(function: Piecewise, width: int) -> Pieces:
    """One plane a piece, in the row sum."""
    intercepts, slopes = _lines_of(function)
    turns = np.diff(slopes)
    bend = 1 if (turns >= 0).all() else -1 if (turns <= 0).all() else None
    planes = [(np.full(width, a), float(b)) for a, b in zip(slopes, intercepts, strict=True)]
    return joined(planes, bend, function)


def _of_function(function: Callable[[Array], Any], sample: Discrete, symbolic: bool) -> Pieces:
    values = sample.values[:: max(len(sample) // 200, 1)]
    # Points all around the sample show the slope in directions in which it does not vary.
    width = 30 * (np.ptp(sample.values, axis=0) + np.abs(values).mean(axis=0))
    noise = np.random.default_rng(0).uniform(-1, 1, (2 * values[0].size + 8, *values.shape[1:]))
    probes = np.concatenate([values, values[0] + np.where(width > 0, width, 1.0) * noise])
    result = called(function, probes)
    if checks.is_expression(result):
        return _Reader(probes.reshape(len(probes), -1), symbolic).read(result)
    pieces, direct = traced(function, values.shape[1:]), checks.real_array("loss", result).ravel()
    if direct.shape != (len(probes),) or not (
        np.abs(pieces(probes) - direct).max() <= 1e-10 * np.abs(direct).max()
    ):
        raise NotPiecewise("its value in one scenario depends on the others")
    return pieces


class _Reader:
    """Walks a cvxpy vector whose data are affine in the rows of `points`."""

    def __init__(self, points: Array, symbolic: bool) -> None:
        self.points, self.symbolic = points, symbolic

    def read(self, node: Any) -> Pieces:
        kind, args = type(node).__name__, node.args
        if (scalar := self._scalar(node)) is not None:
            return Pieces.plane(np.zeros(self.points.shape[1]), scalar)
        if node.shape != (len(self.points),):
            raise NotPiecewise(f"it holds a term of shape {node.shape}")
        if kind == "AddExpression":
            return total([self.read(arg) for arg in args])
        if kind == "NegExpression":
            return -self.read(args[0])
        if kind == "abs":
            return abs(self.read(args[0]))
        if kind in ("maximum", "minimum"):
            join = Pieces.larger if kind == "maximum" else Pieces.smaller
            return functools.reduce(join, map(self.read, args))
        if kind == "DivExpression" and (divisor := self._scalar(args[1])) is not None:
            return self._scaled(self.read(args[0]), 1 / divisor)
        if kind == "multiply":
            for factor, other in (args, args[::-1]):
                if (scalar := self._scalar(factor)) is not None:
                    return self._scaled(self.read(other), scalar)
        if kind == "MulExpression":
            matrix, vector = args if args[0].ndim == 2 else (args[1].T, args[0])
            if _is_data(matrix):
                slopes, intercepts = _fitted(matrix.value, self.points)
                vector = self._kept(vector)
                return Pieces.plane(slopes @ vector, intercepts @ vector)
        if _is_data(node) and not args:
            slope, intercept = _fitted(node.value, self.points)
            return Pieces.plane(slope, float(intercept))
        raise NotPiecewise(f"it applies {kind} to them")

    def _scalar(self, node: Any) -> Any:
        """What every entry of the node equals, if that is plain from its form."""
        if type(node).__name__ in ("Promote", "broadcast_to") and node.args[0].size == 1:
            node = node.args[0]
        elif node.size > 1 or (node.ndim and len(self.points) == 1):
            return None
        kept = self._kept(node[(0,) * node.ndim] if node.ndim else node)
        return kept if checks.is_expression(kept) else float(kept)

    def _kept(self, node: Any) -> Any:
        if self.symbolic and not _is_data(node):
            return node
        if node.value is None:
            raise InputError(
                "loss depends on cvxpy variables that have no value yet. To choose them, "
                "use dro.minimize or dro.worst_case."
            )
        return np.array(node.value, dtype=float)

    def _scaled(self, pieces: Pieces, factor: Any) -> Pieces:
        if not checks.is_expression(factor):
            return pieces * float(factor)
        sign = 1 if factor.is_nonneg() else -1 if factor.is_nonpos() else None
        bend = pieces.bend and sign and pieces.bend * sign
        planes = tuple((factor * a, factor * b) for a, b in pieces.planes)
        return Pieces(planes, 0 if pieces.bend == 0 else bend, pieces.at)


def _is_data(node: Any) -> bool:
    return not (node.variables() or node.parameters())


def _fitted(data: Any, points: Array) -> tuple[Array, Array]:
    """Slopes and intercepts with data = points @ slopes + intercepts."""
    data = data.toarray() if hasattr(data, "toarray") else data
    (count, width), shape = points.shape, data.shape[1:]
    table = data.reshape(count, -1)
    if table.shape == points.shape and points[0].any():
        largest = np.abs(points[0]).argmax()
        factor, rows = table[0, largest] / points[0, largest], range(0, count, 4096)
        if all(_same(table[k : k + 4096], factor * points[k : k + 4096]) for k in rows):
            return factor * np.eye(width).reshape(width, *shape), np.zeros(shape)
    if count > 1 and (table == table[0]).all():
        return np.zeros((width, *shape)), data[0]
    centre, spread = points.mean(axis=0), np.ptp(points, axis=0)
    design = np.column_stack([(points - centre) / np.where(spread > 0, spread, 1), np.ones(count)])
    fit, _, rank, _ = np.linalg.lstsq(design, table - table[0], rcond=1e-7)
    if rank <= width or count < width + 2 or len(np.unique(design[:, 0] + design.sum(1))) <= rank:
        raise NotPiecewise("these scenarios are too few to show its slopes, so give a function")
    noise = 1e-13 * (np.abs(table).max(axis=0) + np.abs(centre / spread) @ np.abs(fit[:-1]))
    if (np.abs(design @ fit + table[0] - table) > 10 * noise).any():
        raise NotPiecewise("it holds an array that is not linear in them")
    slopes = np.where(np.abs(fit[:-1]) > noise / 10, fit[:-1], 0.0) / spread[:, None]
    intercepts = fit[-1] + table[0] - centre @ slopes
    intercepts[np.abs(intercepts) <= noise / 10] = 0.0
    return slopes.reshape(width, *shape), intercepts.reshape(shape)


def _same(a: Array, b: Array) -> bool:
    return np.array_equal(a, b) or np.allclose(a, b, rtol=1e-14, atol=0)
