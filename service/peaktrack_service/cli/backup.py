"""`peaktrack backup` and `peaktrack restore`."""

from pathlib import Path
from typing import Annotated

import typer

from peaktrack.cli.flags import Json
from peaktrack.cli.output import print_json, printable
from peaktrack_service.cli.long_work import tidy_when_terminated

app = typer.Typer()
Database = Annotated[str, typer.Option(help="The database, as given to serve.")]


@app.command()
def backup(
    file: Annotated[Path, typer.Argument(help="The backup. An earlier one is replaced.", show_default=False)],
    db: Database = "peaktrack.db",
    json: Json = False,
) -> None:
    """Copy a database, even while it is served, and check the copy."""
    from peaktrack_service.storage.backup import back_up

    with tidy_when_terminated():
        _report("wrote and checked", file, back_up(db, file), json)


@app.command()
def restore(
    file: Annotated[Path, typer.Argument(help="A file from peaktrack backup.", show_default=False)],
    db: Database = "peaktrack.db",
    replace: Annotated[bool, typer.Option("--replace", help="Lose the sessions that the database has now.")] = False,
    json: Json = False,
) -> None:
    """Put a backup in a database's place, all or nothing. Stop the servers first."""
    from peaktrack_service.storage import restore as restoring

    with tidy_when_terminated():
        _report("restored", file, restoring.restore(db, file, replace), json)


def _report(deed: str, file: Path, sessions: int, json: bool) -> None:
    if json:
        print_json({"file": str(file), "sessions": sessions})
    else:
        print(f"{deed} {printable(str(file))}: {sessions:,} session{'s' * (sessions != 1)}")
