"""The best setpoint against the conditions, as a table that an engineer can put in a PLC."""

import csv
import io
from collections import Counter
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

from peaktrack.files.history_csv import Headers, cell_of, check_decimal, guarded
from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.sessions.core import FoundPeak
from peaktrack_service.sessions.session import Session
from peaktrack_service.sessions.spec import NamedContext, Spec
from peaktrack_service.web.conditions import span_of
from peaktrack_service.web.pacing import paced

# The most breakpoints of each condition, by how many conditions the table runs over.
BREAKPOINTS = {1: 16, 2: 11, 3: 7}


class Row(NamedTuple):
    context: NamedContext
    best: FoundPeak
    # How many readings were nearer to this row's conditions than to any other's.
    readings: int


def rows(session: Session, conditions: Vector, varied: Sequence[int]) -> list[Row]:
    """Over the conditions whose indexes are in `varied`, with the others at their medians."""
    names = session.spec.context
    spans = [span_of(measured, BREAKPOINTS[len(varied)]) for measured in conditions.T]
    medians: NamedContext = {name: span.median for name, span in zip(names, spans, strict=True)}
    counts = Counter(zip(*(spans[index].nearest(conditions[:, index]).tolist() for index in varied), strict=True))
    table = []
    for places in paced(product(*(range(len(spans[index].breakpoints)) for index in varied))):
        here: NamedContext = {
            names[index]: spans[index].breakpoints[place] for index, place in zip(varied, places, strict=True)
        }
        if best := session.best(context := medians | here):
            table.append(Row(context, best, counts[places]))
    return table


def as_csv(spec: Spec, table: list[Row], decimal: str) -> bytes:
    """With a decimal comma the columns are separated by semicolons."""
    check_decimal(decimal)
    headers = Headers.of([parameter.name for parameter in spec.parameters], (), spec.context)
    text = io.StringIO()
    writer = csv.writer(text, delimiter=";" if decimal == "," else ",")
    writer.writerow(map(guarded, (*headers.context.values(), *headers.params.values(), "expected_value", "readings")))
    for context, best, readings in table:
        writer.writerow(cell_of(each, decimal) for each in (*context.values(), *best.values, best.value, readings))
    content = text.getvalue()
    # A spreadsheet needs the mark to read UTF-8, and a PLC's tool may stumble over it.
    return content.encode("ascii" if content.isascii() else "utf-8-sig")
