"""The files that the command writes: whole, or not at all."""

import csv
import io
import os
import re
import secrets
import shutil
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import IO, Any

from dro.cli.report import CASES
from dro.distributions import Discrete
from dro.errors import InputError, UnsupportedError
from dro.files.sources import optional
from dro.results import Bound
from dro.sets.base import probs_on

SHEET_ROWS = 2**20
_SUFFIXES = {"--weights": (".csv", ".tsv", ".xlsx"), "--plot": (".png", ".svg", ".pdf")}
_WHOLE_NUMBER = re.compile(r"0|[1-9][0-9]{0,10}")
_NOT_TEXT = re.compile(
    r"(?i)[\W\d]|(true|false)$|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[\W\d]+$"
)


def check(weights: Path | None, plot: Path | None, source: Path | None) -> None:
    """Refuse now what would fail, or do harm, after the work is done."""
    for flag, path in (("--weights", weights), ("--plot", plot)):
        if path is None:
            continue
        target = os.path.realpath(path)
        exists = os.path.exists(target)
        if exists and source and os.path.exists(source) and os.path.samefile(target, source):
            raise InputError(f"{flag} {path} would overwrite the input file.")
        if path.suffix.lower() not in _SUFFIXES[flag]:
            raise InputError(f"{flag} {path} must end in one of {', '.join(_SUFFIXES[flag])}.")
        if not os.path.isdir(os.path.dirname(target)):
            raise InputError(f"{flag} {path}: there is no folder {os.path.dirname(target)}.")
        if exists and not (os.path.isfile(target) and os.access(target, os.W_OK)):
            raise InputError(f"{flag} {path} exists, and is not a file that can be replaced.")
    if weights is not None and weights.suffix.lower() == ".xlsx":
        optional("openpyxl", "Writing Excel files", "files")
    if plot is not None:
        optional("matplotlib", "--plot", "plot")


def write_all(writers: Mapping[Path, Callable[[IO[bytes], str], None]]) -> None:
    """Write each file beside its target, and move them into place once all are complete."""
    drafts: dict[Path, Path] = {}
    try:
        for path, write in writers.items():
            target = Path(os.path.realpath(path))
            draft = drafts[target] = target.with_name(f".dro-{secrets.token_hex(8)}.tmp")
            with draft.open("xb") as file:
                if target.exists():
                    shutil.copymode(target, draft)
                write(file, path.suffix.lower())
                file.flush()
                os.fsync(file.fileno())
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}.") from None
    finally:
        for draft in drafts.values():
            if os.path.exists(draft):
                draft.unlink()


def write_plot(result: Any, file: IO[bytes], suffix: str) -> None:
    from matplotlib.figure import Figure  # unlike pyplot, it needs no display

    figure = Figure(figsize=(7.5, 4.5), layout="constrained")
    result.plot(ax=figure.subplots())
    figure.savefig(file, format=suffix[1:], dpi=150)


def write_weights(model: Discrete, bounds: Sequence[Bound], file: IO[bytes], suffix: str) -> None:
    columns = {"loss": model.per_scenario("loss", None), "baseline_probability": model.probs}
    for bound in bounds:
        case, extremal = CASES[bound.sense], bound.distribution
        probs = None if extremal is None else probs_on(model, extremal)
        if probs is None:
            raise UnsupportedError(f"No probabilities on the scenarios give the {case}.")
        columns[f"{case} probability".replace(" ", "_")] = probs
    labels = range(1, len(model) + 1) if model.index is None else model.index.tolist()
    name = "scenario" if model.index is None else model.index.name
    rows = zip(labels, *(map(float, each) for each in columns.values()), strict=True)
    table = chain([(name, *columns)], rows)
    if suffix != ".xlsx":
        # Excel needs a byte-order mark to read UTF-8, but it trips up some other programs.
        is_ascii = str(name).isascii() and all(str(label).isascii() for label in labels)
        text = io.TextIOWrapper(file, "ascii" if is_ascii else "utf-8-sig", "replace", newline="")
        delimiter = "," if suffix == ".csv" else "\t"
        writer = csv.writer(text, delimiter=delimiter, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerows((_as_text(label), *rest) for label, *rest in table)
        text.detach()
    elif len(model) < SHEET_ROWS:
        _write_sheet(table, file)
    else:
        raise InputError(f"a sheet cannot hold {len(model):,} scenarios. Write a .csv file.")


def _as_text(label: Any) -> Any:
    """An apostrophe stops a spreadsheet from converting =A1, 1-2 or 007."""
    if isinstance(label, str) and _NOT_TEXT.match(label) and not _WHOLE_NUMBER.fullmatch(label):
        return "'" + label
    return label


def _write_sheet(rows: Iterable[Sequence[Any]], file: IO[bytes]) -> None:
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("weights")
    for label, *rest in rows:
        if isinstance(label, str):
            label = openpyxl.cell.WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", label))
            label.data_type, label.number_format = "s", "@"
        sheet.append([label, *rest])
    book.save(file)
