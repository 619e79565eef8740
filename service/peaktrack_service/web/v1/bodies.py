"""The JSON of each request and answer. The OpenAPI document is made from these types.

A request's type says which keys there are. Its values are checked by the code that checks a Python caller's, so both
are told the same.
"""

from datetime import datetime
from typing import Annotated, Literal, NotRequired, Required, TypedDict

from msgspec import Meta

from peaktrack import types
from peaktrack.wire.measurements import Skipped

Value = bool | int | float | str | None
Params = Annotated[dict[str, Value], Meta(description="A value for each parameter, by name.")]
Context = Annotated[dict[str, float | str | None], Meta(description="The measured conditions. null is unknown.")]
Measured = Annotated[dict[str, float], Meta(description="The measurements of the session's constraints, by name.")]
Moment = Annotated[int | str, Meta(description="The number of an evaluation, or a time such as 2030-01-31T03:00:00Z.")]
Time = Annotated[str, Meta(description="A time with its zone, such as 2030-01-31T03:00:00Z.")]


class Parameter(TypedDict, total=False):
    """A number needs `low` and `high`, and a choice needs `choices`."""

    type: Literal["float", "int", "choice"]
    low: int | float
    high: int | float
    choices: list[Value]
    log: bool
    step: int | float
    wrap: bool
    max_move: int | float
    min_move: int | float
    min_hold: int
    ranges: list[tuple[float, float]]


class Limit(TypedDict, total=False):
    low: float
    high: float
    share: float


class Rule(TypedDict, total=False):
    weights: Required[dict[str, float]]
    low: float
    high: float


class Nothing(TypedDict):
    pass


class Noted(TypedDict, total=False):
    note: str


class _Changeable(TypedDict, total=False):
    constraints: dict[str, Limit]
    context: list[str] | dict[str, Literal["number", "text"]]
    start: Params
    safe: Params
    valid: dict[str, Limit]
    rules: list[Rule]
    options: dict[str, Value]
    trial_share: float
    warm_up: int


class _Definition(_Changeable, total=False):
    name: Required[str]
    goal: Required[Literal["maximize", "minimize"]]
    space: Required[dict[str, tuple[float, float] | Parameter]]
    mode: Literal["search", "live"]
    algorithm: str
    seed: int
    noise: float
    expire_after: float


class NewSession(_Definition, total=False):
    """The keys of a session file. `exist_ok` resumes a session of the same spec, and `update` changes it to this."""

    exist_ok: bool
    update: bool


class Session(_Definition):
    """`algorithm` and `options` are those in use. The record begins after the `pruned` evaluations."""

    created: datetime
    updated: datetime
    evaluations: int
    changes: int
    pruned: int
    pruned_until: NotRequired[datetime]
    warnings: NotRequired[list[str]]


class Update(_Changeable, Noted, total=False):
    """Only what is named changes. In `space`, [low, high] changes the bounds and keeps the rest."""

    space: dict[str, tuple[float, float] | Parameter]


class Ask(TypedDict, total=False):
    count: int
    context: Context
    baseline: Params


class Candidate(TypedDict):
    id: int
    params: Params
    purpose: str
    fingerprint: int
    reason: NotRequired[str]
    advice: NotRequired[Params]


class Candidates(TypedDict):
    candidates: list[Candidate]


class _Outcome(TypedDict, total=False):
    value: float
    failure: str
    infeasible: bool
    constraints: Measured
    context: Context
    applied: Params
    extras: dict[str, Value]


class Told(_Outcome, total=False):
    """Give `id`, and one of `value`, `failure` (the reason) and `infeasible`."""

    id: int
    fingerprint: int


class Tell(Told, total=False):
    """One result, or several in `results`, which are recorded all or none."""

    results: list[Told]


class Observation(_Outcome, total=False):
    """Give `params`, and one of `value`, `failure` (the reason) and `infeasible`."""

    params: Params


class Observe(Observation, total=False):
    """One observation, or several in `observations`, which are recorded all or none."""

    observations: list[Observation]


class Release(TypedDict):
    ids: list[int]


class Retract(Noted):
    id: int


class Amend(Noted, total=False):
    """Name the reading by `id`, or by the `time` at which the sample was drawn."""

    id: int
    time: Time
    value: float
    constraints: Measured


class Pause(Noted, total=False):
    manual: bool


class Setpoint(Noted):
    params: Params


class Best(TypedDict, total=False):
    context: Context


class Range(TypedDict, total=False):
    since: Moment
    until: Moment


class Page(TypedDict, total=False):
    page_size: int
    page_token: str


class _Stop(TypedDict, total=False):
    evaluation: int
    time: Time


class Replay(_Stop, total=False):
    since: Moment


class Fork(_Stop, total=False):
    name: Required[str]
    algorithm: str
    options: dict[str, Value]


class Table(TypedDict, total=False):
    """`text` is a whole CSV file. The rest is as for `peaktrack import`."""

    text: Required[str]
    columns: dict[str, str | int]
    decimal: Literal[".", ","]
    dates: Literal["dmy", "mdy", "ymd"]
    timezone: str
    interval: float | str
    strict: bool


class Imported(TypedDict):
    observations: int
    skipped: list[Skipped]
    notes: list[str]
    first: datetime | None
    last: datetime | None
    interval_seconds: float | None


class _Paged(TypedDict):
    next_page_token: Annotated[str, Meta(description="The page_token of the next page. Empty on the last.")]


class Sessions(_Paged):
    sessions: list[Session]


class Results(_Paged):
    results: list[types.Result]


class Changes(_Paged):
    changes: list[types.Change]


class Events(_Paged):
    events: list[types.Event]


class Peaks(TypedDict):
    peaks: list[types.Peak]


class Algorithms(TypedDict):
    algorithms: list[types.Algorithm]


class Error(TypedDict):
    """`error` is the name of the Python client's exception, and `message` its text."""

    error: str
    message: str
