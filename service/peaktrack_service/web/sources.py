"""Where a chart's numbers come from: the journal, with a row for each result, or the digests of a long stretch."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from peaktrack_service.sessions.digest import Digest, buckets, frame
from peaktrack_service.sessions.digest.buckets import Tables
from peaktrack_service.sessions.spec import ChoiceParameter, Spec
from peaktrack_service.storage import surveys
from peaktrack_service.web.pacing import paced
from peaktrack_service.web.viewer import Viewer

# An evaluation, its time, and the diversity then.
Sample = tuple[int, float, frame.Diversity | None]
# Tables, and whether they have a row for each result.
Parts = Iterator[tuple[Tables, bool]]


def from_journal(viewer: Viewer, after: int, until: int, columns: Sequence[int]) -> Parts:
    entries = (row.entry for row in paced(viewer.journal.standing_results(after, until)))
    return ((chunk, True) for chunk in buckets.tabulate(entries, viewer.spec, viewer.space, columns))


def from_digests(viewer: Viewer, after: int, until: int, columns: Sequence[int], samples: list[Sample]) -> Parts:
    """The diversity at the end of each stretch is added to `samples`."""
    journal = viewer.journal
    log = viewer.logbook.until(journal.head())
    # A digest may hold a reading that was retracted later, and lack a choice that was dropped within its stretch.
    doubted = {line.retracted.evaluation for line in log.lines if line.retracted}
    doubted |= {line.evaluation for before, line in pairwise(log.lines) if line.spec is not before.spec}
    reached = journal.evaluations_after(after) if after == journal.pruned else 0
    for seq, evaluations, summary in paced(surveys.stretches(journal, after, until)):
        is_doubted = (
            summary is None or _lacks_sensors(viewer, summary) or any(reached < at <= evaluations for at in doubted)
        )
        if summary is None or (is_doubted and seq > journal.pruned):
            yield from from_journal(viewer, after, min(seq, until), columns)
        else:
            yield _after(_tables(viewer, summary, log.spec_at(seq), columns), reached), False
        if summary:
            samples.append((evaluations, summary.time, summary.diversity))
        after, reached = seq, evaluations
    yield from from_journal(viewer, after, until, columns)


def _lacks_sensors(viewer: Viewer, summary: Digest) -> bool:
    """As those of earlier formats do, which have no count of parameters."""
    return bool((viewer.spec.constraints or viewer.spec.context) and not (summary.measurements or summary.parameters))


def _tables(viewer: Viewer, summary: Digest, then: Spec, columns: Sequence[int]) -> Tables:
    """With the parameters and the indexes of choices that the viewer has."""
    count = summary.parameters or len(viewer.first_spec.parameters)
    tables = summary.tables(count)
    added = viewer.project(viewer.spec.padded([None] * count), range(count, len(viewer.space.axes)))
    points = buckets.with_constants(tables.points, list(added.values()))
    for column in (column for column in columns if column < count and viewer.spec != then):
        if isinstance(parameter := then.parameters[column], ChoiceParameter):
            indexes = [buckets.plotted(viewer.space.axes[column], choice) for choice in parameter.choices]
            points = buckets.renumbered(points, column, indexes)
            for sensor in {f"{kind}.{parameter.name}" for kind in buckets.COMPANION_KINDS} & tables.measurements.keys():
                tables.measurements[sensor] = buckets.renumbered(tables.measurements[sensor], 0, indexes)
    return tables._replace(points=buckets.select(points, columns))


def _after(tables: Tables, evaluation: int) -> Tables:
    """Pruning ends a digest within another's stretch, so that the two overlap."""
    readings, points, *measured = (
        table[table[:, buckets.EVALUATION] >= evaluation]
        for table in (tables.readings, tables.points, *tables.measurements.values())
    )
    failures = [failure for failure in tables.failures if failure.evaluation >= evaluation]
    return Tables(readings, points, failures, dict(zip(tables.measurements, measured, strict=True)))
