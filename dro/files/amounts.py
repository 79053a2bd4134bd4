"""A column of cells as numbers, under one decimal mark and one currency."""

import math
from collections.abc import Sequence

import numpy as np

from dro.checks import Array
from dro.errors import InputError
from dro.files import words
from dro.files.numerals import Numeral, both_readings, numeral, plain
from dro.files.table import Column


def read_numbers(
    columns: Sequence[Column], decimal: str | None, delimiter: str | None, notes: list[str]
) -> list[Array]:
    """Each column as floats.

    A column keeps to one decimal mark. Where its own cells do not show which, as 1.234 does not,
    the other columns decide.
    """
    readings = [_Readings(column, decimal) for column in columns]
    marks = {each.mark for each in readings} - {None}
    shared = marks.pop() if len(marks) == 1 else None
    return [each.under(each.mark or shared or each.guess(delimiter, notes)) for each in readings]


def bad_cell(column: Column, at: int, more: int = 0) -> InputError:
    others = f" The column has {more:,} more like it." * (more > 0)
    return InputError(f"{column.at(at)}: {_fault(str(column.cells[at]).strip())}{others}")


class _Readings:
    """A column under both decimal marks, and the mark that its cells allow, if only one."""

    def __init__(self, column: Column, decimal: str | None) -> None:
        self.column, self.mark, self.currency = column, decimal, ""
        if (quick := _unadorned(column, decimal)) is not None:
            self.point = self.comma = quick[0]
            self.mark = quick[1]
        else:
            cells = column.cells.tolist()
            distinct = {cell: numeral(cell) for cell in set(cells)}
            found = [distinct[cell] for cell in cells]
            self.point, self.comma = both_readings(found)
            self._check_cells(found)
            self._find_mark()

    def under(self, mark: str) -> Array:
        return self.point if mark == "." else self.comma

    def guess(self, delimiter: str | None, notes: list[str]) -> str:
        """The mark for cells that allow both. Only a strong convention may settle it."""
        differ = np.flatnonzero(self.point != self.comma)
        if len(differ) == 0:
            return "."
        at = int(differ[0])
        cell, point, comma = self._text(at), self.point[at], self.comma[at]
        doubtful = [self._text(each) for each in differ.tolist()]
        if any("," in each for each in doubtful):
            sure = self.currency in ("$", "US$", "£") and delimiter != ";"
            likely = delimiter == ","
        else:
            # No program writes 1.200 beside 800, and a sheet would hold 1.2 as a number.
            grouped = any(each.endswith("0") for each in doubtful) and any(
                self._text(each).isdigit() and self.point[each] > 0
                for each in np.flatnonzero(self.point == self.comma).tolist()
            )
            likely = delimiter not in (None, ";") and not (self.currency or grouped)
            sure = likely and delimiter == ","
        if sure:
            return "."
        if likely:
            notes.append(
                f"{self.column.at(at)}: {cell!r} was read as {point:.12g}, not {comma:.12g}. "
                "Pass decimal='.' to confirm that, or decimal=',' to change it."
            )
            return "."
        raise InputError(
            f"{self.column.at(at)}: {cell!r} may be {point:.12g} or {comma:.12g}, and no other "
            "cell settles it. Pass decimal='.' for the first or decimal=',' for the second."
        )

    def _check_cells(self, found: list[Numeral | None]) -> None:
        bad = [at for at, each in enumerate(found) if each is None]
        if bad:
            raise bad_cell(self.column, bad[0], len(bad) - 1)
        currencies: dict[str, int] = {}
        percent = bare = None
        for at, each in enumerate(filter(None, found)):
            if each.currency:
                currencies.setdefault(each.currency, at)
            if each.percent:
                percent = at if percent is None else percent
            elif bare is None and (abs(each.point) > 1 or abs(each.comma) > 1):
                bare = at
        if len(currencies) > 1:
            one, other, *_ = currencies.values()
            raise self._clash(one, other, "are in different currencies")
        if percent is not None and bare is not None:
            raise self._clash(percent, bare, "mix percentages with plain numbers")
        self.currency = next(iter(currencies), "")

    def _find_mark(self) -> None:
        no_point, no_comma = (np.flatnonzero(np.isnan(each)) for each in (self.point, self.comma))
        if self.mark is not None:
            if len(wrong := no_point if self.mark == "." else no_comma):
                raise InputError(
                    f"{self.column.at(wrong[0])}: {self._text(wrong[0])!r} is not a number with "
                    f"decimal={self.mark!r}."
                )
        elif len(no_point) and len(no_comma):
            raise self._clash(no_comma[0], no_point[0], "mix a decimal point with a decimal comma")
        elif len(no_point) or len(no_comma):
            self.mark = "," if len(no_point) else "."

    def _clash(self, one: int, other: int, cause: str) -> InputError:
        first, second = sorted((one, other))
        return InputError(
            f"{self.column.at(second)}: {self._text(second)!r} and {self._text(first)!r} in "
            f"row {self.column.rows[first]} {cause}."
        )

    def _text(self, at: int) -> str:
        return str(self.column.cells[at]).strip()


def _unadorned(column: Column, decimal: str | None) -> tuple[Array, str | None] | None:
    """A shortcut for numbers with no grouping or units: the floats, and the mark that they show."""
    cells = column.cells
    text = column.text
    mark = "," if "," in text else "." if "." in text else None
    if mark is not None:
        wrong = {",": "point", ".": "comma"}[mark]
        shown = (each for each in map(numeral, column.sample()) if each is not None)
        if decimal != mark and (decimal or not any(math.isnan(getattr(n, wrong)) for n in shown)):
            return None
    if mark == ",":
        if "." in text:
            return None
        cells = np.array([str(each).replace(",", ".") for each in cells.tolist()], dtype=object)
    numbers = plain(cells, text)
    return None if numbers is None else (numbers, mark or decimal)


def _fault(text: str) -> str:
    if not text.strip('"'):
        return (
            "the cell is empty. Write 0 if there was no loss, or pass skip_rows= to leave it out."
        )
    if text.startswith("="):
        return f"the formula {text!r} has no stored result. Open the workbook and save it again."
    if not text.strip("-\u2013"):
        return f"{text!r} may be zero or a missing number. Write 0, or pass skip_rows=."
    shown = text if len(text) <= 40 else text[:37] + "..."
    if words.is_missing(text):
        return f"{shown!r} is not a finite number."
    return f"{shown!r} is not a number. If that row is not data, see header_row= and skip_rows=."
