"""From what a link reads to what a session needs: the value, constraints, context, extras and the running switch."""

from collections.abc import Collection, Mapping, Sequence
from statistics import mean
from typing import Any, NamedTuple

from peaktrack.bridges.config.axes import Axes
from peaktrack.bridges.config.expression import Expression
from peaktrack.bridges.config.terms import Terms
from peaktrack.bridges.links.base import Fault, Link, Mistake, Query
from peaktrack.bridges.links.payloads import NamedState, measurement, measurement_or_flag, name_of
from peaktrack.bridges.links.tables import within
from peaktrack.errors import shown
from peaktrack.files.toml import Table
from peaktrack.rules import described
from peaktrack.space import Choice
from peaktrack.types import Params

_GROUPS = ("constraints", "context", "extras", "baseline")


class Reading(NamedTuple):
    """What could be read. With a `fault` there is no value, but there may well be constraints."""

    value: float | None
    constraints: dict[str, float]
    extras: dict[str, float]
    fault: Fault | None = None
    running: bool = True

    @property
    def said(self) -> str:
        return "no value" if self.value is None else f"{self.value:.8g}"

    def is_valid(self, terms: Terms) -> bool:
        measured = [*self.constraints.items(), *([] if self.value is None else [("value", self.value)])]
        return all(terms.is_valid(name, number) for name, number in measured)


def averaged(samples: Sequence[Reading], terms: Terms) -> Reading:
    """The mean. A sample that failed or is not valid stands for them all, as a mean would hide it."""
    constraints = _means([sample.constraints for sample in samples])
    if bad := next((sample for sample in samples if sample.fault or not sample.is_valid(terms)), None):
        # But a limit that was broken before it is not lost.
        earlier = _means([sample.constraints for sample in samples if sample is not bad])
        broken = {name: number for name, number in earlier.items() if terms.broken({name: number})}
        return bad._replace(constraints=bad.constraints | broken, running=samples[-1].running)
    values = [sample.value for sample in samples if sample.value is not None]
    value = mean(values) if values else None
    return Reading(value, constraints, _means([sample.extras for sample in samples]), running=samples[-1].running)


def _means(rows: Sequence[Mapping[str, float]]) -> dict[str, float]:
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: mean(row[name] for row in rows if name in row) for name in names}


class Signals:
    """Each signal is read from the link, or worked out by an expression from signals that are."""

    def __init__(self, link: Link, table: Table, reads_value: bool = True) -> None:
        self._link, self._table, self._terms = link, table, Terms()
        self._value = ["value"] * reads_value
        self._given = list(link.signals())
        table.allow_only(("value", "running", *_GROUPS))
        self._expressions = {key: Expression(table, key) for key in table.content if key not in _GROUPS}
        for group in _GROUPS:
            inner = table.table(group, required=False)
            self._expressions |= {f"{group}.{name}": Expression(inner, name) for name in inner.content}
        named = dict.fromkeys((*self._given, *self._expressions))
        self._extras = [key for key in named if key.startswith("extras.")]
        self.has_baseline = any(key.startswith("baseline.") for key in named)
        self.has_running = "running" in named
        # For a link that cannot be read without writing: the context and the baseline as of its last sample.
        self._last: dict[str, Any] = {}

    def bind(self, terms: Terms) -> None:
        self._link.bind(terms.space)
        self._terms = terms

    def check(self, whole: bool = True) -> None:
        """Check that the file has a source for all that the session needs, and if `whole` for nothing else."""
        link, terms = self._link, self._terms
        for table in (link.table, self._table) if whole else ():
            within(table.table("constraints", required=False), terms.constraints, "constraint")
            within(table.table("context", required=False), terms.context, "context")
            within(table.table("baseline", required=False), terms.space, "parameter")
        needed = [*self._value, *self._keys("constraints"), *self._keys("context"), *self._baseline_keys()]
        for key in needed:
            if key not in self._given and key not in self._expressions and not link.reads_by_name:
                raise link.table.error(key, "is missing: the session needs it, from here or from [expressions]")
        if link.reads_by_name and "constraints.value" in needed and "constraints.value" not in self._expressions:
            raise link.table.error("read", "cannot tell a constraint named value from the value: rename it")
        for key, expression in self._expressions.items():
            for name in expression.names:
                if self._source(name) is None and name not in terms.space:
                    known = sorted({*(each.split(".", 1)[-1] for each in self._given), *terms.space})
                    raise expression.error(f"but {name} is no input or parameter; there are {', '.join(known)}")
            if key in self._given and key not in self._sources([key]):
                raise expression.error(f"but the plant's table has {key} too: give one of them")
        if link.reading_writes and set(self._sources(["running"] * self.has_running)) - {"running"}:
            raise self._table.error("running", "cannot be read without writing: give a program as command.running")

    def look_for_mistakes(self) -> None:
        """Read every signal once, so that a wrong address shows before the first write."""
        if self._link.has_heartbeat:
            self._link.check_heartbeat()
        if not self._link.reads_by_name:
            for found in self._link.read(Query(self._given)).values():
                if isinstance(found, Mistake):
                    raise found

    def sample(self, params: Params | None, since: float) -> Reading:
        essential = [*self._value, *self._keys("constraints")]
        switch = ["running"] * self.has_running
        context = [*self._keys("context"), *self._baseline_keys()] if self._link.reading_writes else []
        found = self._read([*essential, *switch, *self._extras, *context], essential, params, since)
        if context:
            self._last = {key: found[key] for key in context}
        faults = [each for key in (*essential, *switch) if isinstance(each := found[key], Fault)]
        fault = next((each for each in faults if isinstance(each, Mistake)), faults[0] if faults else None)
        value = found["value"] if not fault and isinstance(found.get("value"), float) else None
        constraints, extras = _numbers(found, self._keys("constraints")), self._optional(found, self._extras)
        return Reading(value, constraints, extras, fault, found.get("running") != 0)

    def context(self, params: Params | None) -> dict[str, float | str | None]:
        """The present conditions, with None for a sensor that is down."""
        known = self._present(self._keys("context"), params)
        return {name: known.get(name) for name in self._terms.context}

    def baseline(self, params: Params | None, axes: Axes) -> Params | None:
        """What the site's own control would set. None if that cannot be read or used, and then the last one holds."""
        found, log = self._present(self._baseline_keys(), params), self._link.around.log
        if not found or found.keys() != axes.named.keys():
            return None
        if outside := axes.outside(found):
            log.warn(f"going on without the baseline: {outside[0]} is {shown(found[outside[0]])}", "baseline")
        elif rule := axes.rules.broken(point := axes.nearest(found)):
            log.warn(f"going on without the baseline: it breaks the rule {shown(described(rule))}", "baseline")
        else:
            log.warn("", "baseline")
            return point
        return None

    def running(self, params: Params | None) -> bool:
        found = self._read(["running"], [], params)["running"] if self.has_running else 1
        if isinstance(found, Fault):
            raise found
        return found != 0

    def _keys(self, group: str) -> list[str]:
        return [f"{group}.{name}" for name in getattr(self._terms, group)]

    def _baseline_keys(self) -> list[str]:
        return [f"baseline.{name}" for name in self._terms.space] * self.has_baseline

    def _present(self, keys: list[str], params: Params | None) -> dict[str, Any]:
        found = self._last if self._link.reading_writes or not keys else self._read(keys, [], params)
        return self._optional(found, [key for key in keys if key in found])

    def _optional(self, found: Mapping[str, Any], keys: Collection[str]) -> dict[str, Any]:
        for key in keys:
            if isinstance(found[key], Fault):
                self._link.around.log.warn(f"going on without {key}: {found[key]}", key)
            else:
                self._link.around.log.warn("", key)
        return _numbers(found, keys)

    def _source(self, name: str) -> str | None:
        """The key of the link's that a name in an expression stands for. None if it can only be a parameter."""
        keys = (*(f"{group}.{name}" for group in ("inputs", *_GROUPS)), name)
        by_name = f"inputs.{name}" if self._link.reads_by_name and name not in self._terms.space else None
        return next((key for key in keys if key in self._given), by_name)

    def _sources(self, keys: Collection[str]) -> list[str]:
        sources: list[str | None] = []
        for key in keys:
            sources += map(self._source, self._expressions[key].names) if key in self._expressions else [key]
        return list(dict.fromkeys(filter(None, sources)))

    def _read(
        self, keys: Collection[str], fresh: Collection[str], params: Params | None, since: float = 0.0
    ) -> dict[str, Any]:
        query = Query(self._sources(keys), self._sources(fresh), since, params)
        try:
            raw = self._link.read(query)
        except Fault as fault:
            return dict.fromkeys(keys, fault)
        found: dict[str, Any] = {}
        for key in keys:
            try:
                found[key] = self._work_out(key, raw, params or {})
            except Fault as fault:
                found[key] = fault
        return found

    def _work_out(self, key: str, raw: Mapping[str, Any], params: Params) -> Any:
        def given(source: str) -> tuple[Any, str]:
            if isinstance(raw[source], Fault):
                raise raw[source]
            return raw[source], self._link.origin(source)

        group, _, own_name = key.partition(".")
        is_text = group == "context" and own_name in self._terms.text_context
        if key not in self._expressions and is_text:
            return name_of(*given(key))
        if key not in self._expressions and group == "baseline" and isinstance(self._terms.space[own_name], Choice):
            return given(key)[0]
        if key not in self._expressions:
            return (measurement if key == "value" else measurement_or_flag)(*given(key))
        expression = self._expressions[key]

        def look_up(name: str) -> float | str:
            source = self._source(name)
            found, origin = given(source) if source else (params.get(name), f"the parameter {name}")
            if name not in expression.texts:
                return measurement_or_flag(found, origin)
            if isinstance(found, NamedState):
                if unknown := sorted(expression.texts[name] - set(found.names.values())):
                    raise Mistake(f"{origin} has no state {shown(unknown[0])}, only {shown([*found.names.values()])}")
                return found.names.get(found, str(found))
            if not isinstance(found, str):
                raise Fault(f"{origin} gave {shown(found)}, which {expression.text} compares with text")
            return found

        result = expression.evaluate(look_up)
        return name_of(result, expression.text) if is_text else result


def _numbers(found: Mapping[str, float | Fault], keys: Collection[str]) -> dict[str, float]:
    return {key.split(".", 1)[1]: number for key in keys if not isinstance(number := found[key], Fault)}
