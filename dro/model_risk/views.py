"""Tables and plots of an assessment and of a fit. Loaded on use."""

import math
from typing import Any

import numpy as np

from dro.display import Table, cell
from dro.model_risk.assessment import Assessment
from dro.model_risk.fitted import Fit
from dro.plot import style


def ladder_table(report: Assessment) -> Table:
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


def fit_table(fit: Fit) -> Table:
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


def ladder_plot(report: Assessment, ax: Any) -> Any:
    ax = style.axes(ax)
    rows = [(step.name, step.lower, step.upper) for step in report.steps]
    rows.append(("credibility-based", report.lower, report.upper))
    ends = np.array([row[1:] for row in rows])
    finite = np.append(ends[np.isfinite(ends)], report.adopted)
    margin = 0.08 * (np.ptp(finite) or abs(report.adopted) or 1.0)
    shown = np.clip(ends, finite.min() - margin, finite.max() + margin)
    for k, (drawn, true) in enumerate(zip(shown, ends, strict=True)):
        colour = style.UPPER if k == len(rows) - 1 else style.LOWER
        ax.plot(drawn, [k, k], color=colour, linewidth=7, solid_capstyle="butt")
        for x, end, arrow in zip(drawn, true, "<>", strict=True):  # an arrow for an infinite end
            ax.plot(x, k, "|" if math.isfinite(end) else arrow, color=colour, markersize=14)
    ax.axvline(
        report.adopted, color=style.BASELINE, linestyle="--", linewidth=1, label="adopted value"
    )
    ax.set_yticks(range(len(rows)), [style.literal(row[0]) for row in rows])
    ax.set_ylim(len(rows) - 0.4, -0.6)
    objective = report._selections.objective
    measure = "bounds" if objective is None else repr(objective)
    return style.finish(ax, measure, "", "Bounds after each assumption in turn")


def _percent(share: float) -> str | None:
    if math.isnan(share):
        return None
    return "inf" if math.isinf(share) else f"{100 * share:.1f}%"
