"""The best setpoint against the conditions, as a table that an engineer can put in a PLC."""

import csv
import io
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import product
from operator import itemgetter
from typing import Any, NamedTuple

from peaktrack.files.history_csv import Headers, cell_of, check_decimal, guarded
from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.sessions.core import FoundPeak
from peaktrack_service.sessions.session import Session
from peaktrack_service.sessions.spec import NamedContext, Spec
from peaktrack_service.web.conditions import span_of, span_of_texts
from peaktrack_service.web.pacing import paced

# The most breakpoints of each condition, by how many conditions the table runs over.
BREAKPOINTS = {1: 16, 2: 11, 3: 7}
# Likewise the most texts, which have no neighbours to stand for them.
_TEXTS = {1: 64, 2: 24, 3: 12}


class Row(NamedTuple):
    context: NamedContext
    best: FoundPeak
    # How many readings were nearer to this row's conditions than to any other's.
    readings: int


def rows(session: Session, conditions: Vector, varied: Sequence[int], texts: Mapping[float, str]) -> list[Row]:
    """Over the conditions whose indexes are in `varied`, with the others at their medians. `texts` are by code."""
    names, most = session.spec.context, BREAKPOINTS[len(varied)]
    spans = [
        span_of_texts(measured, _TEXTS[len(varied)]) if name in session.spec.text_context else span_of(measured, most)
        for name, measured in zip(names, conditions.T, strict=True)
    ]

    def spelled(index: int, number: float | None) -> float | str | None:
        return texts[number] if spans[index].is_text and number is not None else number

    medians: NamedContext = {name: spelled(index, spans[index].median) for index, name in enumerate(names)}
    counts = Counter(zip(*(spans[index].nearest(conditions[:, index]).tolist() for index in varied), strict=True))
    # A condition that was never measured has one row, in which it is unknown.
    ends: list[list[tuple[int, Any]]] = [
        sorted(((at, spelled(index, each)) for at, each in enumerate(spans[index].breakpoints)), key=itemgetter(1))
        or [(-1, None)]
        for index in varied
    ]
    table = []
    for cell in paced(product(*ends)):
        context = medians | {names[index]: read for index, (_, read) in zip(varied, cell, strict=True)}
        if best := session.best(context):
            table.append(Row(context, best, counts[tuple(at for at, _ in cell)]))
    return table


def as_csv(spec: Spec, table: list[Row], decimal: str) -> bytes:
    """With a decimal comma the columns are separated by semicolons."""
    check_decimal(decimal)
    headers = Headers.of([parameter.name for parameter in spec.parameters], (), spec.context)
    text, own = io.StringIO(), map(headers.occasional, ("expected_value", "readings"))
    writer = csv.writer(text, delimiter=";" if decimal == "," else ",")
    writer.writerow(map(guarded, (*headers.context.values(), *headers.params.values(), *own)))
    for context, best, readings in table:
        writer.writerow(cell_of(each, decimal) for each in (*context.values(), *best.values, best.value, readings))
    content = text.getvalue()
    # A spreadsheet needs the mark to read UTF-8, and a PLC's tool may stumble over it.
    return content.encode("ascii" if content.isascii() else "utf-8-sig")
