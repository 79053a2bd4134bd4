"""The command's options and its help."""

import argparse
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from dro import __version__
from dro.errors import InputError
from dro.objectives.base import Objective
from dro.objectives.cvar import CVaR
from dro.objectives.expectation import Exceedance, Mean
from dro.objectives.quantile import VaR
from dro.objectives.variance import Variance
from dro.sets.chi_square import ChiSquareBall
from dro.sets.hellinger import HellingerBall
from dro.sets.kl import KLBall
from dro.sets.likelihood import LikelihoodBall
from dro.sets.renyi import RenyiBall
from dro.sets.total_variation import TotalVariationBall

BALLS = {
    "--kl": ("KL", KLBall),
    "--likelihood": ("likelihood", LikelihoodBall),
    "--chi-square": ("chi-square", ChiSquareBall),
    "--hellinger": ("Hellinger", HellingerBall),
    "--renyi": ("Renyi", RenyiBall),
    "--total-variation": ("total variation", TotalVariationBall),
}
FACTS = {"--mean": "mean", "--std": "standard deviation", "--support": "possible losses"}
CALIBRATED = object()
"""Stands for the radius of a ball that was named without one."""

_MEASURES = "mean, variance, var:LEVEL, cvar:LEVEL or exceedance:LOSS"
_EXAMPLES = """\
examples:
  dro bound losses.csv --kl 0.05 --measure cvar:0.99
  dro bound claims.xlsx --values paid --confidence 0.95 --json
  dro bound events.csv --years 10000 --kl 0.01 --measure var:0.995
  dro bound model.csv --kl 0.05 --mean 1.4:1.8 --weights worst.csv --plot tail.png
  dro bound --mean 8:12 --std :14 --measure var:0.75

exit codes:
  0  done                   3  no model satisfies the constraints
  1  the solver failed      4  not supported, or an extra is not installed
  2  bad option or file
"""


class Measure(NamedTuple):
    title: str
    objective: Objective


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(formatter_class=formatter, allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"dro: error: {message}\nSee '{self.prog} --help'.\n")


class _Once(argparse.Action):
    """A second value would silently replace the first."""

    def __call__(self, parser: Any, given: Any, value: Any, flag: str | None = None) -> None:
        if getattr(given, self.dest) is not self.default:
            parser.error(f"{flag} is given twice")
        setattr(given, self.dest, value)


def number(text: str) -> float:
    try:
        return float(text.strip()[:-1] + "e-2" if text.strip().endswith("%") else text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number such as 0.05") from None


def span(text: str) -> tuple[float | None, float | None]:
    """X, LOW:HIGH, LOW: or :HIGH."""
    low, colon, high = text.partition(":")
    if not (low or high) or "," in text:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number or a range such as 1.4:1.8")
    high = high if colon else low
    return number(low) if low else None, number(high) if high else None


def measure(text: str) -> Measure:
    name, _, argument = text.strip().lower().partition(":")
    try:
        if name in ("mean", "variance") and not argument:
            return Measure(name.title(), Mean() if name == "mean" else Variance())
        if name == "exceedance" and argument:
            loss = number(argument)
            return Measure(f"P(loss > {loss:,.12g})", Exceedance(loss))
        if name in ("var", "cvar", "tvar", "es") and argument:
            level, kind = number(argument), VaR if name == "var" else CVaR
            return Measure(f"{kind.__name__} at {100 * level:.12g}%", kind(level))
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    raise argparse.ArgumentTypeError(f"{text!r} is not one of {_MEASURES}")


def _delimiter(text: str) -> str:
    return {"tab": "\t", "\\t": "\t", "space": " "}.get(text.lower(), text)


def _rows(text: str) -> list[int]:
    if not re.fullmatch(r"\d{1,12}(,\d{1,12})*", text.replace(" ", "")):
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of rows such as 2,31")
    return [int(row) for row in text.split(",")]


def _valued(metavar: str, text: str, kind: Callable[[str], Any] = str) -> dict[str, Any]:
    return {"metavar": metavar, "help": text, "type": kind, "action": _Once}


READING: dict[str, tuple[str, dict[str, Any]]] = {
    # Each argument of read_scenarios, with its flag.
    "values": (
        "--values",
        {"metavar": "COLUMN", "action": "append", "help": "the losses; repeat to add columns up"},
    ),
    "probs": ("--probs", _valued("COLUMN", "the probabilities")),
    "weights": ("--weight-column", _valued("COLUMN", "counts or other weights, with any sum")),
    "labels": ("--labels", _valued("COLUMN", "the names of the scenarios")),
    "years": ("--years", _valued("N", "sum the rows by year, into N simulated years", number)),
    "year": ("--year-column", _valued("COLUMN", "the year of each row")),
    "negate": ("--negate", {"action": "store_true", "help": "the numbers are gains, not losses"}),
    "sheet": ("--sheet", _valued("NAME", "the sheet of a workbook")),
    "header_row": ("--header-row", _valued("N", "the row of column names; 0 for none", int)),
    "skip_rows": ("--skip-rows", _valued("N,N", "rows to leave out", _rows)),
    "find_totals": ("--no-totals", {"action": "store_true", "help": "take no row for a total"}),
    "decimal": ("--decimal", _valued("MARK", "'.' or ','")),
    "delimiter": ("--delimiter", _valued("MARK", "such as ';', tab or space", _delimiter)),
    "encoding": ("--encoding", _valued("NAME", "such as cp1251")),
}
_SWITCHES = {
    "probs=False": "--equal",
    "find_totals=False": "--no-totals",
    "negate=True": "--negate",
}


def in_flags(message: str) -> str:
    """A message from `read_scenarios`, in terms of the command's options."""
    for keyword, switch in _SWITCHES.items():
        message = message.replace(keyword, switch)

    def flag(found: re.Match[str]) -> str:
        return READING[found[1]][0] + (" " + found[2] if found[2] else "")

    return re.sub(rf"\b({'|'.join(READING)})=(['\"\d]?)", flag, message)


def parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(prog="dro", description="How wrong could a risk figure be?", epilog=_EXAMPLES)
    parser.add_argument("--version", action="version", version=f"dro {__version__}")
    commands = parser.add_subparsers(dest="command", title="commands")
    summary = "the best and worst value of a risk measure, over the models near yours"
    bound = commands.add_parser(
        "bound",
        help=summary,
        description=f"Find {summary}.",
        usage="dro bound [FILE] [options]",
        prog="dro bound",
        epilog=_EXAMPLES,
    )
    _add_bound_options(bound)
    summary = "rank five reinsurance programs under a doubtful catastrophe model"
    commands.add_parser("demo", help=summary, description=f"{summary.capitalize()}.")
    words: list[str] = []
    for word in argv:  # argparse would take the -1:2 of "--mean -1:2" for an option
        joins = words and words[-1] in FACTS and re.match(r"-[\d.i]", word)
        words.append(f"{words.pop()}={word}" if joins else word)
    given, unknown = parser.parse_known_args(words or ["--help"])
    if unknown or given.command is None:
        culprit = bound if given.command == "bound" else parser
        culprit.error(f"unknown arguments: {' '.join(unknown or words)}")
    return given


def _add_bound_options(parser: argparse.ArgumentParser) -> None:
    add, group = parser.add_argument, parser.add_argument_group
    add("file", nargs="?", type=Path, metavar="FILE", help="CSV, TSV, Excel, Parquet or .npy")
    add("--measure", **_valued("NAME", f"{_MEASURES}; by default the mean", measure))
    add("--sense", choices=("both", "max", "min"), default="both", help="which bounds to find")

    add = group("the models to consider (all that you give must hold)").add_argument
    for flag, (title, _) in BALLS.items():
        text = f"within this {title} radius of the file"
        add(flag, nargs="?", const=CALIBRATED, **_valued("RADIUS", text, number))
    add("--order", **_valued("ORDER", "the order of the Renyi ball", number))
    text = (
        "set the radius so that the bounds are a confidence interval; the ball is KL, unless you "
        "name one without a radius"
    )
    add("--confidence", **_valued("LEVEL", text, number))
    text = "how many observations lie behind the file, if not one a scenario"
    add("--observations", **_valued("N", text, number))
    for flag, title in FACTS.items():
        add(flag, **_valued("RANGE", f"the {title}: X, LOW:HIGH, LOW: or :HIGH", span))

    add = group("output").add_argument
    add("--json", action="store_true", help="print the result as JSON")
    add("--plot", **_valued("FILE", "draw the result: .png, .svg or .pdf", Path))
    add(
        "--weights", **_valued("FILE", "save the extremal probabilities: .csv, .tsv or .xlsx", Path)
    )

    add = group("reading the file (needed only where it is ambiguous)").add_argument
    for flag, settings in READING.values():
        add(flag, **settings)
    add("--equal", action="store_true", help="all rows are equally likely")
