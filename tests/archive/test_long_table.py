"""Tables with one row for each tag and time, and rows averaged over an interval."""

import asyncio
from datetime import timedelta

import pytest

import peaktrack
from peaktrack_service.storage.durable import DurableSession
from tests.archive.test_historian import boiler, lines, readings, skips, times

SAMPLES = [
    ("air", "13:00:00", "1.2"),
    ("load", "13:30:00", "70"),
    ("value", "14:00:00", "85.5"),
    ("co", "14:00:01", "12"),
    ("flow", "14:00:30", "Bad"),
    ("value", "14:01:00", "85.7"),
    ("air", "14:01:01", "1.3"),
    ("load", "14:01:30", "80"),
    ("co", "14:01:40", "9"),
    ("value", "14:02:00", "84.9"),
]
READ = [(1.2, 85.5, 12), (1.2, 85.7, None), (1.3, 84.9, 9)]


@pytest.fixture
def session(embedded):
    return boiler(embedded, context=["load"])


def table(samples=SAMPLES, header="tag,time,value", row="{0},2026-12-23 {1},{2}"):
    return lines(*([header] if header else []), *(row.format(*sample) for sample in samples))


def loads(session):
    return [result.context["load"] for result in session.history()]


def clocks(session):
    return [f"{time:%H:%M}" for time in times(session)]


def in_seconds(sample):
    hours, minutes, seconds = map(int, sample[1].split(":"))
    return sample[0], 1_797_984_000 + 3600 * hours + 60 * minutes + seconds, sample[2]


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        (table(), {}),
        (table(SAMPLES[::-1]).replace("air", "Air\u00a0SP", 1).replace("air", "Air SP"), {"air": "air sp"}),
        (table(map(in_seconds, sorted(SAMPLES)), row="{},{},{}"), {}),
        (
            table(sorted(SAMPLES), "entity_id,state,last_changed", "sensor.{0},{2},2026-12-23T{1}.000Z"),
            {name: f"sensor.{name}" for name in ("air", "value", "co", "load")},
        ),
        (
            table(SAMPLES, "Boiler 3\nDatum;Zeit;Name;Was;Wert", "23.12.2026;{1};B3;{0};{2}")
            .replace(".5", ",5")
            .replace("1.2\n", "1,2\n")
            .replace("1.3", "1,3")
            .replace(".7", ",7")
            .replace(".9", ",9"),
            {},
        ),
        (table(header="a,b,c"), {"reading": "c"}),
        (table(header=""), {"tag": 1, "reading": 3}),
        (table().replace("air,", "1,").replace("co,", "2,"), {"tag": "tag", "air": "1", "co": "2"}),
    ],
    ids=["plain", "newest first", "by tag", "entities", "german", "other headers", "no header", "numbered tags"],
)
def test_tags_are_aligned_on_the_values_times(session, load, content, columns):
    load(content, columns=columns, strict=True)
    assert (readings(session), loads(session), clocks(session)) == (READ, [70, 70, 80], ["14:00", "14:01", "14:02"])
    assert load(content, columns=columns) == 0


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (table().replace("air,", "AirSP,"), r"column 'tag' has no tag 'air' among .* --column 'air=AirSP'"),
        (table(row="s.{0},2026-12-23 {1},{2}"), r"has no tag 'value' among \['s.air', 's.load'"),
        (table(header="a,b,c"), r"row 1: the table has one row for each tag, and no column 'value' .*reading="),
        (table(row="{0},{1},{2}"), "no column of dates and times to align them by"),
        (table([*SAMPLES, ("AIR", "14:00", 1)]), "the tags 'air' and 'AIR' both fit"),
        (table().replace("1.2\n", "120\n"), "row 2, tag 'air' is '120': give a value"),
    ],
    ids=["a tag", "all tags", "readings", "times", "two tags", "range"],
)
def test_an_error_names_the_tags_or_the_row_of_the_sample(load, content, message):
    with pytest.raises(peaktrack.InvalidArgument, match=message):
        load(content)


def test_a_setpoint_is_not_known_before_its_first_sample_or_after_a_bad_one(session, load):
    samples = [("value", "14:00", 1, 1), ("air", "14:01", 1.2, 1), ("value", "14:02", 2, 1), ("air", "14:03", 1.2, 0)]
    samples += [("value", "14:04", 3, 1), ("air", "14:05", 1.3, 1), ("value", "14:06", 4, 1), ("value", "14:07", 5, 0)]
    samples += [("load", "14:00", 70, 1), ("load", "14:05", "Comm Fail", 1), ("co", "14:06", 99, 0)]
    report = load(table(samples, "VarName,TimeString,VarValue,Validity", "{},2026-12-23 {},{},{}"))
    assert (readings(session), loads(session)) == ([(1.2, 2, None), (1.3, 4, None)], [70, None])
    assert skips(report) == [("unaligned", [2, 6]), ("quality", [5, 9, 12])]


def test_a_constraint_from_before_a_move_is_not_of_the_reading_after_it(session, load):
    load(table(SAMPLES).replace("14:01:01", "14:01:50"))
    assert readings(session) == [*READ[:2], (1.3, 84.9, None)]


def test_a_setpoint_that_is_logged_at_every_scan_belongs_to_its_scan(session, load):
    airs = [1.2, 1.2, 1.2, 1.3, 1.3]
    scans = [(("value", f"14:0{n}:00", n + 1), ("air", f"14:0{n}:00.02", air)) for n, air in enumerate(airs)]
    load(table([*SAMPLES[1:2], *SAMPLES[3:4], *(sample for scan in scans for sample in scan)]), strict=True)
    assert [air for air, _, _ in readings(session)] == airs


def test_copies_garbled_lines_and_a_last_row_cut_short_are_skipped(session, load):
    report = load(table([*SAMPLES, SAMPLES[2]]) + '"a"b\nvalue,2026-12-23 14:03:00')
    assert (readings(session), skips(report)) == (
        READ,
        [("duplicate", [12]), ("unreadable", [13]), ("cut_short", [14])],
    )


@pytest.mark.parametrize("by_tag", [False, True])
def test_each_tag_passes_the_end_of_summer_time(session, load, by_tag):
    samples = [("air", "02:10", 1.2), ("co", "02:20", 5), ("load", "02:20", 1), ("value", "02:20", 1)]
    samples += [("value", "02:50", 2), ("air", "02:05", 1.3), ("value", "02:20", 3)]
    ordered = (
        sorted(samples, key=lambda sample: sample[0])
        if by_tag
        else [*samples, ("load", "02:30", 2), ("value", "02:50", 4)]
    )
    load(table(ordered, row="{},2026-10-25 {},{}"), timezone="Europe/Berlin", strict=True)
    assert (readings(session)[:3], clocks(session)[:3]) == (
        [(1.2, 1, 5), (1.2, 2, None), (1.3, 3, None)],
        ["00:20", "00:50", "01:20"],
    )


def minutes(airs, first=0):
    return lines(
        "time,air,value,co,load",
        *(f"2026-12-23 14:{n:02},{air},{n + 1},{n if n % 2 else ''},70" for n, air in enumerate(airs, first) if air),
    )


@pytest.mark.parametrize("interval", [300, "5 min", "0:05:00", timedelta(minutes=5)])
def test_an_interval_is_the_mean_of_its_longest_run_at_one_setpoint(session, load, interval):
    report = load(minutes([1.2] * 8 + [1.3] * 7), interval=interval, strict=True)
    assert (readings(session), clocks(session)) == (
        [(1.2, 3, 2), (1.2, 7, 6), (1.3, 13, 12)],
        ["14:00", "14:05", "14:10"],
    )
    assert (report, report.interval) == (3, timedelta(minutes=5))
    assert report.notes[0].startswith("13 rows are averaged into 3 readings; 2 more")


def test_only_an_empty_interval_is_a_break(load, monkeypatch):
    breaks, submit = [], DurableSession.submit

    def watching(self, call, request_id):
        breaks.extend(outcome.after_break for _, outcome in call.observe)
        return submit(self, call, request_id)

    monkeypatch.setattr(DurableSession, "submit", watching)
    load(minutes([1.2, 1.2, "Bad", 1.2, None, None, 1.2]), interval="2min")
    assert breaks == [True, False, True]


def test_an_interval_that_two_files_share_is_stored_once(load):
    assert (load(minutes([1.2] * 7), interval=300), load(minutes([1.2] * 8, 7), interval=300)) == (2, 1)


def test_an_interval_needs_times_and_makes_up_no_reading(load):
    with pytest.raises(peaktrack.InvalidArgument, match="the rows have no times"):
        load("air,value,co,load\n1.2,1,1,1\n", interval=60)
    report = load(table(), interval="10s")
    assert (report, "only every 0:01:00" in report.notes[0]) == (3, True)


def test_the_asyncio_client_takes_the_same_options(server, tmp_path):
    (file := tmp_path / "past.csv").write_text(table(header=""))

    async def scenario():
        async with peaktrack.connect_async(server.address) as client:
            return await (await boiler(client)).import_csv(file, columns={"tag": 1, "reading": 3}, interval="2min")

    assert asyncio.run(scenario()) == 2
