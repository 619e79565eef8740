"""The benchmarks of the service itself: `bench speed`, `costs`, `scale`, `restart`, `import` and `soak`."""

import contextlib
import dataclasses
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.progress import Progress

from peaktrack.cli.flags import Json
from peaktrack.cli.output import print_json, print_table

app = typer.Typer()
Algorithm = Annotated[str, typer.Option(help="The sessions' algorithm.")]
Folder = Annotated[
    Path, typer.Option(help="Temporary databases go here, so choose the disk to measure.", exists=True, file_okay=False)
]
Rounds = Annotated[int, typer.Option(help="How many turns each case gets.", min=1)]
Age = Annotated[int, typer.Option(help="The readings that a live session has had before it is timed.", min=1)]
# Not PEAKTRACK_DB, so that a benchmark never lands in a server's own database by accident.
Database = Annotated[str | None, typer.Option("--bench-db", help="Use this database, and not a temporary SQLite file.")]


@app.command()
def speed(algorithm: Algorithm = "auto", rounds: Rounds = 20, folder: Folder = Path(), json: Json = False) -> None:
    """Time one evaluation, beside the physical floor and Optuna."""
    from peaktrack_service.lab.speed.latency import measure_latency

    with _scratch(folder) as scratch, _progress("timing", rounds + 1) as advance:
        rows = measure_latency(scratch, algorithm, rounds, advance)
    _print_rows(rows, json)


@app.command()
def costs(
    rounds: Rounds = 20,
    age: Age = 600,
    constraints: Annotated[int, typer.Option(help="Those of the session that relearns.", min=1, max=100)] = 10,
    deleted: Annotated[int, typer.Option(help="The readings of the session that is deleted.", min=1)] = 1_000_000,
    sessions: Annotated[int, typer.Option(help="The open sessions over which memory is averaged.", min=1)] = 40,
    folder: Folder = Path(),
    json: Json = False,
) -> None:
    """Measure a live session's reading, reopening, retreat, memory and deletion, and a search's evaluation."""
    from peaktrack_service.lab.speed.costs import Sizes, measure_costs

    with _scratch(folder) as scratch, _progress("measuring", rounds + 6) as advance:
        rows = list(measure_costs(scratch, Sizes(rounds, age, constraints, deleted, sessions), advance))
    _print_rows(rows, json)


@app.command()
def restart(
    sessions: Annotated[int, typer.Option(help="How many live sessions the server has.", min=1, max=2000)] = 500,
    age: Age = 1200,
    folder: Folder = Path(),
    json: Json = False,
) -> None:
    """Take one server with many live sessions through a kill and through an orderly restart."""
    from peaktrack_service.lab.speed.restart import measure_restart

    with _scratch(folder) as scratch, _progress("measuring", None):
        rows = list(measure_restart(scratch, sessions, age))
    _print_rows(rows, json)


@app.command()
def scale(
    algorithm: Algorithm = "auto",
    parameters: Annotated[int, typer.Option(help="The width of the sessions that age.", min=1)] = 5,
    age: Annotated[list[int] | None, typer.Option(help="Evaluations to grow a session to. Repeat it.", min=1)] = None,
    sessions: Annotated[list[int] | None, typer.Option(help="Sessions to drive at once. Repeat it.", min=1)] = None,
    seconds: Annotated[float, typer.Option(help="How long to drive them.", min=0.1)] = 10.0,
    rounds: Rounds = 20,
    bench_db: Database = None,
    folder: Folder = Path(),
    json: Json = False,
) -> None:
    """Measure time, memory and disk as sessions age and multiply.

    With neither --age nor --sessions: 10,000 and 1,000,000 evaluations, and 1, 100 and 1,000 sessions. Ageing is
    always on SQLite.
    """
    from peaktrack_service.lab.speed.crowd import measure_crowd
    from peaktrack_service.lab.speed.scale import measure_age

    if not (age or sessions):
        age, sessions = [10_000, 1_000_000], [1, 100, 1000]
    with _scratch(folder) as scratch, _progress("measuring", None):
        rows = sorted(measure_age(scratch, algorithm, parameters, age or [], rounds), key=lambda row: row.measure)
        rows += measure_crowd(bench_db or str(scratch / "crowd.db"), algorithm, sessions or [], seconds)
    _print_rows(rows, json)


@app.command("import")
def import_speed(
    rows: Annotated[int, typer.Option(help="The file's length.", min=1, max=500_000)] = 200_000,
    folder: Folder = Path(),
    json: Json = False,
) -> None:
    """Time the import of a historian's file, into a search and into a live session."""
    from peaktrack_service.lab.speed.importing import measure_import

    with _scratch(folder) as scratch:
        _print_rows(measure_import(scratch, rows), json)


@app.command()
def soak(
    kills: Annotated[int, typer.Option(help="How often to kill the server.", min=1)] = 1000,
    seed: Annotated[int, typer.Option(help="Draws the calls and the instants.", min=0)] = 1,
    algorithm: Algorithm = "auto",
    bench_db: Database = None,
    folder: Folder = Path(),
    json: Json = False,
) -> None:
    """Kill a server at random instants under a running client, and fail if a result was lost, doubled or altered."""
    from peaktrack_service.lab import soak as lab

    with _scratch(folder) as scratch, _progress("killing", kills) as advance:
        report = lab.soak(bench_db or str(scratch / "soak.db"), kills, seed, algorithm, advance)
    facts = {**dataclasses.asdict(report), "seconds": round(report.seconds, 1), "passed": report.passed}
    print_json(facts) if json else print_table(facts.items())
    raise typer.Exit(0 if report.passed else 1)


@contextlib.contextmanager
def _scratch(folder: Path) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="peaktrack-bench-", dir=folder) as scratch:
        yield Path(scratch).absolute()


@contextlib.contextmanager
def _progress(doing: str, total: int | None) -> Iterator[Callable[[], None]]:
    console = Console(stderr=True)
    # Drawn only when it advances, as a thread that redraws it would disturb the timings.
    with Progress(console=console, transient=True, auto_refresh=False, disable=not console.is_terminal) as progress:
        task = progress.add_task(doing, total=total)
        yield lambda: progress.update(task, advance=1, refresh=True)


def _print_rows(rows: Sequence[Any], json: bool) -> None:
    if json:
        print_json([row._asdict() for row in rows])
    else:
        cells = [[f"{float(f'{value:.3g}'):g}" if isinstance(value, float) else value for value in row] for row in rows]
        print_table(cells, [field.replace("_", " ") for field in rows[0]._fields])
