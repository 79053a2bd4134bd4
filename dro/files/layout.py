"""Where the table is in a grid of cells: below its title, and above its footnotes."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import chain, islice, zip_longest

import numpy as np

from dro.errors import InputError
from dro.files import words
from dro.files.numerals import is_number
from dro.files.options import Options
from dro.files.table import SAMPLE, Cell, Column, Grid, Row, Table, is_blank, letter, rows_text

_FOOTNOTE = re.compile(r"(?i)\s*(?:(?:sources?|notes?|quelle)\b|# |\*|\(\d+ rows?\b)")


def find_table(grid: Grid, options: Options, notes: list[str]) -> Table:
    """The named columns. Rows left out are noted, unless they are blank or a plain title."""
    rows = dict(enumerate(grid.rows, 1))
    gaps = [n for n, row in rows.items() if not row or not str(row[0]).strip()]
    gaps = [n for n in gaps if all(map(is_blank, rows[n])) and n not in options.skip_rows]
    for number in (*gaps, *options.skip_rows):
        rows.pop(number, None)
    if not rows:
        raise InputError("the file is empty.")
    top = _Top(rows, options.names)
    header = top.find_header(notes) if options.header_row is None else options.header_row
    if header and header not in rows:
        raise InputError(f"header_row={header} is blank, skipped or past the end.")
    body = [number for number in rows if number > header]
    if not header and options.header_row is None:
        body = top.without_title(body, notes)
    names = [" ".join(str(cell).split()) for cell in rows.get(header, ())]
    if header and body and top.holds_units(body[0]):
        units = [str(cell).strip(" ()[]") for cell in rows[body.pop(0)]]
        pairs = zip_longest(names, units, fillvalue="")
        names = [f"{name} ({unit})" if name and unit else name for name, unit in pairs]
    _drop_footnotes(rows, body, notes)
    if not body:
        raise InputError(f"there is no data below row {header or max(rows)}.")
    cells = list(map(rows.__getitem__, body))
    if grid.delimiter is not None:
        _check_widths(cells, body, len(names), notes)
    columns = _columns(names, cells, body)
    if len(columns) == 1:  # with no other column, a blank row may be a missing number
        first = 1 + max((number for number in islice(rows, SAMPLE) if number < body[0]), default=0)
        if blank := [n for n in gaps if first <= n < body[-1]]:
            notes.append(f"left out blank {rows_text(blank)}. Write 0 where there was no loss.")
    inside = [n for n in gaps if body[0] < n < body[-1]]
    only_gap = inside and inside[-1] - inside[0] < len(inside)
    return Table(columns, grid.delimiter, grid.sheet, gap=inside[0] if only_gap else None)


class _Top:
    """The first rows, and which of their cells are numbers."""

    def __init__(self, rows: dict[int, Row], wanted: list[str]) -> None:
        self.rows = dict(islice(rows.items(), SAMPLE))
        self.wanted = set(map(words.key, wanted))
        self.numbers = {
            number: frozenset(at for at, cell in enumerate(row) if is_number(cell))
            for number, row in self.rows.items()
        }
        patterns = Counter(filter(None, reversed(self.numbers.values())))
        self.numeric = max(patterns, key=patterns.__getitem__, default=frozenset())

    def find_header(self, notes: list[str]) -> int:
        """The row that best names the columns of numbers, or 0."""
        if not self.numeric:
            return next(iter(self.rows))
        candidates = list(filter(self._may_be_header, self._above_data()))
        if not candidates:
            return 0
        header = max(candidates, key=self._merit)
        names, above = self._under_numbers(header), [n for n in self.rows if n < header]
        # An unfamiliar name may be a spoilt first number, under the real header or under none.
        familiar = self._names_wanted(header) or any(map(words.meaning, names))
        rival = header - 1 in candidates and len(self._under_numbers(header - 1)) >= len(names)
        lost_numbers = any(self.numbers[number] & self.numeric for number in above)
        if lost_numbers or ((rival or self._looks_spoilt(header)) and not familiar):
            notes.append(
                f"took row {header} for the header, so the data start below it. Pass "
                f"header_row={header} to confirm that."
            )
        return header

    def without_title(self, body: list[int], notes: list[str]) -> list[int]:
        """The rows of a table that has no header."""
        start = next(
            at
            for at, number in enumerate(body)
            if self.numbers[number] or any(map(words.is_missing, self.rows[number]))
        )
        first = self.rows[body[start]]
        has_text = any(not (is_blank(cell) or is_number(cell)) for cell in first)
        # pandas heads unnamed columns 0, 1, ..., and writes every float with a point.
        below = [cell for number in body[1:SAMPLE] for cell in self.rows[number]]
        numbered = _counts_from_zero(first) and all("." in str(cell) for cell in below)
        if start or has_text or (numbered and below):
            notes.append(
                f"found no header, so the data start at row {body[start]}. Pass header_row=0 to "
                f"confirm that, or header_row={body[start]} if that row is the header."
            )
        return body[start:]

    def holds_units(self, number: int) -> bool:
        if number not in self.rows or self.numbers[number]:
            return False
        cells = [cell for cell in self._under_numbers(number) if str(cell).strip(" -[]()")]
        bracketed = len(cells) > 1 and all(re.fullmatch(r"\s*[(\[].*[)\]]\s*", c) for c in cells)
        return bracketed or (bool(cells) and all(map(words.is_unit, cells)))

    def _above_data(self) -> list[int]:
        """The rows before the first that looks like data.

        "Years, 10000" can look like data too, so a header in usual words below it prevails.
        """
        order = list(self.rows)
        named = 0
        for number in order:
            filled = sum(not is_blank(cell) for cell in self.rows[number])
            if self._names_wanted(number) or self._stock_names(number):
                named = number
                break
            if len(self.numbers[number]) == filled and self.numbers[number] == self.numeric:
                break
        data = (n for n in order if n > named and self.numbers[n] == self.numeric)
        start = next(data, order[-1] + 1)
        return [number for number in order if number < start]

    def _may_be_header(self, number: int) -> bool:
        row, cells = self.rows[number], self._under_numbers(number)
        if self._names_wanted(number) or self._stock_names(number):
            return True
        if is_blank(row[0]) and _counts_from_zero(row[1:]):
            return True
        return bool(cells) and not self.numbers[number] and not any(map(words.is_missing, cells))

    def _merit(self, number: int) -> tuple[int, ...]:
        return (
            self._names_wanted(number),
            len(self._under_numbers(number)),
            self._stock_names(number),
            not self.holds_units(number),
            not self._looks_spoilt(number),
            number,
        )

    def _looks_spoilt(self, number: int) -> bool:
        """Whether a row's cells are less like names than like bad numbers, such as "12k"."""
        names = self._under_numbers(number)
        return all(re.search(r"\b\d", name) and not words.meaning(name) for name in names)

    def _names_wanted(self, number: int) -> bool:
        cells = self._under_numbers(number)
        # A lone capital may be a column's letter, and a cell of data.
        wanted = {name for name in self.wanted if len(name) > 1}
        return bool(wanted & {*map(words.key, cells), *map(words.stem, cells)})

    def _stock_names(self, number: int) -> int:
        if self.numbers[number] and number + 1 not in self.rows:  # a title, like "Losses, 2024"
            return 0
        return sum(map(words.is_stock_name, self._under_numbers(number)))

    def _under_numbers(self, number: int) -> list[str]:
        """A row's filled cells in the columns of numbers."""
        row = self.rows[number]
        return [str(row[at]) for at in self.numeric if at < len(row) and not is_blank(row[at])]


def _counts_from_zero(cells: Row) -> bool:
    return bool(cells) and [str(cell) for cell in cells] == [str(n) for n in range(len(cells))]


def _drop_footnotes(rows: dict[int, Row], body: list[int], notes: list[str]) -> None:
    """Rows of words at the end, from one that follows a gap or begins like "Source:"."""
    cut = len(body)
    for at in range(len(body) - 1, 0, -1):
        filled = [cell for cell in rows[body[at]] if not is_blank(cell)]
        marked = _FOOTNOTE.match(str(filled[0]))
        if not marked and any(is_number(cell) or words.is_missing(cell) for cell in filled):
            break
        if marked and any(map(is_number, filled)) and body[at] == body[at - 1] + 1:
            break
        if marked or body[at] > body[at - 1] + 1:
            cut = at
    if cut < len(body):
        notes.append(f"left out {rows_text(body[cut:])}, as notes below the table.")
        del body[cut:]


def _check_widths(rows: Sequence[Row], numbers: list[int], named: int, notes: list[str]) -> None:
    """A delimiter too many or too few would shift a number into the wrong column."""
    widths = Counter(map(len, rows))
    usual = widths.most_common(1)[0][0]
    expected = named or usual
    if set(widths) == {expected}:
        return
    # Where only some rows end in a spare delimiter, "1,200," may have spilt into a blank column.
    spilt = any(
        len(row) == expected and is_blank(row[-1]) and is_number(row[-2])
        for row in rows
        if len(row) > 1
    )
    short = []
    for number, row in zip(numbers, rows, strict=True):
        if len(row) > expected and (len(widths) > 1 or not all(map(is_blank, row[expected:]))):
            if len(row) == usual and all(map(is_blank, row[expected:])) and not spilt:
                continue
            raise InputError(
                f"row {number} has {len(row)} cells where {expected} are expected. A number or a "
                "text that contains the delimiter must be in quotes."
            )
        if len(row) < expected:
            short.append(number)
    if short:
        notes.append(f"too few cells in {rows_text(short)}: took the missing ones to be the last.")


def _columns(names: list[str], rows: Sequence[Row], numbers: list[int]) -> list[Column]:
    widths = set(map(len, rows))
    width = max(len(names), *widths)
    if widths != {width}:
        padding: tuple[Cell, ...] = ("",)
        rows = [(*row, *padding * (width - len(row))) for row in rows]
    cells = np.fromiter(chain.from_iterable(rows), object, len(rows) * width).reshape(-1, width)
    at_rows = np.fromiter(numbers, int, len(rows))
    names = [name.removeprefix("# ") for name in names] + [""] * (width - len(names))
    columns = []
    for at, name in enumerate(names):
        if name or not all(map(is_blank, cells[:, at])):
            unique = f"{name} ({letter(at)})" if names.count(name) > 1 else name
            columns.append(
                Column(unique if name else letter(at), cells[:, at], at_rows, bool(name))
            )
    return columns
