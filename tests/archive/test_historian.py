"""Files as a plant's historian exports them."""

import asyncio
import pickle
from datetime import UTC, datetime, timedelta
from itertools import count

import pytest
from hypothesis import given
from hypothesis import strategies as st

import peaktrack
from peaktrack.wire import measurements
from peaktrack_service import embed
from peaktrack_service.sessions import limits
from peaktrack_service.storage.durable import DurableSession

HEADER = "Zeit;Air;Value;CO"
ROWS = ["23.12.2026 14:05;1,2;85,5;12", "23.12.2026 14:06;1,25;86,1;14", "23.12.2026 14:07;1,3;84,9;9"]
READ = [(1.2, 85.5, 12), (1.25, 86.1, 14), (1.3, 84.9, 9)]
FIRST = datetime(2026, 12, 23, 14, 5, tzinfo=UTC)
NAMES = map(str, count())


def lines(*rows):
    return "".join(f"{row}\n" for row in rows)


def untimed(*rows):
    return [row.partition(";")[2] for row in rows]


def boiler(client, **settings):
    settings = {
        "space": {"air": peaktrack.Float(0.9, 1.6, step=0.05)},
        "constraints": {"co": peaktrack.Limit(high=50)},
        "algorithm": "pso",
        **settings,
    }
    return client.create_session(next(NAMES), goal="maximize", seed=1, **settings)


def readings(session):
    return [(result.params["air"], result.value, result.constraints.get("co")) for result in session.history()]


def times(session):
    return [result.time for result in session.history()]


def skips(report):
    return [(each.kind, each.rows) for each in report.skipped]


@pytest.fixture
def session(embedded):
    return boiler(embedded)


@pytest.mark.parametrize(
    ("content", "skipped"),
    [
        (lines(HEADER, *ROWS), []),
        (lines(HEADER, ";-;%;ppm", *ROWS, "", "Exported by Hist 4.2"), [("text", [2, 7])]),
        (lines(HEADER, "Tag;FIC101.SP;QI7.PV;AI3.PV", "[s];[-];[%];[ppm]", *ROWS), [("text", [2, 3])]),
        (lines(HEADER, ";-;%;ppm", ROWS[0], "Page 2", HEADER, ";-;%;ppm", *ROWS[1:]), [("text", [2, 4, 6])]),
        (lines(HEADER, *ROWS, "Exported;24.12.2026 08:00;by;admin"), [("text", [5])]),
        (lines("Zeit;Air [-];Value [%];CO (ppm)", *ROWS), []),
        (lines("Report;value", "Zeit (UTC);AIR{1};Value in %;CO / mg/m3", *ROWS), []),
        (lines(HEADER, *ROWS).replace("1,2;", "1,200000048;").replace("1,3;", "1,299999952;"), []),
        (lines(HEADER, *ROWS).replace("85,5", "85,5 %").replace(";14\n", ";14ppm\n"), []),
        (
            lines(HEADER, *ROWS, "Mittelwert;1,25;85,5;11", "Min;1,2;84,9;9", "Max:;1,3;86,1;14"),
            [("summary", [5, 6, 7])],
        ),
        (lines(HEADER, ROWS[0], "Schicht 1;1,2;85,5;12", *ROWS[1:], ";1,25;256,5;35"), [("time", [3, 6])]),
        (lines(*(f"{n};{row}" for n, row in enumerate(untimed(HEADER, *ROWS))), "Avg;1,25;85;11"), [("summary", [5])]),
        (lines(HEADER, *ROWS, *["Keskiarvo;1,25;85,5;11"] * 4), [("summary", [5, 6, 7, 8])]),
        (lines(HEADER, *ROWS, "23.12.2026 14:08;1,2;8", "Export aborted"), [("cut_short", [5]), ("text", [6])]),
        (lines(HEADER, *ROWS) + "23.12.2026 14:08;1,2;85,5;", [("cut_short", [5])]),
        (lines(*untimed(HEADER, *ROWS), "Total;256,5;35"), [("summary", [5])]),
        (lines(HEADER, *ROWS) + "23.12.2026 14:08;1,2;8", [("cut_short", [5])]),
        (lines(HEADER, *ROWS) + "23.12.20", [("cut_short", [5])]),
        (lines(HEADER, *ROWS) + '23.12.2026 14:08;1,2;85,5;"1', [("cut_short", [5])]),
        (lines(HEADER, *ROWS, "23.12.2026 14:08;0;0;0"), [("stopped", [5])]),
        (lines(HEADER, *ROWS, "23.12.2026 14:08;1,21;85;3", "23.12.2026 14:09;2;85;3"), [("range", [5, 6])]),
        (lines(HEADER, *ROWS[::-1]), []),
        (lines(HEADER, ROWS[1], ROWS[2], ROWS[0]), []),
        (lines(HEADER, *ROWS[:2], *ROWS[1:]), [("duplicate", [4])]),
    ],
)
def test_a_historians_file_reads_like_a_clean_one(session, load, content, skipped):
    report = load(content)
    assert (report, readings(session), skips(report), report.notes) == (3, READ, skipped, [])


@pytest.mark.parametrize("cell", ["Bad", "#N/A", "I/O Timeout", "", "NaN", "---", "999 Bad", "1,2k", "<5"])
@pytest.mark.parametrize("row", ["23.12.2026 14:08;{};85;3", "23.12.2026 14:08;1,2;{};3"])
def test_a_row_with_no_number_is_skipped(session, load, row, cell):
    report = load(lines(HEADER, row.format(cell), *ROWS))
    assert (readings(session), skips(report)) == (READ, [("unreadable", [2])])


def test_a_constraint_may_be_empty_but_not_bad(session, load):
    report = load(lines(HEADER, ROWS[0][:-2], ROWS[1][:-2] + "Bad", ROWS[2]))
    assert readings(session) == [(1.2, 85.5, None), READ[2]]
    assert report.skipped[0].example == "row 3, column 'CO' is 'Bad': give a finite number"


@pytest.mark.parametrize("cell", ["nan", "NaN", "NULL", "#N/A", "unavailable"])
def test_a_constraint_or_a_context_may_say_that_it_was_not_measured(embedded, load, cell):
    session = boiler(embedded, context=["load"])
    load(
        lines("air,value,co,load", f"1.2,85,{cell},{cell}", f"1.2,86,{cell},{cell}", "1.2,87,3,70"),
        session,
        strict=True,
    )
    assert [(r.constraints, r.context) for r in session.history()] == [({}, {"load": None})] * 2 + [
        ({"co": 3}, {"load": 70})
    ]


def test_a_switch_is_one_or_zero_but_not_among_other_numbers(embedded, load):
    space = {"fan": peaktrack.Int(0, 1), "bypass": peaktrack.Choice([False, True])}
    session = boiler(embedded, space=space, constraints=None, context=["pump", "load"])
    report = load(lines("fan,bypass,value,pump,load", "on,OFF,1,ON,70", "Off,on,2,OFF,71", "1,true,3,1,OFF"), session)
    assert [(*r.params.values(), r.context["pump"]) for r in session.history()] == [(1, False, 1), (0, True, 0)]
    assert skips(report) == [("unreadable", [4])]


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8"])
@pytest.mark.parametrize(
    "garbage",
    [
        b'\x81\x8d;"\x90\xff\xfe;\x9d',
        b"23.12.2026 14:08;1,2;8\x815;3",
        b'23.12.2026 14:08;"1,2;85;3',
        b'"a"b;1',
        bytes(900) + b";1",
    ],
    ids=["bytes", "byte", "open quote", "quote", "zeros"],
)
def test_a_garbled_line_costs_only_its_row(session, tmp_path, encoding, garbage):
    above, below = lines("Zeit;Air;Güte;CO", ROWS[0]).encode(encoding), lines(*ROWS[1:]).encode(encoding)
    (file := tmp_path / "past.csv").write_bytes(above + garbage + b"\n" + below)
    report = session.import_csv(file, columns={"value": "Güte"})
    assert (readings(session), [each.rows for each in report.skipped]) == (READ, [[3]])


def test_a_file_in_another_encoding_is_refused_with_the_remedy(session, tmp_path):
    (file := tmp_path / "past.csv").write_text(lines(f"{HEADER};Kdo", *(f"{row};Šťastný" for row in ROWS)), "cp1250")
    with pytest.raises(peaktrack.InvalidArgument, match=r"row 2 holds bytes .* --encoding"):
        session.import_csv(file)
    assert session.import_csv(file, encoding="cp1250", strict=True) == 3


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        (lines("Zeit;Air;Value;Value", *ROWS), {"value": "3", "co": 4}),
        (lines("Boiler 3, week 52, raw, unchecked", "t;PV;PV;PV", *ROWS), {"air": 2, "value": "#3", "co": "4"}),
        (lines(*ROWS), {"air": 2, "value": 3, "co": 4}),
        (lines("0;4;2;3", *ROWS), {"air": "4", "value": "2", "co": "3"}),
    ],
)
def test_a_column_can_be_given_by_its_number_unless_that_is_a_header(session, load, content, columns):
    report = load(content, columns=columns, strict=True)
    assert (readings(session), report.first) == (READ, FIRST)


def test_a_column_has_one_unit(session, load):
    rows = [f"{row} ppm" for row in ROWS]
    assert skips(load(lines(HEADER, *rows, "23.12.2026 14:08;1,2;85;0,2 %"))) == [("unreadable", [5])]
    assert load(lines(f"{HEADER} [ppm]", *ROWS, "23.12.2026 14:08;1,2;85;0,2 %")).skipped[1].rows == [5]
    assert readings(session) == READ


def test_single_precision_may_miss_a_bound_or_a_choice(embedded, load):
    session = boiler(embedded, space={"air": (0.9, 1.6), "gap": peaktrack.Choice([0.1, 0.3])}, constraints=None)
    load("air,gap,value\n1.600000024,0.100000001,1\n0.899999976,0.300000012,2\n1.6001,0.1,3\n", session)
    assert [each.params for each in session.history()] == [{"air": 1.6, "gap": 0.1}, {"air": 0.9, "gap": 0.3}]


@pytest.mark.parametrize(
    ("title", "good", "bad"),
    [
        ("Quality", "Good", "Bad"),
        ("Quality", "", "BadCommunicationError"),
        ("Value.Quality", "Good (Non-Specific)", "Held"),
        ("Qualität", "Gut", "Schlecht"),
        ("Status", "Running", "Comm Fail"),
        ("OPC Quality", "192", "24"),
        ("StatusCode", "0", "0x80310000"),
        ("Status", "{ok}", "{fault}"),
        ("Status", "{alarm,overridden} @ 8", "{down,stale}"),
        ("Quality", "{ }", "{disabled}"),
        ("curStatus", "ok", "down"),
        ("Validity", "1", "0"),
        ("Validity", "1", "2"),
        ("IsGood", "True", "False"),
        ("CO valid", "Good", "Held"),
        ("Questionable", "FALSE", "TRUE"),
    ],
)
def test_a_row_of_bad_quality_is_skipped(session, load, title, good, bad):
    report = load(lines(f"{HEADER};{title}", *(f"{row};{good}" for row in ROWS), f"23.12.2026 14:08;1,2;999,9;3;{bad}"))
    assert (readings(session), skips(report), session.best().value) == (READ, [("quality", [5])], 86.1)


@pytest.mark.parametrize(
    ("titles", "cells"),
    [
        ("Flow;Flow Quality", "3;Bad"),
        ("Quality;Flow;Quality", "Good;3;Bad"),
        ("Quality", "87"),
        ("Remark", "bad day"),
        ("Damper state", "down"),
        ("Valid until", "2030"),
        ("Parts bad", "7"),
    ],
)
def test_other_columns_judge_no_row(load, titles, cells):
    assert load(lines(f"{HEADER};{titles}", *(f"{row};{cells}" for row in ROWS))) == 3


def test_a_quality_that_is_a_bare_flag_is_named_and_another_column_can_be(session, load):
    content = lines(f"{HEADER};Quality;Check", f"{ROWS[0]};0;ok", f"{ROWS[1]};1;no")
    assert "'Quality' is not used" in load(content, dry_run=True).notes[0]
    assert skips(load(content, columns={"quality": "Check"})) == [("quality", [3])]


def test_zeros_are_a_stopped_plant_unless_a_search_may_have_tried_them(embedded, load):
    def stored(row, **settings):
        return load(lines("air;value;co", "1;2;3", row), boiler(embedded, space={"air": (0, 2)}, **settings))

    assert stored("0;0;0") == stored("1;0;3", mode="live") == stored("1;0;0", mode="live", constraints=None) == 2
    assert stored("0;0;0", mode="live") == stored("1;0,0;0", mode="live") == 1


def test_a_reading_outside_its_valid_range_is_skipped(embedded, load):
    session = boiler(embedded, mode="live", valid={"value": peaktrack.Limit(low=0, high=100)})
    assert skips(load(lines(HEADER, *ROWS, "23.12.2026 14:08;1,2;-9999;3"), session)) == [("range", [5])]


def test_trials_may_be_named_like_summaries(load):
    assert (
        load(lines("trial;air;value;co", "min;1;2;3", "mid;1,2;2;3", "max;1,5;2;3", "usual;1,2;2;3", "max;1,5;4;3"))
        == 5
    )


def test_a_last_number_that_lost_its_decimals_is_cut_short(embedded, load):
    content = lines("air;co;value", *(f"1,2;3;85,{n}0" for n in range(6)))
    assert skips(load(content + "1,2;3;8")) == [("cut_short", [8])]
    assert load(content + "1,2;3;85,70", boiler(embedded)) == load(content + "1,2;3;8\n", boiler(embedded)) == 7


@pytest.mark.parametrize(
    "spelling",
    [
        "%d.%m.%Y %H:%M",
        "%d.%m.%y, %H:%M:%S,000",
        "%d.%m.%Y %H.%M",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%Y-%m-%d %H:%M:%S.%f",
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%dT15:%M:%S+01:00",
        "%Y/%m/%d 09:%M -0500",
        "%d.%m.%Y 15:%M MEZ",
        "%d-%b-%y %H:%M:%S",
        "%d.%m.%Y %H:%M Uhr",
        "%H:%M %a %b %d %Y",
        "%A, %B %d, %Y %I:%M %p",
        "%a %b %d %H:%M:%S %Y",
        "%d. Dezember %Y %H:%M",
        "%Y%m%dT%H%M%S",
        lambda time: f"{time.timestamp():.0f}",
        lambda time: f"{1000 * time.timestamp():.0f}",
        lambda time: f"{time.timestamp() / 86400 + 25569:.6f}".replace(".", ","),
    ],
)
def test_times_are_kept_in_the_usual_spellings(session, load, spelling):
    moments = [FIRST + timedelta(minutes=n) for n in range(3)]
    cells = [spelling(time) if callable(spelling) else time.strftime(spelling) for time in moments]
    report = load(lines(HEADER, *(f"{cell};{row}" for cell, row in zip(cells, untimed(*ROWS), strict=True))))
    assert (times(session), report.notes) == (moments, [])
    assert (report.first, report.last, report.interval) == (moments[0], moments[-1], timedelta(minutes=1))
    assert all(result.imported for result in session.history())


def test_the_time_may_have_any_header_or_two_columns(embedded, load):
    for content in (
        lines("Aikaleima;Air;Value;CO", *ROWS[:2]),
        lines("Datum;Uhrzeit;Air;Value;CO", "23.12.2026;14:05;1,2;85;3", ";14:06;1,2;86;3"),
    ):
        load(content, session := boiler(embedded))
        assert times(session) == [FIRST, FIRST + timedelta(minutes=1)]


def test_durations_and_dates_with_no_year_are_named_and_reorder_nothing(embedded, load):
    for cells in (("41000", "39000", "45000"), ("13.02.", "12.02.", "11.02.")):
        rows = (f"{cell};{row}" for cell, row in zip(cells, untimed(*ROWS), strict=True))
        report = load(lines("time;air;value;co", *rows), session := boiler(embedded))
        assert (readings(session), report.first) == (READ, None)
        assert f"row 2, column 'time' is '{cells[0]}', which is no date" in report.notes[0]


def test_an_ambiguous_date_is_named(embedded, session, load):
    content = lines(HEADER, "01/02/2026 14:05;1,2;85;3", "01/03/2026 14:05;1,2;86;3")
    with pytest.raises(peaktrack.InvalidArgument, match="ambiguous"):
        load(content, strict=True)
    (note,) = load(content).notes
    assert "row 2, column 'Zeit' is '01/02/2026 14:05', which is ambiguous. It is read month first" in note
    assert load(content, dates="mdy") == 0
    told = load(content, other := boiler(embedded), dates="dmy", strict=True)
    assert (told.first.month, told.last.month, load(content, other)) == (2, 3, 0)
    assert load(content + "13/03/2026 14:05;1,2;87;3\n", dry_run=True).notes == []


def test_a_zone_tells_the_two_hours_apart_at_the_end_of_summer_time(session, load):
    clocks = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    rows = [f"25.10.2026 {clock};1,2;{value};3" for value, clock in enumerate(clocks)]
    load(lines(HEADER, *rows[::-1]), timezone="Europe/Berlin")
    first = datetime(2026, 10, 24, 23, 30, tzinfo=UTC)
    assert [(r.time, r.value) for r in session.history()] == [(first + timedelta(hours=n / 2), n) for n in range(6)]


@pytest.mark.parametrize(
    ("how", "message"),
    [
        ({"timezone": "Berlin"}, "timezone is 'Berlin'"),
        ({"dates": "us"}, "dates is 'us'"),
        ({"dates": "mdy"}, "most dates cannot be read"),
        ({"columns": {"time": "Air"}}, "no column 'air'"),
        ({"columns": {"co": 5}}, "a column's number from 1 to 4"),
        ({"columns": {"co": 3, "value": 3}}, "given twice"),
        ({"interval": "soon"}, "interval is 'soon'"),
        ({"interval": 0}, "interval is 0"),
        ({"interval": "900d"}, "to a year"),
        ({"sheet": "Data"}, "not a workbook"),
    ],
)
def test_a_wrong_option_is_explained(load, how, message):
    with pytest.raises(peaktrack.InvalidArgument, match=message):
        load(lines(HEADER, *ROWS), **how)


def test_rows_with_times_are_not_doubled(session, load, tmp_path):
    load(lines(HEADER, *ROWS[:2]))
    assert skips(load(lines(HEADER, *ROWS))) == [("duplicate", [2, 3])]
    assert load(lines(HEADER, *ROWS[::-1]), timezone="Asia/Tokyo") == 0
    session.observe({"air": 1.0}, 80, {"co": 1})
    session.export_csv(tmp_path / "own.csv")
    assert session.import_csv(tmp_path / "own.csv") == 0
    assert readings(session) == [*READ, (1.0, 80, 1)]


def test_like_trials_of_one_day_all_count_but_only_once(load):
    content = lines(HEADER, *["23.12.2026;1,2;85;3"] * 2)
    assert (load(content), load(content)) == (2, 0)


def test_rows_with_no_times_are_said_to_be_doubled(load):
    content = lines(*untimed(HEADER, *ROWS))
    assert load(content).notes == []
    with pytest.raises(peaktrack.InvalidArgument, match="count twice"):
        load(content, strict=True)
    again = load(content)
    assert (again, "3 of the rows are the same" in again.notes[0]) == (3, True)


@pytest.mark.parametrize("same_request", [True, False])
def test_an_import_that_broke_off_is_completed(session, load, monkeypatch, same_request):
    monkeypatch.setattr(limits, "BATCH", 2)
    if same_request:
        monkeypatch.setattr(measurements, "request_id", lambda: "once")
    submit = DurableSession.submit

    def breaking(self, call, request_id):
        if request_id.endswith("/1"):
            raise peaktrack.DataLoss("the disk is full")
        return submit(self, call, request_id)

    with monkeypatch.context() as patch, pytest.raises(peaktrack.DataLoss):
        patch.setattr(DurableSession, "submit", breaking)
        load(lines(HEADER, *ROWS))
    assert (load(lines(HEADER, *ROWS)), readings(session)) == (3 if same_request else 1, READ)


def test_a_file_of_mostly_faulty_rows_is_refused_with_the_cause(session, load):
    percent = [f"23.12.2026 15:0{n};120;85;3" for n in range(5)]
    with pytest.raises(peaktrack.InvalidArgument, match=r"row 6, column 'Air' is '120': give a value .* 6 of 9 rows"):
        load(lines(HEADER, *ROWS, "23.12.2026 14:08;1,2;Bad;3", *percent))
    assert readings(session) == []
    assert load(lines(HEADER, *ROWS, *(row.replace("120;85;3", "0;0;0") for row in percent))) == 3


def test_the_report_dry_run_and_strict(client, load):
    session = boiler(client)
    content = lines(HEADER, *(f"23.12.2026 15:{n:02};1,2;{'Bad' if n % 3 == 0 else 85};3" for n in range(20)))
    preview = load(content, session, dry_run=True)
    with pytest.raises(peaktrack.InvalidArgument, match=r"past\.csv, row 2, column 'Value' is 'Bad'.* 7 to skip"):
        load(content, session, strict=True)
    assert readings(session) == []
    report = load(content, session)
    assert (report, vars(report)) == (preview, vars(preview)) == (13, vars(pickle.loads(pickle.dumps(report))))
    (skipped,) = report.skipped
    assert (skipped.reason, skipped.count, skipped.rows) == ("'Value' is not a number", 7, [2, 5, 8, 11, 14])
    assert [(event.name, event.note) for event in session.events()] == [("import", "13 rows of a file")]


def test_the_asyncio_client_reports_too(server, tmp_path):
    (file := tmp_path / "past.csv").write_text(lines(HEADER, ";-;%;ppm", *ROWS))

    async def scenario():
        async with peaktrack.connect_async(server.address) as client:
            session = await boiler(client)
            return [await session.import_csv(file, dry_run=dry_run) for dry_run in (True, False, False)]

    reports = asyncio.run(scenario())
    assert (reports, skips(reports[0])) == ([3, 3, 0], [("text", [2])])


def test_times_survive_an_export(embedded, session, load, tmp_path):
    load(lines(HEADER, *ROWS))
    session.export(tmp_path / "all.jsonl")
    copy = embedded.import_session(tmp_path / "all.jsonl", "copy")
    assert (times(copy), load(lines(HEADER, *ROWS), copy), copy.replay().difference) == (times(session), 0, None)


CELLS = st.sampled_from(
    [
        *("", "0", "1,2", "1.2", "1e308", "Bad", "Good", "192", "5 %", "Max", '"', "true", "24:00", "14:05", "1" * 30),
        *("23.12.2026 14:05", "01/02/03", "1.1.1970 00:00+14", "31.12.2240 24:00", "1800000000", "99.99.9999", "May"),
    ]
)


@given(st.lists(st.lists(CELLS, max_size=7).map(";".join), max_size=4), st.integers(0, 3), st.booleans())
def test_every_row_is_stored_or_reported(tmp_path, rows, sound, ended):
    content = lines(f"{HEADER};Quality;failed", *ROWS[:sound], *rows)
    (file := tmp_path / "any.csv").write_text(content if ended else content[:-1])
    with embed() as client:
        session = boiler(client)
        try:
            report = session.import_csv(file, timezone="America/New_York")
        except peaktrack.InvalidArgument:
            assert readings(session) == []
            return
        assert len(readings(session)) == report
        if '"' not in content:
            filled = sound + sum(bool(row.strip(";")) for row in rows)
            assert report + sum(each.count for each in report.skipped) == filled
