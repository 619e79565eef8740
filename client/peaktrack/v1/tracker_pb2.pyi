from google.protobuf import timestamp_pb2 as _timestamp_pb2
from peaktrack.v1 import records_pb2 as _records_pb2
from peaktrack.v1 import spec_pb2 as _spec_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class CreateSessionRequest(_message.Message):
    __slots__ = ("session", "spec", "exist_ok", "request_id", "update")
    SESSION_FIELD_NUMBER: _ClassVar[int]
    SPEC_FIELD_NUMBER: _ClassVar[int]
    EXIST_OK_FIELD_NUMBER: _ClassVar[int]
    REQUEST_ID_FIELD_NUMBER: _ClassVar[int]
    UPDATE_FIELD_NUMBER: _ClassVar[int]
    session: str
    spec: _spec_pb2.Spec
    exist_ok: bool
    request_id: str
    update: bool
    def __init__(self, session: _Optional[str] = ..., spec: _Optional[_Union[_spec_pb2.Spec, _Mapping]] = ..., exist_ok: bool = ..., request_id: _Optional[str] = ..., update: bool = ...) -> None: ...

class CreateSessionResponse(_message.Message):
    __slots__ = ("session",)
    SESSION_FIELD_NUMBER: _ClassVar[int]
    session: _records_pb2.Session
    def __init__(self, session: _Optional[_Union[_records_pb2.Session, _Mapping]] = ...) -> None: ...

class GetSessionRequest(_message.Message):
    __slots__ = ("session",)
    SESSION_FIELD_NUMBER: _ClassVar[int]
    session: str
    def __init__(self, session: _Optional[str] = ...) -> None: ...

class GetSessionResponse(_message.Message):
    __slots__ = ("session",)
    SESSION_FIELD_NUMBER: _ClassVar[int]
    session: _records_pb2.Session
    def __init__(self, session: _Optional[_Union[_records_pb2.Session, _Mapping]] = ...) -> None: ...

class ListSessionsRequest(_message.Message):
    __slots__ = ("page_size", "page_token")
    PAGE_SIZE_FIELD_NUMBER: _ClassVar[int]
    PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    page_size: int
    page_token: str
    def __init__(self, page_size: _Optional[int] = ..., page_token: _Optional[str] = ...) -> None: ...

class ListSessionsResponse(_message.Message):
    __slots__ = ("sessions", "next_page_token")
    SESSIONS_FIELD_NUMBER: _ClassVar[int]
    NEXT_PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    sessions: _containers.RepeatedCompositeFieldContainer[_records_pb2.Session]
    next_page_token: str
    def __init__(self, sessions: _Optional[_Iterable[_Union[_records_pb2.Session, _Mapping]]] = ..., next_page_token: _Optional[str] = ...) -> None: ...

class Bounds(_message.Message):
    __slots__ = ("low", "high")
    LOW_FIELD_NUMBER: _ClassVar[int]
    HIGH_FIELD_NUMBER: _ClassVar[int]
    low: _spec_pb2.Value
    high: _spec_pb2.Value
    def __init__(self, low: _Optional[_Union[_spec_pb2.Value, _Mapping]] = ..., high: _Optional[_Union[_spec_pb2.Value, _Mapping]] = ...) -> None: ...

class Rules(_message.Message):
    __slots__ = ("rules",)
    RULES_FIELD_NUMBER: _ClassVar[int]
    rules: _containers.RepeatedCompositeFieldContainer[_spec_pb2.Linear]
    def __init__(self, rules: _Optional[_Iterable[_Union[_spec_pb2.Linear, _Mapping]]] = ...) -> None: ...

class UpdateSessionRequest(_message.Message):
    __slots__ = ("session", "parameters", "bounds", "constraints", "safe", "valid", "note", "request_id", "rules", "trial_share", "start", "context", "text_context", "options", "warm_up")
    class BoundsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: Bounds
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[Bounds, _Mapping]] = ...) -> None: ...
    class SafeEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _spec_pb2.Value
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_spec_pb2.Value, _Mapping]] = ...) -> None: ...
    class StartEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _spec_pb2.Value
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_spec_pb2.Value, _Mapping]] = ...) -> None: ...
    class OptionsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _spec_pb2.Value
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_spec_pb2.Value, _Mapping]] = ...) -> None: ...
    SESSION_FIELD_NUMBER: _ClassVar[int]
    PARAMETERS_FIELD_NUMBER: _ClassVar[int]
    BOUNDS_FIELD_NUMBER: _ClassVar[int]
    CONSTRAINTS_FIELD_NUMBER: _ClassVar[int]
    SAFE_FIELD_NUMBER: _ClassVar[int]
    VALID_FIELD_NUMBER: _ClassVar[int]
    NOTE_FIELD_NUMBER: _ClassVar[int]
    REQUEST_ID_FIELD_NUMBER: _ClassVar[int]
    RULES_FIELD_NUMBER: _ClassVar[int]
    TRIAL_SHARE_FIELD_NUMBER: _ClassVar[int]
    START_FIELD_NUMBER: _ClassVar[int]
    CONTEXT_FIELD_NUMBER: _ClassVar[int]
    TEXT_CONTEXT_FIELD_NUMBER: _ClassVar[int]
    OPTIONS_FIELD_NUMBER: _ClassVar[int]
    WARM_UP_FIELD_NUMBER: _ClassVar[int]
    session: str
    parameters: _containers.RepeatedCompositeFieldContainer[_spec_pb2.Parameter]
    bounds: _containers.MessageMap[str, Bounds]
    constraints: _containers.RepeatedCompositeFieldContainer[_spec_pb2.Constraint]
    safe: _containers.MessageMap[str, _spec_pb2.Value]
    valid: _containers.RepeatedCompositeFieldContainer[_spec_pb2.Constraint]
    note: str
    request_id: str
    rules: Rules
    trial_share: float
    start: _containers.MessageMap[str, _spec_pb2.Value]
    context: _containers.RepeatedScalarFieldContainer[str]
    text_context: _containers.RepeatedScalarFieldContainer[str]
    options: _containers.MessageMap[str, _spec_pb2.Value]
    warm_up: int
    def __init__(self, session: _Optional[str] = ..., parameters: _Optional[_Iterable[_Union[_spec_pb2.Parameter, _Mapping]]] = ..., bounds: _Optional[_Mapping[str, Bounds]] = ..., constraints: _Optional[_Iterable[_Union[_spec_pb2.Constraint, _Mapping]]] = ..., safe: _Optional[_Mapping[str, _spec_pb2.Value]] = ..., valid: _Optional[_Iterable[_Union[_spec_pb2.Constraint, _Mapping]]] = ..., note: _Optional[str] = ..., request_id: _Optional[str] = ..., rules: _Optional[_Union[Rules, _Mapping]] = ..., trial_share: _Optional[float] = ..., start: _Optional[_Mapping[str, _spec_pb2.Value]] = ..., context: _Optional[_Iterable[str]] = ..., text_context: _Optional[_Iterable[str]] = ..., options: _Optional[_Mapping[str, _spec_pb2.Value]] = ..., warm_up: _Optional[int] = ...) -> None: ...

class UpdateSessionResponse(_message.Message):
    __slots__ = ("session",)
    SESSION_FIELD_NUMBER: _ClassVar[int]
    session: _records_pb2.Session
    def __init__(self, session: _Optional[_Union[_records_pb2.Session, _Mapping]] = ...) -> None: ...

class DeleteSessionRequest(_message.Message):
    __slots__ = ("session", "request_id")
    SESSION_FIELD_NUMBER: _ClassVar[int]
    REQUEST_ID_FIELD_NUMBER: _ClassVar[int]
    session: str
    request_id: str
    def __init__(self, session: _Optional[str] = ..., request_id: _Optional[str] = ...) -> None: ...

class DeleteSessionResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class AskRequest(_message.Message):
    __slots__ = ("session", "count", "request_id", "context", "accepts_table", "baseline")
    class ContextEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _spec_pb2.Value
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_spec_pb2.Value, _Mapping]] = ...) -> None: ...
    class BaselineEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _spec_pb2.Value
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_spec_pb2.Value, _Mapping]] = ...) -> None: ...
    SESSION_FIELD_NUMBER: _ClassVar[int]
    COUNT_FIELD_NUMBER: _ClassVar[int]
    REQUEST_ID_FIELD_NUMBER: _ClassVar[int]
    CONTEXT_FIELD_NUMBER: _ClassVar[int]
    ACCEPTS_TABLE_FIELD_NUMBER: _ClassVar[int]
    BASELINE_FIELD_NUMBER: _ClassVar[int]
    session: str
    count: int
    request_id: str
    context: _containers.MessageMap[str, _spec_pb2.Value]
    accepts_table: bool
    baseline: _containers.MessageMap[str, _spec_pb2.Value]
    def __init__(self, session: _Optional[str] = ..., count: _Optional[int] = ..., request_id: _Optional[str] = ..., context: _Optional[_Mapping[str, _spec_pb2.Value]] = ..., accepts_table: bool = ..., baseline: _Optional[_Mapping[str, _spec_pb2.Value]] = ...) -> None: ...

class AskResponse(_message.Message):
    __slots__ = ("candidates", "table")
    CANDIDATES_FIELD_NUMBER: _ClassVar[int]
    TABLE_FIELD_NUMBER: _ClassVar[int]
    candidates: _containers.RepeatedCompositeFieldContainer[_records_pb2.Candidate]
    table: CandidateTable
    def __init__(self, candidates: _Optional[_Iterable[_Union[_records_pb2.Candidate, _Mapping]]] = ..., table: _Optional[_Union[CandidateTable, _Mapping]] = ...) -> None: ...

class CandidateTable(_message.Message):
    __slots__ = ("ids", "purposes", "fingerprints", "names", "numbers")
    IDS_FIELD_NUMBER: _ClassVar[int]
    PURPOSES_FIELD_NUMBER: _ClassVar[int]
    FINGERPRINTS_FIELD_NUMBER: _ClassVar[int]
    NAMES_FIELD_NUMBER: _ClassVar[int]
    NUMBERS_FIELD_NUMBER: _ClassVar[int]
    ids: _containers.RepeatedScalarFieldContainer[int]
    purposes: _containers.RepeatedScalarFieldContainer[str]
    fingerprints: _containers.RepeatedScalarFieldContainer[int]
    names: _containers.RepeatedScalarFieldContainer[str]
    numbers: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, ids: _Optional[_Iterable[int]] = ..., purposes: _Optional[_Iterable[str]] = ..., fingerprints: _Optional[_Iterable[int]] = ..., names: _Optional[_Iterable[str]] = ..., numbers: _Optional[_Iterable[float]] = ...) -> None: ...

class Told(_message.Message):
    __slots__ = ("candidate_id", "outcome", "fingerprint")
    CANDIDATE_ID_FIELD_NUMBER: _ClassVar[int]
    OUTCOME_FIELD_NUMBER: _ClassVar[int]
    FINGERPRINT_FIELD_NUMBER: _ClassVar[int]
    candidate_id: int
    outcome: _records_pb2.Outcome
    fingerprint: int
    def __init__(self, candidate_id: _Optional[int] = ..., outcome: _Optional[_Union[_records_pb2.Outcome, _Mapping]] = ..., fingerprint: _Optional[int] = ...) -> None: ...

class TellRequest(_message.Message):
    __slots__ = ("session", "results", "request_id")
    SESSION_FIELD_NUMBER: _ClassVar[int]
    RESULTS_FIELD_NUMBER: _ClassVar[int]
    REQUEST_ID_FIELD_NUMBER: _ClassVar[int]
    session: str
    results: _containers.RepeatedCompositeFieldContainer[Told]
    request_id: str
    def __init__(self, session: _Optional[str] = ..., results: _Optional[_Iterable[_Union[Told, _Mapping]]] = ..., request_id: _Optional[str] = ...) -> None: ...

class TellResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class TrackRequest(_message.Message):
    __slots__ = ("session", "result", "request_id", "context", "baseline")
    class ContextEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _spec_pb2.Value
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_spec_pb2.Value, _Mapping]] = ...) -> None: ...
    class BaselineEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _spec_pb2.Value
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_spec_pb2.Value, _Mapping]] = ...) -> None: ...
    SESSION_FIELD_NUMBER: _ClassVar[int]
    RESULT_FIELD_NUMBER: _ClassVar[int]
    REQUEST_ID_FIELD_NUMBER: _ClassVar[int]
    CONTEXT_FIELD_NUMBER: _ClassVar[int]
    BASELINE_FIELD_NUMBER: _ClassVar[int]
    session: str
    result: Told
    request_id: str
    context: _containers.MessageMap[str, _spec_pb2.Value]
    baseline: _containers.MessageMap[str, _spec_pb2.Value]
    def __init__(self, session: _Optional[str] = ..., result: _Optional[_Union[Told, _Mapping]] = ..., request_id: _Optional[str] = ..., context: _Optional[_Mapping[str, _spec_pb2.Value]] = ..., baseline: _Optional[_Mapping[str, _spec_pb2.Value]] = ...) -> None: ...

class TrackResponse(_message.Message):
    __slots__ = ("candidate",)
    CANDIDATE_FIELD_NUMBER: _ClassVar[int]
    candidate: _records_pb2.Candidate
    def __init__(self, candidate: _Optional[_Union[_records_pb2.Candidate, _Mapping]] = ...) -> None: ...

class AskTellRequest(_message.Message):
    __slots__ = ("ask", "tell")
    ASK_FIELD_NUMBER: _ClassVar[int]
    TELL_FIELD_NUMBER: _ClassVar[int]
    ask: AskRequest
    tell: TellRequest
    def __init__(self, ask: _Optional[_Union[AskRequest, _Mapping]] = ..., tell: _Optional[_Union[TellRequest, _Mapping]] = ...) -> None: ...

class AskTellResponse(_message.Message):
    __slots__ = ("ask", "tell")
    ASK_FIELD_NUMBER: _ClassVar[int]
    TELL_FIELD_NUMBER: _ClassVar[int]
    ask: AskResponse
    tell: TellResponse
    def __init__(self, ask: _Optional[_Union[AskResponse, _Mapping]] = ..., tell: _Optional[_Union[TellResponse, _Mapping]] = ...) -> None: ...

class Observation(_message.Message):
    __slots__ = ("params", "outcome")
    class ParamsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _spec_pb2.Value
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_spec_pb2.Value, _Mapping]] = ...) -> None: ...
    PARAMS_FIELD_NUMBER: _ClassVar[int]
    OUTCOME_FIELD_NUMBER: _ClassVar[int]
    params: _containers.MessageMap[str, _spec_pb2.Value]
    outcome: _records_pb2.Outcome
    def __init__(self, params: _Optional[_Mapping[str, _spec_pb2.Value]] = ..., outcome: _Optional[_Union[_records_pb2.Outcome, _Mapping]] = ...) -> None: ...

class ObserveRequest(_message.Message):
    __slots__ = ("session", "observations", "request_id")
    SESSION_FIELD_NUMBER: _ClassVar[int]
    OBSERVATIONS_FIELD_NUMBER: _ClassVar[int]
    REQUEST_ID_FIELD_NUMBER: _ClassVar[int]
    session: str
    observations: _containers.RepeatedCompositeFieldContainer[Observation]
    request_id: str
    def __init__(self, session: _Optional[str] = ..., observations: _Optional[_Iterable[_Union[Observation, _Mapping]]] = ..., request_id: _Optional[str] = ...) -> None: ...

class ObserveResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class ReleaseRequest(_message.Message):
    __slots__ = ("session", "candidate_ids", "request_id")
    SESSION_FIELD_NUMBER: _ClassVar[int]
    CANDIDATE_IDS_FIELD_NUMBER: _ClassVar[int]
    REQUEST_ID_FIELD_NUMBER: _ClassVar[int]
    session: str
    candidate_ids: _containers.RepeatedScalarFieldContainer[int]
    request_id: str
    def __init__(self, session: _Optional[str] = ..., candidate_ids: _Optional[_Iterable[int]] = ..., request_id: _Optional[str] = ...) -> None: ...

class ReleaseResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class RetractRequest(_message.Message):
    __slots__ = ("session", "candidate_id", "note", "request_id")
    SESSION_FIELD_NUMBER: _ClassVar[int]
    CANDIDATE_ID_FIELD_NUMBER: _ClassVar[int]
    NOTE_FIELD_NUMBER: _ClassVar[int]
    REQUEST_ID_FIELD_NUMBER: _ClassVar[int]
    session: str
    candidate_id: int
    note: str
    request_id: str
    def __init__(self, session: _Optional[str] = ..., candidate_id: _Optional[int] = ..., note: _Optional[str] = ..., request_id: _Optional[str] = ...) -> None: ...

class RetractResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class AmendRequest(_message.Message):
    __slots__ = ("session", "candidate_id", "time", "value", "constraints", "note", "request_id")
    class ConstraintsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    SESSION_FIELD_NUMBER: _ClassVar[int]
    CANDIDATE_ID_FIELD_NUMBER: _ClassVar[int]
    TIME_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    CONSTRAINTS_FIELD_NUMBER: _ClassVar[int]
    NOTE_FIELD_NUMBER: _ClassVar[int]
    REQUEST_ID_FIELD_NUMBER: _ClassVar[int]
    session: str
    candidate_id: int
    time: _timestamp_pb2.Timestamp
    value: float
    constraints: _containers.ScalarMap[str, float]
    note: str
    request_id: str
    def __init__(self, session: _Optional[str] = ..., candidate_id: _Optional[int] = ..., time: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., value: _Optional[float] = ..., constraints: _Optional[_Mapping[str, float]] = ..., note: _Optional[str] = ..., request_id: _Optional[str] = ...) -> None: ...

class AmendResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class NotifyChangeRequest(_message.Message):
    __slots__ = ("session", "note", "request_id")
    SESSION_FIELD_NUMBER: _ClassVar[int]
    NOTE_FIELD_NUMBER: _ClassVar[int]
    REQUEST_ID_FIELD_NUMBER: _ClassVar[int]
    session: str
    note: str
    request_id: str
    def __init__(self, session: _Optional[str] = ..., note: _Optional[str] = ..., request_id: _Optional[str] = ...) -> None: ...

class NotifyChangeResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class PauseRequest(_message.Message):
    __slots__ = ("session", "note", "request_id", "manual")
    SESSION_FIELD_NUMBER: _ClassVar[int]
    NOTE_FIELD_NUMBER: _ClassVar[int]
    REQUEST_ID_FIELD_NUMBER: _ClassVar[int]
    MANUAL_FIELD_NUMBER: _ClassVar[int]
    session: str
    note: str
    request_id: str
    manual: bool
    def __init__(self, session: _Optional[str] = ..., note: _Optional[str] = ..., request_id: _Optional[str] = ..., manual: bool = ...) -> None: ...

class PauseResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class ResumeRequest(_message.Message):
    __slots__ = ("session", "note", "request_id")
    SESSION_FIELD_NUMBER: _ClassVar[int]
    NOTE_FIELD_NUMBER: _ClassVar[int]
    REQUEST_ID_FIELD_NUMBER: _ClassVar[int]
    session: str
    note: str
    request_id: str
    def __init__(self, session: _Optional[str] = ..., note: _Optional[str] = ..., request_id: _Optional[str] = ...) -> None: ...

class ResumeResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class ReportSetpointRequest(_message.Message):
    __slots__ = ("session", "params", "note", "request_id")
    class ParamsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _spec_pb2.Value
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_spec_pb2.Value, _Mapping]] = ...) -> None: ...
    SESSION_FIELD_NUMBER: _ClassVar[int]
    PARAMS_FIELD_NUMBER: _ClassVar[int]
    NOTE_FIELD_NUMBER: _ClassVar[int]
    REQUEST_ID_FIELD_NUMBER: _ClassVar[int]
    session: str
    params: _containers.MessageMap[str, _spec_pb2.Value]
    note: str
    request_id: str
    def __init__(self, session: _Optional[str] = ..., params: _Optional[_Mapping[str, _spec_pb2.Value]] = ..., note: _Optional[str] = ..., request_id: _Optional[str] = ...) -> None: ...

class ReportSetpointResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class ReportOffRequest(_message.Message):
    __slots__ = ("session", "note", "request_id")
    SESSION_FIELD_NUMBER: _ClassVar[int]
    NOTE_FIELD_NUMBER: _ClassVar[int]
    REQUEST_ID_FIELD_NUMBER: _ClassVar[int]
    session: str
    note: str
    request_id: str
    def __init__(self, session: _Optional[str] = ..., note: _Optional[str] = ..., request_id: _Optional[str] = ...) -> None: ...

class ReportOffResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class ReportOnRequest(_message.Message):
    __slots__ = ("session", "note", "request_id")
    SESSION_FIELD_NUMBER: _ClassVar[int]
    NOTE_FIELD_NUMBER: _ClassVar[int]
    REQUEST_ID_FIELD_NUMBER: _ClassVar[int]
    session: str
    note: str
    request_id: str
    def __init__(self, session: _Optional[str] = ..., note: _Optional[str] = ..., request_id: _Optional[str] = ...) -> None: ...

class ReportOnResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class GetBestRequest(_message.Message):
    __slots__ = ("session", "context")
    class ContextEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _spec_pb2.Value
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_spec_pb2.Value, _Mapping]] = ...) -> None: ...
    SESSION_FIELD_NUMBER: _ClassVar[int]
    CONTEXT_FIELD_NUMBER: _ClassVar[int]
    session: str
    context: _containers.MessageMap[str, _spec_pb2.Value]
    def __init__(self, session: _Optional[str] = ..., context: _Optional[_Mapping[str, _spec_pb2.Value]] = ...) -> None: ...

class GetBestResponse(_message.Message):
    __slots__ = ("best",)
    BEST_FIELD_NUMBER: _ClassVar[int]
    best: _records_pb2.Peak
    def __init__(self, best: _Optional[_Union[_records_pb2.Peak, _Mapping]] = ...) -> None: ...

class ListPeaksRequest(_message.Message):
    __slots__ = ("session",)
    SESSION_FIELD_NUMBER: _ClassVar[int]
    session: str
    def __init__(self, session: _Optional[str] = ...) -> None: ...

class ListPeaksResponse(_message.Message):
    __slots__ = ("peaks",)
    PEAKS_FIELD_NUMBER: _ClassVar[int]
    peaks: _containers.RepeatedCompositeFieldContainer[_records_pb2.Peak]
    def __init__(self, peaks: _Optional[_Iterable[_Union[_records_pb2.Peak, _Mapping]]] = ...) -> None: ...

class GetStatusRequest(_message.Message):
    __slots__ = ("session",)
    SESSION_FIELD_NUMBER: _ClassVar[int]
    session: str
    def __init__(self, session: _Optional[str] = ...) -> None: ...

class GetStatusResponse(_message.Message):
    __slots__ = ("status",)
    STATUS_FIELD_NUMBER: _ClassVar[int]
    status: _records_pb2.Status
    def __init__(self, status: _Optional[_Union[_records_pb2.Status, _Mapping]] = ...) -> None: ...

class RangeEnd(_message.Message):
    __slots__ = ("evaluation", "time")
    EVALUATION_FIELD_NUMBER: _ClassVar[int]
    TIME_FIELD_NUMBER: _ClassVar[int]
    evaluation: int
    time: _timestamp_pb2.Timestamp
    def __init__(self, evaluation: _Optional[int] = ..., time: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ...) -> None: ...

class GetGainRequest(_message.Message):
    __slots__ = ("session", "since", "until")
    SESSION_FIELD_NUMBER: _ClassVar[int]
    SINCE_FIELD_NUMBER: _ClassVar[int]
    UNTIL_FIELD_NUMBER: _ClassVar[int]
    session: str
    since: RangeEnd
    until: RangeEnd
    def __init__(self, session: _Optional[str] = ..., since: _Optional[_Union[RangeEnd, _Mapping]] = ..., until: _Optional[_Union[RangeEnd, _Mapping]] = ...) -> None: ...

class GetGainResponse(_message.Message):
    __slots__ = ("gain", "reason")
    GAIN_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    gain: _records_pb2.Gain
    reason: str
    def __init__(self, gain: _Optional[_Union[_records_pb2.Gain, _Mapping]] = ..., reason: _Optional[str] = ...) -> None: ...

class ListHistoryRequest(_message.Message):
    __slots__ = ("session", "page_size", "page_token")
    SESSION_FIELD_NUMBER: _ClassVar[int]
    PAGE_SIZE_FIELD_NUMBER: _ClassVar[int]
    PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    session: str
    page_size: int
    page_token: str
    def __init__(self, session: _Optional[str] = ..., page_size: _Optional[int] = ..., page_token: _Optional[str] = ...) -> None: ...

class ListHistoryResponse(_message.Message):
    __slots__ = ("results", "next_page_token")
    RESULTS_FIELD_NUMBER: _ClassVar[int]
    NEXT_PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    results: _containers.RepeatedCompositeFieldContainer[_records_pb2.Result]
    next_page_token: str
    def __init__(self, results: _Optional[_Iterable[_Union[_records_pb2.Result, _Mapping]]] = ..., next_page_token: _Optional[str] = ...) -> None: ...

class ListChangesRequest(_message.Message):
    __slots__ = ("session", "page_size", "page_token")
    SESSION_FIELD_NUMBER: _ClassVar[int]
    PAGE_SIZE_FIELD_NUMBER: _ClassVar[int]
    PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    session: str
    page_size: int
    page_token: str
    def __init__(self, session: _Optional[str] = ..., page_size: _Optional[int] = ..., page_token: _Optional[str] = ...) -> None: ...

class ListChangesResponse(_message.Message):
    __slots__ = ("changes", "next_page_token")
    CHANGES_FIELD_NUMBER: _ClassVar[int]
    NEXT_PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    changes: _containers.RepeatedCompositeFieldContainer[_records_pb2.Change]
    next_page_token: str
    def __init__(self, changes: _Optional[_Iterable[_Union[_records_pb2.Change, _Mapping]]] = ..., next_page_token: _Optional[str] = ...) -> None: ...

class ListEventsRequest(_message.Message):
    __slots__ = ("session", "page_size", "page_token")
    SESSION_FIELD_NUMBER: _ClassVar[int]
    PAGE_SIZE_FIELD_NUMBER: _ClassVar[int]
    PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    session: str
    page_size: int
    page_token: str
    def __init__(self, session: _Optional[str] = ..., page_size: _Optional[int] = ..., page_token: _Optional[str] = ...) -> None: ...

class ListEventsResponse(_message.Message):
    __slots__ = ("events", "next_page_token")
    EVENTS_FIELD_NUMBER: _ClassVar[int]
    NEXT_PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    events: _containers.RepeatedCompositeFieldContainer[_records_pb2.Event]
    next_page_token: str
    def __init__(self, events: _Optional[_Iterable[_Union[_records_pb2.Event, _Mapping]]] = ..., next_page_token: _Optional[str] = ...) -> None: ...

class ListAlgorithmsRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class ListAlgorithmsResponse(_message.Message):
    __slots__ = ("algorithms",)
    ALGORITHMS_FIELD_NUMBER: _ClassVar[int]
    algorithms: _containers.RepeatedCompositeFieldContainer[_records_pb2.Algorithm]
    def __init__(self, algorithms: _Optional[_Iterable[_Union[_records_pb2.Algorithm, _Mapping]]] = ...) -> None: ...
