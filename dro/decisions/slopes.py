"""Values and subgradients of a cvxpy loss, without compiling it or copying its data."""

import copy
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import scipy

from dro.checks import Array
from dro.errors import InputError, UnsupportedError


class NoSlope(Exception):
    """The expression has no finite value or no subgradient at the point."""


class Tape:
    """Reverse-mode differentiation of cvxpy expressions, at one point after another.

    A constant matrix is used where it lies. Any other atom is asked for its own Jacobian.
    Entries are in cvxpy's order, column by column.
    """

    def __init__(self, variables: Sequence[Any]) -> None:
        ends = np.cumsum([0, *(variable.size for variable in variables)])
        self.size = int(ends[-1])
        self._places = {v.id: slice(ends[k], ends[k + 1]) for k, v in enumerate(variables)}
        self.point = np.zeros(self.size)
        # Each entry holds its node too, so that no other node can take over its id.
        self._values: dict[int, tuple[Any, Any]] = {}
        self._jacobians: dict[int, tuple[Any, list[Any]]] = {}

    def at(self, point: Array) -> "Tape":
        """The tape at another point. It shares the Jacobians that never change."""
        twin = copy.copy(self)
        twin.point, twin._values = point, {}
        return twin

    def value(self, node: Any) -> Any:
        if node.is_constant():
            if node.value is None:
                raise InputError("loss depends on a cvxpy parameter that has no value yet.")
            return node.value
        if id(node) not in self._values:
            if hasattr(node, "risk") or (node.args and not hasattr(node, "numeric")):
                raise UnsupportedError(
                    "A loss cannot hold a worst case, an indicator or a partial minimum. "
                    "Put it in the cost or the constraints."
                )
            if node.args:
                with np.errstate(all="ignore"):
                    found = node.numeric([self.value(arg) for arg in node.args])
                found = np.asarray(_dense(found))
            else:
                found = self.point[self._places[node.id]]
            self._values[id(node)] = node, found.reshape(node.shape, order="F")
        return self._values[id(node)][1]

    def pull(self, node: Any, seeds: Any) -> Array:
        """seeds @ Jacobian, for a dense or sparse matrix with one column an entry of the node."""
        result = np.zeros((seeds.shape[0], self.size))
        if node.is_constant():
            return result
        if not node.args:
            result[:, self._places[node.id]] = _dense(seeds)
            return result
        for arg, jacobian in zip(node.args, self._jacobians_of(node), strict=True):
            if not arg.is_constant():
                result += self.pull(arg, _times(seeds, jacobian))
        return result

    def _jacobians_of(self, node: Any) -> list[Any]:
        """For each argument a matrix, or a number that stands for a multiple of the identity."""
        if id(node) in self._jacobians:
            return self._jacobians[id(node)][1]
        if (jacobians := self._plain(node)) is None:
            jacobians = self._asked(node)
            if node.is_atom_affine():
                self._jacobians[id(node)] = node, jacobians
        return jacobians

    def _plain(self, node: Any) -> list[Any] | None:
        """The atoms that large losses are made of."""
        kind, args = type(node).__name__, node.args
        if kind == "MulExpression" and node.ndim == 1:
            if args[0].is_constant() and args[1].ndim == 1:
                return [None, args[0].value]
            if args[1].is_constant() and args[0].ndim == 1:
                return [args[1].value.T, None]
        if kind == "Promote":
            return [np.ones((node.size, 1))]
        if kind == "maximum" or kind == "minimum":
            left, jacobians = np.ones(node.shape, dtype=bool), []
            for arg in args:
                active = left & (self.value(arg) == self.value(node))
                left = left & ~active
                jacobians.append(_broadcast(active, arg))
            return jacobians
        if any(arg.shape != node.shape for arg in args):
            return None
        if kind == "abs":
            return [_broadcast(np.sign(self.value(args[0])), args[0])]
        if kind in ("multiply", "DivExpression"):
            first, second = (self.value(arg) for arg in args)
            factors = (second, first) if kind == "multiply" else (1 / second, first)
            return [
                _broadcast(_dense(factor), arg) for factor, arg in zip(factors, args, strict=True)
            ]
        if kind in ("AddExpression", "NegExpression"):
            return [1.0 if kind == "AddExpression" else -1.0] * len(args)
        return None

    def _asked(self, node: Any) -> list[Any]:
        import cvxpy as cp

        twins = [
            arg if arg.is_constant() else cp.Variable(arg.shape, value=self.value(arg))
            for arg in node.args
        ]
        try:
            with np.errstate(all="ignore"):
                gradients = node.copy(twins).grad
        except (NotImplementedError, ValueError) as error:
            raise NoSlope(f"cvxpy has no gradient for {type(node).__name__}") from error
        jacobians = []
        for arg, twin in zip(node.args, twins, strict=True):
            gradient = None if twin is arg else gradients[twin]
            if twin is not arg and gradient is None:
                raise NoSlope(f"{type(node).__name__} has no subgradient there")
            if gradient is not None and not scipy.sparse.issparse(gradient):
                gradient = np.reshape(gradient, (arg.size, node.size))
            jacobians.append(None if gradient is None else gradient.T)
        return jacobians


def variables_of(expressions: Iterable[Any]) -> list[Any]:
    return list({v.id: v for expression in expressions for v in expression.variables()}.values())


def present(variables: Sequence[Any]) -> Tape | None:
    """A tape at the variables' own values; None if one has none."""
    if any(variable.value is None for variable in variables):
        return None
    return Tape(variables).at(np.concatenate([np.empty(0), *map(flat_value, variables)]))


def flat_value(variable: Any) -> Array:
    return np.ravel(_dense(variable.value), "F")


def data_size(expressions: Iterable[Any]) -> int:
    return sum(leaf.size for expression in expressions for leaf in expression.constants())


def _broadcast(factors: Array, arg: Any) -> Any:
    """The Jacobian of factors * arg."""
    if arg.is_constant():
        return None
    factors, places = np.asarray(factors), np.arange(arg.size).reshape(arg.shape, order="F")
    columns = np.broadcast_to(places, factors.shape).ravel("F")
    entries = factors.ravel("F") * 1.0, columns, np.arange(factors.size + 1)
    return scipy.sparse.csr_array(entries, shape=(factors.size, arg.size))


def _times(seeds: Any, jacobian: Any) -> Any:
    if isinstance(jacobian, float):
        return seeds if jacobian == 1 else seeds * jacobian
    if scipy.sparse.issparse(seeds) and isinstance(jacobian, np.ndarray):
        used = np.unique(seeds.tocsr().indices)
        return seeds.tocsr()[:, used] @ jacobian[used]
    return seeds @ jacobian


def _dense(matrix: Any) -> Array:
    return matrix.toarray() if scipy.sparse.issparse(matrix) else matrix
