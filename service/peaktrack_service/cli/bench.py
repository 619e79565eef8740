"""`peaktrack bench`: the lab. Its modules are imported inside the commands, so that other commands start quickly."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console

from peaktrack.cli.flags import Json
from peaktrack_service.cli import bench_farm, bench_live
from peaktrack_service.cli.bench_shared import (
    ALGORITHM_HELP,
    LAST_SEED,
    Csv,
    FirstSeed,
    Jobs,
    Settings,
    check_output,
    of_runs,
    show,
)

if TYPE_CHECKING:
    from peaktrack_service.lab.runner import Case, Run

app = typer.Typer(
    help="Compare algorithms on moving problems, and rerun the papers' experiments.", no_args_is_help=True
)
app.add_typer(bench_live.app)
app.add_typer(bench_farm.app)

ProblemName = Annotated[str, typer.Argument(help="One of `bench problems`, or your own as module:callable.")]
Scheduler = Annotated[str | None, typer.Option(help="Run on the Dask cluster of the scheduler at this address.")]
StoreDirectory = Annotated[
    Path | None, typer.Option(help="Where finished runs are kept.", show_default="~/.cache/peaktrack/lab")
]
Fresh = Annotated[bool, typer.Option("--fresh", help="Do again the runs that were kept.")]
Plot = Annotated[Path | None, typer.Option(help="Draw the error over time in this .png, .svg or .pdf file.")]


@app.command()
def run(
    problem: ProblemName,
    algorithms: Annotated[list[str] | None, typer.Argument(help=ALGORITHM_HELP, show_default="auto")] = None,
    settings: Settings = None,
    runs: Annotated[int, typer.Option(min=1, help="Runs of each algorithm. All get the same seeds.")] = 10,
    first_seed: FirstSeed = 0,
    batch: Annotated[int, typer.Option(min=1, help="Candidates out at once.")] = 1,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    store: StoreDirectory = None,
    fresh: Fresh = False,
    plot: Plot = None,
    json: Json = False,
    csv: Csv = False,
) -> None:
    """Run algorithms side by side on a problem.

    The options that you leave out of extremum-seeking, perturb-and-observe and perturb-and-scan are first tuned for the
    problem, on other seeds.
    """
    from peaktrack_service.lab import notation, plots, report
    from peaktrack_service.lab.runner import Case

    check_output(json, csv, plot)
    given = notation.parse_settings(settings or ())
    named = {label: notation.parse_algorithm(label) for label in algorithms or ["auto"]}
    cases = {label: Case(problem, name, given, options, batch) for label, (name, options) in named.items()}
    seeds = range(first_seed, first_seed + runs)
    cases = _tuned(cases, seeds, jobs, scheduler, store, fresh)
    found = _compare(cases, seeds, jobs, scheduler, store, fresh)
    rows = [row for label, case in cases.items() for row in report.all_rows(label, case, found[label])]
    title = " ".join([problem, *(settings or ())]) + (f", batches of {batch}" if batch > 1 else "")
    show(rows, json, csv, report.comparison_table(rows), f"{title}: {of_runs(runs)}")
    if plot:
        plots.error_over_time(f"{title}: mean of {runs}" if runs > 1 else title, found, plot)


@app.command()
def experiment(
    name: Annotated[str | None, typer.Argument(help="Leave it out to list them.")] = None,
    settings: Settings = None,
    runs: Annotated[int | None, typer.Option(min=1, help="Runs of each case.", show_default="the paper's")] = None,
    first_seed: FirstSeed = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    store: StoreDirectory = None,
    fresh: Fresh = False,
    plot: Plot = None,
    json: Json = False,
    csv: Csv = False,
) -> None:
    """Rerun a published experiment, and print our figures beside the paper's."""
    from peaktrack_service.lab import notation, plots, published, report

    check_output(json, csv, plot)
    if name is None:
        return show(published.listing(), json, csv)
    chosen = published.lookup(name)
    cases = chosen.cases(notation.parse_settings(settings or ()))
    runs = runs or chosen.runs
    found = _compare(cases, range(first_seed, first_seed + runs), jobs, scheduler, store, fresh)
    rows = [
        report.row(label, cases[label], measure, found[label]) | {"published": figure}
        for label, _, measure, figure in chosen.figures
    ]
    altered = f"\nNot the paper's settings: {' '.join(settings)}" if settings else ""
    show(rows, json, csv, report.experiment_table(rows), f"{chosen.about} ({chosen.source}): {of_runs(runs)}{altered}")
    if plot:
        plots.error_over_time(chosen.about, found, plot)


@app.command()
def problems(
    name: Annotated[str | None, typer.Argument(help="The problem whose settings to list.")] = None,
    json: Json = False,
    csv: Csv = False,
) -> None:
    """List the problems, or the settings of one."""
    from peaktrack_service.lab.problems import registry

    check_output(json, csv)
    show(registry.listing() if name is None else registry.settings_listing(name), json, csv)


@app.command()
def swarms(
    problem: ProblemName,
    algorithm: Annotated[str, typer.Argument(help=ALGORITHM_HELP)] = "auto",
    settings: Settings = None,
    plot: Annotated[Path, typer.Option(help="The .png, .svg or .pdf file to draw in.")] = Path("swarms.png"),
    seed: Annotated[int, typer.Option(min=0, max=LAST_SEED, help="Of the landscape and the algorithm.")] = 0,
    frames: Annotated[int, typer.Option(min=1, max=60, help="Moments to draw.")] = 6,
    every: Annotated[
        int | None, typer.Option(min=1, help="Evaluations between frames.", show_default="the period of change")
    ] = None,
) -> None:
    """Draw an algorithm's swarms on a landscape of two parameters."""
    from peaktrack_service.lab import notation, plots
    from peaktrack_service.lab.runner import Case

    plots.check_target(plot)
    name, options = notation.parse_algorithm(algorithm)
    plots.swarms(Case(problem, name, notation.parse_settings(settings or ()), options), seed, frames, every, plot)
    typer.echo(f"wrote {plot}")


@app.command()
def detection(
    algorithm: Annotated[str, typer.Option(help="The algorithm whose attractors are rechecked.")] = "auto",
    runs: Annotated[int, typer.Option(min=1, help="Runs of each case.")] = 10,
    json: Json = False,
    csv: Csv = False,
) -> None:
    """Measure change detection: false alarms, and how soon each kind of change is caught."""
    from peaktrack_service.lab.detection_rows import detection_rows

    check_output(json, csv)
    with Console(stderr=True).status("measuring"):
        rows = detection_rows(algorithm, runs)
    show([row._asdict() for row in rows], json, csv)


def _tuned(
    cases: Mapping[str, "Case"], seeds: range, jobs: int | None, scheduler: str | None, store: Path | None, fresh: bool
) -> dict[str, "Case"]:
    from peaktrack_service.lab import notation
    from peaktrack_service.lab.comparison import Comparison
    from peaktrack_service.lab.controllers import CONTROLLERS
    from peaktrack_service.lab.runner import prepare
    from peaktrack_service.lab.store import Store, default_directory
    from peaktrack_service.lab.tuning import tune

    def run_all(trials: Sequence["Case"], on: Sequence[int]) -> list[list["Run"]]:
        return Comparison(trials, on, Store(store or default_directory()), fresh).complete(jobs, scheduler)

    for case in cases.values():
        prepare(case, seeds[-1])
    tuned = dict(cases)
    for label, case in cases.items():
        if case.algorithm in CONTROLLERS:
            with Console(stderr=True).status(f"tuning {case.algorithm}"):
                tuned[label] = tune(case, seeds, run_all)
            if tuned[label] != case:
                typer.echo(f"tuned to {notation.write_algorithm(case.algorithm, tuned[label].options)}", err=True)
    return tuned


def _compare(
    cases: Mapping[str, "Case"], seeds: range, jobs: int | None, scheduler: str | None, store: Path | None, fresh: bool
) -> dict[str, list["Run"]]:
    from rich import progress

    from peaktrack_service.lab.comparison import Comparison
    from peaktrack_service.lab.store import Store, default_directory

    kept = Store(store or default_directory())
    comparison = Comparison(list(cases.values()), seeds, kept, fresh)
    if comparison.finished:
        reused = f"{comparison.finished} of {comparison.total} runs come from {kept.directory}; --fresh does them again"
        typer.echo(reused, err=True)
    console = Console(stderr=True)
    counts = (progress.MofNCompleteColumn(), progress.TimeElapsedColumn(), progress.TimeRemainingColumn())
    bar = progress.Progress(
        "runs", progress.BarColumn(), *counts, console=console, transient=True, disable=not console.is_terminal
    )
    task = bar.add_task("", total=comparison.total, completed=comparison.finished)
    try:
        with bar:
            return dict(zip(cases, comparison.complete(jobs, scheduler, lambda: bar.advance(task)), strict=True))
    except KeyboardInterrupt:
        typer.echo(f"{comparison.finished} of {comparison.total} runs are kept: the same command resumes", err=True)
        raise typer.Exit(130) from None
