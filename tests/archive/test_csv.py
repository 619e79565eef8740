import csv
import io

import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import peaktrack
from peaktrack_service import embed
from peaktrack_service.archive.historian.numbers import number
from peaktrack_service.sessions import limits
from peaktrack_service.sessions.recovery import excerpt

SPACE = {"air flow": (0.5, 2000), "fans": peaktrack.Int(1, 5), "fuel": peaktrack.Choice(["gas", "Heizöl"])}
CLEAN = "air flow,fans,fuel,value\n1.25,2,gas,87.5\n1500.5,3,Heizöl,-0.001\n"
READ = [
    ({"air flow": 1.25, "fans": 2, "fuel": "gas"}, 87.5),
    ({"air flow": 1500.5, "fans": 3, "fuel": "Heizöl"}, -0.001),
]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
HEADER = "air flow;fans;fuel;value\n"


def create(client, name="boiler", space=SPACE, **settings):
    return client.create_session(name, space, goal="maximize", algorithm="mqso", seed=1, **settings)


def outcomes(session):
    return repr([(r.params, r.value, r.failure, r.infeasible, r.constraints, r.violated) for r in session.history()])


@pytest.fixture
def read(embedded, tmp_path):
    """The observations that a file gives. If it is refused, nothing may have been stored."""

    def read(content, space=SPACE, constraints=None, **how):
        session = create(embedded, str(len(list(embedded.sessions()))), space, constraints=constraints)
        (file := tmp_path / "past.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        try:
            total = session.import_csv(file, **how)
        except peaktrack.Error:
            assert list(session.history()) == []
            raise
        history = list(session.history())
        assert total == len(history)
        return [(result.params, result.value) for result in history]

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        EUROPEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r").rstrip(),
        CLEAN.replace(",", ";"),
        CLEAN.replace("-0.001", "(0.001)").replace("87.5", "\uff18\uff17\uff0e\uff15"),
        CLEAN.replace("-0.001", "0.001-").replace("flow", "flow (m3/h)").replace("87.5", "$87.5"),
        "sep=;\n" + EUROPEAN.replace("1500,5", "1.500,5"),
        EUROPEAN.replace("1500,5", "1\u202f500,50").replace("-0,001", "\u22121,00E-03"),
        CLEAN.replace("1500.5", '"1,500.5"').replace(",2,", ",2.0,"),
        ' Air_Flow , FANS,"Fuel",Value\u00a0\n"1,25", 2, GAS ,"87,5"\n"1500,5",3,heizo\u0308l,"-0,001"\n',
        'Boiler 3; "trial, week 7\n\nvalue,in percent\n,,,\n' + CLEAN.replace("\n", "\n,,,\n\n"),
        'when,value,note,fuel,fans,air flow,\n1.2.,87.5,"a, b\nc",gas,2,1.25,\n,-.001,,Heizöl,3,1500.5\n',
        CLEAN.replace("87.5\n", "87.5\n# second day\nair flow,fans,fuel,value\n"),
    ],
)
def test_files_as_people_save_them_read_like_a_clean_one(read, content):
    assert read(content) == READ


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("title\n\n" + CLEAN + "\n2001,1,gas,3\n", "row 7, column 'air flow' is '2001': give a value from 0.5 to 2000"),
        (CLEAN + "1,2.5,gas,3\n", "row 4, column 'fans' is '2.5': give a whole number"),
        (CLEAN + "1,2,coal,3\n", "row 4, column 'fuel' is 'coal': give one of"),
        (CLEAN + "1,2,gas,\n", "row 4, column 'value' is empty"),
        (CLEAN + "1,2,gas\n", "row 4 is cut short"),
        (CLEAN + "1,2,gas,nan\n", "row 4, column 'value' is 'nan': give a finite number"),
        (CLEAN + "1,2,gas,1e999\n", "row 4, column 'value' is '1e999': give a finite number"),
        (CLEAN + "1,2,gas,87,5\n", "row 4 has 5 cells, but the header has 4"),
        (CLEAN + '1,2,gas,"87\n1,2,gas,88\n', "row 4 cannot be read"),
        (EUROPEAN + "1.5;2;gas;3\n", "row 4, column 'air flow' is '1.5': write it with a decimal comma"),
        (EUROPEAN + "1.5;2;gas;1.234\n", "row 4, column 'air flow' is '1.5': row 2, column 'air flow' is '1,25'"),
        (HEADER + "1;2;gas;1.234\n", "row 2, column 'value' is '1.234': it may mean 1.234 or 1234"),
        (HEADER + "1,234;2;gas;1\n", "it may mean 1234 or 1.234"),
        ('air flow,fans,fuel,value\n1,2,gas,"1,234"\n', "--decimal"),
        (
            CLEAN.replace("value", "value,Value"),
            "row 1: columns 4 and 5 are both named 'value': say which is meant with --column 'value=5'",
        ),
        (CLEAN.replace("flow", "flow rate"), "--column 'air flow=air flow rate'"),
        (CLEAN.replace("value", "efficiency"), "no column 'value' among ['efficiency']"),
        (HEADER, "no measurements"),
        ("", "there is no header"),
    ],
)
def test_a_wrong_or_ambiguous_file_is_explained_and_stores_nothing(read, content, message):
    with pytest.raises(peaktrack.InvalidArgument, match=r"past\.csv, row") as refused:
        read(content, strict=True)
    assert message in str(refused.value)


def test_the_decimal_mark_comes_from_the_file_the_bounds_or_the_user(read):
    def values(rows, **how):
        return [value for _, value in read(HEADER + rows, **how)]

    assert values("1;2;gas;1.234\n0,5;2;gas;1,234\n") == [1234, 1.234]
    assert values("1;2;gas;1.234\n1;2;gas;0.125\n") == [1.234, 0.125]
    assert values("2,345;2;gas;1,234\n") == [1.234]
    assert values("1;2;gas;1.234\n", decimal=",") == [1234]
    assert read("air flow,fans,fuel,value\n1,2,gas,1.234\n")[0][1] == 1.234
    with pytest.raises(peaktrack.InvalidArgument, match="write it with a decimal point"):
        values("1;2;gas;0,5\n", decimal=".")


@pytest.mark.parametrize("cell", ["1,2,3", "12,34.5", "0,123.4", "1_000", "١٢", ".", "e5", "1,234e5", "1" * 500])
def test_what_is_not_a_number_is_not_read_as_one(cell):
    assert number(cell, ".") is None


def test_other_headers_and_encodings_can_be_named(read):
    content = CLEAN.replace("value", "účinnost").replace("air flow", "value").encode("cp1250")
    assert read(content, columns={"value": "Účinnost", "air flow": "value"}, encoding="cp1250") == READ
    with pytest.raises(peaktrack.InvalidArgument, match=r"columns\['airflow'\] is not a column"):
        read(CLEAN, columns={"airflow": "x"})


def test_a_constraint_needs_its_column_and_a_fixed_parameter_does_not(read):
    assert read("x,value\n0.5,1\n", {"x": (0, 1), "y": (2, 2)}) == [({"x": 0.5, "y": 2}, 1)]
    with pytest.raises(peaktrack.InvalidArgument, match="no column 'smoke'"):
        read("x,value,smok\n0.5,1,9\n", {"x": (0, 1)}, {"smoke": peaktrack.Limit(high=5)})


def test_a_file_longer_than_a_batch_is_all_or_nothing(read, monkeypatch):
    monkeypatch.setattr(limits, "BATCH", 3)
    rows = "".join(f"1;2;gas;{value}\n" for value in range(10))
    assert [value for _, value in read(HEADER + rows)] == list(range(10))
    with pytest.raises(peaktrack.InvalidArgument, match="row 12"):
        read(HEADER + rows + "1;9;gas;1\n", strict=True)


AWKWARD = {
    "=cmd()": (-1, 1),
    "value": peaktrack.Int(0, 2**62),
    "a": peaktrack.Choice(
        ["@x", "-1", -1, 1.5, "1.5", "1,5", True, "true", None, "", "'q", 'a;b,"c"\nd', "Gas", "gas"]
    ),
    "A": (0, 1e-9),
    "failed": peaktrack.Choice([True, False]),
}


def awkward(client, name):
    return create(client, name, AWKWARD, constraints={"a": peaktrack.Limit(high=0)})


@pytest.fixture
def measured(client):
    session = awkward(client, "measured")
    for index, choice in enumerate(AWKWARD["a"].choices):
        session.observe(session.ask().params | {"a": choice}, -index / 7, {"a": index - 9.5})
    for reason in ("=HYPERLINK(1)", " +1", "\t@x", "", "'quoted", "zwölf;\n,"):
        session.ask().fail(reason)
    session.ask().infeasible()
    return session


@pytest.mark.parametrize(("name", "decimal"), [("out.csv", "."), ("out.csv", ","), ("out.tsv", ".")])
def test_our_own_file_reads_back_exactly(client, measured, tmp_path, name, decimal):
    measured.export_csv(tmp_path / name, decimal=decimal)
    again = awkward(client, "again")
    again.import_csv(tmp_path / name)
    assert outcomes(again) == outcomes(measured)


def test_history_opens_in_pandas_and_holds_no_formula(measured, tmp_path):
    measured.export_csv(file := tmp_path / "out.csv")
    frame, history = pd.read_csv(file, parse_dates=["time_utc"]), list(measured.history())
    assert list(frame["id"]) == [result.id for result in history]
    assert list(frame["value"].dropna()) == pytest.approx(
        [result.value for result in history if result.value is not None]
    )
    assert list(frame["params.value"]) == [result.params["value"] for result in history]
    assert list(frame["failed"]) == [result.failure is not None for result in history]
    assert abs(frame["time_utc"][0].tz_localize("UTC") - history[0].time).total_seconds() < 0.001

    assert file.read_bytes().startswith(b"\xef\xbb\xbfid,")
    cells = [cell for row in csv.reader(io.StringIO(file.read_text("utf-8-sig"))) for cell in row]
    assert {"'=cmd()", "'=HYPERLINK(1)", "'@x"} <= set(cells)
    assert all(number(cell, ".") is not None for cell in cells if cell.lstrip().startswith(("=", "+", "-", "@")))


PIECES = st.sampled_from(
    [*',;\t"\n\r .-e\0', "1", "234", "2", "gas", "value", "fans", "failed", "true", "1,5", "\ufeff"]
)
FILES = st.binary(max_size=40) | st.builds(
    lambda start, pieces, encoding: (start + "".join(pieces)).encode(encoding),
    st.sampled_from(["", HEADER, CLEAN, EUROPEAN + "1;2;gas;", CLEAN + "1,2,gas,"]),
    st.lists(PIECES, max_size=8),
    st.sampled_from(["utf-8", "utf-16"]),
)


@given(FILES)
@example(CLEAN.encode())
def test_any_file_is_stored_as_reported_or_refused_whole(tmp_path, content):
    (tmp_path / "any.csv").write_bytes(content)
    with embed() as client:
        session = create(client)
        try:
            total = session.import_csv(tmp_path / "any.csv")
        except peaktrack.InvalidArgument:
            total = 0
        assert len(list(session.history())) == total


@given(st.floats(allow_nan=False, allow_infinity=False) | st.integers(-(2**63), 2**63), st.sampled_from(["", ",", "e"]))
def test_a_number_reads_back_under_its_own_mark(value, style):
    text = format(value, style)
    expected = float(text) if style == "e" else value
    assert number(text, ".") == expected == number(text.translate(str.maketrans(".,", ",.")), ",")


def conditioned(client, name):
    return create(client, name, {"x": (0, 1), "gear": peaktrack.Choice(["low", "high"])}, context=["x", "load"])


@pytest.mark.parametrize("decimal", [".", ","])
def test_context_applied_values_and_extras_read_back(client, tmp_path, decimal):
    session = conditioned(client, "told")
    session.ask({"x": 31.5, "load": None}).tell(1.5)
    session.ask({"x": -2, "load": 80}).tell(2.5, applied={"x": 0.25, "gear": "low"}, extras={"flow": 3.25})
    session.ask({"x": 0, "load": 1}).tell(3.5, extras={"shift": "=night", "ok": True})
    session.export_csv(file := tmp_path / "out.csv", decimal=decimal)
    assert "'=night" in file.read_text("utf-8-sig")

    again = conditioned(client, "again")
    assert again.import_csv(file) == 3
    told, read = ([(r.params, r.value, r.context, r.applied, r.extras) for r in s.history()] for s in (session, again))
    assert read == told


def test_a_retracted_result_is_marked_in_the_table_and_not_read_back(embedded, tmp_path):
    session = create(embedded)
    session.ask().tell(88.0)
    (typo := session.ask()).tell(880.0)
    session.retract(typo, "typo")
    session.export_csv(file := tmp_path / "out.csv")
    assert list(pd.read_csv(file)["retraction"].fillna("")) == ["", "typo"]
    again = create(embedded, "again")
    again.import_csv(file)
    assert [result.value for result in again.history()] == [88.0]


def test_a_search_is_told_the_best_feasible_rows_of_a_long_file(embedded, tmp_path, monkeypatch):
    monkeypatch.setattr(excerpt, "_BEST_ROWS", 5)
    rows = [(0.5, 1, 99)] * 51 + [(0.25, 2, 0)] + [(0.75, 3, 0)] * 50
    (file := tmp_path / "past.csv").write_text("x,value,smoke\n" + "".join("{},{},{}\n".format(*row) for row in rows))
    limit = {"smoke": peaktrack.Limit(high=5)}
    session = embedded.create_session("long", {"x": (0, 1)}, goal="minimize", constraints=limit, seed=1)
    assert session.import_csv(file) == session.status().evaluations == len(rows)
    assert (session.best(), session.replay().difference) == (peaktrack.Peak({"x": 0.25}, 2), None)
