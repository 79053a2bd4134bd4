"""The errors that `dro` raises. All derive from `DroError`."""

from collections.abc import Sequence


class DroError(Exception):
    """Base class of every error that `dro` raises on purpose."""


class InputError(DroError, ValueError):
    """An argument is invalid. The message names the argument and its value."""


class EmptySetError(DroError):
    """No distribution satisfies all the constraints.

    Attributes
    ----------
    conflict : tuple of str
        The constraints that contradict each other.
    """

    def __init__(self, message: str = "", conflict: Sequence[str] = ()) -> None:
        self.conflict = tuple(conflict)
        named = " & ".join(self.conflict) or "all the constraints"
        super().__init__(message or f"The set is empty: no distribution satisfies {named}.")


class UnsupportedError(DroError):
    """No route covers this combination. The message names the nearest one that works."""


class SolverError(DroError):
    """No route reached the tolerance, or a certificate failed its check.

    Attributes
    ----------
    tried : tuple of str
        Each attempt, with its outcome.
    bracket : tuple of float, or None
        The narrowest interval known to hold the answer.
    """

    def __init__(
        self,
        message: str,
        tried: Sequence[str] = (),
        bracket: tuple[float, float] | None = None,
    ) -> None:
        self.tried = tuple(tried)
        self.bracket = bracket
        if self.tried:
            message += " Tried: " + "; ".join(self.tried) + "."
        if bracket is not None:
            message += f" The answer lies between {bracket[0]:.12g} and {bracket[1]:.12g}."
        super().__init__(message)
