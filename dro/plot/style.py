"""The look that all the plots share. Nothing here changes matplotlib's global settings."""

import textwrap
from typing import Any

from dro import checks
from dro.errors import InputError, UnsupportedError

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BASELINE, UPPER, LOWER = "#333333", "#D55E00", "#0072B2"
PALETTE = (BASELINE, UPPER, LOWER, "#009E73", "#E69F00", "#CC79A7", "#56B4E9")
BAND = {"color": "#56B4E9", "alpha": 0.25, "linewidth": 0}


def axes(ax: Any = None) -> Any:
    """The given Axes, or those of a new figure."""
    if ax is not None:
        if not checks.is_instance_of(ax, "matplotlib.axes", "Axes"):
            hint = f" Write kind={ax!r}." if isinstance(ax, str) else ""
            raise InputError(f"ax must be one matplotlib Axes, not {checks.brief(ax)}.{hint}")
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        raise UnsupportedError("Plots need matplotlib: pip install matplotlib.") from None
    ax = pyplot.subplots(figsize=(7, 4.2), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def finish(ax: Any, x: str, y: str, title: str = "") -> Any:
    """Add the labels, a light grid and a legend."""
    ax.set(xlabel=literal(x), ylabel=literal(y))
    if title:
        ax.set_title(literal(textwrap.fill(title, 75, max_lines=2)), fontsize="medium")
    ax.grid(alpha=0.25)
    ax.set_axisbelow(True)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", framealpha=0.8, edgecolor="none")
    return ax


def literal(words: Any) -> str:
    """Text that matplotlib will not read as a formula."""
    return str(words).replace("$", r"\$")


def plain_log_ticks(axis: Any) -> None:
    """Label a log axis 1, 10, 100 and 1,000, in place of powers of ten."""
    axis.set_major_formatter(lambda value, _: f"{value:,.7g}")
