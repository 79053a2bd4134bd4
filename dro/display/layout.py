"""A table, and its layout as HTML or as plain text."""

import math
import numbers
from collections.abc import Sequence
from html import escape
from typing import Any, NamedTuple

MAX_ROWS = 20
_NUMERALS = (*"0123456789", "inf")


class Table(NamedTuple):
    """Cells are numbers, text or None. All text is shown as text, whatever it contains."""

    title: str
    header: Sequence[Any]
    rows: Sequence[Sequence[Any]]
    notes: Sequence[str] = ()

    def html(self) -> str:
        sides = ["left" if left else "right" for left in self._wordy()]

        def line(tag: str, cells: Sequence[Any]) -> str:
            pairs = zip(sides, cells, strict=True)
            inner = (f'<{tag} style="text-align:{s}">{escape(cell(c))}</{tag}>' for s, c in pairs)
            return f"<tr>{''.join(inner)}</tr>"

        body = "".join(line("td", row) for row in self.rows)
        notes = "".join(f"<div><small>{escape(note)}</small></div>" for note in self.notes)
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'  # a dollar sign starts no formula
            f"<div><b>{escape(self.title)}</b></div>"
            f'<table style="margin:0.3em 0"><thead>{line("th", self.header)}</thead>'
            f"<tbody>{body}</tbody></table>{notes}</div>"
        )

    def text(self) -> str:
        grid = [[cell(value) for value in row] for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
        pads = [str.ljust if left else str.rjust for left in self._wordy()]
        lines = [
            "  ".join(pad(c, w) for pad, c, w in zip(pads, row, widths, strict=True)).rstrip()
            for row in grid
        ]
        return "\n".join(line for line in (self.title, *lines, *self.notes) if line)

    def _wordy(self) -> list[bool]:
        """Which columns hold words, and so line up on the left."""
        columns = [[row[k] for row in self.rows] for k in range(len(self.header))]
        return [
            all(isinstance(value, str) for value in column)
            if k == 0
            else not any(cell(value).lstrip("-").startswith(_NUMERALS) for value in column)
            for k, column in enumerate(columns)
        ]


def cell(value: Any) -> str:
    """A number to six digits, with thousands separated; anything else as text."""
    if value is None:
        return ""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return str(value)
    if 1e5 <= abs(float(value)) < 1e15:
        return f"{value:,.0f}"
    return "" if math.isnan(value) else f"{value:,.6g}"


def abridged(size: int, row: Any, most: int = MAX_ROWS) -> list[list[Any]]:
    if size <= most:
        return [row(k) for k in range(size)]
    head, tail = ([row(k) for k in ks] for ks in (range(most // 2), range(size - most // 2, size)))
    return [*head, ["..."] * len(head[0]), *tail]
