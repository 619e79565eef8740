"""A range of evaluations as a screenful of numbers: from the journal if it is short, from digests if it is long."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

import numpy as np

from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.sessions.digest import FAILURES_KEPT, buckets, frame
from peaktrack_service.storage import surveys
from peaktrack_service.web.sources import Sample, from_digests, from_journal
from peaktrack_service.web.viewer import REPLAY_SECONDS, Viewer

_ROWS_DRAWN = 800
# In a search the charts of parameters are small, and the best of a longer run says more.
_PARAMETER_ROWS_DRAWN = 250
# Up to these many evaluations, rows and coordinates, every result is read.
DETAIL_EVALUATIONS = 16_000
_DETAIL_ROWS = 3 * DETAIL_EVALUATIONS
_DETAIL_NUMBERS = 4_000_000
_DIVERSITY_SAMPLES = 128
_MOST_SAMPLES_KEPT = 10_000
_SENSORS_SHOWN = 12
# The best is noted at least once in 50 evaluations.
_RESULTS_BACK = 60


def history(viewer: Viewer, first: int, last: int, columns: Sequence[int], first_sensor: int) -> dict[str, Any]:
    """The charts from evaluation `first` to `last`. `complete` is false while asking again would add to them."""
    journal, span = viewer.journal, last - first
    after, until = journal.last_at_most("evaluations", first - 1), journal.last_at_most("evaluations", last)
    # The next row may be a batch that begins inside the range.
    until = min(until + 1, journal.head())
    begins = journal.evaluations_after(journal.pruned)
    detailed = last - max(first, begins) <= min(DETAIL_EVALUATIONS, _DETAIL_NUMBERS // len(viewer.space.axes))
    step, parameter_step = (max(1, -(-span // rows)) for rows in (_ROWS_DRAWN, _PARAMETER_ROWS_DRAWN))
    parameter_step = step if viewer.live else parameter_step
    samples: list[Sample] = []
    parts = (
        from_digests(viewer, after, min(until, journal.pruned), columns, samples)
        if after < journal.pruned
        else iter(())
    )
    rest = max(after, journal.pruned)
    if detailed and until - rest <= _DETAIL_ROWS:
        parts = chain(parts, from_journal(viewer, rest, until, columns))
    else:
        parts = chain(parts, from_digests(viewer, rest, until, columns, samples))
    readings, points = [np.empty((0, buckets.width(2)))], [np.empty((0, buckets.width(len(columns))))]
    failures: list[buckets.Failure] = []
    measurements: dict[str, list[Vector]] = defaultdict(lambda: [np.empty((0, buckets.width(1)))])
    for part, exact in parts:
        tables = [(readings, part.readings, step), (points, part.points, parameter_step)]
        tables += [(measurements[sensor], table, step) for sensor, table in part.measurements.items()]
        for kept, table, size in tables:
            rows = _within(table, first, last, exact)
            # Merged at once, so that memory stays small even if a whole journal must be read.
            kept.append(_merged(rows, size) if exact else rows)
        failures += [failure for failure in part.failures if first <= failure.evaluation <= last]
        del failures[:-FAILURES_KEPT]
    complete, samples = True, [each for each in samples if each[0] <= (min(last, begins - 1) if detailed else last)]
    if detailed and viewer.has_swarms and last >= begins:
        replayed, complete = _replayed_diversity(viewer, max(first, begins), last)
        samples += replayed
    sensors = _sensors(viewer, measurements)
    return {
        "first": first,
        "last": last,
        "complete": complete,
        "has_swarms": viewer.has_swarms,
        "readings": _columns(_with_first_best(viewer, after, np.concatenate(readings)), step, buckets.READING_SERIES),
        "points": _columns(np.concatenate(points), parameter_step, columns),
        "sensors": sensors,
        "measurements": {
            sensor: _columns(np.concatenate(measurements[sensor]), step, ["reading"])
            for sensor in sensors[first_sensor : first_sensor + _SENSORS_SHOWN]
        },
        "companions": {
            kind: {
                column: _columns(np.concatenate(measurements[sensor]), step, ["reading"])
                for column in columns
                if (sensor := f"{kind}.{viewer.space.names[column]}") in measurements
            }
            for kind in buckets.COMPANION_KINDS
        },
        "marks": viewer.logbook.marks(first, last, step),
        "diversity": _columns(_diversity_table(samples), step, ["diversity"]),
        "changes": surveys.change_counts(journal, first, last, step),
        "failures": [
            {"evaluation": f.evaluation, "time": f.time, "id": f.candidate_id, "reason": f.reason} for f in failures
        ],
    }


def _sensors(viewer: Viewer, found: Iterable[str]) -> list[str]:
    """Those that the session declares, whether or not they were read, and then any others."""
    spec = viewer.spec
    numeric = (name for name in spec.context if name not in spec.text_context)
    declared = [*(f"constraints.{it.name}" for it in spec.constraints), *(f"context.{name}" for name in numeric)]
    others = (sensor for sensor in found if not sensor.startswith(buckets.COMPANION_KINDS))
    return list(dict.fromkeys([*declared, *sorted(others)]))


def _with_first_best(viewer: Viewer, after: int, readings: Vector) -> Vector:
    """The best is noted only now and then, so the range begins with the last note up to row `after`."""
    best = slice(buckets.width(1), buckets.width(2))
    if len(readings) and np.isnan(readings[0, best]).all():
        noted = [entry.best for entry in surveys.latest_entries(viewer.journal, after, _RESULTS_BACK)]
        readings[0, best] = next((each for each in reversed(noted) if each is not None), np.nan)
    return readings


def _within(table: Vector, first: int, last: int, exact: bool) -> Vector:
    """The rows of the range. A merged row that straddles its end is kept, for the spike that it may hold."""
    evaluations = table[:, buckets.EVALUATION]
    start, stop = np.searchsorted(evaluations, (first, last + 1)).tolist()
    straddles = not exact and stop < len(table) and (stop == 0 or evaluations[stop - 1] < last)
    rows = table[start : stop + straddles].copy()
    if straddles:
        rows[-1, buckets.EVALUATION] = last
    return rows


def _replayed_diversity(viewer: Viewer, first: int, last: int) -> tuple[list[Sample], bool]:
    # A step that is a power of two lets a growing or moving range reuse its samples.
    step = 1 << ((last - first) // (2 * _DIVERSITY_SAMPLES)).bit_length()
    wanted = range(max(-(-first // step), 1) * step, last + 1, step)
    with viewer.lock:
        known = viewer.samples
        if len(known) > _MOST_SAMPLES_KEPT:
            known.clear()
        for evaluation, session in viewer.replayer.visit([at for at in wanted if at not in known], REPLAY_SECONDS):
            known[evaluation] = (session.ledger.evaluations, session.ledger.time, frame.diversity(session))
        found = [known[evaluation] for evaluation in wanted if evaluation in known]
    return [sample for sample in dict.fromkeys(found) if sample[0] >= max(first, 1)], len(found) == len(wanted)


def _diversity_table(samples: list[Sample]) -> Vector:
    rows = [(evaluation, time, 0, 0, 0, it.low, it.high, it.mean) for evaluation, time, it in samples if it]
    return np.array(rows, dtype=np.float64).reshape(-1, buckets.width(1))


def _merged(table: Vector, step: int) -> Vector:
    return buckets.merge(table, -(-table[:, buckets.EVALUATION] // step))


def _columns(table: Vector, step: int, names: Sequence[str | int]) -> dict[str, Any]:
    """The table with a row for each `step` evaluations, as lists by column."""
    merged = _merged(table, step)
    parts = (merged[:, part].T.tolist() for part in (buckets.LOW, buckets.HIGH, buckets.LEAD))
    return {
        "evaluation": merged[:, buckets.EVALUATION].astype(int).tolist(),
        "time": merged[:, buckets.TIME].tolist(),
        "failed": merged[:, buckets.FAILED].astype(int).tolist(),
        "infeasible": merged[:, buckets.INFEASIBLE].astype(int).tolist(),
        "series": {
            str(name): {"low": low, "high": high, "lead": lead}
            for name, low, high, lead in zip(names, *parts, strict=True)
        },
    }
