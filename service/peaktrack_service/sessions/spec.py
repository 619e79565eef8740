"""What a session is made from. These structures are stored, so a field may be added but never changed."""

from typing import Literal

from msgspec import Struct, field, structs

Value = bool | int | float | str | None
Values = list[Value]
# The measured conditions by name. None where a sensor is down.
NamedContext = dict[str, float | str | None]

DEFAULT_EXPIRY_SECONDS = 3600.0


class FloatParameter(Struct, tag="float", omit_defaults=True, forbid_unknown_fields=True):
    name: str
    low: float
    high: float
    log: bool = False
    step: float | None = None
    wrap: bool = False
    max_move: float | None = None
    ranges: list[tuple[float, float]] = field(default_factory=list)
    min_move: float | None = None
    min_hold: int | None = None


class IntParameter(Struct, tag="int", omit_defaults=True, forbid_unknown_fields=True):
    name: str
    low: int
    high: int
    log: bool = False
    step: int = 1
    wrap: bool = False
    max_move: int | None = None
    ranges: list[tuple[int, int]] = field(default_factory=list)
    min_move: int | None = None
    min_hold: int | None = None


class ChoiceParameter(Struct, tag="choice", omit_defaults=True, forbid_unknown_fields=True):
    name: str
    choices: Values
    min_hold: int | None = None


Parameter = FloatParameter | IntParameter | ChoiceParameter


class Constraint(Struct, omit_defaults=True, forbid_unknown_fields=True):
    """A measured quantity that must stay within `low` and `high`, both inclusive."""

    name: str
    low: float | None = None
    high: float | None = None
    # The share of the readings that may be outside all the same.
    share: float = 0.0

    def margin(self, measured: float) -> float:
        """How far inside the limits a measurement is. Negative when outside."""
        above = float("inf") if self.low is None else measured - self.low
        return above if self.high is None else min(above, self.high - measured)


class Rule(Struct, omit_defaults=True, forbid_unknown_fields=True):
    """A weighted sum of parameters that must stay within `low` and `high`, both inclusive."""

    weights: dict[str, float]
    low: float | None = None
    high: float | None = None


class Spec(Struct, kw_only=True, forbid_unknown_fields=True):
    """A session's definition. `resolve` fills in `seed` and the fields whose names begin with `resolved`."""

    parameters: list[Parameter]
    goal: Literal["maximize", "minimize"]
    mode: Literal["search", "live"] = "search"
    algorithm: str = "auto"
    options: dict[str, Value] = field(default_factory=dict)
    start: dict[str, Value] | None = None
    seed: int | None = None
    constraints: list[Constraint] = field(default_factory=list)
    noise: float | None = None
    expire_after: float = DEFAULT_EXPIRY_SECONDS
    # Recorded so that a later release's defaults never alter the session.
    resolved_algorithm: str = ""
    resolved_options: dict[str, Value] = field(default_factory=dict)
    # The algorithm's `state_version` at the time. Format 1 did not record it.
    resolved_version: int = 0
    context: list[str] = field(default_factory=list)
    safe: dict[str, Value] | None = None
    # The range in which a sensor can be believed, for "value", a constraint or a context.
    valid: list[Constraint] = field(default_factory=list)
    rules: list[Rule] = field(default_factory=list)
    # The share of the time spent at `start`, for an on/off trial.
    trial_share: float = 0.0
    # The names in `context` whose conditions are text.
    text_context: list[str] = field(default_factory=list)
    # The readings after a start that teach nothing.
    warm_up: int = 0
    # For each parameter that an update has added, the value that it had before. These parameters come last.
    added: dict[str, Value] = field(default_factory=dict)

    def padded(self, values: Values) -> Values:
        """A point that may be from before some parameters were added, with a value for each."""
        if len(values) >= len(self.parameters):
            return values
        return [*values, *(self.added[parameter.name] for parameter in self.parameters[len(values) :])]

    def named(self, values: Values) -> dict[str, Value]:
        """A point of any time in the session's life, by this spec's names."""
        return {each.name: value for each, value in zip(self.parameters, self.padded(values), strict=False)}


class Revision(Struct, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    """All the fields of a spec that `update` may change, as they are after one update."""

    parameters: list[Parameter]
    constraints: list[Constraint]
    safe: dict[str, Value] | None
    valid: list[Constraint]
    rules: list[Rule]
    trial_share: float
    # What the update changed, in words.
    summary: str = ""
    # Format 2 could not change these, and has None.
    context: list[str] | None = None
    text_context: list[str] | None = None
    start: dict[str, Value] | None = None
    added: dict[str, Value] | None = None
    options: dict[str, Value] | None = None
    resolved_options: dict[str, Value] | None = None
    warm_up: int | None = None

    @classmethod
    def of(cls, spec: Spec, summary: str = "") -> "Revision":
        return cls(**{name: getattr(spec, name) for name in _REVISABLE}, summary=summary)

    def applied_to(self, spec: Spec) -> Spec:
        parts = {name: getattr(self, name) for name in _REVISABLE}
        return structs.replace(
            spec, **{name: part for name, part in parts.items() if part is not None or name == "safe"}
        )


_REVISABLE = tuple(name for name in Revision.__struct_fields__ if name in Spec.__struct_fields__)
