"""A zone's name in a table is resolved, or said to be in doubt."""

import pytest

import peaktrack
from tests.archive.test_historian import boiler, lines, times


@pytest.fixture
def session(embedded):
    return boiler(embedded, constraints=None)


def table(*cells, title="Time"):
    return lines(f"{title};air;value", *(f"{cell};1.2;{value}" for value, cell in enumerate(cells, 1)))


def clocks(session):
    return [f"{time:%H:%M}" for time in times(session)]


@pytest.mark.parametrize(
    ("cells", "timezone", "expected"),
    [
        (["05-Nov-23 1:30:00 AM CDT", "05-Nov-23 1:30:00 AM CST"], None, ["06:30", "07:30"]),
        (["2023-10-29 01:30 IST", "2023-10-29 01:30 GMT"], None, ["00:30", "01:30"]),
        (["2023-10-29 01:30 IDT", "2023-10-29 01:30 IST"], None, ["22:30", "23:30"]),
        (["2023-06-01 12:00 AEST", "2023-06-01 12:00 JST", "2023-06-01 12:00 PST"], None, ["02:00", "03:00", "20:00"]),
        (["2023-06-01 12:00 CST"], "Asia/Shanghai", ["04:00"]),
        (["2023-06-01 12:00 CST"], "America/Chicago", ["18:00"]),
        (["2023-06-01 12:00 IST"], "Asia/Kolkata", ["06:30"]),
        (["2023-06-01 12:00 AST"], "Asia/Riyadh", ["09:00"]),
        (["2023-06-01 12:00 PST"], "Asia/Manila", ["04:00"]),
        (["2023-06-01 12:00 CEST"], "Asia/Tokyo", ["10:00"]),
        (["2023-06-01 12:00 HAE", "2023-06-01 13:00 Eastern Time"], "America/Toronto", ["16:00", "17:00"]),
        (
            ["2023-06-01 12:00 (CEST)", "01.06.2023 13.00 MESZ", "01.06.2023 14:00 Uhr MESZ"],
            None,
            ["10:00", "11:00", "12:00"],
        ),
        (["2023-06-01T12:00[Europe/Berlin]", "2023-06-01 1:00\u202fPM ET"], None, ["10:00", "17:00"]),
        (
            ["Thu Jun 01 2023 12:00:00 GMT+0200 (Central European Summer Time)", "1 Jun 2023 12:00 UTC -03:00"],
            None,
            ["10:00", "15:00"],
        ),
    ],
)
def test_a_name_is_resolved_by_itself_the_others_or_the_users_zone(session, load, cells, timezone, expected):
    load(table(*cells), timezone=timezone, strict=True)
    assert clocks(session) == expected


@pytest.mark.parametrize(
    ("name", "doubt", "expected"),
    [
        ("CST", "'CST' is ambiguous. It is read as UTC-06:00, and may be UTC+08:00", "18:00"),
        ("IST", "'IST' is ambiguous. It is read as UTC+05:30, and may be UTC+01:00 or UTC+02:00", "06:30"),
        ("HAE", "'HAE' is not known", "12:00"),
        ("\u041c\u0421\u041a", "is not known", "12:00"),
        ("Pacific Standard Time", "'Pacific Standard Time' is not known", "12:00"),
    ],
)
def test_a_name_in_doubt_is_said_and_can_be_corrected_without_doubling(session, load, name, doubt, expected):
    content = table(f"01-Jun-23 12:00 {name}")
    with pytest.raises(peaktrack.InvalidArgument, match=r"row 2, column 'Time'.*--timezone"):
        load(content, strict=True)
    (note,) = load(content).notes
    assert doubt in note
    assert (load(content, timezone="Asia/Shanghai"), clocks(session)) == (0, [expected])


@pytest.mark.parametrize(
    ("title", "cell", "timezone", "expected"),
    [
        ("Time (UTC+1)", "", None, "11:00"),
        ("time_utc", "", "Europe/Berlin", "12:00"),
        ("Time [Europe/Berlin]", "", None, "10:00"),
        ("Time (CET)", "", None, "11:00"),
        ("Time (CET)", "", "Europe/Berlin", "10:00"),
        ("Date/Time west", "", None, "12:00"),
        ("datetime;tz_cd", ";EDT", None, "16:00"),
    ],
)
def test_the_header_or_a_column_may_name_the_zone(session, load, title, cell, timezone, expected):
    load(table(f"2023-06-01 12:00{cell}", title=title), timezone=timezone, strict=True)
    assert clocks(session) == [expected]


def test_a_clock_that_was_reset_to_1970_sorts_first(session, load):
    load(table("1970-01-01 00:00", "1970-01-01 00:01", "1970-01-01 00:02", "1970-01-01 00:00"))
    assert clocks(session) == ["00:00", "00:00", "00:01", "00:02"]


def test_a_new_row_is_no_duplicate_of_one_that_matches_it_in_another_zone_by_chance(session, load):
    def hours(first, values):
        return lines("time;air;value", *(f"2023-01-01 {first + n}:00 EST;1.2;{v}" for n, v in enumerate(values)))

    assert (load(hours(0, [1, 2, 3, 4, 5])), load(hours(5, [1, 7, 8, 9, 9]))) == (5, 5)
