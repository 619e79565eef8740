import sys
import zipfile
from datetime import UTC, date, datetime, time

import openpyxl
import pandas as pd
import pytest

import peaktrack
from tests.archive.test_csv import AWKWARD, awkward
from tests.archive.test_historian import READ, boiler, readings, skips, times

HEADER = ["Zeit", "Air [-]", "Value [%]", "CO (ppm)"]
MOMENTS = [datetime(2026, 12, 23, 14, minute) for minute in (5, 6, 7)]
ROWS = [[moment, *reading] for moment, reading in zip(MOMENTS, READ, strict=True)]


@pytest.fixture
def saved(tmp_path):
    def saved(value_format=None, **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
            for cell in sheet["C"] if value_format else ():
                cell.number_format = value_format
        book.save(tmp_path / "past.xlsx")
        return tmp_path / "past.xlsx"

    return saved


def test_a_sheet_reads_like_its_csv_with_its_own_row_numbers(client, saved):
    broken = [datetime(2026, 12, 23, 14, 8), 1.2, "#N/A", 3]
    file = saved(Data=[["Boiler 3"], [], HEADER, broken, *ROWS[::-1], ["Mittelwert", None, "=AVERAGE(C5:C7)"]])
    report = (session := boiler(client)).import_csv(file)
    assert (readings(session), skips(report)) == (READ, [("unreadable", [4]), ("summary", [8])])
    assert times(session) == [moment.replace(tzinfo=UTC) for moment in MOMENTS]


def test_cells_read_as_they_are_shown(embedded, saved):
    def read(rows, header=HEADER, **how):
        (session := boiler(embedded)).import_csv(saved(Data=[header, *rows], **how))
        return readings(session), times(session)[0].replace(tzinfo=None)

    expected = ([READ[0]], MOMENTS[0])
    assert read([[MOMENTS[0], 1.2, 0.855, 12]], value_format="0.0%") == expected
    assert read([[MOMENTS[0], 1.2, 85.5, 12]], value_format='0.0" %"') == expected
    assert read([["23.12.2026 14:05", 1.2, "85,5", "12"]]) == expected
    assert read([[date(2026, 12, 23), 1.2, 85.5, 12, time(14, 5)]], ["Date", *HEADER[1:], "Time"]) == expected


def test_the_longest_sheet_is_read_unless_one_is_named(embedded, saved):
    file, session = saved(About=[["Boiler 3"]], March=[HEADER, ROWS[0]], April=[HEADER, *ROWS[1:]]), boiler(embedded)
    assert session.import_csv(file, sheet="march").notes == []
    assert "sheet 'April' is read, and not ['About', 'March']" in session.import_csv(file).notes[0]
    assert readings(session) == READ
    with pytest.raises(peaktrack.InvalidArgument, match="no sheet 'May'"):
        session.import_csv(file, sheet="May")


SHEET = "xl/worksheets/sheet1.xml"


def rewritten(file, part, old, new):
    with zipfile.ZipFile(file) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    assert old in parts[part]
    parts[part] = parts[part].replace(old, new)
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return file


@pytest.mark.parametrize(
    ("stored", "co"),
    [
        ("><f>6*2</f><v />", "lost"),
        ("><f>6*2</f><v>0</v>", "lost"),
        ("><f>6*2</f><v>12</v>", 12),
        (' t="str"><f>""</f><v></v>', None),
    ],
)
def test_a_formula_with_no_stored_result_is_named(embedded, saved, stored, co):
    file = rewritten(saved(Data=[HEADER, [*ROWS[0][:3], "=6*2"], *ROWS[1:]]), SHEET, "><f>6*2</f><v />", stored)
    report = (session := boiler(embedded)).import_csv(file)
    if co == "lost":
        assert readings(session) == [(1.2, 85.5, None), *READ[1:]]
        assert report.notes[0].startswith("cell D2: the formula has no stored result")
    else:
        assert (readings(session)[0], report.notes) == ((1.2, 85.5, co), [])


@pytest.mark.parametrize("title", ["CO", "Load", "Quality", "applied.air", "extras.shift"])
def test_formulas_with_no_stored_result_in_an_optional_column_cost_no_row(embedded, saved, title):
    others = [each for each in ("CO", "Load") if each != title]
    # The formula is filled down beyond the readings, as is usual.
    rows = [[*row[:3], "=6*2", *[1] * len(others)] for row in ROWS] + [[None, None, None, "=6*2"]] * 5
    session = boiler(embedded, context=["load"])
    report = session.import_csv(saved(Data=[[*HEADER[:3], title, *others], *rows]), strict=True)
    assert readings(session) == [(air, value, None if title == "CO" else 1) for air, value, _ in READ]
    assert report.notes[0].startswith("cell D2 and 7 more: the formula has no stored result and counts as empty")


def test_a_refusal_for_values_with_no_stored_result_names_that_cause(client, saved):
    file = saved(Data=[HEADER, *([*row[:2], "=80+5", row[3]] for row in ROWS)])
    with pytest.raises(peaktrack.InvalidArgument, match="cell C2 and 2 more: the formula has no stored result"):
        boiler(client).import_csv(file)


@pytest.mark.parametrize(
    ("part", "old", "new", "times", "message"),
    [
        (SHEET, "</sheetData>", '<row r="2000000000"/>', 1, "1,048,576 rows in a sheet"),
        (SHEET, "</row>", "<c/>", 16_385, "16,384 cells in a row"),
        (SHEET, "</sheetData>", " ", 14 << 20, "unpacked bytes"),
        ("xl/styles.xml", "</cellXfs>", "<xf/>", 270_000, "XML elements"),
        ("xl/workbook.xml", "</sheets>", "<sheet/>", 1000, "1,000 sheets"),
    ],
)
def test_a_small_workbook_that_unpacks_to_too_much_is_refused_unread(
    embedded, saved, monkeypatch, part, old, new, times, message
):
    file = rewritten(saved(Data=[HEADER, *ROWS]), part, old, new * times + old)
    monkeypatch.delattr(openpyxl, "load_workbook")
    with pytest.raises(peaktrack.ResourceExhausted, match=message):
        boiler(embedded).import_csv(file)


def test_a_damaged_workbook_is_explained(embedded, saved):
    file = saved(Data=[HEADER, *ROWS])
    file.write_bytes(file.read_bytes()[:-200])
    with pytest.raises(peaktrack.InvalidArgument, match="cannot be read as a workbook"):
        boiler(embedded).import_csv(file)


def test_the_history_is_written_with_types_holds_no_formula_and_reads_back(client, tmp_path):
    session = awkward(client, "measured")
    for index, choice in enumerate(AWKWARD["a"].choices):
        params = {"=cmd()": index / 16, "value": 2**61 + index, "a": choice, "A": 1e-10, "failed": bool(index % 2)}
        session.observe(params, -index / 8, {"a": index - 9.5})
    session.observe(params, 1, extras={"note": "=HYPERLINK(1)", "code": "#N/A", "bell": "\a"})
    session.export(file := tmp_path / "out.xlsx")

    cells = [cell for row in openpyxl.load_workbook(file).active for cell in row]
    assert {"=cmd()", "=HYPERLINK(1)", "#N/A"} <= {cell.value for cell in cells if cell.data_type == "s"}
    frame, history = pd.read_excel(file), list(session.history())
    assert list(frame["value"]) == [result.value for result in history]
    assert abs(frame["time_utc"][0].tz_localize("UTC") - history[0].time).total_seconds() < 0.002

    (again := awkward(client, "again")).import_csv(file, strict=True)
    assert repr([(r.params, r.value, r.constraints) for r in again.history()]) == repr(
        [(r.params, r.value, r.constraints) for r in history]
    )
    assert session.import_csv(file) == 0


def test_without_the_extra_it_says_what_to_install(embedded, saved, tmp_path, monkeypatch):
    file, session = saved(Data=[HEADER, *ROWS]), boiler(embedded)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    for call in (lambda: session.import_csv(file), lambda: session.export(tmp_path / "new.xlsx")):
        with pytest.raises(peaktrack.FailedPrecondition, match=r"pip install .*\[xlsx\]"):
            call()
    assert not (tmp_path / "new.xlsx").exists()
