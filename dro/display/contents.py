"""What each set and result shows, as a `Table` or a DataFrame."""

import math
from collections.abc import Iterable, Sequence
from functools import singledispatch
from typing import Any

from dro.calibration import ReverseStress
from dro.display.layout import Table, abridged, cell
from dro.distributions import Discrete
from dro.model_risk.assessment import Assessment
from dro.model_risk.fitted import Fit
from dro.model_risk.most_dangerous import MostDangerous
from dro.model_risk.ranking import Ranking
from dro.results import Bound, Curve, Interval
from dro.sets.base import AmbiguitySet

MAX_COLUMNS = 8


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
    return Table(repr(shown), header, abridged(len(shown), row, 10), [note])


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
    rows = abridged(len(shown.radii), lambda k: [shown.radii[k], shown.lower[k], shown.upper[k]])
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
    return Table("", ["option", *shown.views], abridged(len(shown.options), row, 60), notes)


@table.register
def _(report: Assessment) -> Table:
    shares = zip(report.steps, report.contributions, report.cumulative, strict=True)
    rows = [
        [s.name, s.credibility, s.lower, s.upper, _percent(own), _percent(so_far), s.guarantee]
        for s, own, so_far in shares
    ]
    header = ["assumption", "credibility", "lower", "upper", "contribution", "cumulative"]
    measures = [
        f"{k.upper()} {_percent(getattr(report, k)) or 'undefined'}"
        for k in ("am", "rm", "cam", "crm")
    ]
    notes = [
        f"Adopted value {cell(report.adopted)}; credibility-based bounds {cell(report.lower)} to "
        f"{cell(report.upper)}.",
        ", ".join(measures) + ".",
    ]
    notes += [
        f"{step.name}: the {side} bound is not known to be sharp."
        for step in report.steps
        for side, bound in zip(("lower", "upper"), step.interval or (), strict=False)
        if not bound.sharp and not bound.bracket[1] - bound.bracket[0] < 1e-3 * step.width
    ]
    objective = report._selections.objective
    title = "Model risk" if objective is None else f"Model risk in {objective!r}"
    return Table(title, [*header, "guarantee"], rows, notes)


@table.register
def _(fit: Fit) -> Table:
    rows = [
        [name, estimate, fit.standard_errors[name], *correlations]
        for (name, estimate), correlations in zip(
            fit.estimates.items(), fit.correlation, strict=True
        )
    ]
    header = ["", "estimate", "standard error", *(f"correlation with {k}" for k in fit.estimates)]
    note = (
        f"{fit.n:,} observations; log-likelihood {cell(fit.log_likelihood)}; AIC {cell(fit.aic)}."
    )
    return Table(repr(fit.distribution), header, rows, [note])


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


def _side(bound: Bound) -> str:
    return "upper" if bound.sense == "max" else "lower"


def _rounded(size: float | None) -> float | None:
    return None if size is None else round(size, 0 if size >= 100 else 1)


def _percent(share: float) -> str | None:
    if math.isnan(share):
        return None
    return "inf" if math.isinf(share) else f"{100 * share:.1f}%"
