"""Saves the tracker as plain data by name, so its classes can be moved or renamed, and no change goes unnoticed."""

from typing import Any, ClassVar

Record = dict[str, Any]


class Recorded:
    """An object is restored by making it anew and giving it its record. A record that does not fit is a `KeyError`."""

    # The attributes that change. They hold what `state.dump` can save, or else `Recorded` objects, alone or in a list.
    recorded: ClassVar[tuple[str, ...]]

    def record(self) -> Record:
        return {name.lstrip("_"): _record_of(getattr(self, name)) for name in self.recorded}

    def restore(self, record: Record) -> None:
        if differing := record.keys() ^ {name.lstrip("_") for name in self.recorded}:
            raise KeyError(f"the record of {type(self).__name__} differs in {sorted(differing)}")
        for name in self.recorded:
            present, saved = getattr(self, name), record[name.lstrip("_")]
            if isinstance(present, Recorded):
                present.restore(saved)
            elif _holds_recorded(present):
                for part, its_record in zip(present, saved, strict=True):
                    part.restore(its_record)
            else:
                setattr(self, name, saved)


def _record_of(item: Any) -> Any:
    if _holds_recorded(item):
        return [part.record() for part in item]
    return item.record() if isinstance(item, Recorded) else item


def _holds_recorded(item: Any) -> bool:
    return isinstance(item, list) and bool(item) and isinstance(item[0], Recorded)
