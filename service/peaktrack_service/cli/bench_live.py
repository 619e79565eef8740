"""The lab's commands for live mode. Its modules are imported inside them, so that other commands start quickly."""

import tempfile
from contextlib import closing
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console

from peaktrack.cli.flags import Json
from peaktrack.cli.output import print_json, print_table
from peaktrack_service.cli.bench_shared import (
    ALGORITHM_HELP,
    Csv,
    FirstSeed,
    Jobs,
    Settings,
    check_output,
    of_runs,
    show,
)

if TYPE_CHECKING:
    from peaktrack_service.lab.harm import Outcome

app = typer.Typer()

_AGES = (1000, 3000, 10_000)
# Fixed widths, because each plant's line is printed before the later ones are known.
_PLANT_LINE = "{:<6} {:>7} {:>7} {:>7} {:>9} {:>18} {:>7}  {}"


@app.command()
def live_cost(
    algorithm: Annotated[str, typer.Option(help="The sessions' algorithm, as NAME:OPTION=VALUE,...")] = "auto",
    size: Annotated[
        list[str] | None, typer.Option(help="PARAMETERS+CONDITIONS. Repeat it.", show_default="5+3 and 20+10")
    ] = None,
    age: Annotated[
        list[int] | None,
        typer.Option(help="Readings to grow a session to. Repeat it.", min=1, show_default="1,000, 3,000 and 10,000"),
    ] = None,
    json: Json = False,
    csv: Csv = False,
) -> None:
    """Measure the time for a live reading and the size of the saved state, by a session's width and age."""
    from peaktrack_service.lab import notation
    from peaktrack_service.lab.speed.live import measure_cost

    check_output(json, csv)
    name, options = notation.parse_algorithm(algorithm)
    sizes = [notation.parse_size(text) for text in size or ("5+3", "20+10")]
    rows = []
    for parameters, conditions in sizes:
        # No spinner, whose thread would disturb the timings.
        typer.echo(f"timing {parameters} parameters and {conditions} conditions", err=True)
        rows += [row._asdict() for row in measure_cost(name, options, parameters, conditions, age or _AGES)]
    show(rows, json, csv)


@app.command()
def head_start(
    problem: Annotated[str, typer.Argument(help="A plant with operators: electrolyser, reactor or basin.")],
    algorithm: Annotated[str, typer.Option(help="The sessions' algorithm.")] = "auto",
    settings: Settings = None,
    rows: Annotated[int, typer.Option(min=1, max=200_000, help="The history's length, at five minutes.")] = 17_280,
    readings: Annotated[int, typer.Option(min=1, max=1_000_000, help="How long the session then runs.")] = 1000,
    runs: Annotated[int, typer.Option(min=1, help="Runs with each history. All get the same seeds.")] = 5,
    first_seed: FirstSeed = 0,
    json: Json = False,
    csv: Csv = False,
) -> None:
    """Run a plant from a cold start, and after importing each of three kinds of history."""
    from peaktrack_service.lab import head_start as lab
    from peaktrack_service.lab import notation, report
    from peaktrack_service.lab.comparison import estimate

    check_output(json, csv)
    given = notation.parse_settings(settings or ())
    outcomes: dict[str, dict[int, lab.Outcome]] = {history: {} for history in lab.HISTORIES}
    with tempfile.TemporaryDirectory(prefix="peaktrack-bench-") as folder, Console(stderr=True).status("measuring"):
        for seed, history in product(range(first_seed, first_seed + runs), lab.HISTORIES):
            plant = lab.plant_for(problem, seed, given, rows + readings)
            outcomes[history][seed] = lab.measure(plant, history, rows, seed, algorithm, Path(folder))
    found, table = [], [["history", *lab.Outcome._fields]]
    for history, by_seed in outcomes.items():
        table.append([history])
        for measure in lab.Outcome._fields:
            figures = {seed: getattr(outcome, measure) for seed, outcome in by_seed.items()}
            mean, error = estimate(list(figures.values()))
            found.append(
                {"history": history, "measure": measure, "mean": mean, "standard_error": error, "by_seed": figures}
            )
            table[-1].append(report.with_error(mean, error))
    show(found, json, csv, table, f"{problem}: {of_runs(runs)}; early is the first {lab.EARLY_READINGS} readings")


@app.command()
def gain(
    problems: Annotated[list[str], typer.Argument(help="Live problems of `bench problems`, or module:callable.")],
    settings: Settings = None,
    trial_share: Annotated[float, typer.Option(help="The share of the time that an on/off trial takes.")] = 0.0,
    runs: Annotated[int, typer.Option(min=1, help="Runs on each problem.")] = 10,
    first_seed: FirstSeed = 0,
    json: Json = False,
    csv: Csv = False,
) -> None:
    """Check the gain's 90% interval against a second plant with the same seed, held at its start."""
    from peaktrack_service.lab import gain_coverage, notation

    check_output(json, csv)
    given = notation.parse_settings(settings or ())
    for problem in problems:
        gain_coverage.plant_for(problem, first_seed, given)
    rows = []
    for problem in problems:
        with Console(stderr=True).status(f"measuring {problem}"):
            seeds = range(first_seed, first_seed + runs)
            checks = [gain_coverage.check(problem, seed, given, trial_share) for seed in seeds]
        rows.append({"problem": problem, **gain_coverage.summary(checks)})
    show(rows, json, csv)


@app.command()
def harm(
    plants: Annotated[int, typer.Option(min=1, max=1_000_000, help="How many plants. Each seed is another.")] = 100,
    first_seed: FirstSeed = 0,
    algorithm: Annotated[str, typer.Option(help=ALGORITHM_HELP)] = "auto",
    settings: Settings = None,
    jobs: Jobs = None,
    json: Json = False,
) -> None:
    """Run a live session on many random plants, and count those that it harms and the gains that it misstates."""
    from peaktrack_service.lab import harm as lab
    from peaktrack_service.lab import notation
    from peaktrack_service.lab.runner import Case, prepare

    name, options = notation.parse_algorithm(algorithm)
    case = Case(lab.PROBLEM, name, notation.parse_settings(settings or ()), options)
    prepare(case, first_seed)
    if not json:
        typer.echo(
            _PLANT_LINE.format("seed", "loss", "holding", "harm", "true gain", "stated gain", "% over", "traits")
        )
    found = []
    with closing(lab.outcomes(case, range(first_seed, first_seed + plants), jobs)) as outcomes:
        for outcome in outcomes:
            found.append(outcome)
            if not json:
                typer.echo(_plant_line(outcome))
    figures = lab.summary(found)
    if json:
        return print_json({"plants": [outcome._asdict() for outcome in found], "summary": figures})
    typer.echo()
    print_table((lab.LABELS[key], None if figure is None else f"{figure:.3g}") for key, figure in figures.items())


def _plant_line(outcome: "Outcome") -> str:
    figures = (f"{figure:.3f}" for figure in (outcome.loss, outcome.holding_loss, outcome.harm, outcome.true_gain))
    stated = "{:.3f} to {:.3f}".format(*outcome.stated) if outcome.stated else "-"
    traits = " ".join(name if value is True else f"{name}={value}" for name, value in outcome.traits.items())
    return _PLANT_LINE.format(outcome.seed, *figures, stated, f"{100 * outcome.violating_share:.1f}", traits)
