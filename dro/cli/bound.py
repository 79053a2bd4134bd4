"""`dro bound`: from the options to a verified result."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from dro import calibration, checks
from dro.bound import robust_bound
from dro.cli import arguments, outputs
from dro.cli.arguments import BALLS, CALIBRATED, FACTS, READING
from dro.cli.report import Report
from dro.errors import InputError
from dro.files.options import Options
from dro.files.scenarios import Reading, read
from dro.objectives.base import Objective
from dro.results import Interval
from dro.sets.base import AmbiguitySet, Simplex, intersect
from dro.sets.moments import Moments


def run(given: Namespace, warn: Callable[[str], None]) -> None:
    radii = _radii(given)
    facts = {flag[2:]: _get(given, flag) for flag in FACTS if _get(given, flag) is not None}
    _check_combination(given, radii, facts)
    outputs.check(given.weights, given.plot, source=given.file)
    reading = None if given.file is None else _read(given)
    notes = [] if reading is None else [arguments.in_flags(note) for note in reading.notes]
    for note in notes:
        warn(note)
    model = None if reading is None else reading.model
    measure = given.measure or arguments.measure("mean")
    balls = {flag: _ball(flag, radii[flag], model, given, measure.objective) for flag in radii}
    parts: list[AmbiguitySet] = [*balls.values()]
    if facts:
        parts.append(Moments(**facts))
    if model is not None and not balls:
        parts.append(Simplex(model))
    result = robust_bound(measure.objective, intersect(parts), given.sense)
    result.verify()
    bounds = list(result) if isinstance(result, Interval) else [result]
    baseline = None if model is None else measure.objective.evaluate(model)
    report = Report(given, measure.title, reading, balls, facts, baseline, bounds, notes)
    for caution in report.cautions():
        warn(caution)
    writers: dict[Any, Callable[..., None]] = {}
    if given.weights is not None and model is not None:
        writers[given.weights] = partial(outputs.write_weights, model, bounds)
    if given.plot is not None:
        writers[given.plot] = partial(outputs.write_plot, result)
    outputs.write_all(writers)
    print(report.json() if given.json else report.text())


def _get(given: Namespace, flag: str) -> Any:
    return getattr(given, flag[2:].replace("-", "_"))


def _radii(given: Namespace) -> dict[str, Any]:
    radii = {flag: _get(given, flag) for flag in BALLS if _get(given, flag) is not None}
    if given.confidence is None:
        for flag, radius in radii.items():
            if radius is CALIBRATED:
                raise InputError(f"{flag} needs a radius, or --confidence to set one.")
        return radii
    radii = radii or {"--kl": CALIBRATED}
    if list(radii.values()) != [CALIBRATED]:
        raise InputError(
            "--confidence sets the radius, so name at most one ball, and give it no radius."
        )
    if "--total-variation" in radii:
        raise InputError("--confidence gives no radius for --total-variation. Use another ball.")
    return radii


def _check_combination(given: Namespace, radii: dict[str, Any], facts: dict[str, Any]) -> None:
    if not (radii or facts):
        raise InputError(
            "say which models to consider, such as --kl 0.05, --confidence 0.95 or --mean 1.4:1.8."
        )
    if ("--renyi" in radii) != (given.order is not None):
        raise InputError("--renyi and --order go together.")
    if given.observations is not None and given.confidence is None:
        raise InputError("--observations needs --confidence.")
    if given.equal and (given.probs or given.weight_column):
        raise InputError("--equal cannot go with --probs or --weight-column.")
    if given.file is None:
        flags = ["--confidence", *BALLS, "--weights", "--equal", *(f for f, _ in READING.values())]
        for flag in flags:
            if _get(given, flag) is not None and _get(given, flag) is not False:
                raise InputError(f"{flag} needs a FILE of scenarios.")


def _read(given: Namespace) -> Reading:
    options = {name: _get(given, flag) for name, (flag, _) in READING.items()}
    options["find_totals"] = not given.no_totals
    options["probs"] = False if given.equal else given.probs
    options["skip_rows"] = given.skip_rows or ()
    if given.values and len(given.values) == 1:
        options["values"] = given.values[0]
    try:
        return read(given.file, Options(**options))
    except InputError as error:
        raise InputError(arguments.in_flags(str(error))) from None


def _ball(flag: str, radius: Any, model: Any, given: Namespace, objective: Objective) -> Any:
    order = [given.order] if flag == "--renyi" else []
    if radius is not CALIBRATED:
        return BALLS[flag][1](model, checks.number(flag, radius, 0), *order)
    if given.observations is None and np.ptp(model.probs) > 0:
        raise InputError(
            "--confidence needs --observations here: the scenarios are weighted, so their number "
            "does not tell how much data lies behind them."
        )
    level = checks.level("--confidence", given.confidence)
    n = len(model) if given.observations is None else given.observations
    n = checks.positive("--observations", n)
    ball = BALLS[flag][1](model, 0.0, *order)
    return calibration.from_confidence(ball, level, n=n, objective=objective)
