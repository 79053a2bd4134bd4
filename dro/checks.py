"""Argument checks and the few types that every layer shares."""

import importlib
import math
import numbers
import reprlib
import sys
from collections.abc import Sequence
from typing import Any, Literal, NoReturn, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dro.errors import InputError

Array: TypeAlias = NDArray[Any]
Sign: TypeAlias = Literal[1, -1]
"""1 to maximise, -1 to minimise."""

EPS = sys.float_info.epsilon


class Displayed:
    """Shown as a small table in a notebook."""

    def _repr_html_(self) -> str:
        return str(importlib.import_module("dro.display").html(self))


class Immutable:
    """An object whose attributes are set once, by its constructor."""

    def _set(self, **fields: Any) -> None:
        self.__dict__.update(fields)

    def _with(self, **fields: Any) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__, **fields)
        return twin

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"{type(self).__name__} is immutable: build a new one.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"{type(self).__name__} is immutable: build a new one.")


def brief(value: object) -> str:
    """A short description of a value, for an error message or a `repr`."""
    if is_expression(value):
        return f"<cvxpy expression of shape {getattr(value, 'shape', ())}>"
    if getattr(value, "shape", ()) != ():
        return f"<array of shape {getattr(value, 'shape', ())}>"
    if isinstance(value, float):
        return f"{value:.10g}"
    if callable(value) and hasattr(value, "__name__"):
        return str(value.__name__)
    return reprlib.repr(value)


def is_instance_of(value: object, module: str, name: str) -> bool:
    """`isinstance` for an optional or slow library, without importing it."""
    kind = getattr(sys.modules.get(module), name, None)
    return kind is not None and isinstance(value, kind)


def is_expression(value: object) -> bool:
    return is_instance_of(value, "cvxpy", "Expression")


def present_value(name: str, value: Any) -> Any:
    """A cvxpy expression at the present values of its variables; anything else as it is."""
    if not is_expression(value):
        return value
    if (present := value.value) is None:
        raise InputError(
            f"{name} depends on cvxpy variables that have no value yet. To choose them, "
            "use dro.minimize or dro.worst_case."
        )
    return present


def is_labelled(value: object) -> bool:
    return is_instance_of(value, "pandas", "Series") or is_instance_of(value, "pandas", "DataFrame")


def number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, finite: bool = True
) -> float:
    """`value` as a float in [low, high]."""
    if type(value) is not float:
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise InputError(f"{name} must be a number, not {brief(value)}.")
        value = float(value)
    if math.isnan(value) or (finite and math.isinf(value)):
        raise InputError(f"{name} must be a finite number, not {value}.")
    if not low <= value <= high:
        allowed = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise InputError(f"{name} must be {allowed}, not {value:g}.")
    return value


def positive(name: str, value: Any) -> float:
    result = number(name, value)
    if result <= 0:
        raise InputError(f"{name} must be positive, not {result:g}.")
    return result


def count(name: str, value: Any, least: int = 1) -> int:
    result = number(name, value, least)
    if not result.is_integer():
        raise InputError(f"{name} must be a whole number, not {result:g}.")
    return int(result)


def level(name: str, value: Any) -> float:
    """`value` as a probability strictly between 0 and 1."""
    result = number(name, value)
    if not 0 < result < 1:
        hint = f" For {result:g}%, write {result / 100:g}." if 1 < result < 100 else ""
        raise InputError(f"{name} must lie strictly between 0 and 1, not {result:g}.{hint}")
    return result


def choice(name: str, value: Any, options: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(map(repr, options))
        raise InputError(f"{name} must be one of {listed}, not {brief(value)}.")
    return value


def interval(name: str, value: Any, low: float = -math.inf) -> tuple[float, float]:
    """A number (an equality) or a pair (a range, None for an open end), as (lower, upper)."""
    if not isinstance(value, tuple | list) and np.ndim(value) == 0:
        point = number(name, value, low)
        return point, point
    if is_labelled(value):
        raise InputError(
            f"{name} must be a number or a (lower, upper) pair, not a Series. To limit each "
            "column's mean, use one Moment for each."
        )
    if len(value) != 2:
        raise InputError(f"{name} must be a number or a (lower, upper) pair, not {brief(value)}.")
    first, second = value
    lower = low if first is None else number(name, first, low, finite=False)
    upper = math.inf if second is None else number(name, second, low, finite=False)
    if lower > upper or lower == math.inf or upper == -math.inf:
        raise InputError(f"{name} must be a range from low to high, not ({lower:g}, {upper:g}).")
    return lower, upper


def real_array(name: str, data: Any) -> Array:
    """`data` as a float64 array, which may share memory with it."""
    if type(data) is np.ndarray and data.dtype == np.float64:
        return data
    if np.ma.is_masked(data):
        raise InputError(f"{name} has masked entries: fill or remove them.")
    try:
        array = np.asarray(data)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"its type is {array.dtype}")
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be real numbers, not {brief(data)}: {error}.") from None


def finite_range(name: str, array: Array) -> tuple[float, float]:
    """The least and largest entries of a non-empty array that has no NaN or infinity."""
    if array.size == 0:
        raise InputError(f"{name} is empty.")
    low, high = float(array.min()), float(array.max())
    if not math.isfinite(high - low):
        bad = np.argwhere(~np.isfinite(np.atleast_1d(array)))
        if len(bad) == 0:
            raise InputError(f"{name} spans {low:g} to {high:g}, which overflows: change units.")
        where = ", ".join(map(str, bad[0]))
        found = np.atleast_1d(array)[tuple(bad[0])]
        raise InputError(f"{name} must be finite, but {name}[{where}] is {found}.")
    return low, high


def finite_array(name: str, data: Any) -> Array:
    array = real_array(name, data)
    finite_range(name, array)
    return array


def read_only(array: Array) -> Array:
    """A view that cannot be written to. The array's own flags stay as they are."""
    view = array.view()
    view.flags.writeable = False
    return view


def indicator(name: str, array: Array) -> Array:
    """The array itself, if it holds only truth values."""
    other = (array != 0) & (array != 1)
    if other.any():
        raise InputError(f"{name} must be true or false in each scenario, not {array[other][0]:g}.")
    return array
