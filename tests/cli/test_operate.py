"""An operator's day at the command line."""

import json
import os
import subprocess
from datetime import datetime

import pytest

import peaktrack
from peaktrack import Float, Limit
from tests.support.servers import PEAKTRACK

FILE = """
name = "boiler"
goal = "maximize"
mode = "live"
context = ["load", "wind"]
space.air = { low = 0.9, high = 1.6, max_move = 0.05 }
start.air = 1.4
safe.air = 1.5
constraints.co = { high = 50 }
valid.value = { low = 50, high = 1000 }
"""
NOW = ("--context", "load=80", "--context", "wind=none")


@pytest.fixture
def boiler(server, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PEAKTRACK_ADDRESS", server.address)
    (tmp_path / "boiler.toml").write_text(FILE)
    assert cli("create", "boiler.toml").code == 0
    with peaktrack.connect(server.address) as client:
        yield client.session("boiler")


@pytest.fixture
def read(cli):
    """Takes one reading, and returns the candidate's id and air."""

    def read(*told):
        candidate, air = cli("ask", "boiler", *NOW, "--plain").out.split()
        assert cli("tell", "boiler", candidate, *told).err == ""
        return int(candidate), float(air)

    return read


def rows(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def test_a_session_file_has_the_context_the_safe_point_and_the_valid_ranges(boiler):
    info = boiler.info
    assert (info.context, info.safe, info.valid) == (["load", "wind"], {"air": 1.5}, {"value": Limit(low=50, high=1e3)})


def test_all_of_a_reading_is_told_and_shown(boiler, cli, read):
    read(88, "--constraint", "co=12", "--applied", "air=1.38", "--extra", "flow=3.1", "--extra", "shift=a=b")
    cli("observe", "boiler", 87, "air=1.45", "--context", "load=70", "--context", "wind=-2", "--extra", "lot=nan")
    told, observed = boiler.history()
    assert (told.context, told.applied) == ({"load": 80, "wind": None}, {"air": 1.38})
    assert (told.extras, observed.extras) == ({"flow": 3.1, "shift": "a=b"}, {"lot": "nan"})
    assert observed.context == {"load": 70, "wind": -2}
    table = rows(cli("history", "boiler").out)
    assert table[0] == "id time purpose air value co load wind remark"
    assert any(row.endswith("start 1.4 88.0 12.0 80.0 - applied air=1.38, flow=3.1 shift=a=b") for row in table)
    assert cli("best", "boiler", *NOW).code == 0
    assert "context lacks 'wind'" in cli("best", "boiler", "--context", "load=1").err


def test_alarms_states_and_notes_show_everywhere(boiler, cli, read):
    read(88, "--constraint", "co=12")
    cli("pause", "boiler", "--manual", "--note", "burner test")
    cli("setpoint", "boiler", "air=1.0")
    assert [read(85 + each, "--constraint", f"co={90 + each}")[1] for each in range(3)] == [1.0] * 3
    cli("export", "boiler", "boiler.jsonl")
    (alarm,) = boiler.status().alarms
    for command in ("status boiler", "sessions show boiler", "replay boiler", "replay boiler.jsonl"):
        shown = rows(cli(*command.split()).out)
        assert "state manual" in shown
        assert any(row.startswith(alarm.kind) and row.endswith(alarm.message) for row in shown)
        assert any(row.endswith('manual ("burner test")') for row in shown)
    for command in ("events", "history"):
        shown = cli(command, "boiler").out
        assert shown.index("burner test") < shown.index("state manual") < shown.index(f"ALARM {alarm.kind}")
    assert json.loads(cli("status", "boiler", "--json").out)["alarms"][0]["message"] == alarm.message
    assert "burner test" in [event["note"] for event in json.loads(cli("events", "boiler", "--json").out)]


def test_show_prints_a_setpoint_as_values_and_an_unknown_noise_as_unknown(boiler, cli):
    cli("setpoint", "boiler", "air=1.25", "--note", "by hand")
    shown = rows(cli("sessions", "show", "boiler").out)
    assert "noise unknown" in shown
    assert any(row.startswith("setpoint air=1.25 at 2") and row.endswith('("by hand")') for row in shown)


def test_off_and_on(boiler, cli, read):
    read(88, "--constraint", "co=12")
    cli("off", "boiler", "--note", "weekend")
    assert {read(60 + each, "--constraint", "co=0")[1] for each in range(3)} == {1.4}
    cli("on", "boiler")
    read(88.1, "--constraint", "co=12.1")
    assert [result.ignored for result in boiler.history()] == ["", "off", "off", "off", ""]
    assert "not believed: off" in cli("history", "boiler").out


def test_retract(boiler, cli, read):
    read(88, "--constraint", "co=12")
    typo, _ = read(880, "--constraint", "co=13")
    assert cli("retract", "boiler", typo, "--note", "typo").code == 0
    assert "retracted: typo" in cli("history", "boiler").out
    assert boiler.best().value == pytest.approx(88)


def test_update_changes_only_what_is_named(boiler, cli):
    flags = "--high co=40 --low air=1 --max-move air=0.02 --safe air=1.55 --valid-high value=99 --valid-low co=-1"
    assert cli("update", "boiler", *flags.split(), "--note", "permit").err == ""
    boiler.update()
    info = boiler.info
    assert (info.space, info.constraints) == ({"air": Float(1, 1.6, max_move=0.02)}, {"co": Limit(high=40)})
    assert (info.safe, info.valid) == ({"air": 1.55}, {"value": Limit(low=50, high=99), "co": Limit(low=-1)})
    assert "nothing is to change" in cli("update", "boiler").err
    assert "'co' has no max_move" in cli("update", "boiler", "--max-move", "co=1").err


def test_a_changed_file_is_refused_until_it_is_given_as_an_update(boiler, cli, tmp_path):
    (tmp_path / "boiler.toml").write_text(FILE.replace("high = 50", "high = 40"))
    assert "create --update" in cli("create", "boiler.toml", "--exist-ok").err
    assert json.loads(cli("create", "boiler.toml", "--update", "--json").out)["constraints"]["co"]["high"] == 40


def delete_on_a_terminal(*flags, answer=b""):
    """Return the exit code and what the terminal showed."""
    ours, theirs = os.openpty()
    with open(ours, "r+b", buffering=0) as terminal, open(theirs, "r+b", buffering=0) as end:
        terminal.write(answer)
        command = [*PEAKTRACK, "sessions", "delete", "boiler", *flags]
        code = subprocess.run(command, stdin=end, stdout=end, stderr=end, timeout=60).returncode
        end.write(b"\n")
        return code, terminal.read(4096).decode()


def test_deleting_a_driven_session_asks_on_a_terminal(boiler, cli, read):
    read(88)
    code, shown = delete_on_a_terminal(answer=b"\n")
    assert (code, "seems to be in use" in shown, boiler.status().evaluations) == (1, True, 1)
    assert delete_on_a_terminal(answer=b"y\n")[0] == 0
    assert cli("sessions", "list", "--json").out == "[]\n"


@pytest.mark.parametrize("case", ["script", "yes", "idle"])
def test_otherwise_it_does_not_ask(boiler, cli, read, case):
    if case != "idle":
        read(88)
    if case == "script":
        assert cli("sessions", "delete", "boiler").code == 0
    else:
        code, shown = delete_on_a_terminal(*["--yes"] * (case == "yes"))
        assert (code, shown.strip()) == (0, "")
    assert cli("sessions", "list", "--json").out == "[]\n"


def test_a_laboratory_result_is_added_by_id_or_by_time(cli, boiler, read):
    first, _ = read("88")
    drawn = datetime.now().isoformat()
    second, _ = read("88")
    assert cli("amend", "boiler", drawn, "--constraint", "co=12").err == ""
    assert cli("amend", "boiler", str(second), "--constraint", "co=70").err == ""
    assert [(each.id, each.constraints) for each in boiler.history()] == [(first, {"co": 12}), (second, {"co": 70})]
    assert boiler.status().state == "retreating"
    assert "already has 70" in cli("amend", "boiler", str(second), "--constraint", "co=20").err
    assert "give its id, or a time" in cli("amend", "boiler", "noon", "--value", "1").err


def test_a_session_is_grown_and_given_a_baseline(cli, boiler, read):
    read("88", "--constraint", "co=10")
    assert "--low and --high" in cli("update", "boiler", "--start", "swirl=3").err
    flags = "--start swirl=3 --low swirl=0 --high swirl=9 --min-hold air=2 --min-move air=0.01 --share co=0.1"
    flags += " --text-context fuel --option max_probe=0.05 --warm-up 4"
    assert cli("update", "boiler", *flags.split()).err == ""
    fuel, baseline = ("--context", "fuel=none=oil"), ("--baseline", "air=1.38", "--baseline", "swirl=3")
    assert json.loads(cli("ask", "boiler", *NOW, *fuel, *baseline, "--json").out)["reason"]
    status = boiler.status()
    assert (status.baseline, status.context["fuel"]) == ({"air": 1.38, "swirl": 3}, "none=oil")
    shown = json.loads(cli("sessions", "show", "boiler", "--json").out)
    assert shown["space"]["air"] | {"min_hold": 2, "min_move": 0.01} == shown["space"]["air"]
    assert (shown["constraints"]["co"]["share"], shown["warm_up"], shown["options"]["max_probe"]) == (0.1, 4, 0.05)
