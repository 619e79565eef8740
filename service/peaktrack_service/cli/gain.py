"""The command that shows a session's gain."""

import math
from typing import Annotated

import typer

import peaktrack
from peaktrack.cli.flags import Json, Name, connected
from peaktrack.cli.output import print_json, print_table
from peaktrack_service.cli.archive import parse_moment

app = typer.Typer()
_ENDS = "an evaluation's number, or a time such as 03:00 or 2030-01-31"
_METHODS = {"trial": "measured by the on/off trial", "model": "estimated by a model of the plant"}


@app.command()
@connected
def gain(
    client: peaktrack.Client,
    name: Name,
    since: Annotated[str | None, typer.Option(help=f"Count from here: {_ENDS}.")] = None,
    until: Annotated[str | None, typer.Option(help=f"Count up to here: {_ENDS}.")] = None,
    json: Json = False,
) -> None:
    """Show how much better a live plant has run than it would have at its baseline."""
    report = client.session(name).gain_report(
        since=parse_moment(since, "--since"), until=parse_moment(until, "--until")
    )
    if json:
        print_json(report)
    elif report.gain is None:
        print(f"The gain cannot be told: {report.reason}.")
    else:
        print_table(_facts(report.gain))


def _facts(found: peaktrack.Gain) -> list[tuple[str, str]]:
    def rounded(number: float, width: float = found.high - found.low) -> str:
        """To the second digit of the interval's width, since further ones mean nothing."""
        return f"{round(number, 1 - math.floor(math.log10(width))) + 0.0 if width else number:.12g}"

    verdict = "better than" if found.low > 0 else "worse than" if found.high < 0 else "not clearly different from"
    totals = [
        rounded(each, found.total_high - found.total_low) for each in (found.total, found.total_low, found.total_high)
    ]
    return [
        ("gain", f"{rounded(found.mean)} per reading: {verdict} the baseline"),
        ("90% interval", f"{rounded(found.low)} to {rounded(found.high)}"),
        ("of which", f"{rounded(found.measured)} measured, {rounded(found.mean - found.measured)} inferred"),
        ("total", "{} over the range, from {} to {}".format(*totals)),
        ("baseline value", rounded(found.baseline)),
        ("method", f"{_METHODS.get(found.method, found.method)}, from {found.readings:,} readings"),
    ]
