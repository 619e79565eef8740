"""Sessions in which everything happens, and ways to alter their exports."""

import hashlib
import json
import zlib

import peaktrack

SPACE = {
    "air": peaktrack.Float(0.9, 1.6, max_move=0.3),
    "gain": peaktrack.Float(1e-3, 1, log=True),
    "fans": peaktrack.Int(1, 5),
    "fuel": peaktrack.Choice(["gas", "öl", None]),
}
START = {"air": 1.2, "gain": 0.1, "fans": 2, "fuel": "gas"}
SAFE = {"smoke": 1.0}
NOW = {"load": 80.0, "wind": None}


def measure(params, shift=0.0):
    return 90 - 50 * (params["air"] - 1.1 - shift) ** 2 - params["gain"] - abs(params["fans"] - 3) - 40 * shift


def drive(session, count, shift=0.0):
    """Ask and tell `count` times, and return the candidates."""
    candidates, info = [], session.info
    context = {name: NOW.get(name) for name in info.context} or None
    constraints = {name: SAFE.get(name, 0.0) for name in info.constraints}
    for _ in range(count):
        candidates.append(candidate := session.ask(context))
        candidate.tell(measure({"gain": 0.0} | candidate.params, shift), constraints)
    return candidates


def create(client, name="boiler", mode="search", algorithm="mqso", **settings):
    limits = {"smoke": peaktrack.Limit(high=5)}
    settings = {"goal": "maximize", "start": START, "seed": 7, "constraints": limits, **settings}
    return client.create_session(name, SPACE, mode=mode, algorithm=algorithm, **settings)


def eventful(client, name="boiler", mode="search", algorithm="mqso", steps=40):
    """A session with failures, expiries, late results, observations, both kinds of change and a candidate out."""
    session = create(client, name, mode, algorithm)
    drive(session, steps)
    session.ask().fail("=sensor timed out")
    session.ask().infeasible()
    session.ask().tell(99.0, {"smoke": 9.0})
    session.release([lost := session.ask()])
    session.release([late := session.ask()])
    session.observe(START | {"air": 1.25}, measure(START | {"air": 1.25}), SAFE)
    drive(session, steps // 4)
    late.tell(measure(late.params))
    assert lost.id < late.id
    for index, candidate in enumerate(session.stream(), 1):
        candidate.tell(measure(candidate.params, 0.2), SAFE)
        if index == 2 * steps:
            break
    stale = session.ask()
    session.notify_change("new fuel")
    stale.tell(measure(stale.params, 0.1))
    if mode == "live":
        session.pause("inspection")
        drive(session, 2, 0.1)
        session.report_setpoint(START, "by hand")
        session.resume()
    else:
        session.tell_many([(each, measure(each.params, 0.1)) for each in reversed(session.ask_many(6))])
    drive(session, steps // 2, 0.1)
    session.ask()
    return session


def operated(client, name="boiler", mode="live", algorithm="mqso", steps=20):
    """A session with a context, applied values, extras, a retraction and an update. A live one has alarms too."""
    live = (
        {"safe": START | {"air": 1.5}, "valid": {"value": peaktrack.Limit(low=0, high=1000)}} if mode == "live" else {}
    )
    session = create(client, name, mode, algorithm, context=list(NOW), **live)
    drive(session, steps)
    stuck = (candidate := session.ask(NOW)).params | {"fans": 1}
    candidate.tell(measure(stuck), SAFE, applied={"fans": 1}, extras={"flow": 3.5, "shift": "night"})
    (typo := session.ask(NOW)).tell(880.0, SAFE, context=NOW | {"wind": 2.0})
    session.retract(typo, "typo")
    session.update(space={"air": (1.3, 1.6)}, constraints={"smoke": peaktrack.Limit(high=4)}, note="new permit")
    drive(session, steps)
    if live:
        session.report_off("weekend")
        session.ask(NOW).tell(0.01, {"smoke": 0.0})
        session.report_on()
        session.ask(NOW).tell(-999.0, SAFE)
        session.pause("by hand", manual=True)
        session.ask(NOW).tell(85.0, {"smoke": 9.0})
        drive(session, steps)
        session.ask(NOW).tell(85.1, {"smoke": 9.5})
    session.ask(NOW)
    return session


def on_site(client, name="boiler", mode="live", algorithm="auto", steps=12):
    """A live session with all that came with format 3: a baseline, a text, amendments, advice and a new parameter."""
    space = {"air": peaktrack.Float(0.9, 1.6, min_move=0.005), "fans": peaktrack.Int(1, 5, min_hold=4)}
    limits = {"lab": peaktrack.Limit(high=1), "noise": peaktrack.Limit(high=80, share=0.1)}
    settings = {"constraints": limits, "context": {"load": float, "fuel": str}, "warm_up": 2, "seed": 3}
    start = {"air": 1.4, "fans": 2}
    session = client.create_session(
        name, space, goal="maximize", mode=mode, algorithm=algorithm, start=start, **settings
    )

    def run(count, fuel, **more):
        for step in range(count):
            baseline = {"air": 1.3 if fuel == "gas" else 1.45, "fans": 2}
            candidate = session.ask({"load": 50 + step, "fuel": fuel, **more}, baseline)
            value = 90 - 50 * (candidate.params["air"] - 1.2) ** 2 + step % 3 / 100
            candidate.tell(value, {"noise": 85 if step == 5 else 70 + step % 4})
        return candidate

    sampled = run(steps, "gas")
    run(steps, "=öl")
    session.amend(sampled, constraints={"lab": 0.7}, note="first sample")
    unvalued = session.ask({"load": 50, "fuel": "gas"})
    unvalued.fail("not sampled")
    session.amend(unvalued, 88.5, {"lab": 1.2})
    run(3, "gas")
    session.pause("watch", manual=True)
    run(2, "gas")
    session.resume()
    out = session.ask({"load": 50, "fuel": "gas"})
    session.update(space={"swirl": (0, 10)}, start={"swirl": 4}, context=["humidity"])
    out.tell(89.0, {"lab": 0.5})
    run(steps, "gas", humidity=0.4)
    return session


def later_facts(session):
    """`facts`, for what came with format 2."""
    status, info = session.status(), session.info
    results = [[r.context, r.applied, r.extras, r.ignored, r.retracted, r.retraction] for r in session.history()]
    limits = [[each.low, each.high] for each in (info.space["air"], *info.constraints.values(), *info.valid.values())]
    events = [[e.time, e.evaluation, e.kind, e.name, e.note, e.params] for e in session.events()]
    alarms = [[alarm.kind, alarm.message, alarm.since] for alarm in status.alarms]
    whole = json.dumps([results, limits, info.safe, events, alarms], default=str, sort_keys=True)
    return {"alarms": [alarm.kind for alarm in status.alarms], "later": hashlib.sha256(whole.encode()).hexdigest()}


def facts(session):
    """What must be the same in any release, whatever becomes of the algorithm."""
    status = session.status()
    results = [
        [
            r.id,
            r.params,
            r.value,
            r.purpose,
            r.failure,
            r.infeasible,
            r.constraints,
            r.violated,
            r.stale,
            r.late,
            r.time,
        ]
        for r in session.history()
    ]
    changes = [[c.number, c.evaluation, c.note, c.evidence and c.evidence.after] for c in session.changes()]
    return {
        "algorithm": status.algorithm,
        "evaluations": status.evaluations,
        "failures": status.failures,
        "violations": status.violations,
        "untold": status.pending + status.expired,
        "changes": status.changes,
        "sha256": hashlib.sha256(json.dumps([results, changes], default=str).encode()).hexdigest(),
    }


def records(file):
    return [json.loads(line) for line in file.read_bytes().splitlines()]


def sealed(records):
    """An export with true checksums, made as docs/export-format.md says."""
    crc, lines = 0, []
    for record in records:
        body = json.dumps({key: value for key, value in record.items() if key != "crc"}).encode()
        crc = zlib.crc32(body, crc)
        lines.append(body[:-1] + b',"crc":"%08x"}\n' % crc)
    return b"".join(lines)


def read_lines(file):
    return [json.loads(line) for line in file.read_bytes().splitlines()]


def write_lines(file, records):
    file.write_bytes(sealed(records))


def first(records, kind, **fields):
    """The index of the first record of a kind whose fields have these values."""
    return next(i for i, record in enumerate(records) if record["type"] == kind and fields.items() <= record.items())


def stored_rows(client):
    """How many rows an embedded client's database has, drafts included."""
    with client._transport.store.database.connection() as connection:
        return sum(
            connection.exec_driver_sql(f"SELECT count(*) FROM peaktrack_{table}").scalar()
            for table in ("sessions", "journal", "changes", "snapshots", "digests", "distant_results")
        )
