"""Commands with which a script drives a session."""

from typing import Annotated

import typer

import peaktrack
from peaktrack.cli import pairs
from peaktrack.cli.flags import Json, Name, Note, connected
from peaktrack.cli.output import cell, print_json, print_table, printable
from peaktrack.cli.pairs import Pairs, Point
from peaktrack.types import Outcome
from peaktrack_service.cli.typer_flags import NEGATIVE_NUMBERS

app = typer.Typer()
Plain = Annotated[bool, typer.Option("--plain", help="Print only the values, separated by tabs, for a shell's read.")]
Measured = Annotated[Pairs, pairs.option("A constraint's measurement.")]
Conditions = Annotated[Pairs, pairs.option("A measured condition, or NAME=none if its sensor is down.")]
Applied = Annotated[Pairs, pairs.option("What an actuator really did, if not as asked.")]
Extra = Annotated[Pairs, pairs.option("Another reading to keep.")]


@app.command()
@connected
def ask(
    client: peaktrack.Client,
    name: Name,
    count: Annotated[int | None, typer.Option(help="Ask for this many. JSON is then a list.", min=1)] = None,
    context: Conditions = None,
    baseline: Annotated[Pairs, pairs.option("What the plant's own control would set now.")] = None,
    plain: Plain = False,
    json: Json = False,
) -> None:
    """Ask for a point to measure. With --plain, a line is its id and then its parameters."""
    session = client.session(name)
    conditions = pairs.context(context, session.info.text_context)
    candidates = session.ask_many(count or 1, conditions, pairs.point(baseline, session.info.space))
    if json:
        keys = ("id", "params", "purpose", "fingerprint", *(("reason", "advice") * (session.info.mode == "live")))
        data = [{key: getattr(each, key) for key in keys} for each in candidates]
        print_json(data if count else data[0])
    elif plain:
        for each in candidates:
            print("\t".join(map(cell, (each.id, *each.params.values()))))
    else:
        rows = [(each.id, each.purpose, *each.params.values()) for each in candidates]
        print_table(rows, ("id", "purpose", *session.info.space))
        for each in (each for each in candidates if each.reason):
            print(printable(each.reason), *([f"Advice: {cell(each.advice)}"] if each.advice else []), sep="\n")


@app.command(context_settings=NEGATIVE_NUMBERS)
@connected
def tell(
    client: peaktrack.Client,
    name: Name,
    candidate: Annotated[int, typer.Argument(help="The candidate's id.")],
    value: Annotated[float | None, typer.Argument(help="What was measured.")] = None,
    fail: Annotated[str | None, typer.Option(help="There is no value, for this reason.", metavar="REASON")] = None,
    infeasible: Annotated[bool, typer.Option("--infeasible", help="The point is not allowed.")] = False,
    constraint: Measured = None,
    applied: Applied = None,
    extra: Extra = None,
    context: Conditions = None,
    fingerprint: Annotated[
        int,
        typer.Option(help="From ask --json, to refuse an id that is now another point.", min=0, max=2**32 - 1),
    ] = 0,
) -> None:
    """Tell a candidate's result."""
    outcomes: list[Outcome] = [] if value is None else [value]
    outcomes += [peaktrack.Failure(fail)] if fail is not None else []
    outcomes += [peaktrack.Infeasible()] if infeasible else []
    if len(outcomes) != 1:
        raise peaktrack.InvalidArgument("give exactly one of a value, --fail REASON and --infeasible")
    session = client.session(name)
    session.tell(
        peaktrack.Candidate(candidate, {}, "", name, fingerprint=fingerprint) if fingerprint else candidate,
        outcomes[0],
        pairs.numbers(constraint),
        applied=pairs.point(applied, session.info.space),
        extras=pairs.extras(extra),
        context=pairs.context(context, session.info.text_context),
    )


@app.command(context_settings=NEGATIVE_NUMBERS)
@connected
def observe(
    client: peaktrack.Client,
    name: Name,
    value: Annotated[float, typer.Argument(help="What was measured.")],
    point: Point,
    constraint: Measured = None,
    extra: Extra = None,
    context: Conditions = None,
) -> None:
    """Record the value of a point that nobody asked for."""
    session = client.session(name)
    session.observe(
        pairs.point(point, session.info.space),
        value,
        pairs.numbers(constraint),
        extras=pairs.extras(extra),
        context=pairs.context(context, session.info.text_context),
    )


@app.command()
@connected
def best(
    client: peaktrack.Client, name: Name, context: Conditions = None, plain: Plain = False, json: Json = False
) -> None:
    """Show the point to use now. With --plain, the line is its value and then its parameters."""
    session = client.session(name)
    peak = session.best(pairs.context(context, session.info.text_context))
    row = (peak.value, *peak.params.values())
    if json:
        print_json(peak)
    elif plain:
        print("\t".join(map(cell, row)))
    else:
        print_table([row], ("value", *peak.params))


@app.command()
@connected
def changes(client: peaktrack.Client, name: Name, json: Json = False) -> None:
    """List the changes of the system, with their evidence."""
    found = list(client.session(name).changes())
    if json:
        print_json(found)
    else:
        rows = [(change.number, change.evaluation, change.time, describe_change(change)) for change in found]
        print_table(rows, ("change", "evaluation", "time", "evidence"))


@app.command()
@connected
def notify(client: peaktrack.Client, name: Name, note: Note = "") -> None:
    """Say that the system has changed."""
    client.session(name).notify_change(note)


def describe_change(change: peaktrack.Change) -> str:
    evidence = change.evidence
    if evidence is None:
        return f"notified: {change.note}" if change.note else "notified"
    before, after = ("infeasible" if value is None else f"{value:.6g}" for value in (evidence.before, evidence.after))
    what = "the plant" if evidence.test == "forecast" else "a recheck"
    return f"{what} read {after} in place of {before} ({evidence.test} test, noise {evidence.noise:.3g})"
