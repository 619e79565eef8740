"""Which column of a file holds what, for a session."""

from collections.abc import Mapping

from peaktrack.errors import InvalidArgument, shown
from peaktrack.files.history_csv import APPLIED, EXTRAS, Headers
from peaktrack_service.archive.historian.table import Table, Wanted
from peaktrack_service.sessions.space import Space
from peaktrack_service.sessions.spec import ChoiceParameter, Spec

_FLAGS = ("failed", "reason", "infeasible")
_DISBELIEFS = ("retracted", "ignored")
# These are found by what they hold, unless the user names them.
_FOUND = ("time", "quality")


class Columns:
    """The file's table, with the place of each column by the session's name for it."""

    def __init__(self, spec: Spec, space: Space, text: str, renamed: Mapping[str, str]) -> None:
        headers = Headers.of(space.names, (constraint.name for constraint in spec.constraints), spec.context)
        self.table = Table(text, _wanted(headers, space, renamed))
        self.table.take_prefixed(EXTRAS)
        places = self.table.places

        def found(keys: Mapping[str, str]) -> dict[str, int]:
            return {name: places[key] for name, key in keys.items() if key in places}

        self.value = places["value"]
        self.params = found(headers.params)
        names = (parameter.name for parameter in spec.parameters if isinstance(parameter, ChoiceParameter))
        self.choices = {self.params[name] for name in names if name in self.params}
        self.constraints = found(dict(sorted(headers.constraints.items())))
        self.context = found(headers.context)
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


def _wanted(headers: Headers, space: Space, columns: Mapping[str, str]) -> list[Wanted]:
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
    keys = [*(column.key for column in wanted), *map(headers.occasional, _FOUND)]
    keys += [key for key in sorted(columns) if key.startswith(EXTRAS) and key not in keys]
    # A parameter named time_utc has the key params.time_utc, but its own name will do.
    renamed = {key if key in keys else headers.params.get(key, key): header for key, header in columns.items()}
    for key in sorted(renamed.keys() - set(keys)):
        raise InvalidArgument(f"columns[{shown(key)}] is not a column of this session, which has {shown(keys)}")
    given = [Wanted(key, [renamed[key]], True) for key in keys if key in renamed]
    return given + [column for column in wanted if column.key not in renamed]
