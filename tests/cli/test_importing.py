import json

import openpyxl
import pytest

import peaktrack
from tests.archive.test_historian import HEADER, READ, ROWS, boiler, lines, readings


@pytest.fixture
def served(server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PEAKTRACK_ADDRESS", server.address)
    (tmp_path / "past.csv").write_text(lines(HEADER, ";-;%;ppm", *ROWS, "23.12.2026 14:08;1,2;Bad;3", "Exported by me"))
    with peaktrack.connect(server.address) as client:
        yield client


def test_the_report_dry_run_and_strict(cli, served):
    session = boiler(served)
    command = ("import", "past.csv", "--name", session.name)
    assert cli(*command, "--dry-run").out.splitlines() == [
        f"would add 3 observations to {session.name}",
        "from 2026-12-23 14:05:00 to 2026-12-23 14:07:00 UTC, one every 0:01:00",
        "would skip 3 rows:",
        "  2  units or other text, and no reading  rows 2, 7",
        "  1  'Value' is not a number              row 6",
    ]
    refused = cli(*command, "--strict")
    assert (refused.code, "past.csv, row 2 holds no reading" in refused.err, readings(session)) == (1, True, [])
    report = json.loads(cli(*command, "--json", "--timezone", "Europe/Berlin").out)
    assert (report["observations"], report["first"]) == (3, "2026-12-23T13:05:00+00:00")
    assert [(each["kind"], each["rows"]) for each in report["skipped"]] == [("text", [2, 7]), ("unreadable", [6])]
    assert "3  already in the session" in cli(*command, "--timezone", "Europe/Berlin").out


def test_a_workbook_goes_out_and_in(cli, served):
    (session := boiler(served)).import_csv("past.csv")
    assert cli("export", session.name, "b.xlsx").code == 0
    other = boiler(served)
    assert cli("import", "b.xlsx", "--name", other.name).code == 0
    assert readings(other) == READ


def test_text_that_is_too_long_for_a_cell_is_said_to_be_cut(cli, served):
    (session := boiler(served)).ask().fail("x" * 40_000)
    ran = cli("export", session.name, "b.xlsx")
    assert (ran.code, "note: cell I2: the text is cut to the 32,767 characters" in ran.err) == (0, True)
    cell = openpyxl.load_workbook("b.xlsx").active["I2"].value
    assert (len(cell), cell.endswith("x [cut from 40,000 characters]")) == (32_767, True)


def test_a_long_table_is_read_by_its_tags_at_an_interval(cli, served, tmp_path):
    samples = ("SP,14:00,1.2", "Eff,14:01,84", "CO,14:01,9", "Eff,14:02,86", "Eff,14:06,87")
    (tmp_path / "tags.csv").write_text(lines(*(each.replace(",", ",2026-12-23 ", 1) for each in samples)))
    session, names = boiler(served), ("tag=1", "reading=3", "air=SP", "value=Eff")
    ran = cli(
        "import", "tags.csv", "--name", session.name, "--interval", "5min", *(f"--column={each}" for each in names)
    )
    assert "from 2026-12-23 14:00:00 to 2026-12-23 14:05:00 UTC, one every 0:05:00" in ran.out
    assert readings(session) == [(1.2, 85, 9), (1.2, 87, None)]


def test_a_file_named_like_a_workbook_is_taken_for_what_it_holds(cli, served, tmp_path):
    (tmp_path / "past.csv").rename("past.xlsx")
    session = boiler(served)
    assert cli("import", "past.xlsx", "--name", session.name).code == 0
    session.export("all.jsonl")
    (tmp_path / "all.jsonl").rename("all.xlsx")
    assert "--dry-run is for a table" in cli("import", "all.xlsx", "--name", "copy", "--dry-run").err
    assert cli("import", "all.xlsx", "--name", "copy").code == 0
    assert readings(served.session("copy")) == READ
