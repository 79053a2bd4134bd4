"""Bounds against the radius or the assumptions, and options against each other."""

import math
from itertools import cycle
from typing import Any

import numpy as np

from dro.model_risk.assessment import Assessment
from dro.model_risk.ranking import Ranking
from dro.plot.style import BAND, BASELINE, LOWER, PALETTE, UPPER, axes, finish, literal
from dro.results import Curve


def against_radius(curve: Curve, ax: Any) -> Any:
    ax, order = axes(ax), np.argsort(curve.radii)
    radii, lower, upper = curve.radii[order], curve.lower[order], curve.upper[order]
    for name, values, colour in (("upper", upper, UPPER), ("lower", lower, LOWER)):
        endless = np.isinf(values)
        note = f" (infinite from radius {radii[endless][0]:.3g})" if endless.any() else ""
        look = {"color": colour, "marker": "." if (~endless).sum() <= 15 else None}
        ax.plot(radii, np.where(endless, np.nan, values), label=f"{name} bound{note}", **look)
    if curve.baseline is not None and np.isfinite(curve.baseline):
        ax.axhline(curve.baseline, color=BASELINE, linestyle="--", linewidth=1, label="baseline")
    bottom, top = ax.get_ylim()
    ax.fill_between(radii, np.clip(lower, bottom, top), np.clip(upper, bottom, top), **BAND)
    ax.set_ylim(bottom, top)
    if radii[0] > 0 and radii[-1] > 5 * np.median(radii):
        ax.set_xscale("log")
    return finish(ax, "radius", repr(curve.intervals[0].upper._certificate.objective))


def options(ranking: Ranking, ax: Any) -> Any:
    """One row an option and one dot a view, with a ring around each view's best."""
    ax, rows = axes(ax), np.arange(len(ranking.options))
    finite = np.isfinite(ranking.values)
    shown = np.where(finite, ranking.values, np.nan)
    offsets = (np.arange(len(ranking.views)) - (len(ranking.views) - 1) / 2) * 0.12
    looks = zip(ranking.views, offsets, cycle(PALETTE), cycle("osD^v"))
    for k, (view, offset, colour, marker) in enumerate(looks):
        ax.plot(shown[:, k], rows + offset, marker, color=colour, markersize=5, label=view)
        for row in rows[~finite[:, k]]:
            right = ranking.values[row, k] > 0
            ax.annotate(
                "infinite" if right else "minus infinity",
                (0.99 if right else 0.01, row + offset),
                xycoords=("axes fraction", "data"),
                ha="right" if right else "left",
                va="center",
                color=colour,
                fontsize="small",
            )
    best, views = np.nonzero(finite & (ranking.ranks == 1))
    ring = {"markersize": 12, "markerfacecolor": "none", "color": BASELINE, "markeredgewidth": 0.8}
    ax.plot(shown[best, views], best + offsets[views], "o", label="best in its view", **ring)
    ax.set_yticks(rows, [literal(name) for name in ranking.options])
    ax.set_ylim(len(rows) - 0.5, -0.5)
    finish(ax, "value (less is better)", "")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, fontsize="small", frameon=False)
    return ax


def ladder(report: Assessment, ax: Any) -> Any:
    ax = axes(ax)
    rows = [(step.name, step.lower, step.upper) for step in report.steps]
    rows.append(("credibility-based", report.lower, report.upper))
    ends = np.array([row[1:] for row in rows])
    finite = np.append(ends[np.isfinite(ends)], report.adopted)
    margin = 0.08 * (np.ptp(finite) or abs(report.adopted) or 1.0)
    shown = np.clip(ends, finite.min() - margin, finite.max() + margin)
    for k, (drawn, true) in enumerate(zip(shown, ends, strict=True)):
        colour = UPPER if k == len(rows) - 1 else LOWER
        ax.plot(drawn, [k, k], color=colour, linewidth=7, solid_capstyle="butt")
        for x, end, arrow in zip(drawn, true, "<>", strict=True):  # an arrow for an infinite end
            ax.plot(x, k, "|" if math.isfinite(end) else arrow, color=colour, markersize=14)
    ax.axvline(report.adopted, color=BASELINE, linestyle="--", linewidth=1, label="adopted value")
    ax.set_yticks(range(len(rows)), [literal(row[0]) for row in rows])
    ax.set_ylim(len(rows) - 0.4, -0.6)
    objective = report._selections.objective
    measure = "bounds" if objective is None else repr(objective)
    return finish(ax, measure, "", "Bounds after each assumption in turn")
