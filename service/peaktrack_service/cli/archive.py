"""Commands that show, export, replay, fork and prune the history of sessions."""

import contextlib
import heapq
import json as json_format
import os
import sys
import warnings
from collections.abc import Iterable
from datetime import datetime, timedelta
from datetime import time as time_of_day
from itertools import chain
from pathlib import Path
from typing import Annotated, Any

import typer

import peaktrack
from peaktrack.calls.transfer import blocks, spooled
from peaktrack.cli import reports
from peaktrack.cli.flags import Json, Name, connected
from peaktrack.cli.output import Sections, cell, print_json, print_sections, print_table, printable
from peaktrack.files.history_csv import HistoryCsv
from peaktrack.files.paths import table_suffix
from peaktrack_service import embed
from peaktrack_service.cli.drive import describe_change
from peaktrack_service.cli.long_work import progress_bar, tidy_when_terminated

app = typer.Typer()
Csv = Annotated[bool, typer.Option("--csv", help="The file is CSV, whatever its name.")]
Decimal = Annotated[str, typer.Option(help="The decimal mark in CSV. With a comma, semicolons separate the columns.")]
Evaluation = Annotated[int | None, typer.Option(help="Stop just after this evaluation.", min=0)]
Time = Annotated[str | None, typer.Option(help="Stop at this time, such as 03:00 or 2030-01-31T03:00:00Z.")]


@app.command()
@connected
def history(
    client: peaktrack.Client,
    name: Name,
    csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
    decimal: Decimal = ".",
    json: Json = False,
) -> None:
    """List every result, in the order told. The table has operators' actions, alarms and states between them."""
    session = client.session(name)
    _note_beginning(session.info)
    if csv:
        table = HistoryCsv(session.info, decimal)
        with spooled(table, session.history()) as waiting:
            # As bytes, because the terminal's encoding and line ends must not alter the cells.
            sys.stdout.buffer.writelines(table.pieces(waiting))
    elif json:
        print("[")
        for index, result in enumerate(session.history()):
            print(end="," if index else " ")
            print_json(result)
        print("]")
    else:
        info = session.info
        header = ("id", "time", "purpose", *info.space, "value", *info.constraints, *info.context, "remark")
        sources: list[Iterable[peaktrack.Result | peaktrack.Event]] = [session.history(), session.events()]
        parts = blocks(heapq.merge(*sources, key=lambda each: each.time))
        # Columns are as wide as their cells, so a long history comes as one table after another.
        for block in chain([next(parts, [])], parts):
            print_table((_history_row(result, session.info) for result in block), header)


@app.command()
@connected
def export(
    client: peaktrack.Client,
    name: Name,
    file: Annotated[Path, typer.Argument(help="The file to write: NAME.jsonl, NAME.jsonl.gz, NAME.csv or NAME.xlsx.")],
    csv: Csv = False,
    decimal: Decimal = ".",
) -> None:
    """Save a whole session as JSON Lines, or its results as CSV or a workbook."""
    session = client.session(name)
    _note_beginning(session.info)
    with tidy_when_terminated(), warnings.catch_warnings(record=True, action="always", category=UserWarning) as notes:
        if csv or table_suffix(file):
            session.export_csv(file, decimal=decimal)
        else:
            session.export(file)
    for note in notes:
        print(f"note: {note.message}", file=sys.stderr)


@app.command()
@connected
def replay(
    client: peaktrack.Client,
    source: Annotated[str, typer.Argument(help="An export, or a stored session's name.", metavar="FILE|NAME")],
    evaluation: Evaluation = None,
    time: Time = None,
    since: Annotated[
        str | None, typer.Option("--from", help="Begin at the last snapshot up to this evaluation or time.")
    ] = None,
    stored: Annotated[
        bool, typer.Option("--stored", help="It is a session's name, though it looks like a file.")
    ] = False,
    json: Json = False,
) -> None:
    """Re-execute a session, confirm every candidate, and show its state. A file needs no server.

    The exit status is 1 if anything comes out differently.
    """
    how: dict[str, Any] = {"evaluation": evaluation, "time": parse_time(time), "since": parse_moment(since, "--from")}
    with progress_bar("replaying") as how["progress"]:
        if stored or not _is_file(source):
            try:
                found = client.session(source).replay(**how)
            except (peaktrack.NotFound, peaktrack.Unavailable) as error:
                raise error if stored else type(error)(f"there is no file {source!r}, and {error}") from None
        else:
            with embed() as local:
                found = local.replay_file(source, **how)
    print_json(found) if json else _print_replay(found)
    if found.difference:
        raise peaktrack.FailedPrecondition(f"the replay differs from the record: {found.difference}")


@app.command()
@connected
def fork(
    client: peaktrack.Client,
    name: Name,
    new_name: Annotated[str, typer.Argument(help="The new session's name.")],
    evaluation: Evaluation = None,
    time: Time = None,
    algorithm: Annotated[str | None, typer.Option(help="Go on with this one, from what was known then.")] = None,
    option: Annotated[list[str] | None, typer.Option(help="An option of the algorithm.", metavar="NAME=VALUE")] = None,
    json: Json = False,
) -> None:
    """Make a new session from a past moment of another."""
    options = {key: _option_value(text) for key, text in split_pairs(option, "--option").items()}
    when = parse_time(time)
    info = (
        client.session(name).fork(new_name, evaluation=evaluation, time=when, algorithm=algorithm, options=options).info
    )
    print_json(info) if json else print(f"forked {summary(info)}")


@app.command()
@connected
def prune(
    client: peaktrack.Client,
    name: Name,
    before: Annotated[str, typer.Option(help="A time such as 2030-01-01, or an evaluation.", show_default=False)],
    to: Annotated[Path, typer.Option(help="The export to write, such as NAME-2029.jsonl.gz.", show_default=False)],
    json: Json = False,
) -> None:
    """Move old history to an export, check that file, and only then delete it from the database."""
    session, moment = client.session(name), parse_moment(before, "--before")
    assert moment is not None
    with tidy_when_terminated(), progress_bar("pruning") as progress:
        moved = session.prune(moment, to, progress=progress)
    info = session.info
    if json:
        return print_json({"name": name, "file": str(to), "evaluations": moved, "pruned": info.pruned})
    print(f"moved {moved:,} evaluations of {printable(name)} to {printable(str(to))}")
    print(beginning(info))


def beginning(info: peaktrack.SessionInfo) -> str:
    return f"the record begins after evaluation {info.pruned:,}, at {cell(info.pruned_until)}"


def parse_moment(text: str | None, flag: str) -> int | datetime | None:
    """Digits alone are the number of an evaluation."""
    return int(text) if text and text.strip().removeprefix("-").isdecimal() else parse_time(text, flag)


def summary(info: peaktrack.SessionInfo) -> str:
    counts = f"{info.evaluations:,} evaluations, {info.changes:,} changes"
    since = f"; {beginning(info)}" if info.pruned_until else ""
    return f"{printable(info.name)}: {info.mode} mode, algorithm {info.algorithm}, {counts}{since}"


def _note_beginning(info: peaktrack.SessionInfo) -> None:
    if info.pruned_until:
        print(f"note: {beginning(info)}", file=sys.stderr)


def _history_row(row: peaktrack.Result | peaktrack.Event, info: peaktrack.SessionInfo) -> list[object]:
    if isinstance(row, peaktrack.Event):
        blanks = len(info.space) + 1 + len(info.constraints) + len(info.context)
        return ["", row.time, "", *[""] * blanks, reports.describe_event(row)]
    remarks = [flag for flag in ("imported", "infeasible", "violated", "stale", "late") if getattr(row, flag)]
    remarks += [] if row.failure is None else [f"failed: {row.failure}".removesuffix(": ")]
    remarks += [f"not believed: {row.ignored}"] if row.ignored else []
    remarks += [f"retracted: {row.retraction}".removesuffix(": ")] if row.retracted else []
    remarks += [f"applied {cell(row.applied)}"] if row.applied else []
    remarks += [cell(row.extras)] if row.extras else []
    measured = (row.value, *map(row.constraints.get, info.constraints), *map(row.context.get, info.context))
    return [row.id, row.time, row.purpose, *row.params.values(), *measured, ", ".join(remarks)]


def _print_replay(found: peaktrack.Replay) -> None:
    status = found.status
    verdict = "confirmed before the first difference" if found.difference else "confirmed"
    print(f"{printable(found.name)}: {found.confirmed:,} candidates {verdict}")
    if found.began_at:
        print(f"the replay begins after evaluation {found.began_at:,}")
    if found.by_earlier_algorithm:
        print(f"{found.by_earlier_algorithm:,} candidates were made by an earlier algorithm, and are shown as recorded")
    print()
    best = found.best and f"{found.best.value} at {cell(found.best.params)}"
    print_table([("time", found.time), *reports.facts(status).items(), ("best", best)])
    sections: Sections = {
        **reports.alarms(status),
        ("peak's value", "at"): [(peak.value, peak.params) for peak in found.peaks],
        ("swarm", "size", "diversity"): [(each.label, each.size, f"{each.diversity:.3g}") for each in status.swarms],
        ("change", "evaluation", "time", "evidence"): [
            (change.number, change.evaluation, change.time, describe_change(change))
            for change in found.changes[-reports.LATEST_SHOWN :]
        ],
        **reports.events(found.events[-reports.LATEST_SHOWN :]),
    }
    print_sections(sections)


def _is_file(source: str) -> bool:
    """Whether `source` is a file, or is surely meant as one."""
    if os.path.exists(source):
        return not os.path.isdir(source)
    return source.lower().endswith((".jsonl", ".json", ".gz")) or source.startswith(("/", "./", "../"))


def parse_time(text: str | None, flag: str = "--time") -> datetime | None:
    """A time without a zone is local, and one without a date is the latest that the clock showed it."""
    if text is None:
        return None
    with contextlib.suppress(ValueError):
        return datetime.fromisoformat(text.strip())
    with contextlib.suppress(ValueError):
        if ":" in text:
            clock = time_of_day.fromisoformat(text.strip().zfill(len("03:00")))
            now = datetime.now(clock.tzinfo)
            today = datetime.combine(now.date(), clock)
            return today if today <= now else today - timedelta(days=1)
    raise peaktrack.InvalidArgument(f"{flag} is {text!r}: give one such as 03:00, '2030-01-31 03:00' or with a zone")


def split_pairs(given: list[str] | None, flag: str) -> dict[str, str]:
    for pair in given or ():
        if "=" not in pair:
            raise peaktrack.InvalidArgument(f"{flag} {pair!r} has no equals sign: write it as NAME=VALUE")
    return dict(pair.split("=", 1) for pair in given or ())


def _option_value(text: str) -> Any:
    """A number, true, false or null as in JSON, and anything else as text."""
    with contextlib.suppress(ValueError):
        return text if text.lstrip().startswith(("[", "{")) else json_format.loads(text)
    return text
