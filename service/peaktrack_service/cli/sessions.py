"""Commands that create, list and delete sessions."""

import contextlib
import dataclasses
import sys
from collections import deque
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Annotated

import typer

import peaktrack
from peaktrack.cli import reports
from peaktrack.cli.flags import Connection, Json, Name, Tls, TlsCa, Token, connected
from peaktrack.cli.output import Sections, cell, print_json, print_sections, print_table, printable
from peaktrack.files.session_file import SESSION_KEYS, session_arguments
from peaktrack.files.toml import Table
from peaktrack.rules import described
from peaktrack_service import embed

app = typer.Typer()
group = typer.Typer(help="List, show and delete sessions.", no_args_is_help=True)
app.add_typer(group, name="sessions")
_TABLES = ("space", "constraints", "valid", "rules", "text_context")
# A slower driver nearly always has a candidate out.
_DRIVEN_WITHIN = timedelta(minutes=10)


@app.command()
@connected
def create(
    client: peaktrack.Client,
    file: Annotated[Path, typer.Argument(help="A TOML file that defines the session.")],
    exist_ok: Annotated[bool, typer.Option("--exist-ok", help="Accept a session that has the same spec.")] = False,
    update: Annotated[
        bool, typer.Option("--update", help="Accept one whose bounds or limits differ too, and change them.")
    ] = False,
    json: Json = False,
) -> None:
    """Create a session from a TOML file."""
    table = Table.read(file)
    table.allow_only(SESSION_KEYS)
    info = client.create_session(**session_arguments(table), exist_ok=exist_ok, update=update).info
    if json:
        print_json(info)
    else:
        print(f"{printable(info.name)} is ready: {info.mode} mode, algorithm {info.algorithm}, seed {info.seed}")


@group.command("list")
@connected
def list_sessions(client: peaktrack.Client, json: Json = False) -> None:
    """List the sessions."""
    sessions = list(client.sessions())
    columns = ("name", "mode", "algorithm", "evaluations", "changes", "updated")
    if json:
        print_json(sessions)
    else:
        print_table(([getattr(info, column) for column in columns] for info in sessions), columns)


@group.command()
@connected
def show(client: peaktrack.Client, name: Name, json: Json = False) -> None:
    """Show a session's definition, status and peaks."""
    session = client.session(name)
    info, status, peaks = session.info, session.status(), session.peaks()
    if json:
        print_json({**vars(info), **vars(status), "peaks": peaks})
        return
    definition = {key: value for key, value in vars(info).items() if key not in _TABLES and value not in (None, {}, [])}
    conditions = ", ".join(f"{key} (text)" if key in info.text_context else key for key in info.context)
    definition |= {"context": conditions} if conditions else {}
    print_table((definition | reports.facts(status)).items())
    sections: Sections = {
        **reports.alarms(status),
        ("parameter", "allowed"): [(key, _settings(dimension)) for key, dimension in info.space.items()],
        ("rule",): [(described(rule),) for rule in info.rules],
        ("constraint", "allowed"): [(key, _settings(limit)) for key, limit in info.constraints.items()],
        ("reading", "valid"): [(key, _settings(limit)) for key, limit in info.valid.items()],
        ("peak's value", "at"): [(peak.value, peak.params) for peak in peaks],
        ("swarm", "diversity"): [
            (f"{swarm.label} ({swarm.size})", f"{swarm.diversity:.3g}") for swarm in status.swarms
        ],
        **reports.events(deque(session.events(), reports.LATEST_SHOWN)),
    }
    print_sections(sections)


@group.command()
@connected
def delete(
    client: peaktrack.Client,
    name: Name,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask.")] = False,
) -> None:
    """Delete a session and all of its history. On a terminal, it asks first if the session is being driven."""
    if not yes and sys.stdin and sys.stdin.isatty() and sys.stderr.isatty() and (sign := _sign_of_life(client, name)):
        question = f"{printable(name)} seems to be in use: {sign}. Delete it with all of its history?"
        typer.confirm(question, abort=True, err=True)
    client.delete_session(name)


def _sign_of_life(client: peaktrack.Client, name: str) -> str | None:
    session = client.session(name)
    idle = max(datetime.now(UTC) - session.info.updated, timedelta())
    if session.info.evaluations and idle < _DRIVEN_WITHIN:
        return f"its last call was {idle.seconds} s ago"
    # A session that cannot be opened is not being driven, and must still be deletable.
    with contextlib.suppress(peaktrack.DataLoss, peaktrack.FailedPrecondition, peaktrack.Internal):
        if session.status().pending:
            return "it is waiting for a result"
    return None


@app.command()
def algorithms(
    name: Annotated[str | None, typer.Argument(help="Show this one's options.")] = None,
    address: Annotated[str | None, typer.Option(help="Ask this server, and not this installation.")] = None,
    token: Token = None,
    tls: Tls = False,
    tls_ca: TlsCa = None,
    json: Json = False,
) -> None:
    """List the algorithms, or the options of one."""
    with Connection(address, token, tls, tls_ca).open() if address else embed() as client:
        known = client.algorithms()
    chosen = [each for each in known if name in (None, each.name) or (name == "auto" and each.auto_for)]
    if not chosen:
        raise peaktrack.NotFound(f"algorithm {name!r} is unknown: choose from {', '.join(each.name for each in known)}")
    if json:
        print_json(chosen)
    elif name is None:
        rows = [(each.name, ", ".join(each.auto_for), each.summary) for each in chosen]
        print_table(rows, ("algorithm", "auto in", "what it is"))
    else:
        for each in chosen:
            print(f"{each.name}: {each.summary}\n")
            print_table(map(dataclasses.astuple, each.options), ("option", "default", "allowed", "about"))
            print()


def _settings(settings: peaktrack.Float | peaktrack.Int | peaktrack.Choice | peaktrack.Limit) -> str:
    fields = dataclasses.fields(settings)
    return cell({f.name: value for f in fields if (value := getattr(settings, f.name)) != f.default})
