import json
import signal
from pathlib import Path

import pytest

import peaktrack
from peaktrack_service.cli.main import command
from tests.support.driving import create, drive
from tests.support.servers import ServerProcess

BOILER = Path(__file__).parents[2] / "examples/boiler.toml"


@pytest.fixture
def remote(server, monkeypatch):
    monkeypatch.setenv("PEAKTRACK_ADDRESS", server.address)
    with peaktrack.connect(server.address) as client:
        yield client


def test_a_whole_session(remote, cli):
    assert cli("create", BOILER).code == 0
    first = json.loads(cli("ask", "boiler", "--json").out)
    assert first.pop("fingerprint")
    assert first == {"id": 1, "params": {"air": 1.2, "gain": 0.1, "fans": 2, "fuel": "gas"}, "purpose": "start"}
    assert cli("tell", "boiler", 1, "-1.5e-3").code == 0
    assert [line.split("\t")[0] for line in cli("ask", "boiler", "--count", 2, "--plain").out.splitlines()] == [
        "2",
        "3",
    ]
    cli("tell", "boiler", 2, "--fail", "no reading")
    cli("tell", "boiler", 3, "--infeasible")
    cli("observe", "boiler", "-7", "air=1", "gain=0.5", "fans=3", "fuel=oil")
    assert cli("best", "boiler", "--plain").out == "-0.0015\t1.2\t0.1\t2\tgas\n"
    cli("notify", "boiler", "--note", "new burner")
    assert "notified: new burner" in cli("changes", "boiler").out
    shown = json.loads(cli("sessions", "show", "boiler", "--json").out)
    assert (shown["evaluations"], shown["failures"], shown["space"]["fans"]["type"]) == (3, 1, "int")
    assert "choices=['gas', 'oil']" in cli("sessions", "show", "boiler").out
    cli("sessions", "delete", "boiler")
    assert cli("sessions", "list", "--json").out == "[]\n"


def test_an_operator_pauses_and_sets_a_plant(remote, cli):
    session = create(remote, mode="live", constraints={"co": peaktrack.Limit(high=50)})
    cli("tell", "plant", session.ask().id, 1, "--constraint", "co=43")
    assert next(session.history()).constraints == {"co": 43}
    cli("pause", "plant")
    cli("setpoint", "plant", "x=-2", "y=0.5")
    assert session.ask().params == {"x": -2, "y": 0.5}
    cli("resume", "plant")
    assert not session.status().paused


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["best", "nothing"], "session 'nothing' does not exist"),
        (["tell", "plant", "1"], "exactly one of a value"),
        (["observe", "plant", "1", "x=1,5", "y=0"], "x is '1,5': give a number"),
        (["create", "missing.toml"], "missing.toml: No such file"),
        (["algorithms", "nope"], "'nope' is unknown"),
        (["serve", "--db", "mysql://localhost/x"], "is not supported"),
        (["serve", "--listen", "50051"], "give HOST:PORT"),
    ],
)
def test_an_error_is_one_line(remote, cli, arguments, message):
    create(remote)
    ran = cli(*arguments)
    assert (ran.code, ran.out, ran.err.count("\n")) == (1, "", 1)
    assert message in ran.err


def test_users_text_does_not_act_on_the_terminal(remote, cli):
    create(remote, space={"\x1b[2J": peaktrack.Choice(["a\tb\n"])})
    assert cli("ask", "plant", "--plain").out == "1\ta\\tb\\n\n"
    assert "\x1b" not in cli("sessions", "show", "plant").out


def test_algorithms_need_no_server(cli):
    assert "adaptive-mqso" in cli("algorithms").out
    assert "swarms" in cli("algorithms", "mqso").out


def test_every_flag_has_a_variable():
    def flags(group):
        for subcommand in getattr(group, "commands", {}).values():
            yield from (parameter for parameter in subcommand.params if parameter.opts[0].startswith("-"))
            yield from flags(subcommand)

    variables = {flag.opts[0]: flag.envvar for flag in flags(command())}
    assert variables["--tls-cert"] == "PEAKTRACK_TLS_CERT"
    assert all(variable.startswith("PEAKTRACK_") for variable in variables.values())


def test_serve_names_a_taken_port(server, cli, tmp_path):
    ran = cli("serve", "--listen", server.address, "--db", tmp_path / "b.db")
    assert ran.code == 1
    assert f"cannot listen on {server.address}: Address already in use" in ran.err


def test_serve_stops_cleanly_on_sigterm_with_a_stream_open(tmp_path):
    with ServerProcess(tmp_path / "a.db") as server, peaktrack.connect(server.address) as client:
        drive(session := create(client), 3)
        next(stream := session.stream())
        server.process.send_signal(signal.SIGTERM)
        server.process.communicate()
        stream.close()
    assert server.process.returncode == 0
    assert [path.name for path in tmp_path.iterdir()] == ["a.db"]


def test_the_demo_beats_a_point_held_still(cli):
    ran = cli("demo", "--changes", 2, "--json")
    summary = json.loads(ran.out)
    assert summary["detected"] == summary["changes"] == ran.err.count("at evaluation") == 2
    assert summary["error"] < summary["held_still_error"]


def test_the_speed_benchmark_reports_every_case(cli, tmp_path, monkeypatch):
    from peaktrack_service.lab.speed import latency

    time_in_turns = latency.time_in_turns

    def briefly(cases, *rest):
        return time_in_turns({name: case._replace(steps_a_round=2) for name, case in cases.items()}, *rest)

    monkeypatch.setattr(latency, "time_in_turns", briefly)
    ran = cli("bench", "speed", "--rounds", 1, "--folder", tmp_path, "--json")
    rows = {row["case"]: row for row in json.loads(ran.out)}
    assert len(rows) == 9 and "ask then tell, over HTTP" in rows
    assert rows["Optuna on SQLite"]["times_optuna"] == 1
    floor = rows["floor"]["mean_ms"]
    assert rows["stream"]["times_floor"] == pytest.approx(rows["stream"]["mean_ms"] / floor)


def test_the_scale_benchmark_reports_every_case(cli, tmp_path):
    flags = ["--age", 20, "--sessions", 3, "--seconds", 0.1, "--rounds", 1, "--folder", tmp_path, "--json"]
    rows = json.loads(cli("bench", "scale", *flags).out)
    assert [row["case"] for row in rows] == ["5 parameters, 20 evaluations"] * 5 + ["3 at once"] * 3
    assert not list(tmp_path.iterdir())
