"""Cells as a file holds them, and the table found among them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

from dro.checks import Array

Cell: TypeAlias = str | float
Row: TypeAlias = Sequence[Cell]

SAMPLE = 200
"""How many rows decide the layout. Every row is then checked against it."""

ROUNDING = 1e-3
"""A printed total may differ this much from the sum of its printed terms."""


class Grid(NamedTuple):
    """Every row of a text file or a sheet, blank ones too, so that row numbers are the user's."""

    rows: Sequence[Row]
    delimiter: str | None = None
    sheet: str | None = None


@dataclass(frozen=True, eq=False)
class Column:
    """Cells under a name, with their row numbers. A column with no name goes by its letter."""

    name: str
    cells: Array
    rows: Array
    named: bool = True

    def __getitem__(self, keep: Any) -> "Column":
        if getattr(keep, "dtype", None) == "bool" and keep.all():
            return self
        return replace(self, cells=self.cells[keep], rows=self.rows[keep])

    def __str__(self) -> str:
        return f"column {self.name!r}"

    def at(self, position: Any) -> str:
        return f"row {self.rows[position]}, {self}"

    @cached_property
    def text(self) -> str:
        """The cells that are text, run together for a quick search."""
        cells = self.cells.tolist() if self.cells.dtype == object else []
        with suppress(TypeError):
            return "".join(cells)
        return "".join([cell for cell in cells if isinstance(cell, str)])

    def sample(self) -> list[Cell]:
        """The first cells, and more from all the way down."""
        rest = self.cells[SAMPLE :: max(len(self.cells) // SAMPLE, 1)]
        return [*self.cells[:SAMPLE].tolist(), *rest.tolist()]


class Table(NamedTuple):
    """Columns of one length. `gap` is the row at which blank rows cut them in two, if any do."""

    columns: list[Column]
    delimiter: str | None = None
    sheet: str | None = None
    is_array: bool = False
    gap: int | None = None


def is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and not cell.strip()


def letter(position: int) -> str:
    """A, B, ..., Z, AA, as a spreadsheet names its columns."""
    more, last = divmod(position, 26)
    return (letter(more - 1) if more else "") + chr(ord("A") + last)


def listed(items: Sequence[Any], most: int = 8) -> str:
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(repr, items[:most])) + more


def names_of(columns: Sequence[Column]) -> str:
    return listed([column.name for column in columns], 20)


def rows_text(rows: Sequence[int]) -> str:
    return f"row{'s' * (len(rows) > 1)} {listed([int(row) for row in rows])}"
