"""`read_scenarios`."""

import os
import re
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from dro import checks
from dro.checks import Array
from dro.distributions import Discrete
from dro.errors import InputError
from dro.files.options import Options
from dro.files.roles import find_roles
from dro.files.sources import Source, typed_table
from dro.files.table import Column, Table
from dro.files.totals import scenario_rows


class Reading(NamedTuple):
    """The scenarios, the columns that they came from, and what the user should be told."""

    model: Discrete
    values: list[str]
    weights: str | None
    year: str | None
    sheet: str | None
    notes: list[str]


def read_scenarios(
    path: str | os.PathLike[str],
    values: str | Sequence[str] | None = None,
    probs: str | Literal[False] | None = None,
    *,
    weights: str | None = None,
    labels: str | None = None,
    years: int | None = None,
    year: str | None = None,
    negate: bool = False,
    sheet: str | None = None,
    header_row: int | None = None,
    skip_rows: int | Iterable[int] = (),
    find_totals: bool = True,
    decimal: Literal[".", ","] | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
) -> Discrete:
    """Scenarios from a CSV, TSV, Excel, Parquet or .npy file.

    Whatever is not given is found from the file, where there is no doubt. Columns go by name, in
    any letter case, or by letter ("B") if they have none. Rows count from 1, as in a spreadsheet.

    Parameters
    ----------
    path : str or path
    values : str or list of str, optional
        The column of losses. A list gives values of shape (n, d), and "*" every column of amounts.
    probs : str or False, optional
        The column of probabilities, or False for equally likely rows.
    weights : str, optional
        In place of `probs`, a column of counts or other weights with any sum.
    labels : str, optional
        The column that names the scenarios. It becomes their `index`, as text.
    years : int, optional
        Sum the rows by year, into this many equally likely years. A year with no row has no loss.
    year : str, optional
        The column to sum by.
    negate : bool
        Whether the file holds gains, whose signs must change because larger is worse.
    sheet : str, optional
        Needed when several sheets of a workbook hold numbers.
    header_row : int, optional
        The row of column names, or 0 if there is none.
    skip_rows : int or iterable of int
        Rows to leave out.
    find_totals : bool
        Whether to look for rows that sum up the others.
    decimal : {".", ","}, optional
    delimiter, encoding : str, optional

    Returns
    -------
    Discrete

    Raises
    ------
    InputError
        For a bad cell or an ambiguous file. It names the row, the column and the cause.
    UnsupportedError
        For an Excel or Parquet file, without the `files` extra.

    Warns
    -----
    UserWarning
        For a row left out, such as a total, and for a choice that is likely but not certain.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "losses.csv")
    ...     _ = path.write_text("Loss;Probability\\n0;97,5%\\n1.200,50 EUR;2,5%\\n")
    ...     model = dro.read_scenarios(path)
    >>> model.values.tolist(), model.probs.tolist()
    ([0.0, 1200.5], [0.975, 0.025])
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not {checks.brief(path)}.")
    options = Options(
        values=values,
        probs=probs,
        weights=weights,
        labels=labels,
        years=years,
        year=year,
        negate=negate,
        sheet=sheet,
        header_row=header_row,
        skip_rows=skip_rows,
        find_totals=find_totals,
        decimal=decimal,
        delimiter=delimiter,
        encoding=encoding,
    )
    reading = read(Path(path), options)
    for note in reading.notes:
        warnings.warn(note, stacklevel=2)
    return reading.model


def read(path: Path, options: Options) -> Reading:
    """`read_scenarios`, with its warnings returned as notes that begin with the file's name."""
    notes: list[str] = []
    source = Source(Path(os.path.expanduser(path)), options, notes)

    def guess() -> str:
        page = str(source.guessed_code_page).replace("cp1252", "Windows-1252")
        return f"The file is not UTF-8, so it was read as {page}; encoding= changes that."

    try:
        reading = _scenarios(source.load(), options, notes)
    except InputError as error:
        garbled = bool(source.guessed_code_page) and not str(error).isascii()
        raise InputError(f"{path}: {error}{f' {guess()}' * garbled}") from error.__cause__
    index = reading.model.index
    if source.guessed_code_page and index is not None and not "".join(map(str, index)).isascii():
        notes.append(f"the labels may be garbled. {guess()}")
    return reading._replace(notes=[f"{path}: {note}" for note in notes])


def _scenarios(table: Table | Array, options: Options, notes: list[str]) -> Reading:
    if not isinstance(table, Table):
        as_it_is = not (options.names or options.skip_rows or options.years or options.negate)
        if table.ndim == 1 and as_it_is:  # no copy, so that a memory map stays one
            return Reading(Discrete(table), [], None, None, None, notes)
        table = typed_table([("", each) for each in table.reshape(len(table), -1).T], options)
    roles = find_roles(table, options, notes)
    keep, numbers = scenario_rows(table, roles, options, notes)
    names = [column.name for column in roles.values]
    losses = np.column_stack([numbers[column] for column in roles.values])
    if options.negate:
        losses = 0.0 - losses
    if len(names) == 1 and not isinstance(options.values, list):
        losses = losses[:, 0]
    index = None if roles.labels is None else _labels(roles.labels[keep])
    if roles.year is not None and options.years is not None:
        losses, index = _by_year(losses, roles.year[keep], numbers[roles.year], options.years)
    model = Discrete(_labelled(losses, index, names, roles.year or roles.labels))
    if (column := roles.weights) is not None:
        weights = _checked_weights(numbers[column], column[keep], roles.are_probs, notes)
        model = model.reweighted(weights)
    weighted_by, summed_by = (
        None if each is None else each.name for each in (roles.weights, roles.year)
    )
    return Reading(model, names, weighted_by, summed_by, table.sheet, notes)


def _checked_weights(weights: Array, column: Column, are_probs: bool, notes: list[str]) -> Array:
    if weights.min() < 0:
        raise InputError(f"{column.at(weights.argmin())}: {weights.min():g} is negative.")
    if weights.max() == 0:
        raise InputError(f"{column} is all zeros.")
    if not are_probs:
        return weights / weights.max()
    total = float(np.minimum(weights, 1e290).sum())
    if re.search(r"(?i)%|percent|pct", column.name) and abs(total - 100) <= 0.1:
        total /= 100
    if abs(total - 1) > 1e-3:
        steps = np.diff(weights)
        cumulative = weights.max() <= 1 < total and ((steps < 0).all() or (steps > 0).all())
        hint = " If they are cumulative, take their differences first." * bool(cumulative)
        raise InputError(
            f"the probabilities in {column} sum to {total:.10g}, not 1.{hint} If they are counts "
            f"or other weights, pass weights={column.name!r}."
        )
    if abs(total - 1) > 1e-6:
        notes.append(f"the probabilities in {column} sum to {total:.10g}; they were renormalised.")
    return weights


def _by_year(losses: Array, column: Column, year: Array, years: int) -> tuple[Array, Any]:
    """The loss of each year, and the years' labels."""
    if len(bad := np.flatnonzero((year % 1 != 0) | (np.abs(year) > 2**53))):
        raise InputError(f"{column.at(bad[0])}: {year[bad[0]]:g} is not the number of a year.")
    low, high = int(year.min()), int(year.max())
    if high - low >= years:
        raise InputError(
            f"{column.at(year.argmax())}: the years run from {low} to {high}, which is more than "
            f"years={years}."
        )
    first = 1 if low >= 1 and high <= years else low
    annual = np.zeros((years, *losses.shape[1:]))
    with np.errstate(over="ignore"):  # Discrete reports it
        np.add.at(annual, year.astype(np.int64) - first, losses)
    return annual, range(first, first + years)


def _labels(column: Column) -> list[str]:
    return [str(cell).strip() for cell in column.cells.tolist()]


def _labelled(losses: Array, index: Any, names: list[str], source: Column | None) -> Any:
    if source is None and losses.ndim == 1:
        return losses  # spares the import of pandas
    import pandas as pd

    index = None if source is None else pd.Index(index, name=source.name)
    return pd.Series(losses, index) if losses.ndim == 1 else pd.DataFrame(losses, index, names)
