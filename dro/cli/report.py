"""A result as text for people, or as JSON for programs."""

import json
import math
from argparse import Namespace
from typing import Any, NamedTuple

from dro.cli.arguments import BALLS, FACTS
from dro.files.scenarios import Reading
from dro.files.table import listed
from dro.results import Bound
from dro.sets.ball import Ball

CASES = {"min": "best case", "max": "worst case"}


class Report(NamedTuple):
    given: Namespace
    measure: str
    reading: Reading | None
    balls: dict[str, Ball]
    facts: dict[str, tuple[float | None, float | None]]
    baseline: float | None
    bounds: list[Bound]
    notes: list[str]

    def cautions(self) -> list[str]:
        return [f"{CASES[each.sense]}: {each.warning}" for each in self.bounds if each.warning]

    def text(self) -> str:
        rows = [(CASES[each.sense], _figure(each.value), _standing(each)) for each in self.bounds]
        if self.baseline is not None:
            rows.insert(self.bounds[0].sense == "min", ("baseline", _figure(self.baseline), ""))
        width = max(len(figure) for _, figure, _ in rows)
        lines = [] if self.reading is None else [f"File:    {self._file(self.reading)}"]
        lines += [f"Models:  {'; '.join(self._models())}", f"Measure: {self.measure}", ""]
        lines += [
            f"  {name:<10}  {figure:>{width}}  {rest}".rstrip() for name, figure, rest in rows
        ]
        for each in self.bounds:
            lines += ["", f"{CASES[each.sense].capitalize()}: {each.reason}"] * bool(each.reason)
        return "\n".join(lines)

    def json(self) -> str:
        reading, bounds = self.reading, {each.sense: _fields(each) for each in self.bounds}
        source = reading and {
            "path": str(self.given.file),
            "sheet": reading.sheet,
            "scenarios": len(reading.model),
            "values": reading.values,
            "weights": reading.weights,
            "year": reading.year,
            "negated": self.given.negate,
        }
        document = {
            "measure": self.measure,
            "lower": bounds.get("min"),
            "baseline": self.baseline,
            "upper": bounds.get("max"),
            "radii": {flag[2:]: ball.radius for flag, ball in self.balls.items()},
            "order": self.given.order,
            "confidence": self.given.confidence,
            "facts": self.facts,
            "file": source,
            "warnings": self.notes + self.cautions(),
        }
        return json.dumps(_spelled(document), indent=2, allow_nan=False)

    def _file(self, reading: Reading) -> str:
        parts = [f"{self.given.file}" + f", sheet {reading.sheet!r}" * (reading.sheet is not None)]
        kind = "scenario" if reading.year is None else "year"
        count = f"{len(reading.model):,} {'equally likely ' * (reading.weights is None)}{kind}"
        parts.append(count + "s" * (len(reading.model) > 1))
        if reading.values:
            total = "minus " * self.given.negate + "the sum of " * (len(reading.values) > 1)
            parts.append(f"loss is {total}{listed(reading.values)}")
        if reading.weights is not None:
            parts.append(f"weighted by {reading.weights!r}")
        if reading.year is not None:
            parts.append(f"summed by {reading.year!r}")
        return "; ".join(parts)

    def _models(self) -> list[str]:
        parts = []
        for flag, ball in self.balls.items():
            order = f" of order {self.given.order:g}" if flag == "--renyi" else ""
            parts.append(f"{BALLS[flag][0]} ball{order} of radius {ball.radius:.7g}")
        if self.given.confidence is not None:
            parts[0] += f", for {100 * self.given.confidence:.12g}% confidence"
        if not parts:
            parts.append("any probabilities on these scenarios" if self.reading else "any shape")
        return parts + [
            f"{FACTS['--' + name]} {_range(*ends)}" for name, ends in self.facts.items()
        ]


def _figure(value: float) -> str:
    """Seven digits, and all the digits before the point of an amount of money."""
    return f"{value:,.0f}" if 1e6 <= abs(value) < 1e15 else f"{value:,.7g}"


def _range(low: float | None, high: float | None) -> str:
    if low is None or high is None:
        return f"at most {high:,.12g}" if low is None else f"at least {low:,.12g}"
    return f"{low:,.12g}" if low == high else f"from {low:,.12g} to {high:,.12g}"


def _standing(bound: Bound) -> str:
    ends = " and ".join(map(_figure, bound.bracket))
    return f"{bound.guarantee}, {bound.method}" + f"; between {ends}" * (not bound.sharp)


def _fields(bound: Bound) -> dict[str, Any]:
    names = "value bracket sharp guarantee method reason effective_sample_size warning"
    return {name: getattr(bound, name) for name in names.split()}


def _spelled(item: Any) -> Any:
    """JSON has no infinity. Python's `float` and JavaScript's `Number` both read this spelling."""
    if isinstance(item, dict):
        return {key: _spelled(each) for key, each in item.items()}
    if isinstance(item, list | tuple):
        return [_spelled(each) for each in item]
    if isinstance(item, float) and not math.isfinite(item):
        return json.dumps(item)
    return item
