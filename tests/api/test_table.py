"""A batch of candidates as columns."""

import pytest

import peaktrack
from peaktrack.v1.tracker_pb2 import AskRequest
from peaktrack_service.api.tracker import TrackerHandlers

FLOATS = {"z": (0, 1), "a": peaktrack.Float(0, 4, step=1), "fixed": (0, 0)}


def spelled_out(candidates):
    return [(each.id, repr(each.params), each.purpose, each.fingerprint) for each in candidates]


@pytest.mark.parametrize(
    "space", [FLOATS, FLOATS | {"n": peaktrack.Int(0, 3)}, FLOATS | {"c": peaktrack.Choice([0.5, 1, True, None, "x"])}]
)
def test_a_batch_is_the_same_from_a_server_that_makes_no_tables(embedded, space, monkeypatch):
    one, other = (embedded.create_session(name, space, goal="minimize", seed=1) for name in "ab")
    batch = one.ask_many(30)
    submit = TrackerHandlers._submit

    def older(handlers, request, call):
        if isinstance(request, AskRequest):
            request.accepts_table = False
        return submit(handlers, request, call)

    monkeypatch.setattr(TrackerHandlers, "_submit", older)
    assert spelled_out(batch) == spelled_out(other.ask_many(30))
    batch[7].tell(1.0)
    assert [result.params for result in one.history()] == [batch[7].params]


def test_only_a_request_that_accepts_a_table_gets_one(embedded):
    embedded.create_session("s", FLOATS, goal="minimize")
    plain, table = (
        embedded._transport.attempt("Ask", AskRequest(session="s", count=3, request_id="once", accepts_table=accepts))
        for accepts in (False, True)
    )
    assert not (plain.HasField("table") or table.candidates)
    assert (table.table.ids, table.table.names) == ([1, 2, 3], list(FLOATS))
    assert table.table.numbers == [each.params[name].number for each in plain.candidates for name in FLOATS]
