"""Sets and results as tables: HTML for Jupyter, plain text, and DataFrames."""

from typing import Any

from dro.display.contents import frame, table
from dro.display.layout import Table, cell

__all__ = ["Table", "cell", "frame", "html", "text"]


def html(shown: Any) -> str:
    return table(shown).html()


def text(shown: Any) -> str:
    return table(shown).text()
