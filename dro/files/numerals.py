"""Numbers as people write them: 1,234.50, 1.234,50 EUR, ($20), 5%."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dro.checks import Array
from dro.files import words
from dro.files.table import Cell

_PLAIN_FORMS = str.maketrans(
    "\u2212\u2013\uff0d\uff0b\uff0e\uff0c\uff05\uffe5\u2019\u00a0\u202f\u2009",
    "---+.,%¥'   ",
    "\u200b\u200e\u200f\ufeff",
)
_CURRENCY = re.compile(
    rf"(?:US|A|AU|C|CA|HK|NZ|S|R)?[{words.CURRENCY_SIGNS}]"
    rf"|(?<![a-z])(?:{'|'.join(sorted(words.CURRENCY_CODES))}|kr\.?|fr\.|zł|kč)(?![a-z])",
    re.IGNORECASE,
)
_PARTS = re.compile(r"([^\d.,]*?(?:(?i:kr|fr)\.)?[^\d.,]*)([\d.,' ]*\d\.?)([eE][+-]?\d{1,4})?(\D*)")
_NO_CENTS = re.compile(r"(?<=\d)([.,])[-\u2014]{1,2}(?!\d)")
_SIGNS = {("", ""): "", ("+", ""): "", ("-", ""): "-", ("", "-"): "-", ("(", ")"): "-"}


def _digits(decimal: str, group: str) -> re.Pattern[str]:
    thousands = rf"[1-9]\d{{0,2}}([{group}' ])\d{{3}}(?:\1\d{{3}})*"
    lakhs = rf"[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}" if group == "," else "(?!)"
    fraction = r"\.\d*" if decimal == "." else r",\d+"
    return re.compile(rf"(?:{thousands}|{lakhs}|\d*)(?:{fraction})?")


_DIGITS = {".": _digits(".", ","), ",": _digits(",", ".")}
_UNGROUPED = {".": str.maketrans("", "", ",' "), ",": str.maketrans(",", ".", ".' ")}


class Numeral(NamedTuple):
    """What a cell means with a decimal point and with a decimal comma: NaN where nothing."""

    point: float
    comma: float
    currency: str = ""
    percent: bool = False


def numeral(cell: Cell) -> Numeral | None:
    if not isinstance(cell, str):
        return Numeral(cell, cell) if math.isfinite(cell) else None
    text = cell.translate(_PLAIN_FORMS).strip()
    if "-" in text[1:] or "\u2014" in text:  # the dash of "12.-" is no minus sign
        text = _NO_CENTS.sub(r"\g<1>00", text)
    if not (parts := _PARTS.fullmatch(text)):
        rest, found = _CURRENCY.subn("", text)
        return Numeral(0.0, 0.0) if found == 1 and rest.strip() == "-" else None  # accounting zero
    before, digits, exponent, after = parts.groups("")
    sign, units, percent = "", [], False
    if before or after:
        around = f"{before}0{after}"
        units, percent = _CURRENCY.findall(around), "%" in around
        left, right = "".join(_CURRENCY.sub("", around).replace("%", "", 1).split()).split("0")
        if (left, right) not in _SIGNS or len(units) + percent > 1:
            return None
        sign = _SIGNS[left, right]
    power = int(exponent[1:] or 0) - 2 * percent  # 0.7% is the very same float as 0.007
    point, comma = (
        float(f"{sign}{digits.translate(_UNGROUPED[mark])}e{power}")
        if _DIGITS[mark].fullmatch(digits)
        else math.nan
        for mark in ".,"
    )
    if not (math.isfinite(point) or math.isfinite(comma)):
        return None
    return Numeral(point, comma, "".join(units).upper(), percent)


def is_number(cell: Cell) -> bool:
    return numeral(cell) is not None


def rough(cells: Sequence[Cell]) -> Array:
    """The likelier reading of each cell, or NaN: enough to tell what a column is for."""
    if (numbers := plain(cells, "".join(c for c in cells if isinstance(c, str)))) is not None:
        return numbers
    point, comma = both_readings([numeral(cell) for cell in cells])
    return comma if np.isnan(comma).sum() < np.isnan(point).sum() else point


def plain(cells: Sequence[Cell] | Array, text: str) -> Array | None:
    """The cells as floats, if every one is a finite number as a program would write it."""
    try:
        numbers = np.asarray(cells, dtype=float)
    except ValueError:
        return None
    # float() would take 2020_01 for a number.
    return numbers if "_" not in text and np.isfinite(numbers).all() else None


def both_readings(found: Sequence[Numeral | None]) -> tuple[Array, Array]:
    """With a decimal point, and with a decimal comma."""
    pairs = [(math.nan, math.nan) if each is None else each[:2] for each in found]
    point, comma = np.array(pairs, dtype=float).reshape(-1, 2).T
    return point, comma
