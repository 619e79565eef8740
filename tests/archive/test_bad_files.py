import copy
import gzip
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

import peaktrack
from peaktrack_service import embed
from peaktrack_service.archive import draft, loader, reader
from tests.archive.scenarios import START, eventful, facts, first, records, sealed, stored_rows

REFUSALS = (peaktrack.InvalidArgument, peaktrack.FailedPrecondition, peaktrack.ResourceExhausted)


@pytest.fixture
def refusal(embedded, tmp_path, monkeypatch):
    """The message with which a file is refused, once it is sure that nothing was stored."""
    monkeypatch.setattr(draft, "_WORK_PER_COMMIT", 10)

    def refuse(data, kind=peaktrack.InvalidArgument):
        (tmp_path / "bad").write_bytes(data)
        with pytest.raises(kind) as refused:
            embedded.import_session(tmp_path / "bad")
        assert stored_rows(embedded) == 0
        return str(refused.value).removeprefix(f"{tmp_path / 'bad'}, ")

    return refuse


def test_a_cut_is_found_anywhere(refusal, sound_export):
    data = sound_export.read_bytes()
    lines = data.splitlines(keepends=True)
    for kept in (1, 2, 90, len(lines) - 1):
        assert refusal(b"".join(lines[:kept])).startswith(f"line {kept + 1}: the file is cut short")
        assert refusal(b"".join(lines[: kept + 1])[:-9]).startswith(f"line {kept + 1}: the file is cut short")
    assert refusal(b"").startswith("line 1: the file is empty")
    assert refusal(data[:200]).startswith("line 1: the file is cut short")
    for lost in (1, 3000):
        assert "gzip file is cut short" in refusal(gzip.compress(data)[:-lost])


def test_damage_is_named_by_its_line(refusal, sound_export):
    lines = sound_export.read_bytes().splitlines(keepends=True)
    at = first(records(sound_export), "candidate", id=30)
    before, line, after = b"".join(lines[:at]), lines[at], b"".join(lines[at + 1 :])
    for changed in (line.replace(b'"air":', b'"air":1'), line.replace(b"fuel", b"\xffuel"), b"\0" * 9 + line, b""):
        assert refusal(before + changed + after).startswith(f"line {at + 1}: the file is damaged")
    assert "candidate 30 differs" in refusal(before + line.replace(b'"air":', b'"air":1') + after)
    assert refusal(before + line + line + after).startswith(f"line {at + 2}: the file is damaged")
    assert refusal(b"".join(lines * 2)).startswith(f"line {len(lines) + 1}: there is more after")
    zipped = gzip.compress(b"".join(lines))
    assert "gzip file is damaged" in refusal(zipped[:-6] + bytes([zipped[-6] ^ 1]) + zipped[-5:])


@pytest.mark.parametrize("data", [b"air,value\n1,2\n", b"[]\n", b'{"format":"x","version":9}', b"\x80\x04K\x01."])
def test_another_kind_of_file_is_named_so(refusal, data):
    assert refusal(data).startswith("line 1: this is not a peaktrack export")


def test_a_newer_format_asks_for_an_upgrade(refusal):
    message = refusal(b'{"format":"peaktrack-export","version":99,"new":1}\n', peaktrack.FailedPrecondition)
    assert message.startswith("line 1: the file has format version 99")
    assert "upgrade" in message


@pytest.mark.parametrize(
    ("kind", "where", "change", "cause"),
    [
        ("candidate", {"id": 9}, {"id": 11}, "9 comes next"),
        ("candidate", {"id": 9}, {"params": START | {"air": 2}}, "params['air'] is 2"),
        ("candidate", {"id": 9}, {"params": START | {"air": 10**400}}, "too large"),
        ("candidate", {"id": 9}, {"params": {"air": 1.0}}, "lacks 'gain'"),
        ("candidate", {"id": 9}, {"purpose": "observed"}, "only a result"),
        ("candidate", {"id": 9}, {"time": 5.0}, "before that of the call before"),
        ("candidate", {"id": 9}, {"time": 1e300}, "$.time"),
        ("candidate", {"id": 9}, {"call": 99}, "call 17 comes next"),
        ("result", {"id": 9}, {"id": 8}, "no candidate 8"),
        ("result", {"id": 9}, {"params": START}, "no candidate 9"),
        ("result", {"late": True}, {"params": START}, "is waiting for a result"),
        ("result", {"id": 9}, {"value": float("nan")}, "damaged"),
        ("result", {"id": 9}, {"infeasible": True}, "exactly one"),
        ("result", {"id": 9}, {"evaluation": 3}, "the count here is 9"),
        ("result", {"id": 9}, {"constraints": {"soot": 1}}, "'soot'"),
        ("result", {"purpose": "observed"}, {"id": 2}, "comes next"),
        ("expiry", {}, {"id": 1}, "not pending"),
        ("action", {}, {"action": "pause"}, "needs a live session"),
        ("change", {}, {"number": 4}, "change 1 at"),
        ("change", {"number": 1}, {"evidence": None}, "was not notified"),
        ("end", {}, {"calls": 3}, "counts 3 calls"),
        ("header", {}, {"name": " "}, "give the session a name"),
    ],
)
def test_a_line_that_no_session_could_record_is_refused(refusal, sound_export, kind, where, change, cause):
    lines = records(sound_export)
    lines[at := first(lines, kind, **where)] |= change
    message = refusal(sealed(lines))
    assert message.startswith(f"line {at + 1}: ")
    assert cause in message


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"resolved_algorithm": "os:system"}, "which this server lacks"),
        ({"resolved_options": {"swarms": 10**9}}, "options.swarms"),
        ({"parameters": [{"type": "int", "name": "n", "low": 0, "high": 2**70}]}, "64 bits"),
        ({"parameters": []}, "space is empty"),
        ({"seed": None}, "seed is missing"),
        ({"expire_after": -1}, "expire_after"),
    ],
)
def test_a_spec_is_checked_as_that_of_a_new_session(refusal, sound_export, change, cause):
    lines = records(sound_export)
    lines[0]["spec"] |= change
    message = refusal(sealed(lines), REFUSALS)
    assert message.startswith("line 1: ")
    assert cause in message


@pytest.mark.parametrize(("module", "limit"), [(reader, "FILE_CHARACTERS"), (loader, "CALL_CHARACTERS")])
def test_sizes_count_after_decompression(refusal, sound_export, monkeypatch, module, limit):
    zipped = gzip.compress(sound_export.read_bytes())
    monkeypatch.setattr(module, limit, len(zipped) if module is reader else 500)
    assert "over the limit" in refusal(zipped, peaktrack.ResourceExhausted)


CAPPED = """
import resource, sys
import peaktrack, peaktrack_service
with peaktrack_service.embed() as client:
    session = client.create_session("s", {"x": (0, 1)}, goal="maximize", algorithm="mqso")
    cap = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize() + (300 << 20)
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    for file in sys.argv[1:]:
        try:
            session.import_csv(file) if file.endswith(".csv") else client.import_session(file)
        except peaktrack.ResourceExhausted as error:
            print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux to cap a process's memory")
def test_huge_files_are_refused_under_a_cap_on_memory(sound_export, tmp_path):
    header = sound_export.read_bytes().partition(b"\n")[0] + b"\n"
    files = {
        "line.gz": gzip.compress(b"[" * (1 << 20)) * 2000,
        "later.gz": gzip.compress(header) + gzip.compress(b" " * (1 << 20)) * 2000,
        "blank.gz": gzip.compress(header) + gzip.compress(b"\n" * (1 << 20)) * 2000,
        "row.csv": b"x,value\n" + b"," * (20 << 20),
        "file.csv": b"",
    }
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    with (tmp_path / "file.csv").open("wb") as sparse:
        sparse.truncate(2 << 30)
    ran = subprocess.run([sys.executable, "-c", CAPPED, *files], cwd=tmp_path, capture_output=True, text=True)
    assert ran.stdout.count("over the limit") == len(files), ran.stdout + ran.stderr


@pytest.fixture(scope="module", params=["search", "live"])
def short_export(request, tmp_path_factory):
    file = tmp_path_factory.mktemp("short") / "short.jsonl"
    with embed() as client:
        session = eventful(client, mode=request.param, steps=4)
        session.export(file)
        return file, facts(session)


def refused_or_whole(data, folder):
    """The facts of the imported session, or None if the file was refused and left nothing."""
    (folder / "altered").write_bytes(data)
    with embed() as client:
        try:
            session = client.import_session(folder / "altered")
        except REFUSALS as error:
            assert "line " in str(error)
            assert stored_rows(client) == 0
            return None
        found = facts(session)
        session.export(folder / "again")
        assert facts(client.import_session(folder / "again", "again")) == found
        session.ask().fail()
        return found


@given(data=st.data(), junk=st.binary(max_size=3), removed=st.integers(0, 300), zipped=st.booleans())
def test_altered_bytes_are_refused_or_change_nothing(short_export, data, junk, removed, zipped):
    file, expected = short_export
    content = gzip.compress(file.read_bytes(), mtime=0) if zipped else file.read_bytes()
    at = data.draw(st.integers(0, 1000)) * len(content) // 1000
    assert refused_or_whole(content[:at] + junk + content[at + removed :], file.parent) in (None, expected)


SCALARS = st.none() | st.booleans() | st.integers(-2, 60) | st.integers() | st.floats() | st.text(max_size=3)
WORDS = st.sampled_from(["observed", "pause", "setpoint", "notify", "live", "search", "int", "spso", "result", "end"])


def places(part):
    """Every (container, key) within a record."""
    for key, item in part.items() if isinstance(part, dict) else enumerate(part) if isinstance(part, list) else ():
        yield part, key
        yield from places(item)


@given(random=st.randoms(use_true_random=True), value=SCALARS | WORDS, how=st.sampled_from("sssdmc"))
def test_any_content_with_true_checksums_is_refused_or_gives_a_working_session(short_export, random, value, how):
    lines = records(short_export[0])
    kind = random.choice(sorted({line["type"] for line in lines}))
    at = random.choice([index for index, line in enumerate(lines) if line["type"] == kind])
    container, key = random.choice(list(places(lines[at])))
    if how == "s":
        container[key] = value
    elif how == "d":
        del container[key]
    else:
        lines.insert(at + random.randint(-2, 2), lines.pop(at) if how == "m" else copy.deepcopy(lines[at]))
    refused_or_whole(sealed(lines), short_export[0].parent)
