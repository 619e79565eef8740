"""The lab's command for a search with many workers."""

from typing import Annotated

import typer

from peaktrack.cli.flags import Json
from peaktrack_service.cli.bench_shared import ALGORITHM_HELP, Csv, FirstSeed, Jobs, check_output, show

app = typer.Typer()


@app.command()
def farm(
    algorithms: Annotated[list[str], typer.Argument(help=ALGORITHM_HELP)],
    workers: Annotated[int, typer.Option(min=1, max=10_000, help="Candidates that are out at once.")] = 32,
    kind: Annotated[
        str, typer.Option(help="floats, integers, or limits: floats with two limits that bind.")
    ] = "floats",
    dims: Annotated[int, typer.Option(min=2, max=1000, help="Parameters.")] = 10,
    evaluations: Annotated[int, typer.Option(min=1, help="The length of a run.")] = 300,
    runs: Annotated[int, typer.Option(min=1, help="Runs on each function.")] = 5,
    first_seed: FirstSeed = 0,
    jobs: Jobs = None,
    json: Json = False,
    csv: Csv = False,
) -> None:
    """Search five functions with many workers, and print each algorithm's median final error."""
    from peaktrack_service.lab import farm as lab
    from peaktrack_service.lab import notation

    check_output(json, csv)
    entrants = [lab.Entrant(*notation.parse_algorithm(text)) for text in algorithms]
    seeds = range(first_seed, first_seed + runs)
    errors = lab.median_errors(lab.Farm(kind, workers, dims, evaluations), entrants, seeds, jobs).tolist()
    # A run that read no feasible point has no error, and JSON has no infinity.
    rows = [
        {"function": function}
        | {name: error if error < float("inf") else None for name, error in zip(algorithms, row, strict=True)}
        for function, row in zip(lab.FUNCTIONS, errors, strict=True)
    ]
    show(rows, json, csv)
