"""Rows that sum up other rows, and so are not scenarios."""

from collections import Counter
from functools import cached_property

import numpy as np

from dro.checks import Array
from dro.errors import InputError
from dro.files import words
from dro.files.amounts import bad_cell, read_numbers
from dro.files.numerals import is_number, rough
from dro.files.options import Options
from dro.files.roles import Roles, is_counter
from dro.files.table import ROUNDING, Column, Table, is_blank, rows_text

_FOOT = 20
"""The most rows that a block of statistics below a table is taken to have."""


def scenario_rows(
    table: Table, roles: Roles, options: Options, notes: list[str]
) -> tuple[Array, dict[Column, Array]]:
    """Which rows are scenarios, and the numbers of each column in those rows."""
    columns = [each for each in (*roles.values, roles.weights, roles.year) if each is not None]
    rows = columns[0].rows
    looking = options.find_totals and not table.is_array
    labels = _summary_labels(table, columns) if looking else {}
    # A total may leave cells unfilled. They are excused until the row proves to be a scenario.
    filled = np.ones((len(columns), len(rows)), dtype=bool)
    for at in (*labels, len(rows) - 1) if looking else ():
        filled[:, at] = [is_number(column.cells[at]) for column in columns]
    parts = [column[mask] for column, mask in zip(columns, filled, strict=True)]
    numbers = np.full(filled.shape, np.nan)
    numbers[filled] = np.concatenate(read_numbers(parts, options.decimal, table.delimiter, notes))
    keep = np.ones(len(rows), dtype=bool)
    if looking:
        weights = None if roles.weights is None else numbers[len(roles.values)]
        keep = _Totals(table, roles, numbers[: len(roles.values)], weights, labels).find(notes)
    for column, mask in zip(columns, filled, strict=True):
        if (keep & ~mask).any():
            raise bad_cell(column[keep & ~mask], 0)
    if not keep.any():
        raise InputError("there is a total, but no scenarios.")
    if not keep.all():
        notes.append(f"left out the total in {rows_text(rows[~keep].tolist())}.")
    return keep, {column: each[keep] for column, each in zip(columns, numbers, strict=True)}


def _summary_labels(table: Table, used: list[Column]) -> dict[int, str]:
    """By position, the cells that read like "Total" or "Average"."""
    found: dict[int, str] = {}
    last = max(map(table.columns.index, used))
    aside = [c for c in table.columns[last + 1 :] if not c.named and table.columns[last].named]
    # A label there with a column after it belongs to a block of figures beside the table.
    for column in (c for c in table.columns if c not in aside[:-1]):
        text = column.text.encode(errors="replace")
        letters = text.translate(None, b"0123456789.,-+ ").decode()  # nothing, for most columns
        if words.SUMMARY_HINT.search(letters.casefold()):
            cells = column.cells.tolist()
            hinted = (c for c in set(cells) if words.SUMMARY_HINT.search(str(c).casefold()))
            labels = set(filter(words.summary_kind, hinted))
            found |= {at: cell.strip() for at, cell in enumerate(cells) if cell in labels}
    return dict(sorted(found.items()))


class _Totals:
    """Decides by label and by arithmetic. Where only one of them points to a sum, it asks."""

    def __init__(
        self,
        table: Table,
        roles: Roles,
        values: Array,
        weights: Array | None,
        labels: dict[int, str],
    ) -> None:
        self.table, self.roles, self.weights, self.labels = table, roles, weights, labels
        self.has_loss = np.isfinite(values).sum(axis=0) > 0
        values = np.nan_to_num(values)
        self.losses = (values / (np.abs(values).max() or 1.0)).sum(axis=0)
        self.rows = table.columns[0].rows
        self.last = len(self.rows) - 1
        self.keep = np.ones(len(self.rows), dtype=bool)

    def find(self, notes: list[str]) -> Array:
        if self.weights is not None and self.roles.are_probs and _is_whole(self.weights.sum()):
            return self.keep  # every row is needed
        self._judge_labelled(notes)
        for at in {self.last, 0} - set(self.labels):
            if self._sums_the_rest(at) and not self._is_numbered(at):
                self._judge_unlabelled(at, notes)
        if len(self.table.columns) > 1 and len(foot := self._odd_foot()):
            notes.append(
                f"kept {rows_text(foot.tolist())}, though set apart from the rows above. Pass "
                "skip_rows= for a summary, or find_totals=False if every row is a scenario."
            )
        return self.keep

    def _odd_foot(self) -> Array:
        """The last few rows, if a gap or the lack of an id sets them apart, whatever they say."""
        places = np.flatnonzero(self.keep)[-2 * _FOOT - 1 :]
        odd = self.rows[places] > (self.table.gap or np.inf)
        for column in set(self.table.columns) - set(self.roles.values):
            names = words.meaning(column.name) in ("id", "year") or column is self.roles.labels
            if (names and column.named) or column is self.table.columns[0]:
                cells = column.cells[places].tolist()
                usual = is_number if is_number(cells[0]) else lambda cell: not is_blank(cell)
                strange = ~np.array(list(map(usual, cells)))
                if (np.diff(strange.astype(int)) >= 0).all() and not strange[0]:
                    odd |= strange
        return self.rows[places[odd]] if 2 * odd.sum() < len(places) else self.rows[:0]

    def _judge_labelled(self, notes: list[str]) -> None:
        running, summed, start = np.append(0.0, np.cumsum(self.losses)), 0.0, 0
        uses = Counter(self.labels.values())
        kinds = {label: words.summary_kind(label) for label in uses}
        foot = next((at for at in range(self.last, -1, -1) if at not in self.labels), -1)
        kept = []
        for at, label in self.labels.items():
            kind, loss = kinds[label], self.losses[at]
            # "Total loss" and "Average" may be kinds of record, which repeat or have an id.
            if kind != "sum" and (
                self._is_numbered(at) or (uses[label] > 1 and not self._lacks_cells(at))
            ):
                continue
            sums = (running[at] - running[start], running[at] - summed) if at else ()
            adds_up = any(_close(loss, each) for each in sums) or self._sums_the_rest(at)
            if (kind != "statistic" and adds_up) or (kind == "sum" and not self.has_loss[at]):
                self.keep[at], summed = False, summed + loss
                start = at + 1 if self.has_loss[at] else start
            elif kind == "sum" or at > foot:
                raise self._doubt(at, f"is labelled {label!r}, but is not the sum of the others")
            else:
                kept.append(at)
        if kept:
            notes.append(
                f"kept {rows_text(self.rows[kept].tolist())}, despite the label "
                f"{self.labels[kept[0]]!r}. Pass skip_rows= for a summary, or find_totals=False "
                "if every row is a scenario."
            )

    def _judge_unlabelled(self, at: int, notes: list[str]) -> None:
        terms = np.count_nonzero(self.losses[self.keep]) - 1
        if self._weight_is_total(at) or (terms > 0 and self._lacks_cells(at)):
            self.keep[at] = False
        elif terms > 2:
            raise self._doubt(at, "equals the sum of the other rows")
        elif terms > 0 and self.keep.sum() > 2:
            notes.append(
                f"kept row {self.rows[at]}, though it equals the sum of the others. Pass "
                f"skip_rows={self.rows[at]} if it is a total, or find_totals=False if not."
            )

    def _sums_the_rest(self, at: int) -> bool:
        if at not in (0, self.last):
            return False
        rest = self.keep & (np.arange(len(self.rows)) != at)
        adds_up = self.has_loss[at] and _close(self.losses[at], self.losses[rest].sum())
        return bool(rest.any() and (adds_up or self._weight_is_total(at)))

    def _weight_is_total(self, at: int) -> bool:
        """A probability of 100% that sums the others marks a total, whatever stands beside it."""
        if self.weights is None or not _is_whole(self.weights[at]):
            return False
        others = self.weights[self.keep].sum() - self.weights[at]
        return self.roles.are_probs and _close(self.weights[at], others)

    @cached_property
    def _counters(self) -> list[Column]:
        return [c for c in self.table.columns if c not in self.roles.values and is_counter(c)]

    def _is_numbered(self, at: int) -> bool:
        """Whether the row has its own place in a column that counts 1, 2, 3."""
        pair = slice(at - 1, at + 1) if at else slice(2)
        return any(np.diff(rough(c.cells[pair].tolist()))[0] == 1 for c in self._counters)

    def _lacks_cells(self, at: int) -> bool:
        """Whether the row is blank in a column that the scenarios around it fill."""
        blank = [column for column in self.table.columns if is_blank(column.cells[at])]
        if not blank:
            return False
        near = range(max(at - 20, 0), min(at + 20, self.last) + 1)
        others = [each for each in near if each != at and each not in self.labels]
        return bool(others) and any(not any(map(is_blank, c.cells[others])) for c in blank)

    def _doubt(self, at: int, cause: str) -> InputError:
        return InputError(
            f"{self.roles.values[0].at(at)}: this row {cause}. Pass skip_rows={self.rows[at]} to "
            "leave it out, or find_totals=False if every row is a scenario."
        )


def _close(total: float, expected: float) -> bool:
    return bool(abs(total - expected) <= ROUNDING * abs(expected))


def _is_whole(probability: float) -> bool:
    return _close(probability, 1) or _close(probability, 100)
