"""A table from each kind of file. The first bytes tell the kind, because extensions often lie."""

import datetime
import gzip
import importlib
import io
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from dro.checks import Array
from dro.errors import DroError, InputError, UnsupportedError
from dro.files import text
from dro.files.layout import find_table
from dro.files.numerals import is_number
from dro.files.options import Options
from dro.files.table import SAMPLE, Cell, Column, Grid, Row, Table, letter, listed

MAPPED_BYTES = 2**27
"""A larger .npy file is memory-mapped, not loaded."""


class Source:
    """A file on disk, or a pipe."""

    def __init__(self, path: Path, options: Options, notes: list[str]) -> None:
        self.path, self.options, self.notes = path, options, notes
        self.guessed_code_page: str | None = None

    def load(self) -> Table | Array:
        """The table, or the array of a .npy file that holds plain numbers."""
        try:
            with self.path.open("rb") as file:
                start = file.peek(8)
                if start.startswith(b"\x93NUMPY") and self.path.stat().st_size > MAPPED_BYTES:
                    return self._npy(self.path, "r")
                data = file.read()
        except OSError as error:
            cause = "it is a folder" if self.path.is_dir() else (error.strerror or error)
            raise InputError(f"cannot be read: {str(cause).lower()}.") from None
        if data.startswith(b"\x1f\x8b"):
            with _reading("gzip"):
                data = gzip.decompress(data)
        if data.startswith(b"\x93NUMPY"):
            return self._npy(io.BytesIO(data), None)
        if data.startswith(b"PAR1") and (data.endswith(b"PAR1") or b"\0" in data):
            return self._parquet(data)
        if data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in data:
            self._refuse("an Excel workbook", "delimiter", "encoding")
            return find_table(_sheet(data, self.options.sheet), self.options, self.notes)
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise InputError(
                "this is an archive, or a workbook that is damaged, locked by a password or in "
                "another format (.xls, .xlsb, .ods). Save the table as .xlsx or CSV."
            )
        self._refuse("a text file", "sheet")
        content, self.guessed_code_page = text.decode(data, self.options.encoding)
        return find_table(text.split(content, self.options), self.options, self.notes)

    def _npy(self, file: Any, mapped: Any) -> Table | Array:
        self._refuse("a .npy file", "sheet", "header_row", "delimiter", "encoding")
        with _reading(".npy"):
            array = np.load(file, mmap_mode=mapped, allow_pickle=False)
        if (
            array.dtype.names
            and array.ndim == 1
            and all(array[n].ndim == 1 for n in array.dtype.names)
        ):
            return typed_table([(name, array[name]) for name in array.dtype.names], self.options)
        if array.dtype.kind not in "iuf" or array.ndim not in (1, 2) or array.size == 0:
            raise InputError(
                f"the array must hold real numbers, of shape (n,) or (n, d), not {array.dtype} "
                f"of shape {array.shape}."
            )
        return array

    def _parquet(self, data: bytes) -> Table:
        self._refuse("a Parquet file", "sheet", "header_row", "delimiter", "encoding")
        parquet = optional("pyarrow.parquet", "Reading Parquet files", "files")
        with _reading("Parquet"):
            table = parquet.ParquetFile(io.BytesIO(data)).read()
            arrays = [
                column.to_numpy()
                if str(column.type).startswith(("int", "uint", "float", "double"))
                and not column.null_count
                else np.array([_cell(each) for each in column.to_pylist()], dtype=object)
                for column in table.columns
            ]
        return typed_table(list(zip(table.column_names, arrays, strict=True)), self.options)

    def _refuse(self, kind: str, *names: str) -> None:
        for name in names:
            if getattr(self.options, name) is not None:
                raise InputError(f"{name}= does not apply to {kind}.")


def typed_table(arrays: list[tuple[str, Array]], options: Options) -> Table:
    """Columns that need no search for a header. Their rows count from 1."""
    rows = np.arange(1, len(arrays[0][1]) + 1 if arrays else 0)
    keep = ~np.isin(rows, list(options.skip_rows))
    if not keep.any():
        raise InputError("the table has no rows.")
    columns = []
    for at, (name, array) in enumerate(arrays):
        if array.dtype.kind not in "iufO":
            array = np.array([_cell(each) for each in array.astype(str).tolist()], dtype=object)
        columns.append(Column(name or letter(at), array, rows, bool(name))[keep])
    return Table(columns, is_array=not any(name for name, _ in arrays))


def _sheet(data: bytes, name: str | None) -> Grid:
    """The sheet of that name, or else the only visible one that has numbers."""
    excel = optional("openpyxl", "Reading Excel files", "files")

    def workbook(results: bool) -> Any:
        return closing(excel.load_workbook(io.BytesIO(data), read_only=True, data_only=results))

    with _reading("Excel"), workbook(True) as book, workbook(False) as formulas:
        titles = [sheet.title for sheet in book.worksheets]
        for sheet in (*book.worksheets, *formulas.worksheets):
            sheet.reset_dimensions()  # some programs understate them, which would cut off rows
        if name is None:
            visible = [title for title in titles if book[title].sheet_state == "visible"]
            found = [title for title in visible if _has_numbers(formulas[title])] or visible[:1]
        else:
            found = [title for title in titles if title.strip().lower() == name.strip().lower()]
        if not found:
            raise InputError(f"there is no sheet {name!r}. The sheets are {listed(titles, 20)}.")
        if len(found) > 1:
            raise InputError(f"the sheets {listed(found, 20)} all hold numbers. Pass sheet=.")
        return Grid(_sheet_rows(formulas[found[0]], book[found[0]]), sheet=found[0])


def _has_numbers(sheet: Any) -> bool:
    cells = (
        _cell(each) for row in sheet.iter_rows(max_row=SAMPLE, values_only=True) for each in row
    )
    return any(is_number(cell) or _is_formula(cell) for cell in cells)


def _sheet_rows(formulas: Any, results: Any) -> list[Row]:
    """Each formula gives way to its stored result. One that has none must not pass for a blank."""
    rows = [[_cell(each) for each in row] for row in formulas.iter_rows(values_only=True)]
    if any(_is_formula(cell) for row in rows for cell in row):
        for row, stored in zip(rows, results.iter_rows(), strict=True):
            for at, cell in enumerate(stored):
                if cell.value is not None or cell.data_type != "n":
                    row[at] = _cell(cell.value)
    return list(rows)


def _is_formula(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.startswith("=")


def _cell(value: Any) -> Cell:
    """A number as a number, and anything else, dates and truth values too, as text."""
    if value is None:
        return ""
    if type(value) in (float, int, str):
        return value
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    if type(value).__name__ == "Decimal":
        return float(value)
    if type(value).__name__.endswith("Formula"):
        return getattr(value, "text", None) or "=TABLE()"
    return str(value)


def optional(module: str, purpose: str, extra: str) -> Any:
    """A module that comes with one of the package's extras."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise UnsupportedError(
            f"{purpose} needs {module.partition('.')[0]}, which is not installed. It comes with "
            f"dro-bounds[{extra}]."
        ) from None


@contextmanager
def _reading(kind: str) -> Iterator[None]:
    """A damaged file can make another library's reader raise nearly anything."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles that it skips
            yield
    except (DroError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"this {kind} file cannot be read: {error}") from error
