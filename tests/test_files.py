"""A file as people save it reads like a clean one, or says what is wrong with it."""

# ruff: noqa: RUF001

import gzip
import re
import sys
import zipfile
from datetime import datetime
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import dro
from dro.files import amounts, sources

pytestmark = pytest.mark.filterwarnings("error")

LOSSES, PROBS = [1234.5, -20.25, 1500000.0, 0.75], [0.5, 0.25, 0.125, 0.125]
HEADER = ["id", "region", "loss", "probability"]
ROWS = list(zip([1, 2, 3, 4], ["Zürich", "Köln", "Nord", "Ost"], LOSSES, PROBS, strict=True))
CLEAN = "".join(",".join(map(str, row)) + "\n" for row in [HEADER, *ROWS])
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
reusing_the_file = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


@pytest.fixture
def read(tmp_path):
    def save_and_read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return dro.read_scenarios(path, **options)

    return save_and_read


@pytest.fixture
def workbook(tmp_path):
    def save(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            sheet.sheet_state = "hidden" if title == "hidden" else "visible"
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


def assert_clean(model):
    assert model.values.tolist() == LOSSES and model.probs.tolist() == PROBS


def edit_sheet(path, pattern, replacement):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    name = "xl/worksheets/sheet1.xml"
    parts[name], edits = re.subn(pattern, replacement, parts[name])
    assert edits == 1
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in parts.items():
            archive.writestr(name, data)


SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-32")},
    **{name: CLEAN.encode(name) for name in ("utf-16-le", "utf-16-be", "cp1252", "mac-roman")},
    "Shift-JIS": CLEAN.replace("Zürich", "表").replace("Köln", "東京").encode("cp932"),
    "one stray byte": CLEAN.encode().replace(b"Nord", b"N\xf6rd"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "blank rows": CLEAN.replace("\n", "\n\n , ,,\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "decimal commas": GERMAN,
    "Excel's Unicode text": GERMAN.replace(";", "\t").encode("utf-16"),
    "sep line": "sep=;\n" + GERMAN,
    "code fence": f"```csv\n{CLEAN}```\n",
    "all quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "spaces": CLEAN.replace(",", " , "),
    "delimiters in a text": CLEAN.replace("Köln", '"Köln, Süd; West\tI"'),
    "line break in a text": CLEAN.replace("Köln", '"Köln\nSüd"'),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "trailing delimiter on data only": CLEAN.replace("5\n", "5,\n"),
    "capitals": CLEAN.upper(),
    "title": "Losses, by region\n\n" + CLEAN,
    "title over decimal commas": "Report, 2024\n" + GERMAN,
    "export details": "# Exported: 2024-01-31\nUser,Ann\n" + CLEAN,
    "group names": "Details,,Figures,\n" + CLEAN,
    "units row": CLEAN.replace("probability\n", "probability\n,,EUR,-\n"),
    "units in the name": CLEAN.replace("loss", "Loss (EUR)"),
    "German names": GERMAN.replace("loss;probability", "Schaden;Wahrscheinlichkeit"),
    "reversed columns": "\n".join(",".join(r.split(",")[::-1]) for r in CLEAN.splitlines()),
    "pandas index": pd.DataFrame(ROWS, columns=HEADER).to_csv(),
    "savetxt": "# loss probability\n" + "\n".join(f"{x:.18e} {p:.18e}" for *_, x, p in ROWS),
    "percent signs": "loss,p\n" + "\n".join(f"{x},{100 * p}%" for *_, x, p in ROWS),
    "percent in the name": "loss,prob (%)\n" + "\n".join(f"{x},{100 * p}" for *_, x, p in ROWS),
}


@pytest.mark.parametrize("kind", SAME)
def test_a_saved_file_reads_like_a_clean_one(read, kind):
    assert_clean(read(SAME[kind]))


SPELLINGS = {
    "1,234.5": 1234.5, "1.234,5": 1234.5, "1 234,5": 1234.5, "1\u00a0234,5": 1234.5,
    "1\u202f234.5": 1234.5, "1'234.5": 1234.5, "12,34,567.5": 1234567.5, "1.234.567": 1234567,
    "1,234,567": 1234567, "0,123": 0.123, "1234,567": 1234.567, "$1,234": 1234, "US$ 12": 12,
    "12,5 €": 12.5, "EUR 12": 12, "kr. 7,50": 7.5, "-$12": -12, "$-12": -12, "($1,200.50)": -1200.5,
    "(12)": -12, "12-": -12, "\u221212": -12, "+12": 12, "$ -": 0, "0.7%": 0.007, "0,7 %": 0.007,
    "1.5E+03": 1500, "1,5e-9": 1.5e-9, ".5": 0.5, "\uff11\uff12": 12,
    "1'200.\u2013": 1200, "Fr. 12.--": 12, "1.200,- €": 1200, "-12.-": -12, "12.50-": -12.5,
}  # fmt: skip


@pytest.mark.parametrize("cell", SPELLINGS)
def test_a_number_as_people_write_it(read, cell):
    assert read(f"name\tloss\na\t{cell}\nb\t0\n").values.tolist() == [SPELLINGS[cell], 0]


BAD_CELLS = [
    "NaN", "inf", "n/a", "#DIV/0!", "", "-", "about 12", "1.5m", "12k", "1e999", "1_000", "1,23,4",
    "1.2.3", "31.01.2024", "2024-01-31", "10²", "1/2", "TRUE", "--5", "(5", "(-5)", "$5%", "<5",
    "5 6", "0x10",
]  # fmt: skip


@pytest.mark.parametrize("cell", BAD_CELLS)
@pytest.mark.parametrize("row", [2, 3, 4])
def test_a_bad_cell_is_named(read, cell, row):
    lines = ["name;motor", "a;10.5", "b;7", "c;40"]
    lines[row - 1] = f"x;{cell}"
    with pytest.raises(dro.InputError, match=f"table.csv: row {row}, column 'motor': "):
        read("\n".join(lines))


ONE_COLUMN = {
    "loss\n1,5\n2,25\n7": [1.5, 2.25, 7],
    "loss\n1,234.5\n500": [1234.5, 500],
    'loss\n"$1,234"\n$500': [1234, 500],
    "Gross loss\n1 234\n23 345,5\n7": [1234, 23345.5, 7],
    "Report, 2024\nloss\n1,5\n2,7": [1.5, 2.7],
    "Losses, 2024\n\nMotor\n714\n-97": [714, -97],
    "1.5\n20\n3.25": [1.5, 20, 3.25],
    "1,5\n20": [1.5, 20],
    "5": [5],
}


@pytest.mark.parametrize("text", ONE_COLUMN)
def test_a_single_column(read, text):
    assert read(text).values.tolist() == ONE_COLUMN[text]


def test_another_column_settles_the_decimal_mark(read):
    assert read("loss;p\n1.250;0,5\n2.000;0,5").values.tolist() == [1250, 2000]
    assert read("loss;p\n1.250;0.5\n2.000;0.5").values.tolist() == [1.25, 2]


REFUSED = [
    # A file, a part of the message, the option that it suggests, and the losses then.
    ("a;loss\nx;1.234\ny;5", "row 2, column 'loss': '1.234' may be", {"decimal": ","}, [1234, 5]),
    ("loss\n1,234\n5", "may be 1234 or 1.234", {"decimal": "."}, [1234, 5]),
    ("loss\n1.200\n800", "may be 1.2 or 1200", {"decimal": ","}, [1200, 800]),
    ("1,5\n2,25", "one number or several columns", {"delimiter": ";"}, [1.5, 2.25]),
    ("Loss, EUR\n1,5\n2,25", "one number or several columns", {"delimiter": ";"}, [1.5, 2.25]),
    ("gross,net\n5,4\n9,7", "any of the columns 'gross', 'net'", {"values": "NET"}, [4, 7]),
    ("5.5,4\n9.5,7", "any of the columns 'A', 'B'", {"values": "B"}, [4, 7]),
    ("loss,loss\n5,4\n9,7", r"'loss \(A\)', 'loss \(B\)'", {"values": "loss (B)"}, [4, 7]),
    ("claim,paid\n1,40\n2,70", "any of the columns", {"values": "paid"}, [40, 70]),
    ("EventID\n17\n90", "none of the columns", {"values": "event id"}, [17, 90]),
    ("return period,loss\n10,5\n100,70", "points on a curve", {"probs": False}, [5, 70]),
    ("loss,exceedance probability\n5,.9\n70,.1", "on a curve", {"probs": False}, [5, 70]),
    ("loss,count\n5,60\n70,40", "may weight the rows", {"weights": "count"}, [5, 70]),
    ("loss,share\n20,0.2\n80,0.8", "may weight the rows", {"probs": False}, [20, 80]),
    ("loss,prob\n5,60\n70,40", "sum to 100, not 1", {"weights": "prob"}, [5, 70]),
    ("loss\n10\n25\n30\n65", "row 5, .* equals the sum", {"skip_rows": 5}, [10, 25, 30]),
    ("loss\n65\n10\n25\n30", "row 2, .* sum", {"find_totals": False}, [65, 10, 25, 30]),
    ("k,loss\na,10\nb,20\nTotal,35", "row 4, .* not the sum", {"skip_rows": [4]}, [10, 20]),
    ("k,loss\na,10\nb,20\nAverage,15", "row 4, .*'Average'", {"skip_rows": [4]}, [10, 20]),
    ("loss\n-\n10\n25", "row 2, .* zero or a missing", {"skip_rows": [2]}, [10, 25]),
    ("Values\nMotor\n10\n25", "row 2, .* header_row=", {"header_row": 2}, [10, 25]),
]


@pytest.mark.parametrize(("text", "message", "option", "losses"), REFUSED)
def test_an_ambiguous_file_is_refused_and_an_option_settles_it(read, text, message, option, losses):
    with pytest.raises(dro.InputError, match=message) as refusal:
        read(text)
    assert f"{next(iter(option))}=" in str(refusal.value)
    assert read(text, **option).values.tolist() == losses


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("loss,probability\n", "no data below row 1"),
        ("a;loss\nx;1,5\ny;2.5", "row 3, .* row 2 mix a decimal point with a decimal comma"),
        ("loss\n$5\n€7", "different currencies"),
        ("loss\n5%\n7", "mix percentages"),
        ("id,loss\n1,1,234.5\n2,7", "row 2 has 3 cells where 2"),
        ("id,loss,note\n1,7,\n2,1,234.5,\n3,9,", "row 3 has 4 cells where 3"),
        ('a,loss\nw,4\n"x,1\ny,2\n', "row 3: a quote is not closed"),
        ('a,loss\n"x,1\ny",2\nw,4\n', "row 2: a stray quote"),
        ("loss\n5\n3\nloss\n4", "row 4, column 'loss'"),
        ('loss\n5\n3\n""\n', "row 4, column 'loss': the cell is empty"),
        ("n/a\n5\n3", "row 1, column 'A'"),
        ("loss,premium\n,5\n,7", "row 2, column 'loss': the cell is empty"),
        ("loss,probability\n5,\n7,", "row 2, column 'probability': the cell is empty"),
        ("loss,probability\n5,1.5\n7,-0.5", "row 3, column 'probability': -0.5 is negative"),
        ("loss,probability\n5,0.5\n7,0.8\n9,1", "cumulative"),
        ("<html><table></table></html>", "HTML"),
        (bytes(range(256)), "not a text"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), r"\.xls"),
        (b"PK\x03\x04xl/workbook.xml", "Excel file cannot be read"),
        (b"PAR1\0broken", "Parquet file cannot be read"),
        (b"\x93NUMPY\x01", "npy file cannot be read"),
    ],
)
def test_a_broken_file_is_refused_with_its_cause(read, content, message):
    with pytest.raises(dro.InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"values": "los"}, "no column 'los'. The columns are 'id', 'region'"),
        ({"values": 2}, "values= must be a column's name"),
        ({"values": []}, "at least one"),
        ({"values": "loss", "probs": "loss"}, "named twice"),
        ({"probs": "a", "weights": "b"}, "not both"),
        ({"year": "id"}, "needs years="),
        ({"years": 2.5}, "whole number"),
        ({"years": 10**12}, "at most"),
        ({"years": 9, "year": "id"}, "column 'probability'"),
        ({"sheet": "x"}, "does not apply to a text file"),
        ({"header_row": 40}, "past the end"),
        ({"decimal": ";"}, "decimal="),
        ({"decimal": ","}, "row 2, column 'loss'"),
        ({"delimiter": "::"}, "one character"),
        ({"encoding": "klingon"}, "not a known"),
        ({"encoding": "ascii"}, "not valid ascii"),
    ],
)
def test_a_bad_option_is_named(read, options, message):
    with pytest.raises(dro.InputError, match=message):
        read(CLEAN, **options)


def test_a_path_must_name_a_file(tmp_path):
    for path, message in [(tmp_path, "folder"), (tmp_path / "x", "no such file"), (3, "path must")]:
        with pytest.raises(dro.InputError, match=message):
            dro.read_scenarios(path)


ANNOUNCED = [
    (CLEAN + "Total,,1501215.00,1.000", "total in row 6", LOSSES),
    (CLEAN + "Total,,1501215.00,", "total in row 6", LOSSES),
    (CLEAN + ",,188112.28,100%", "total in row 6", LOSSES),
    (CLEAN + ",Total,,", "total in row 6", LOSSES),
    ("id,loss\n1,10\n2,25\n,35", "total in row 4", [10, 25]),
    ("k,loss\nSumme,35\na,10\nb,25", "total in row 2", [10, 25]),
    ("k,loss\na,1\nb,5\nSubtotal,6\nc,4\nSubtotal,4\nTotal,10", "rows 4, 6, 7", [1, 5, 4]),
    ("k,loss\na,10\nAverage,15\nb,20", "kept row 3", [10, 15, 20]),
    ("loss\n0\n25\n25", "kept row 4", [0, 25, 25]),
    ("loss\n10\n25\n35", "kept row 4", [10, 25, 35]),
    ("loss\n10\n25\n\nSource: our model", "row 5, as notes", [10, 25]),
    ("loss\n\n10\n\n25", "blank rows 2, 4", [10, 25]),
    ("Years,100\n\nname,loss\na,10\nb,25", "row 3 for the header", [10, 25]),
    ("about 7\n10\n25", "row 1 for the header", [10, 25]),
    (",0\n0,1.5\n1,2.5", "row 1 for the header", [1.5, 2.5]),
    ("0\n1.5\n2.5", "no header", [0, 1.5, 2.5]),
    ("loss,note\n10,x\n25", "too few cells in row 3", [10, 25]),
    ('k,loss\na,"1,234"\nb,5', "read as 1234, not 1.234", [1234, 5]),
    ("x\n101\n102\n103", "row numbers or ids", [101, 102, 103]),
    ("x,y\n1,10.5\n2,25", "and not 'x'", [10.5, 25]),
    ("premium,loss at date\n1.5,10\n7,25", "and not 'loss at date'", [1.5, 7]),
    ("0,0.88\n1,0.10\n10,0.02", "'B' for the probabilities", [0, 1, 10]),
    ("loss,weight\n10,3\n25,1", "weighted the rows", [10, 25]),
    ("loss,number of claims\n10,3\n25,1", "equally likely, despite", [10, 25]),
    ("loss,p\n10,0.3333\n25,0.6666", "renormalised", [10, 25]),
    ("profit\n10.5\n25", "sounds like gains", [10.5, 25]),
    ("year,loss\n1,10\n1,25\n4,7", "repeats or skips years", [10, 25, 7]),
    ("name,loss\nЖизнь,10\nПожар,25".encode("cp1251"), "labels may be garbled", [10, 25]),
]


@pytest.mark.parametrize(("content", "message", "losses"), ANNOUNCED)
def test_a_dropped_row_or_a_likely_choice_is_announced(read, content, message, losses):
    with pytest.warns(UserWarning, match=message) as caught:
        assert read(content).values.tolist() == losses
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "text",
    [
        "id,loss\n1,10\n2,20\n3,30\n4,60",
        "kind,loss\nTotal loss,10\nPartial,20\nPartial,30\nTotal loss,70",
        "case,loss,p\nGood,10,.5\nAverage,20,.25\nBad,30,.125\nMax,60,.125",
    ],
)
def test_a_record_that_resembles_a_total_is_kept(read, text):
    assert len(read(text)) == 4


def test_labels_are_text_and_several_columns_keep_their_names(read):
    text = "policy,motor,fire,all\n007,1.5,20,21.5\n1-2,4,3,7\n"
    model = read(text, values=["fire", "Motor"])
    assert model.values.tolist() == [[20, 1.5], [3, 4]]
    assert list(model.index) == ["007", "1-2"] and list(model.columns) == ["fire", "motor"]
    with pytest.warns(UserWarning, match="'all', the total of the other columns"):
        assert read(text, values="*").mean() == 14.25
    cyrillic = read(
        "Имя,Убыток\nЖизнь,1.5\nПожар,4".encode("cp1251"), values="убыток", encoding="cp1251"
    )
    assert list(cyrillic.index) == ["Жизнь", "Пожар"]


def test_weights_are_scaled_and_gains_change_sign(read):
    model = read("profit,count\n10,3\n-25,1", weights="count", negate=True)
    assert model.values.tolist() == [-10, 25] and model.probs.tolist() == [0.75, 0.25]


def test_events_are_summed_by_year_and_quiet_years_count(read):
    rng = np.random.default_rng(0)
    events = pd.DataFrame(
        {"Year": rng.integers(1, 901, 700), "EventId": rng.integers(9999, size=700)}
    )
    events["Loss"] = rng.lognormal(size=700) * 1e9
    model = read(events.to_csv(index=False), years=1000)
    expected = events.groupby("Year").Loss.sum().reindex(range(1, 1001), fill_value=0)
    np.testing.assert_allclose(model.values, expected, rtol=1e-15)
    assert model.index.equals(expected.index) and set(model.probs) == {0.001}


def test_years_may_be_calendar_years_and_have_subtotals(read):
    text = "Loss year,Paid\n2001,5\n2001,6\n2001 Total,11\n2003,2\n2003 Total,2\nGrand Total,13"
    with pytest.warns(UserWarning, match="rows 4, 6, 7"):
        assert read(text, years=4).values.tolist() == [11, 0, 2, 0]
    with pytest.raises(dro.InputError, match=r"row 5, .* from 2001 to 2003, .* years=2"):
        read(text, years=2)
    with pytest.raises(dro.InputError, match=r"row 2, column 'year': 1\.5 is not"):
        read("year,loss\n1.5,3\n2,9", years=5)


def test_a_workbook_with_a_title_an_offset_and_other_sheets(workbook):
    table = [["Losses"], [], *([None, *row] for row in [HEADER, *ROWS])]
    table[3][3] = "1.234,50 €"
    assert_clean(dro.read_scenarios(workbook(notes=[["Read me"]], hidden=[[1]], data=table)))


def test_two_sheets_of_numbers_need_a_name(workbook):
    path = workbook(Gross=[HEADER, *ROWS], Net=[["loss"], [1.234], [5]])
    with pytest.raises(dro.InputError, match="'Gross', 'Net' all hold numbers"):
        dro.read_scenarios(path)
    with pytest.raises(dro.InputError, match="no sheet 'x'"):
        dro.read_scenarios(path, sheet="x")
    assert dro.read_scenarios(path, sheet="net").values.tolist() == [1.234, 5]


@pytest.mark.parametrize("cell", [True, datetime(2024, 1, 31), "#N/A", "=A2*2"])
def test_a_cell_of_a_sheet_that_is_no_number_is_named(workbook, cell):
    with pytest.raises(dro.InputError, match="row 4, column 'loss'"):
        dro.read_scenarios(workbook(data=[["loss"], [5], [7], [cell]]))


def test_a_formula_gives_its_stored_result_and_an_understated_size_cuts_nothing(workbook):
    path = workbook(data=[["loss"], [5], [7], ["=A2*2"]])
    edit_sheet(path, rb"</f><v ?/>|</f><v></v>", b"</f><v>10</v>")
    edit_sheet(path, rb'ref="A1:A4"', b'ref="A1:A2"')
    assert dro.read_scenarios(path).values.tolist() == [5, 7, 10]


def test_parquet(tmp_path):
    frame, path = pd.DataFrame(ROWS, columns=HEADER), tmp_path / "table.parquet"
    frame.assign(loss=list(map(Decimal, LOSSES)), day=datetime(2024, 1, 31)).to_parquet(path)
    assert_clean(dro.read_scenarios(path))
    frame.assign(loss=[1, None, 3, 9]).to_parquet(path)
    with pytest.raises(dro.InputError, match="row 2, column 'loss': the cell is empty"):
        dro.read_scenarios(path)


@pytest.mark.parametrize("mapped", [False, True])
def test_npy(tmp_path, monkeypatch, mapped):
    monkeypatch.setattr(sources, "MAPPED_BYTES", 0 if mapped else 10**6)
    paths = (tmp_path / f"{n}.npy" for n in range(99))

    def load(array, **options):
        np.save(path := next(paths), array)
        return dro.read_scenarios(path, **options)

    assert load(LOSSES).values.tolist() == LOSSES
    assert load([[1.5, 2], [7, 9]]).values.tolist() == [[1.5, 2], [7, 9]]
    assert_clean(load(np.column_stack([LOSSES, PROBS]), probs="B"))
    assert_clean(load(np.rec.fromarrays([LOSSES, PROBS], names="loss,prob")))
    for bad in ([1j], [], np.ones((2, 2, 2)), [1, np.nan], np.array([1, None])):
        with pytest.raises(dro.InputError):
            load(bad)


def test_a_missing_extra_is_named(workbook, read, monkeypatch):
    path = workbook(data=[[1]])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(dro.UnsupportedError, match=r"openpyxl.*dro-bounds\[files\]"):
        dro.read_scenarios(path)
    with pytest.raises(dro.UnsupportedError, match=r"pyarrow.*dro-bounds\[files\]"):
        read(b"PAR1\0PAR1")


@pytest.mark.parametrize(
    ("late", "message"),
    [("n/a", "not a finite"), ("1,5", "mix a decimal point"), ("5;6", "has 3 cells")],
)
def test_a_fault_far_down_is_found(read, late, message):
    lines = ["id;loss", *(f"{n};{n}.5" for n in range(3000))]
    lines[2777] = f"2776;{late}"
    with pytest.raises(dro.InputError, match=f"row 2778.* {message}"):
        read("\n".join(lines))


def test_the_decimal_mark_may_first_show_far_down(read):
    model = read("loss\n" + "0\n" * 999 + "12,5\n" + "0\n" * 500 + "7,25\n0\n")
    assert len(model) == 1502 and model.values.sum() == 19.75


@reusing_the_file
@given(
    st.lists(st.floats(-1e300, 1e300), min_size=1, max_size=20),
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,"]),
)
def test_floats_come_back_exactly_with_and_without_the_shortcut(read, losses, marks):
    frame = pd.DataFrame({"loss": [*losses, 0.5]})
    text = frame.to_csv(sep=marks[0], decimal=marks[1], index_label="id")
    assert read(text).values.tolist() == [*losses, 0.5]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(amounts, "_unadorned", lambda *_: None)
        assert read(text).values.tolist() == [*losses, 0.5]


@reusing_the_file
@given(
    st.lists(st.integers(-(10**12), 10**12), min_size=1, max_size=8),
    st.sampled_from([",.", ".,", " ,", "'.", "\u00a0,"]),
    st.sampled_from(["{}", "${}", "{} €", "CHF {}"]),
    st.sampled_from(["-{}", "({})", "{}-"]),
    st.sampled_from(",;\t"),
)
def test_money_comes_back_exactly(read, cents, marks, currency, negative, delimiter):
    def spelled(amount):
        digits = f"{Decimal(abs(amount)) / 100:,.2f}".translate(str.maketrans(",.", marks))
        return (negative if amount < 0 else "{}").format(currency.format(digits))

    text = pd.DataFrame({"Loss": map(spelled, cents)}).to_csv(sep=delimiter, index_label="No")
    assert read(text, find_totals=False).values.tolist() == [each / 100 for each in cents]


@pytest.mark.parametrize("page", ["cp1252", "cp850", "mac-roman"])
@pytest.mark.parametrize("cell", ["£1200,5", "1\u00a0200,5"])
def test_signs_and_spaces_in_each_of_excels_code_pages(read, page, cell):
    assert read(f"loss;p\n{cell};0,5\n3;0,5\n".encode(page)).values.tolist() == [1200.5, 3]


@pytest.mark.parametrize("foot", [",27.5", "1 in 200,49", "\n2005,49"])
def test_an_unfamiliar_summary_below_the_table_is_announced(read, foot):
    content = f"year,loss\n2001,10\n2002,50\n2003,30\n2004,20\n{foot}\n"
    with pytest.warns(UserWarning, match=r"kept row [67], though set apart"):
        read(content)
    assert len(read(content, find_totals=False)) == 5


@pytest.mark.parametrize("label", ["VaR 99.5%", "TVaR", "99th percentile"])
def test_a_risk_measure_below_the_table_is_no_scenario(read, label):
    with pytest.raises(dro.InputError, match=r"row 5.*labelled"):
        read(f"name,loss\na,10\nb,50\nc,30\n{label},49\n")


def test_figures_beside_the_table_label_no_row(read):
    assert read("loss,,,\n5,,Mean,7\n7,,Total,21\n9,,,\n").values.tolist() == [5, 7, 9]


def test_unquoted_thousands_do_not_spill_into_a_blank_column(read):
    with pytest.raises(dro.InputError, match="row 2 has 4 cells"):
        read("year,loss,note\n1,1,200,\n2,3,400,\n3,900,\n")


@pytest.mark.parametrize("content", ["a;b\n1,5m;2,5\n2,5m;3,5\n", "a;b\nlow;0,9\nhigh;0,1\n"])
def test_the_only_readable_column_is_not_assumed_to_hold_the_losses(read, content):
    with pytest.warns(UserWarning, match="took column 'b' for the losses"):
        read(content)
