"""Which column of a file holds what, for a session."""

from collections.abc import Mapping, Sequence

from peaktrack.errors import InvalidArgument, shown
from peaktrack.files.history_csv import APPLIED, EXTRAS, Headers
from peaktrack_service.archive.historian.header import Wanted
from peaktrack_service.archive.historian.table import Table
from peaktrack_service.sessions.space import Space
from peaktrack_service.sessions.spec import ChoiceParameter, Spec

_FLAGS = ("failed", "reason", "infeasible")
_DISBELIEFS = ("retracted", "ignored")
# These are found by what they hold, unless the user names them.
_FOUND = ("time", "quality")
# The columns that a long table has. The others are its tags.
LAYOUT = (*_FOUND, "tag", "reading")


class Columns:
    """The file's table, with the place of each column by the session's name for it."""

    def __init__(self, spec: Spec, headers: Headers, table: Table) -> None:
        self.table, places = table, table.places

        def found(keys: Mapping[str, str]) -> dict[str, int]:
            return {name: places[key] for name, key in keys.items() if key in places}

        self.value = places["value"]
        self.params = found(headers.params)
        names = (parameter.name for parameter in spec.parameters if isinstance(parameter, ChoiceParameter))
        self.choices = {self.params[name] for name in names if name in self.params}
        self.constraints = found(dict(sorted(headers.constraints.items())))
        conditions = found(headers.context)
        self.context = {name: place for name, place in conditions.items() if name not in spec.text_context}
        self.texts = {name: place for name, place in conditions.items() if name in spec.text_context}
        self.applied = found({name: headers.occasional(APPLIED + name) for name in self.params})
        own = {key for group in headers for key in group.values()}
        extras = (key for key in sorted(places) if key.startswith(EXTRAS) and key not in own)
        self.extras = found({key.removeprefix(EXTRAS): key for key in extras})
        self.failed, self.reason, self.infeasible = map(places.get, _FLAGS)
        self.retracted, self.ignored, self.time, self.quality = (
            places.get(headers.occasional(key)) for key in (*_DISBELIEFS, *_FOUND)
        )

    def measured(self) -> list[int]:
        """The columns that make a row a reading."""
        return [*self.params.values(), self.value, *self.constraints.values(), *self.context.values()]


def with_extras(titles: Sequence[str], places: Mapping[str, int]) -> dict[str, int]:
    """`places`, and each other column that is titled as an extra, with that title as its key."""
    taken, found = set(places.values()), dict(places)
    for index, title in enumerate(titles):
        if index not in taken and title.lower().startswith(EXTRAS) and title[len(EXTRAS) :]:
            found.setdefault(EXTRAS + title[len(EXTRAS) :], index)
    return found


def wanted_columns(headers: Headers, space: Space, columns: Mapping[str, str]) -> list[Wanted]:
    """In the order in which they take their columns. A constraint needs one, so that a typo cannot hide a violation."""
    wanted = [Wanted("value", ["value"], True)]
    wanted += [
        Wanted(key, [key, name], not axis.fixed)
        for (name, key), axis in zip(headers.params.items(), space.axes, strict=True)
    ]
    wanted += [Wanted(key, [key, name], True) for name, key in headers.constraints.items()]
    wanted += [Wanted(key, [key, name], True) for name, key in headers.context.items()]
    occasional = map(headers.occasional, (*_DISBELIEFS, *(APPLIED + name for name in space.names)))
    wanted += [Wanted(key, [key], False) for key in (*_FLAGS, *occasional)]
    keys = [*(column.key for column in wanted), *map(headers.occasional, LAYOUT)]
    keys += [key for key in sorted(columns) if key.startswith(EXTRAS) and key not in keys]
    # A parameter named time_utc has the key params.time_utc, but its own name will do.
    renamed = {key if key in keys else headers.params.get(key, key): header for key, header in columns.items()}
    for key in sorted(renamed.keys() - set(keys)):
        raise InvalidArgument(f"columns[{shown(key)}] is not a column of this session, which has {shown(keys)}")
    given = [Wanted(key, [renamed[key]], True, given=True) for key in keys if key in renamed]
    return given + [column for column in wanted if column.key not in renamed]
