"""Commands with which an operator watches and steers a session."""

import dataclasses
from collections import deque
from datetime import datetime
from typing import Annotated, Any

import peaktrack
from peaktrack.cli import pairs, reports
from peaktrack.cli.flags import Argument, Json, Name, Note, Option, connected
from peaktrack.cli.output import print_json, print_sections, print_table
from peaktrack.cli.pairs import Pairs, Point
from peaktrack.files.session_file import rule_in
from peaktrack.files.toml import Table


@connected
def status(client: peaktrack.Client, name: Name, json: Json = False) -> None:
    """Show a session's state, alarms and counters, and what happened lately."""
    session = client.session(name)
    found = session.status()
    if json:
        print_json(found)
    else:
        print_table(reports.facts(found).items())
        print_sections(reports.alarms(found) | reports.events(deque(session.events(), reports.LATEST_SHOWN)))


@connected
def events(client: peaktrack.Client, name: Name, json: Json = False) -> None:
    """List operators' actions with their notes, alarms and states."""
    found = list(client.session(name).events())
    if json:
        print_json(found)
    else:
        for header, rows in reports.events(found).items():
            print_table(rows, header)


@connected
def pause(
    client: peaktrack.Client,
    name: Name,
    note: Note = "",
    manual: Annotated[bool, Option("Hands off: nothing moves it, not even a retreat.")] = False,
) -> None:
    """Make a live session hold its best point."""
    client.session(name).pause(note, manual=manual)


@connected
def resume(client: peaktrack.Client, name: Name, note: Note = "") -> None:
    """Let a paused session track again."""
    client.session(name).resume(note)


@connected
def setpoint(client: peaktrack.Client, name: Name, point: Point, note: Note = "") -> None:
    """Say that a live plant was set by hand."""
    session = client.session(name)
    session.report_setpoint(pairs.point(point, session.info.space), note)


@connected
def off(client: peaktrack.Client, name: Name, note: Note = "") -> None:
    """Say that a live plant is off, so that the session holds and learns nothing."""
    client.session(name).report_off(note)


@connected
def on(client: peaktrack.Client, name: Name, note: Note = "") -> None:
    """Say that a live plant runs again."""
    client.session(name).report_on(note)


@connected
def retract(
    client: peaktrack.Client,
    name: Name,
    candidate: Annotated[int, Argument("The result's id, as in the history.")],
    note: Note = "",
) -> None:
    """Take a result back. It stays in the history, marked, and is no longer believed."""
    client.session(name).retract(candidate, note)


@connected
def amend(
    client: peaktrack.Client,
    name: Name,
    reading: Annotated[str, Argument("The reading's id, or when the sample was drawn, such as 2030-01-31T14:05.")],
    value: Annotated[float | None, Option("The value, for a reading that has none.")] = None,
    constraint: Annotated[Pairs, pairs.option("A constraint's measurement.")] = None,
    note: Note = "",
) -> None:
    """Add a late measurement, such as a laboratory's, to an earlier reading."""
    try:
        named = int(reading) if reading.isascii() and reading.isdigit() else datetime.fromisoformat(reading)
    except ValueError:
        raise peaktrack.InvalidArgument(
            f"the reading is {reading!r}: give its id, or a time such as 2030-01-31T14:05 (local without a zone)"
        ) from None
    client.session(name).amend(named, value, pairs.numbers(constraint), note)


@connected
def update(
    client: peaktrack.Client,
    name: Name,
    low: Annotated[Pairs, pairs.option("The lower bound of a parameter or a constraint.")] = None,
    high: Annotated[Pairs, pairs.option("The upper bound of a parameter or a constraint.")] = None,
    max_move: Annotated[Pairs, pairs.option("The largest move of a parameter.")] = None,
    min_move: Annotated[Pairs, pairs.option("The smallest move of a parameter. 0 drops it.")] = None,
    min_hold: Annotated[Pairs, pairs.option("The fewest readings between two changes of one. 0 drops it.")] = None,
    share: Annotated[Pairs, pairs.option("The share of the readings that may break a constraint.")] = None,
    start: Annotated[Pairs, pairs.option("Add a real parameter, with its value so far. Give --low and --high.")] = None,
    context: Annotated[list[str] | None, Option("Add a condition that is a number. Repeat it for more.")] = None,
    text_context: Annotated[list[str] | None, Option("Add a condition that is text. Repeat it for more.")] = None,
    option: Annotated[Pairs, pairs.option("An option of the algorithm.")] = None,
    warm_up: Annotated[int | None, Option("The readings after a start that teach nothing.")] = None,
    safe: Annotated[Pairs, pairs.option("A parameter's value at the safe point.")] = None,
    valid_low: Annotated[Pairs, pairs.option("The least that a sensor can truly read.")] = None,
    valid_high: Annotated[Pairs, pairs.option("The most that a sensor can truly read.")] = None,
    rule: Annotated[
        list[str] | None,
        Option(
            "A rule as in a session file, such as '{weights = {a = 1, b = -1}, high = 0}'. Repeat it for more. "
            "They replace all that the session has.",
        ),
    ] = None,
    no_rules: Annotated[bool, Option("Drop all the rules.")] = False,
    trial_share: Annotated[
        float | None, Option("The share of the time to spend at the baseline, as an on/off trial. 0 ends it.")
    ] = None,
    note: Note = "",
) -> None:
    """Change bounds and limits, and keep what was learned. For other changes, use create --update."""
    settings = {
        "low": low,
        "high": high,
        "max_move": max_move,
        "min_move": min_move,
        "min_hold": min_hold,
        "share": share,
    }
    others = (start, context, text_context, option, safe, valid_low, valid_high, rule, no_rules)
    if not any((*settings.values(), *others)) and trial_share is None and warm_up is None:
        raise peaktrack.InvalidArgument(
            "nothing is to change: give --low, --high, --max-move, --safe, --rule, --trial-share or another flag"
        )
    session = client.session(name)
    added = pairs.numbers(start)
    for key in added.keys() - session.info.space.keys() - (pairs.numbers(low).keys() & pairs.numbers(high).keys()):
        raise peaktrack.InvalidArgument(f"{key!r} is a new parameter: give its bounds with --low and --high")
    info = dataclasses.replace(session.info, space=dict.fromkeys(added, peaktrack.Float(0, 0)) | session.info.space)
    wanted: dict[str, dict[str, Any]] = {}
    for field, given in settings.items():
        for key, number in pairs.numbers(given).items():
            _require_one_with(field, key, info)
            wanted.setdefault(key, {})[field] = (number or None) if field.startswith("min_") else number
    space, constraints = (
        {key: dataclasses.replace(known[key], **fields) for key, fields in wanted.items() if key in known}
        for known in (dict[str, Any](info.space), dict[str, Any](info.constraints))
    )
    valid: dict[str, peaktrack.Limit] = {}
    for field, given in (("low", valid_low), ("high", valid_high)):
        for key, number in pairs.numbers(given).items():
            valid[key] = dataclasses.replace((info.valid | valid).get(key, peaktrack.Limit()), **{field: number})
    session.update(
        space=space,
        constraints=constraints,
        safe=pairs.point(safe, info.space),
        valid=valid,
        rules=[_rule(text) for text in rule or ()] if rule or no_rules else None,
        trial_share=trial_share,
        start=added,
        context=dict.fromkeys(context or (), float) | dict.fromkeys(text_context or (), str),
        options=pairs.options(option),
        warm_up=warm_up,
        note=note,
    )


def _rule(text: str) -> peaktrack.Linear:
    try:
        table = Table.parse(f"rule = {text}", "--rule")
    except peaktrack.InvalidArgument:
        raise peaktrack.InvalidArgument(
            f"--rule is {text!r}: write it as '{{weights = {{a = 1, b = -1}}, high = 0}}'"
        ) from None
    return rule_in(table.table("rule"))


def _require_one_with(field: str, key: str, info: peaktrack.SessionInfo) -> None:
    if key in info.space and key in info.constraints:
        raise peaktrack.InvalidArgument(f"{key!r} is both a parameter and a constraint: use create --update")
    having = [each for each, part in (info.space | info.constraints).items() if hasattr(part, field)]
    if key not in having:
        raise peaktrack.InvalidArgument(f"{key!r} has no {field} in this session: choose from {having}")


COMMANDS = [status, events, pause, resume, setpoint, off, on, retract, amend, update]
