"""Sets and results as tables: HTML for Jupyter, plain text, and DataFrames."""

import math
import numbers
from collections.abc import Iterable, Sequence
from functools import singledispatch
from html import escape
from typing import Any, NamedTuple

from dro.calibration import ReverseStress
from dro.distributions import Discrete
from dro.model_risk.most_dangerous import MostDangerous
from dro.model_risk.ranking import Ranking
from dro.results import Bound, Curve, Interval
from dro.sets.base import AmbiguitySet

MAX_ROWS = 20
MAX_COLUMNS = 8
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


def html(shown: Any) -> str:
    return table(shown).html()


def text(shown: Any) -> str:
    return table(shown).text()


@singledispatch
def table(shown: Any) -> Table:
    """What to show of a set, a `Discrete` or a result."""
    return Table(type(shown).__name__, [""], [[repr(shown)]])


@table.register
def _(shown: AmbiguitySet) -> Table:
    rows = [[repr(part), (type(part).__doc__ or "").split("\n")[0]] for part in shown.parts]
    title = "Ambiguity set" if len(rows) == 1 else f"Intersection of {len(rows)} sets"
    return Table(title, ["set", "meaning"], rows)


@table.register
def _(shown: Discrete) -> Table:
    values = shown.values.reshape(len(shown), -1)
    width = min(values.shape[1], MAX_COLUMNS)
    more = ["..."] * (width < values.shape[1])
    unnamed = ["value"] if shown.values.ndim == 1 else range(width)
    names = list(unnamed if shown.columns is None else shown.columns[:width])

    def row(k: int) -> list[Any]:
        label = k if shown.index is None else shown.index[k]
        prob = 1 / len(shown) if shown._weights is None else shown._weights[k]
        return [str(label), *values[k, :width], *more, prob]

    low, high = shown.support()
    what = "Values" if shown.values.ndim == 1 else "Row sums"
    note = f"{what} run from {cell(low)} to {cell(high)}, with mean {cell(shown.mean())}."
    header = ["", *map(str, names), *more, "probability"]
    return Table(repr(shown), header, _abridged(len(shown), row, 10), [note])


@table.register
def _(shown: Bound) -> Table:
    return _bounds_table([shown], None)


@table.register
def _(shown: Interval) -> Table:
    return _bounds_table(list(shown), shown.baseline)


@table.register
def _(shown: Curve) -> Table:
    objective = shown.intervals[0].upper._certificate.objective
    bounds = [bound for interval in shown.intervals for bound in interval]
    notes = [f"Baseline: {cell(shown.baseline)}."] * (shown.baseline is not None)
    notes.append("Guarantee: " + ", ".join(sorted({bound.guarantee for bound in bounds})) + ".")
    rows = _abridged(len(shown.radii), lambda k: [shown.radii[k], shown.lower[k], shown.upper[k]])
    remarks = _remarks(bounds)
    return Table(
        f"{objective!r} against the radius",
        ["radius", "lower", "upper"],
        rows,
        notes + remarks[:2] + remarks[2:][-1:],
    )


@table.register
def _(shown: MostDangerous) -> Table:
    objective, doubt = shown._evidence[:2]
    notes = [
        f"The alternative is {shown.likelihood_ratio:.4g} times as likely as the baseline, given "
        f"{cell(doubt.n)} observations. Weighted by {shown.method}; {shown.guarantee}."
    ] * (shown.alternative is not None)
    notes += [shown.reason] if shown.reason else []
    title = f"Most dangerous model for {objective!r}"
    return Table(title, ["model", "value", "weight"], _dangerous_rows(shown), notes)


@table.register
def _(shown: ReverseStress) -> Table:
    title = f"Reverse stress test of {shown.bound._certificate.objective!r}"
    header, row = zip(*_stress_record(shown).items(), strict=True)
    return Table(title, header, [row], [repr(shown.ambiguity), *_remarks([shown.bound])])


@table.register
def _(shown: Ranking) -> Table:
    def row(k: int) -> list[str]:
        pairs = zip(shown.values[k], shown.ranks[k], strict=True)
        return [str(shown.options[k]), *(f"{cell(value)} ({rank})" for value, rank in pairs)]

    local = [view for (_, view), result in shown.results.items() if result.guarantee == "local"]
    notes = ["Ranks are in brackets, and 1 is best."]
    notes += [f"From a local search: {', '.join(dict.fromkeys(local))}."] * bool(local)
    notes += _remarks(shown.results.values())[:3]
    return Table("", ["option", *shown.views], _abridged(len(shown.options), row, 60), notes)


def frame(result: Bound | Interval | Curve | MostDangerous | Ranking | ReverseStress) -> Any:
    """A result as a pandas DataFrame that shares no memory with it."""
    import pandas as pd

    if isinstance(result, ReverseStress):
        return pd.DataFrame([_stress_record(result)])
    if isinstance(result, Ranking):
        index = pd.Index(list(result.options), name="option", tupleize_cols=False)
        return pd.DataFrame(result.values.copy(), index, list(result.views))
    if isinstance(result, MostDangerous):
        rows = pd.DataFrame(_dangerous_rows(result), columns=["model", "value", "weight"])
        return rows.set_index("model")
    if isinstance(result, Curve):
        columns = {"lower": result.lower, "baseline": result.baseline, "upper": result.upper}
        present = {name: column for name, column in columns.items() if column is not None}
        return pd.DataFrame(present, pd.Index(result.radii.copy(), name="radius"), copy=True)
    bounds, baseline = ([result], None) if isinstance(result, Bound) else (result, result.baseline)
    records: dict[str, dict[str, Any]] = {
        _side(bound): {
            "value": bound.value,
            "bracket_low": bound.bracket[0],
            "bracket_high": bound.bracket[1],
            "sharp": bound.sharp,
            "guarantee": bound.guarantee,
            "method": bound.method,
        }
        for bound in bounds
    }
    if baseline is not None:
        records = {"lower": records["lower"], "baseline": {"value": baseline}} | records
    return pd.DataFrame(list(records.values()), list(records))


def _bounds_table(bounds: Sequence[Bound], baseline: float | None) -> Table:
    objective, ambiguity, _ = bounds[0]._certificate
    columns: dict[str, list[Any]] = {
        "": [_side(bound) for bound in bounds],
        "value": [bound.value for bound in bounds],
        "bracket": [None if b.sharp else " to ".join(map(cell, b.bracket)) for b in bounds],
        "guarantee": [bound.guarantee for bound in bounds],
        "method": [bound.method for bound in bounds],
        "effective sample size": [_rounded(bound.effective_sample_size) for bound in bounds],
    }
    columns = {name: cells for name, cells in columns.items() if cells != [None] * len(cells)}
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    if baseline is not None:
        rows.insert(1, ["baseline", baseline] + [None] * (len(columns) - 2))
    return Table(f"{objective!r} over {ambiguity!r}", list(columns), rows, _remarks(bounds))


def _dangerous_rows(found: MostDangerous) -> list[list[Any]]:
    rows = [["baseline", found.baseline, 1 - found.weight], ["posterior", found.value, 1.0]]
    if found.alternative is not None:
        value = found._evidence.objective.evaluate(found.alternative)
        rows.insert(1, ["alternative", value, found.weight])
    return rows


def _stress_record(stress: ReverseStress) -> dict[str, float]:
    return {"target": stress.target, "radius": stress.radius, "reached": stress.bound.value}


def _remarks(results: Iterable[Bound | MostDangerous]) -> list[str]:
    """The distinct reasons and warnings."""
    remarks = (
        f"{_side(result).capitalize()}: {remark}" if isinstance(result, Bound) else remark
        for result in results
        for remark in (result.reason, result.warning if isinstance(result, Bound) else None)
        if remark
    )
    return list(dict.fromkeys(remarks))


def _abridged(size: int, row: Any, most: int = MAX_ROWS) -> list[list[Any]]:
    if size <= most:
        return [row(k) for k in range(size)]
    head, tail = ([row(k) for k in ks] for ks in (range(most // 2), range(size - most // 2, size)))
    return [*head, ["..."] * len(head[0]), *tail]


def _side(bound: Bound) -> str:
    return "upper" if bound.sense == "max" else "lower"


def _rounded(size: float | None) -> float | None:
    return None if size is None else round(size, 0 if size >= 100 else 1)
