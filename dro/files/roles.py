"""Which column holds the losses, which their probabilities, and which their names."""

import re
from typing import NamedTuple

import numpy as np

from dro.checks import Array
from dro.errors import InputError
from dro.files import words
from dro.files.numerals import is_number, rough
from dro.files.options import Options
from dro.files.table import ROUNDING, SAMPLE, Column, Table, names_of

_WITH_UNITS = re.compile(r"\D{1,4}\d[\d\s.,']*[.,]\d+\D{0,5}|\d[\d\s.,']*\D{1,5}")


class Roles(NamedTuple):
    values: list[Column]
    weights: Column | None
    are_probs: bool
    year: Column | None
    labels: Column | None


def find_roles(table: Table, options: Options, notes: list[str]) -> Roles:
    """Columns by name where the caller gave one, and otherwise only where there is no doubt."""
    search = _Search(table, notes)
    asked = [options.values] if isinstance(options.values, str) else options.values or []
    values = [search.take(name) for name in asked if name != "*"]
    weights, year, labels = (
        None if name in (None, False) else search.take(name)
        for name in (options.probs or options.weights, options.year, options.labels)
    )
    are_probs = options.weights is None
    if options.years is not None:
        year = year or search.year()
    if weights is None and options.probs is None:
        weights, are_probs = search.weights(values, by_year=year is not None)
    if "*" in asked:
        values += search.all_values()
    values = values or search.values(weighted=weights is not None)
    if not (asked or options.negate) and (gains := [c for c in values if words.is_gain(c.name)]):
        notes.append(
            f"{gains[0]} sounds like gains, but its largest numbers count as the worst. Pass "
            "negate=True to change their signs."
        )
    if year is None:
        labels = labels or search.labels()
        if weights is None and options.probs is None:
            search.note_years()
            search.note_counts(labels)
    return Roles(values, weights, are_probs, year, labels)


def is_counter(column: Column) -> bool:
    """Whether a column starts like 1, 2, 3, as row numbers and years do."""
    numbers = rough(column.cells[:SAMPLE].tolist())
    numbers = numbers[: len(numbers) - np.isnan(numbers[-1])]  # a totals row has no number
    return len(numbers) > 1 and numbers[0] % 1 == 0 and bool((np.diff(numbers) == 1).all())


class _Search:
    """The columns that have no role yet."""

    def __init__(self, table: Table, notes: list[str]) -> None:
        self.table, self.notes, self.free = table, notes, list(table.columns)
        self.meaning = {c: words.meaning(c.name) if c.named else None for c in self.free}
        self.numeric = {c for c in self.free if any(map(is_number, c.sample()))}

    def take(self, name: str) -> Column:
        columns = self.table.columns
        found = (
            [c for c in columns if c.name == name]
            or [c for c in columns if c.name.casefold() == name.strip().casefold()]
            or [c for c in columns if words.key(c.name) == words.key(name)]
            or [c for c in columns if words.stem(c.name) == words.key(name)]
        )
        if not found:
            raise InputError(f"there is no column {name!r}. The columns are {names_of(columns)}.")
        if len(found) > 1:
            raise InputError(f"{name!r} may be any of the columns {names_of(found)}. Name one.")
        if found[0] not in self.free:
            raise InputError(f"{found[0]} is named twice in the options.")
        return self._claim(found[0])

    def year(self) -> Column:
        found = self._meaning("year")
        if len(found) != 1:
            raise InputError(
                f"pass year= to say which of {names_of(found or self.free)} holds the year."
            )
        return self._claim(found[0])

    def weights(self, values: list[Column], by_year: bool) -> tuple[Column | None, bool]:
        """The column of weights, and whether they are probabilities, which must sum to one."""
        found = self._meaning("probability") or self._meaning("weight")
        doubtful = found or [c for c in self._meaning("curve", "rate") if c in self.numeric]
        if by_year:
            if doubtful:
                raise InputError(
                    f"years= takes all years to be equally likely, but there is a {doubtful[0]}. "
                    "Pass probs=False to ignore it."
                )
            return None, True
        if len(found) == 1:
            are_probs = self.meaning[found[0]] == "probability"
            if not are_probs and not _sums_to_one(found[0]):
                self.notes.append(
                    f"weighted the rows by {found[0]}. Pass weights={found[0].name!r} to confirm "
                    "that, or probs=False for equally likely rows."
                )
            return self._claim(found[0]), are_probs
        amounts = [c for c in self._candidates() if self.meaning[c] != "loss"]
        shares = [c for c in dict.fromkeys(amounts + doubtful) if _sums_to_one(c)]
        others = values or [c for c in self._candidates() if c not in shares]
        if not doubtful and not (shares and others):
            return None, True
        if len(shares) == len(others) == 1 and not doubtful and not _alike(shares[0], others[0]):
            self.notes.append(
                f"took {shares[0]} for the probabilities, because it sums to 1. Pass "
                f"probs={shares[0].name!r} to confirm that, or probs=False for equally likely rows."
            )
            return self._claim(shares[0]), True
        if not found and (curve := [c for c in doubtful if self.meaning[c] == "curve"]):
            raise InputError(
                f"{curve[0]} suggests points on a curve, which are not equally likely scenarios. "
                "Add a column with each row's own probability, or pass probs=False if the rows "
                "are equally likely."
            )
        raise InputError(
            f"{names_of(doubtful or shares)} may weight the rows. Name the column with probs= or "
            "weights=, or pass probs=False for equally likely rows."
        )

    def all_values(self) -> list[Column]:
        found = self._candidates()
        if counters := [c for c in found if self.meaning[c] is None and is_counter(c)]:
            self.notes.append(f"left out {names_of(counters)}, for counting the rows.")
        found = [c for c in found if c not in counters]
        if not found:
            raise self._no_values()
        if len(found) > 2:
            numbers = np.nan_to_num([rough(c.sample()) for c in found])
            numbers /= np.abs(numbers).max() or 1.0
            misses = np.abs(2 * numbers - numbers.sum(axis=0)).max(axis=1)
            for at in (-1, 0):
                if numbers.any() and misses[at] <= ROUNDING:
                    self.notes.append(f"left out {found.pop(at)}, the total of the other columns.")
                    break
        return [self._claim(c) for c in found]

    def values(self, weighted: bool) -> list[Column]:
        candidates = self._candidates()
        if self.table.is_array and not (weighted or any(map(is_counter, candidates))):
            return self.all_values()
        named = [c for c in candidates if self.meaning[c] == "loss"]
        if not named:  # a column called "loss" is the one, even if none of its cells is a number
            named = [c for c in self._meaning("loss") if words.is_stock_name(c.name)]
        amounts = [c for c in candidates if not is_counter(c)]
        found = named or amounts or candidates
        if not found:
            raise self._no_values()
        if len(found) > 1 or (amounts and found[0] in candidates and found[0] not in amounts):
            raise InputError(
                f"the losses may be in any of the columns {names_of(candidates or found)}. Name "
                "one with values=, or several to add them up."
            )
        chosen = self._claim(found[0])
        if doubt := self._doubt(chosen, [c for c in candidates if c is not chosen]):
            self.notes.append(
                f"took {chosen} for the losses, {doubt}. Pass values= to confirm or change that."
            )
        return [chosen]

    def labels(self) -> Column | None:
        """The first column that names each row differently."""
        for column in self.free:
            names = self.meaning[column] in ("id", "year") or column not in self.numeric
            if names and len(set(column.cells.tolist())) == len(column.cells):
                return column
        return None

    def note_years(self) -> None:
        """A table of events, or one without its quiet years, is easily taken for annual losses."""
        for column in self._meaning("year")[:1]:
            years = rough(column.cells.tolist())
            years = np.sort(years[~np.isnan(years)])
            if (np.diff(years) != 1).any():
                self.notes.append(
                    f"{column} repeats or skips years, and each row was taken for one scenario. "
                    "For annual losses pass years=, the number of simulated years. Pass "
                    "probs=False to keep the rows."
                )

    def note_counts(self, labels: Column | None) -> None:
        """Amounts and counts, with nothing to name the rows, are likely a frequency table."""
        counts = [c for c in self.free if c in self.numeric and words.mentions_count(c.name)]
        if counts and labels in (None, *counts):
            self.notes.append(
                f"took the rows to be equally likely, despite {counts[0]}. Pass "
                f"weights={counts[0].name!r} to weight them, or probs=False to confirm."
            )

    def _doubt(self, chosen: Column, rivals: list[Column]) -> str | None:
        if words.stem(chosen.name) in ("loss", "losses"):
            return None
        if self.meaning[chosen] is None:  # "Loss at date" was taken for a date
            passed = [c for c in self._meaning("id", "year") if words.mentions_loss(c.name)]
            rivals += [c for c in passed if c in self.numeric and not is_counter(c)]
            rivals += [c for c in self.free if c not in self.numeric and _has_unknown_units(c)]
        if rivals := [c for c in rivals if c.named or not is_counter(c)]:
            return f"and not {names_of(rivals)}"
        if self.meaning[chosen] == "loss" or self.table.is_array:
            return None
        if _sums_to_one(chosen):
            return "though it sums to 1, as probabilities do"
        numbers = rough(chosen.sample())
        distinct = (numbers % 1 == 0).all() and len(set(numbers.tolist())) == len(numbers)
        if is_counter(chosen) or (distinct and any(c not in self.numeric for c in self.free)):
            return "though it may hold row numbers or ids"
        return None

    def _candidates(self) -> list[Column]:
        return [c for c in self.free if c in self.numeric and self.meaning[c] in (None, "loss")]

    def _meaning(self, *meanings: str) -> list[Column]:
        return [c for c in self.free if self.meaning[c] in meanings]

    def _claim(self, column: Column) -> Column:
        self.free.remove(column)
        return column

    def _no_values(self) -> InputError:
        return InputError(
            f"none of the columns {names_of(self.table.columns)} looks like losses. "
            "Name one with values=, or pass header_row= if these are not the names."
        )


def _has_unknown_units(column: Column) -> bool:
    """Whether the cells are like "1.5m" or "R 1 200,50": amounts, though not ones to read."""
    cells = column.sample()
    return 2 * sum(bool(_WITH_UNITS.fullmatch(str(cell))) for cell in cells) > len(cells)


def _shares(column: Column) -> Array | None:
    sample = rough(column.sample())
    if (sample < 0).any() or (sample > 1).any() or np.isnan(sample).mean() > 0.5:
        return None
    return np.nan_to_num(rough(column.cells.tolist()))


def _sums_to_one(column: Column) -> bool:
    shares = _shares(column)
    if shares is None or np.count_nonzero(shares) < 2:  # a flag on one row sums to 1 as well
        return False
    is_total = abs(shares[-1] - 1) <= ROUNDING
    return bool(abs(shares.sum() - is_total * shares[-1] - 1) <= ROUNDING)


def _alike(shares: Column, amounts: Column) -> bool:
    """Whether one column is just the other's share of the total."""
    one, other = (np.nan_to_num(rough(each.sample())) for each in (shares, amounts))
    other = other / (np.abs(other).max() or 1.0)
    return bool(np.allclose(one * other.sum(), other * one.sum(), atol=0.01 * abs(other.sum())))
