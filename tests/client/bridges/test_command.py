import json
import sys

import pytest

from peaktrack import Choice, Float
from peaktrack.bridges.links.base import Fault
from peaktrack.bridges.links.command.link import CommandLink
from peaktrack.bridges.links.payloads import measurement
from tests.client.bridges.rigs import make_link, read

SPACE = {"air": Float(0, 2), "fuel": Choice(["gas"])}


def python(code, *arguments):
    return [sys.executable, "-S", "-c", code, *arguments]


def run(folder, code, key="value", timeout=20):
    link = make_link(CommandLink, {"run": python(code)}, folder, SPACE, timeout)
    return measurement(read(link, key), link.origin(key))


def test_values_arrive_as_they_are_in_arguments_and_as_input(tmp_path):
    code = "import json, sys; json.dump([sys.argv[1:], json.load(sys.stdin)], open('got', 'w'))"
    table = {"write": python(code, "--air={air}", "{fuel}", "{print}"), "read": python("")}
    point = {"air": 0.1, "fuel": "$(touch a); `touch b` {air} 'é' > c"}
    make_link(CommandLink, table, tmp_path, SPACE).write(point)
    assert json.loads((tmp_path / "got").read_text()) == [["--air=0.1", point["fuel"], "{print}"], point]
    assert [path.name for path in tmp_path.iterdir()] == ["got"]


@pytest.mark.parametrize(
    "printed",
    [b"warming up\n-1.5\n\n", b" -15e-1\r\n", b"\xef\xbb\xbf-1.5", "-1.5\r\n".encode("utf-16"), b'{"value": "-1.5"}'],
)
def test_the_last_line_is_the_reading(tmp_path, printed):
    assert run(tmp_path, f"import sys; sys.stdout.buffer.write({printed!r})") == -1.5


@pytest.mark.parametrize("printed", ["", "NaN", "1e999", "1,5", "87 %", "false", "null", '{"co": 1}', "9" * 400])
def test_what_is_no_number_is_a_fault(tmp_path, printed):
    with pytest.raises(Fault, match=r"command\.run"):
        run(tmp_path, f"print({printed!r})")


def test_every_constraint_must_be_run(tmp_path):
    assert run(tmp_path, """print('{"value": 1, "co": 7}')""", "constraints.co") == 7
    with pytest.raises(Fault, match="'co'"):
        run(tmp_path, "print(1)", "constraints.co")


def test_a_program_that_hangs_is_a_fault(tmp_path):
    with pytest.raises(Fault, match="did not end within"):
        run(tmp_path, "import time; print(1, flush=True); time.sleep(600)", timeout=0.1)


def test_a_complaint_is_passed_on_without_credentials(tmp_path, monkeypatch):
    monkeypatch.setenv("PEAKTRACK_TOKEN", "ours")
    monkeypatch.setenv("PLC_PASSWORD", "hunter2")
    code = "import os; print(1); raise SystemExit(f\"{os.getenv('PLC_PASSWORD')} {os.getenv('PEAKTRACK_TOKEN')}\")"
    with pytest.raises(Fault, match=r"status 1: '\*\*\* None'"):
        run(tmp_path, code)
