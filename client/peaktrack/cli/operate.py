"""Commands with which an operator watches and steers a session."""

import dataclasses
from collections import deque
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
def update(
    client: peaktrack.Client,
    name: Name,
    low: Annotated[Pairs, pairs.option("The lower bound of a parameter or a constraint.")] = None,
    high: Annotated[Pairs, pairs.option("The upper bound of a parameter or a constraint.")] = None,
    max_move: Annotated[Pairs, pairs.option("The largest move of a parameter.")] = None,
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
        float | None, Option("The share of the time to spend at start, as an on/off trial. 0 ends it.")
    ] = None,
    note: Note = "",
) -> None:
    """Change bounds and limits, and keep what was learned. For other changes, use create --update."""
    if not (low or high or max_move or safe or valid_low or valid_high or rule or no_rules) and trial_share is None:
        raise peaktrack.InvalidArgument(
            "nothing is to change: give --low, --high, --max-move, --safe, --rule, --trial-share or a valid range"
        )
    session = client.session(name)
    info = session.info
    wanted: dict[str, dict[str, Any]] = {}
    for field, given in (("low", low), ("high", high), ("max_move", max_move)):
        for key, number in pairs.numbers(given).items():
            _require_one_with(field, key, info)
            wanted.setdefault(key, {})[field] = number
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


COMMANDS = [status, events, pause, resume, setpoint, off, on, retract, update]
