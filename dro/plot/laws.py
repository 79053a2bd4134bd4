"""Models of one loss side by side, and the band of all the models in a set."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np

from dro import checks
from dro.checks import Array
from dro.distributions import Discrete, Distribution, Loss, as_distribution
from dro.errors import InputError
from dro.model_risk.most_dangerous import MostDangerous
from dro.objectives.base import Objective
from dro.objectives.expectation import Probability
from dro.plot import style
from dro.plot.grid import RAREST, Grid
from dro.results import Bound

TAIL_KINDS = ("exceedance", "return-period")
KINDS = (*TAIL_KINDS, "distribution", "ratio")


class _Line(NamedTuple):
    label: str
    law: Distribution
    colour: str

    @property
    def depth(self) -> float:
        """The baseline lies on top, where the models coincide."""
        return 2.1 if self.colour == style.BASELINE else 2.0


def models(
    named: Mapping[Any, Any], ax: Any = None, kind: str = "exceedance", loss: Loss = None
) -> Any:
    """Draw the loss under each of several models, and return the Axes.

    Parameters
    ----------
    named : dict
        From a label to a `Discrete`, a sample or a scipy.stats distribution. The first is the
        baseline.
    ax : matplotlib Axes, optional
    kind : {"exceedance", "return-period", "distribution", "ratio"}
    loss : array_like or function, optional
    """
    checks.choice("kind", kind, KINDS)
    if not isinstance(named, Mapping) or not named:
        raise InputError(f"named must be a dict from labels to models, not {checks.brief(named)}.")
    lines = [
        _Line(str(label), as_distribution(model, f"named[{label!r}]").law_of(loss), colour)
        for (label, model), colour in zip(named.items(), cycle(style.PALETTE))
    ]
    return _draw(lines, Grid.of_laws([line.law for line in lines]), ax, kind, "")


def of_bounds(bounds: Sequence[Bound], ax: Any, kind: str) -> Any:
    objective, ambiguity, _ = bounds[0]._certificate
    loss, baseline, scenarios = _loss(objective), ambiguity.baseline, ambiguity.scenarios
    lines, notes = [], []
    if baseline is not None:
        label = f"baseline: {objective.evaluate(baseline):.4g}"
        lines.append(_Line(label, baseline.law_of(loss), style.BASELINE))
    elif kind == "ratio":
        raise InputError(f"kind='ratio' needs a baseline, and {ambiguity!r} has none.")
    for bound in reversed(bounds):
        side, colour = ("worst", style.UPPER) if bound.sense == "max" else ("best", style.LOWER)
        label = f"{side} for {objective!r}: {bound.value:.4g}"
        if bound.distribution is None:
            notes.append(f"{label} (no model to draw)")
        else:
            lines.append(_Line(label, bound.distribution.law_of(loss), colour))
    laws = [line.law for line in lines]
    if scenarios is not None:
        grid = Grid.of_laws([*laws, scenarios.law_of(loss)])
    else:
        grid = Grid.of_set(ambiguity, loss, laws) if baseline is None else Grid.of_laws(laws)
    band = grid.band(ambiguity, loss) if kind in TAIL_KINDS else None
    if band is None and kind in TAIL_KINDS:
        notes.append("(no band: tail probabilities could not be bounded)")
    return _draw(lines, grid, ax, kind, repr(ambiguity), band, notes)


def of_most_dangerous(found: MostDangerous, ax: Any, kind: str) -> Any:
    objective, doubt = found._evidence[:2]
    shown = [
        ("baseline", doubt.baseline, style.BASELINE),
        ("most dangerous alternative", found.alternative, style.UPPER),
        ("posterior", found.posterior, style.PALETTE[3]),
    ]
    lines = [
        _Line(f"{name}: {objective.evaluate(model):.4g}", model.law_of(_loss(objective)), colour)
        for name, model, colour in shown
        if model is not None
    ]
    notes = [f"posterior: {found.value:g} (no model to draw)"] * (found.posterior is None)
    title = f"Most dangerous model for {objective!r}"
    return _draw(lines, Grid.of_laws([line.law for line in lines]), ax, kind, title, None, notes)


def _loss(objective: Objective) -> Loss:
    """An event is no loss to draw, so its picture shows the values themselves."""
    return None if isinstance(objective, Probability) else objective.loss


def _draw(
    lines: Sequence[_Line],
    grid: Grid,
    ax: Any,
    kind: str,
    title: str,
    band: Array | None = None,
    notes: Sequence[str] = (),
) -> Any:
    ax, periods = style.axes(ax), kind == "return-period"
    lines = [line._replace(label=style.literal(line.label)) for line in lines]
    if grid.logged:
        (ax.set_yscale if periods else ax.set_xscale)("log")
        style.plain_log_ticks(ax.yaxis if periods else ax.xaxis)
    if kind in TAIL_KINDS:
        labels = _tails(ax, lines, grid, band, periods)
    else:
        labels = _masses(ax, lines, grid, kind == "ratio")
    for note in notes:
        ax.plot([], [], " ", label=style.literal(note))
    return style.finish(ax, *labels, title)


def _tails(
    ax: Any, lines: Sequence[_Line], grid: Grid, band: Array | None, periods: bool
) -> tuple[str, str]:
    members = [line.law.sf(grid.points) for line in lines]
    curves, edges = [grid.outline(tails) for tails in members], []
    if band is not None:
        # Interpolation must not cut across a member. The baseline need not be one.
        own = [t for t, line in zip(members, lines, strict=True) if line.colour != style.BASELINE]
        edges = [grid.outline(end([*band, *own], axis=0)) for end in (np.min, np.max)]
    # The first law and the band's top set the depth: a best case can fall as far as it likes.
    seen = np.concatenate([[0.1], *(tails for _, tails in curves[:1] + edges[1:])])
    floor = max(seen[seen > 0].min() / 2, 1e-12 if grid.listed else RAREST / 100)

    def height(tails: Array) -> Array:
        tails = np.maximum(tails, floor / 100)
        return 1 / tails if periods else tails

    for line, (x, tails) in zip(lines, curves, strict=True):
        width = 2.2 if line.colour == style.UPPER else 1.4  # it shows beneath another line
        pair = (height(tails), x) if periods else (x, height(tails))
        ax.plot(*pair, color=line.colour, label=line.label, linewidth=width, zorder=line.depth)
    if edges:
        (x, least), (_, most) = edges
        fill = ax.fill_betweenx if periods else ax.fill_between
        fill(x, height(least), height(most), label="range over the set", **style.BAND)
    if not periods:
        ax.set_yscale("log")
        ax.set_ylim(floor, 1.3)
        return "loss", "probability of exceeding it"
    ax.set_xscale("log")
    ax.set_xlim(1, 1 / floor)
    style.plain_log_ticks(ax.xaxis)
    return "return period", "loss"


def _masses(ax: Any, lines: Sequence[_Line], grid: Grid, ratios: bool) -> tuple[str, str]:
    first = None
    coarse = any(
        isinstance(line.law, Discrete) or getattr(line.law, "lattice", 0) for line in lines
    )
    for line in lines:
        edges, mass = grid.masses(line.law, coarse)
        look = {"color": line.colour, "label": line.label, "zorder": line.depth}
        height = mass if grid.listed else mass / np.diff(edges)
        first = height if first is None else first
        at = edges if grid.listed else (edges[:-1] + edges[1:]) / 2
        if ratios:
            at, height = at[first > 0], height[first > 0] / first[first > 0]
        if not coarse:
            ax.plot(at, height, linewidth=1.6, **look)
        elif grid.listed or ratios:
            ax.plot(at, height, ".-", linewidth=0.7, **look)
        else:
            ax.stairs(height, edges, linewidth=1.4, **look)
    if ratios:
        return "loss", "probability relative to the baseline"
    # A long tail would be invisible on a linear scale.
    if first is not None and (seen := first[first > 0]).size and seen.max() > 100 * np.median(seen):
        ax.set_yscale("log")
        ax.set_ylim(max(seen.min() / 3, 1e-12 * seen.max()), 3 * seen.max())
    return "loss", "probability" if grid.listed else "density"
