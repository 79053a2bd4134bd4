"""What the caller says about a file."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from dro import checks
from dro.errors import InputError

MOST_YEARS = 10**8


@dataclass
class Options:
    """The arguments of `read_scenarios`, checked."""

    values: Any = None
    probs: Any = None
    weights: str | None = None
    labels: str | None = None
    years: int | None = None
    year: str | None = None
    negate: bool = False
    sheet: str | None = None
    header_row: int | None = None
    skip_rows: Any = ()
    find_totals: bool = True
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if isinstance(self.values, Iterable) and not isinstance(self.values, str):
            self.values = list(self.values)
            if not self.values:
                raise InputError("values= must name at least one column.")
        for option, name in self._columns():
            if not isinstance(name, str):
                raise InputError(
                    f"{option}= must be a column's name, or the letter of a column that has none, "
                    f"not {checks.brief(name)}."
                )
        for option in ("sheet", "delimiter", "encoding"):
            if not isinstance(given := getattr(self, option), str | None):
                raise InputError(f"{option}= must be text, not {checks.brief(given)}.")
        if self.decimal is not None:
            checks.choice("decimal=", self.decimal, (".", ","))
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise InputError(
                f"delimiter= must be one character, such as ';', not {self.delimiter!r}."
            )
        if self.header_row is not None:
            self.header_row = checks.count("header_row=", self.header_row, 0)
        rows = self.skip_rows if isinstance(self.skip_rows, Iterable) else [self.skip_rows]
        self.skip_rows = frozenset(checks.count("skip_rows=", row) for row in rows)
        self._check_weighting()

    @property
    def names(self) -> list[str]:
        """The columns asked for by name."""
        return [name for _, name in self._columns()]

    def _columns(self) -> list[tuple[str, Any]]:
        values = self.values if isinstance(self.values, list) else [self.values]
        pairs = [("values", name) for name in values if name != "*"]
        pairs += [(key, getattr(self, key)) for key in ("weights", "labels", "year")]
        pairs += [("probs", self.probs)] * (self.probs is not False)
        return [(option, name) for option, name in pairs if name is not None]

    def _check_weighting(self) -> None:
        if self.probs is not None and self.weights is not None:
            raise InputError("Give probs= or weights=, not both.")
        if self.years is None:
            if self.year is not None:
                raise InputError(
                    "year= needs years=, the number of simulated years, because a year with no "
                    "loss has no row."
                )
            return
        self.years = checks.count("years=", self.years)
        if self.years > MOST_YEARS:
            raise InputError(f"years= must be at most {MOST_YEARS:,}, not {self.years:,}.")
        if self.probs or self.weights or self.labels:
            raise InputError(
                "years= makes equally likely scenarios, labelled by year: it cannot go with "
                "probs=, weights= or labels=."
            )
