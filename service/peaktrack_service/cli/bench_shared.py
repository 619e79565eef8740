"""The flags and the output that the lab's commands share."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from peaktrack.cli import output
from peaktrack.errors import InvalidArgument

LAST_SEED = 2**63
ALGORITHM_HELP = (
    "An algorithm, with options as NAME:OPTION=VALUE,OPTION=VALUE; or a peer: hold, random, cmaes, tpe, gp, bobyqa, "
    "extremum-seeking, perturb-and-observe, perturb-and-scan."
)
Settings = Annotated[list[str] | None, typer.Option("--set", help="A setting of the problem, NAME=VALUE. Repeatable.")]
FirstSeed = Annotated[int, typer.Option(min=0, max=LAST_SEED, help="The runs' seeds count up from this one.")]
Jobs = Annotated[int | None, typer.Option(min=1, help="Runs at once on this machine.", show_default="one a core")]
Csv = Annotated[bool, typer.Option("--csv", help="Print CSV.")]


def check_output(json: bool, csv: bool, plot: Path | None = None) -> None:
    if json and csv:
        raise InvalidArgument("--json and --csv are both given: choose one")
    if plot:
        from peaktrack_service.lab import plots

        plots.check_target(plot)


def show(
    rows: Sequence[Mapping[str, Any]], json: bool, csv: bool, table: list[list[str]] | None = None, title: str = ""
) -> None:
    from peaktrack_service.lab import report

    if json or csv:
        return typer.echo(report.as_json(rows) if json else report.as_csv(rows))
    if title:
        typer.echo(title)
    output.print_table(table or report.table(rows))


def of_runs(runs: int) -> str:
    return "one run" if runs == 1 else f"mean ± standard error of {runs} runs"
