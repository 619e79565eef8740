"""A session's records in memory, for one that has no database."""

from collections.abc import Iterator

from msgspec import structs

from peaktrack_service.sessions.journal.records import RETRACTED, Candidate, Entry, Result


class KeptRecords:
    """The `Records` of the entries that it is given."""

    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self._known: dict[int, Result | Candidate] = {}
        self._later: dict[int, list[Entry]] = {}

    def note(self, entry: Entry) -> None:
        self.entries.append(entry)
        self._known |= {record.id: record for record in entry.results}
        self._known |= {record.id: record for record in entry.asked}
        if result_id := entry.amendment.result_id if entry.amendment else entry.retracted:
            self._later.setdefault(result_id, []).append(entry)

    def recall(self, candidate_id: int) -> Result | Candidate | None:
        return self._known.get(candidate_id)

    def as_it_stands(self, result: Result) -> Result:
        later = self._later.get(result.id, [])
        result = result.with_amendments(later)
        return structs.replace(result, ignored=RETRACTED) if any(entry.retracted for entry in later) else result

    def back_from(self, time: float) -> Iterator[Entry]:
        return (entry for entry in reversed(self.entries) if entry.time <= time)
