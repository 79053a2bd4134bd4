"""The `dro` command."""

import csv
import json
import math
import os
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import scipy

import dro
from dro.cli import arguments, bound, main, outputs
from problems import reinsurance

ROOT = Path(__file__).parent.parent
MODEL = "case,loss,probability\nquiet,0,0.88\nstorm,1,0.10\nquake,10,0.02\n"
LABELS = ["=1+1", "+SUM(A1)", "-2", "@x", "007", "1-2", "1E5", "TRUE", "MAR1", "Zoë;=A1", "12"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("model.csv").write_text(MODEL)

    def command(line, code=0):
        returned, printed = main(shlex.split(line)), capsys.readouterr()
        assert returned == code, printed.err
        assert not (code and printed.out)
        return printed

    return command


def parsed(printed):
    return json.loads(printed.out, parse_constant=pytest.fail)


def ends(printed):
    return [parsed(printed)[end]["value"] for end in ("lower", "upper")]


def test_the_three_state_example_of_major_et_al(run):
    assert run("bound model.csv --kl 0.02140665").out.splitlines() == [
        "File:    model.csv; 3 scenarios; loss is 'loss'; weighted by 'probability'",
        "Models:  KL ball of radius 0.02140665",
        "Measure: Mean",
        "",
        "  best case   0.08219868  proved, tilting",
        "  baseline           0.3",
        "  worst case    0.652418  proved, tilting",
    ]
    found = ends(run("bound model.csv --likelihood 0.018531686 --json"))
    assert found == pytest.approx([0.1212965, 0.6942860], abs=1e-7)


@pytest.mark.parametrize(
    ("ball", "expected"),
    [
        # The chance of heads, for a fair coin, by each divergence's definition.
        (f"--kl {0.8 * math.log(1.6) + 0.2 * math.log(0.4)}", 0.8),
        (f"--likelihood {-math.log(0.8)}", 0.8),
        ("--chi-square 0.36", 0.8),
        (f"--renyi {math.log(1.36)} --order 2", 0.8),
        (f"--hellinger {2 - 2 * (math.sqrt(0.4) + math.sqrt(0.1))}", 0.8),
        ("--total-variation 30%", 0.8),
        ("--total-variation 0.3 --chi-square 0.04", 0.6),
        ("--total-variation 0.3 --mean -1:0.7", 0.7),
        ("--mean :0.9", 0.9),
    ],
)
def test_each_set(run, ball, expected):
    Path("coin.csv").write_text("loss\n0\n1\n")
    result = parsed(run(f"bound coin.csv {ball} --sense max --json"))
    assert result["upper"]["value"] == pytest.approx(expected, abs=1e-6)
    assert result["lower"] is None and result["baseline"] == 0.5


@pytest.mark.parametrize(
    ("measure", "expected"),
    [("mean", 0.3), ("variance", 2.01), ("VaR:95%", 1), ("cvar:0.95", 4.6), ("exceedance:1", 0.02)],
)
def test_each_measure(run, measure, expected):
    result = parsed(run(f"bound model.csv --kl 0.01 --measure {measure} --json"))
    assert result["baseline"] == pytest.approx(expected)
    assert result["lower"]["value"] <= expected <= result["upper"]["value"]


def test_facts_need_no_file(run):
    found = ends(run("bound --mean 8:12 --std :14 --measure var:0.75 --json"))
    assert found == pytest.approx([8 - 14 / math.sqrt(3), 12 + 14 * math.sqrt(3)])


def test_json_stays_valid_for_an_infinite_bound(run):
    assert ends(run("bound --mean 1 --measure var:0.75 --json")) == ["-Infinity", "Infinity"]
    assert "would make the bound finite" in run("bound --mean 1 --measure var:0.75").out


def test_confidence_sets_the_radius(run):
    sample = np.random.default_rng(0).normal(size=400)
    np.save("sample.npy", sample)
    half = scipy.stats.norm.ppf(0.975) * sample.std() / 20
    found = ends(run("bound sample.npy --chi-square --confidence 0.95 --json"))
    assert found == pytest.approx([sample.mean() - half, sample.mean() + half])
    line = "bound model.csv --confidence 95% --observations 100 --measure cvar:0.9 --json"
    assert parsed(run(line))["radii"] == {"kl": pytest.approx(scipy.stats.chi2.ppf(0.95, 2) / 200)}


def test_warnings_go_to_stderr_and_into_the_json(run):
    rows = "".join(f"{n},{n % 7}\n" for n in range(1, 200))
    Path("heavy.csv").write_text(f"id,loss\n{rows}200,9000\nTotal,9594\n")
    printed = run("bound heavy.csv --kl 0.05 --json")
    for expected in ("left out the total in row 202", "worst case: This bound rests on about 1"):
        assert expected in printed.err
        assert any(expected in each for each in parsed(printed)["warnings"])


def test_the_options_for_reading_reach_the_reader(run):
    Path("events.txt").write_text("t a b\n1 1,5 2\n1 9 9\n3 4 0,5\n")
    options = "--values a --values b --years 4 --year-column t --skip-rows 3 --negate --no-totals"
    layout = "--delimiter space --decimal , --header-row 1 --encoding cp1252"
    assert parsed(run(f"bound events.txt --kl 0 {options} {layout} --json"))["baseline"] == -2
    assert parsed(run("bound model.csv --kl 0 --equal --json"))["baseline"] == pytest.approx(11 / 3)


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("frobnicate", 2, "invalid choice"),
        ("bound model.csv", 2, "say which models"),
        ("bound model.csv --kl 0.1 --jsn", 2, "unknown arguments: --jsn"),
        ("bound missing.csv --kl 0.1", 2, "missing.csv: cannot be read"),
        ("bound --kl 0.1", 2, "--kl needs a FILE"),
        ("bound --mean 1 --weights w.csv", 2, "--weights needs a FILE"),
        ("bound model.csv --kl", 2, "needs a radius"),
        ("bound model.csv --kl 0,1", 2, "not a number"),
        ("bound model.csv --kl -1", 2, "--kl must be at least 0"),
        ("bound model.csv --kl nan", 2, "--kl must be a finite"),
        ("bound model.csv --kl 0.1 --kl 0.2", 2, "given twice"),
        ("bound model.csv --renyi 0.1", 2, "--order"),
        ("bound model.csv --kl 0.1 --measure cvar:99", 2, "write 0.99"),
        ("bound model.csv --kl 0.1 --measure var", 2, "var:LEVEL"),
        ("bound model.csv --kl 0.1 --confidence 0.9", 2, "give it no radius"),
        ("bound model.csv --kl 0.1 --observations 9", 2, "needs --confidence"),
        ("bound model.csv --confidence 0.9", 2, "needs --observations"),
        ("bound model.csv --confidence 95 --observations 9", 2, "write 0.95"),
        ("bound model.csv --total-variation --confidence 0.9", 2, "another ball"),
        ("bound model.csv --mean 2:1", 2, "from low to high"),
        ("bound model.csv --mean 1,5", 2, "range such as"),
        ("bound model.csv --kl 0.1 --year-column case", 2, "--year-column needs --years,"),
        ("bound model.csv --kl 0.1 --values probability --probs loss", 2, "--weight-column 'loss'"),
        ("bound model.csv --kl 0.1 --weights w.doc", 2, "must end in"),
        ("bound model.csv --kl 0.1 --plot nowhere/p.png", 2, "no folder"),
        ("bound model.csv --kl 0.01 --mean 5 --weights w.csv", 3, "The set is empty"),
    ],
)
def test_a_mistake_gets_a_message_and_an_exit_code(run, line, code, message):
    error = run(line, code).err
    assert error.startswith("dro: error: ") and message in error
    assert os.listdir() == ["model.csv"]


@pytest.mark.parametrize(
    ("error", "code"),
    [(dro.SolverError("stuck"), 1), (MemoryError(), 1), (KeyboardInterrupt(), 130)],
)
def test_a_failure_gets_an_exit_code(run, monkeypatch, error, code):
    def fail(*_):
        raise error

    monkeypatch.setattr(bound, "robust_bound", fail)
    run("bound model.csv --kl 0.1", code)


def test_a_missing_extra_is_named(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "dro-bounds[plot]" in run("bound model.csv --kl 0.1 --plot p.png", 4).err


@pytest.mark.parametrize("name", ["w.csv", "w.tsv", "w.XLSX"])
def test_the_weights_are_the_worst_model_of_major_et_al(run, name):
    run(f"bound model.csv --kl 0.02140665 --weights {name}")
    worst = dro.read_scenarios(name, probs="worst_case_probability")
    assert worst.probs == pytest.approx([0.839385, 0.105970, 0.054645], abs=1e-6)
    assert worst.values.tolist() == [0, 1, 10] and list(worst.index) == ["quiet", "storm", "quake"]


def test_labels_stay_text_in_a_spreadsheet(run):
    rows = "".join(f'"{label}",{n * n}\n' for n, label in enumerate(LABELS))
    Path("odd.csv").write_text(f"=name,loss\n{rows}", encoding="utf-8")
    run("bound odd.csv --kl 0.1 --weights w.csv")
    run("bound odd.csv --kl 0.1 --weights w.xlsx")
    with open("w.csv", encoding="utf-8-sig", newline="") as file:
        written = [row[0] for row in csv.reader(file)]
    assert written == ["'=name", *("'" + label for label in LABELS[:-2]), *LABELS[-2:]]
    assert '"Zoë;=A1"' in Path("w.csv").read_text(encoding="utf-8")
    cells = openpyxl.load_workbook("w.xlsx").active["A"]
    assert [(c.value, c.data_type) for c in cells] == [(each, "s") for each in ["=name", *LABELS]]


@pytest.mark.parametrize("link", [None, os.symlink, os.link])
def test_an_output_never_overwrites_the_input(run, link):
    if link:
        link("model.csv", "other.csv")
    name = "other.csv" if link else "./model.csv"
    assert "overwrite the input" in run(f"bound model.csv --kl 0.1 --weights {name}", 2).err
    assert Path("model.csv").read_text() == MODEL


def test_outputs_are_written_whole_or_not_at_all(run, monkeypatch):
    def disk_full(result, file, suffix):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    Path("w.csv").write_text("earlier")
    monkeypatch.setattr(outputs, "write_plot", disk_full)
    error = run("bound model.csv --kl 0.1 --weights w.csv --plot p.png", 2).err
    assert "p.png cannot be written: No space" in error
    assert sorted(os.listdir()) == ["model.csv", "w.csv"] and Path("w.csv").read_text() == "earlier"


@pytest.mark.parametrize(
    ("options", "name", "start"), [("", "p.png", b"\x89PNG"), ("--sense max", "p.pdf", b"%PDF")]
)
def test_a_plot(run, options, name, start):
    run(f"bound model.csv --kl 0.1 --plot {name} {options}")
    assert Path(name).read_bytes().startswith(start)


def test_the_demo_is_the_reinsurance_study(run, capsys):
    printed = run("demo").out
    reinsurance.main()
    assert printed == capsys.readouterr().out and "0.5369" in printed


def test_the_examples_in_the_help_are_valid(run):
    lines = [line.strip() for line in run("").out.splitlines()]
    examples = [shlex.split(line)[1:] for line in lines if line.startswith("dro bound ")]
    assert len(examples) == 5 and all(arguments.parse(each).command == "bound" for each in examples)
    assert "exit codes" in run("bound --help").out and dro.__version__ in run("--version").out


def test_a_plain_bound_imports_no_slow_library(tmp_path):
    (tmp_path / "лосс.csv").write_text("loss\n1\n5\n20\n")
    script = (
        "import os, sys, dro.cli;"
        "assert dro.cli.main(['bound', *os.listdir(), '--kl', '0.1']) == 0;"
        "assert not {'cvxpy', 'pandas', 'matplotlib', 'scipy.stats'} & set(sys.modules)"
    )
    environment = os.environ | {"PYTHONPATH": str(ROOT), "PYTHONIOENCODING": "ascii"}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)


def test_the_session_in_the_manual_prints_what_it_shows(run):
    page = (ROOT / "docs" / "command.md").read_text(encoding="utf-8")
    listing, *commands = page.split("```")[1].split("\n$ ")[1:]
    assert listing == f"cat model.csv\n{MODEL}".strip() and commands
    for command in commands:
        line, _, shown = command.partition("\n")
        assert run(line.removeprefix("dro ")).out.strip() == shown.strip()
