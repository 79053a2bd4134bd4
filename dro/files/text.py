"""Delimited text: its encoding, its delimiter and its rows."""

import codecs
import csv
import io
import re
from itertools import islice

from dro.errors import InputError
from dro.files import words
from dro.files.numerals import is_number
from dro.files.options import Options
from dro.files.table import SAMPLE, Grid, Row

ONE_COLUMN = "\x1f"
"""A delimiter that splits nothing."""

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it begins with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ("cp1252", "cp850", "mac-roman")
"""Those of Excel's three kinds of CSV: plain, MS-DOS and Macintosh."""


def decode(data: bytes, encoding: str | None) -> tuple[str, str | None]:
    """The text, and its code page if that is a guess.

    Digits are the same in all legacy code pages, so a wrong guess can spoil only names and labels.
    """
    encoding = encoding or _marked_encoding(data)
    try:
        return data.decode(encoding or "utf-8"), None
    except LookupError:
        raise InputError(f"encoding={encoding!r} is not a known text encoding.") from None
    except UnicodeError as error:
        if encoding is not None:
            raise InputError(f"the text is not valid {encoding}: {error}.") from None
    text = data.decode("utf-8", "surrogateescape")
    # A stray byte that touches a digit is likely a currency sign, or a space between thousands.
    beside = "".join(re.findall(r"[\udc80-\udcff](?:(?=\d)|(?<=\d.))", text[:100_000]))
    page = max(_CODE_PAGES, key=lambda page: len(re.findall("[£¥€\xa0]", _with_page(beside, page))))
    return _with_page(text, page), page


def _with_page(text: str, page: str) -> str:
    strays = bytes(range(128, 256)).decode(page, "replace")
    return text.translate(dict(enumerate(strays, 0xDC80)))


def split(text: str, options: Options) -> Grid:
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", text[:4096])) > 8:
        raise InputError("this is not a text, Excel, Parquet or .npy file.")
    text = text.removeprefix("\ufeff").rstrip("\x1a").replace("\0", "")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if re.match(r'\s*(<[?!a-zA-Z]|\{\s*"|\[\s*[\[{\d])', text):
        raise InputError("this looks like HTML, XML or JSON, not a table. Save it as CSV.")
    delimiter = options.delimiter
    if declared := re.match(r'(?i)"?sep=(.)"?\n', text):
        delimiter, text = delimiter or declared[1], text[declared.end() - 1 :]
    if "```" in text:
        text = re.sub(r"(?m)^```\w*$", "", text)
    delimiter = delimiter or _find_delimiter(text, options.decimal)
    if delimiter == " ":
        text = re.sub(r"(?m)^(?:# | +)| +$", "", text.replace("\t", " "))
    if delimiter == ONE_COLUMN and '""' in text:
        # pandas marks a missing number so: it must not pass for a gap.
        text = re.sub(r'(?m)^""$', '"' * 6, text)
    rows = _rows(text, delimiter)
    # A program that quotes a lone "1,234" is one that separates columns by commas.
    quotes_commas = delimiter == ONE_COLUMN and re.search(r'\n"[^"\n]*\d,\d', "\n" + text)
    return Grid(rows, "," if quotes_commas else delimiter)


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:1024]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 32:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _rows(text: str, delimiter: str) -> list[Row]:
    rows: list[Row] = []
    # A quote left open swallows the rows after it, so cells that span lines get a strict reading.
    for strict in (False, True):
        rows.clear()
        reader = csv.reader(
            io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict
        )
        try:
            rows.extend(map(tuple, reader))
        except csv.Error as error:
            raise InputError(f"row {len(rows) + 1}: a quote is not closed ({error}).") from None
        if reader.line_num == len(rows):
            return rows
    for number, row in enumerate(rows, 1):
        for cell in map(str, row):
            if "\n" in cell and cell.count(delimiter) >= len(row) - 1:
                pieces = re.split(f"[\n{re.escape(delimiter)}]", cell)
                if any(map(is_number, pieces)):
                    raise InputError(f"row {number}: a stray quote joins this row to the next.")
    return rows


def _find_delimiter(text: str, decimal: str | None) -> str:
    lines = [line[:-1] for line in islice(filter(str.strip, io.StringIO(text + "\n")), SAMPLE)]
    parted = {mark: [line for line in lines if _parts(line, mark)] for mark in "\t;|,"}
    # Commas also occur inside numbers, so any other mark that splits the rows comes first.
    best = max("\t;|", key=lambda mark: len(parted[mark]))
    if 2 * len(parted[best]) > len(parted[","]):
        return best
    if parted[","]:
        return "," if _separates(",", parted[","], lines, decimal) else ONE_COLUMN
    numeric = [line for line in lines if all(map(is_number, line.split()))]
    spaced = [line for line in numeric if re.search(r"\d\.? +[-+.\d]", line)]
    if 2 * len(spaced) > len(numeric):
        return " " if _separates(" ", spaced, lines, decimal) else ONE_COLUMN
    if not any(map(is_number, (line.strip('" ') for line in lines))):  # for the error's sake
        return next((mark for mark in "\t;|," if mark in "".join(lines[-1:])), ONE_COLUMN)
    return ONE_COLUMN


def _cells(line: str, mark: str) -> list[str]:
    try:
        return next(csv.reader([line.strip(" ")], delimiter=mark, skipinitialspace=True))
    except csv.Error:
        return [line]


def _parts(line: str, mark: str) -> bool:
    """Whether the mark splits a line into cells with a number among them."""
    cells = _cells(line, mark)
    return len(cells) > 1 and any(map(is_number, cells))


def _separates(mark: str, parted: list[str], lines: list[str], decimal: str | None) -> bool:
    """Whether a comma or a space stands between columns, or inside numbers such as 1,5."""
    whole = [line for line in parted if is_number(line)]
    if 2 * len(whole) < len(parted):
        return True
    first = next(at for at, line in enumerate(lines) if is_number(line))
    header = _cells(lines[first - 1], mark) if first else []
    if len(header) == 1:
        return False
    if len(whole) < len(parted):
        return True
    widths = {len(_cells(line, mark)) for line in lines[first:] if is_number(line)}
    if mark == "," and header and not _is_one_name(header, lines[first - 1]):
        return True
    if mark == decimal or len(widths) > 1 or (header and {len(header)} != widths):
        return False
    raise InputError(
        f"{whole[0].strip()!r} may be one number or several columns. Pass delimiter={mark!r} for "
        "columns, or delimiter=';' for one number a row."
    )


def _is_one_name(cells: list[str], line: str) -> bool:
    """Whether a header may be a single name with a comma in it, like "Loss, EUR"."""
    if words.meaning(cells[-1]) or words.is_unit(cells[0]):
        return False
    return ", " in line or words.is_unit(cells[-1])
