from google.protobuf import timestamp_pb2 as _timestamp_pb2
from peaktrack.v1 import spec_pb2 as _spec_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Session(_message.Message):
    __slots__ = ("name", "spec", "resolved_algorithm", "resolved_options", "create_time", "update_time", "evaluations", "changes", "pruned", "pruned_time")
    class ResolvedOptionsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _spec_pb2.Value
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_spec_pb2.Value, _Mapping]] = ...) -> None: ...
    NAME_FIELD_NUMBER: _ClassVar[int]
    SPEC_FIELD_NUMBER: _ClassVar[int]
    RESOLVED_ALGORITHM_FIELD_NUMBER: _ClassVar[int]
    RESOLVED_OPTIONS_FIELD_NUMBER: _ClassVar[int]
    CREATE_TIME_FIELD_NUMBER: _ClassVar[int]
    UPDATE_TIME_FIELD_NUMBER: _ClassVar[int]
    EVALUATIONS_FIELD_NUMBER: _ClassVar[int]
    CHANGES_FIELD_NUMBER: _ClassVar[int]
    PRUNED_FIELD_NUMBER: _ClassVar[int]
    PRUNED_TIME_FIELD_NUMBER: _ClassVar[int]
    name: str
    spec: _spec_pb2.Spec
    resolved_algorithm: str
    resolved_options: _containers.MessageMap[str, _spec_pb2.Value]
    create_time: _timestamp_pb2.Timestamp
    update_time: _timestamp_pb2.Timestamp
    evaluations: int
    changes: int
    pruned: int
    pruned_time: _timestamp_pb2.Timestamp
    def __init__(self, name: _Optional[str] = ..., spec: _Optional[_Union[_spec_pb2.Spec, _Mapping]] = ..., resolved_algorithm: _Optional[str] = ..., resolved_options: _Optional[_Mapping[str, _spec_pb2.Value]] = ..., create_time: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., update_time: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., evaluations: _Optional[int] = ..., changes: _Optional[int] = ..., pruned: _Optional[int] = ..., pruned_time: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ...) -> None: ...

class Candidate(_message.Message):
    __slots__ = ("id", "params", "purpose", "fingerprint", "reason", "advice")
    class ParamsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _spec_pb2.Value
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_spec_pb2.Value, _Mapping]] = ...) -> None: ...
    class AdviceEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _spec_pb2.Value
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_spec_pb2.Value, _Mapping]] = ...) -> None: ...
    ID_FIELD_NUMBER: _ClassVar[int]
    PARAMS_FIELD_NUMBER: _ClassVar[int]
    PURPOSE_FIELD_NUMBER: _ClassVar[int]
    FINGERPRINT_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    ADVICE_FIELD_NUMBER: _ClassVar[int]
    id: int
    params: _containers.MessageMap[str, _spec_pb2.Value]
    purpose: str
    fingerprint: int
    reason: str
    advice: _containers.MessageMap[str, _spec_pb2.Value]
    def __init__(self, id: _Optional[int] = ..., params: _Optional[_Mapping[str, _spec_pb2.Value]] = ..., purpose: _Optional[str] = ..., fingerprint: _Optional[int] = ..., reason: _Optional[str] = ..., advice: _Optional[_Mapping[str, _spec_pb2.Value]] = ...) -> None: ...

class Outcome(_message.Message):
    __slots__ = ("value", "failure", "infeasible", "constraints", "context", "applied", "extras")
    class ConstraintsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    class ContextEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _spec_pb2.Value
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_spec_pb2.Value, _Mapping]] = ...) -> None: ...
    class AppliedEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _spec_pb2.Value
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_spec_pb2.Value, _Mapping]] = ...) -> None: ...
    class ExtrasEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _spec_pb2.Value
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_spec_pb2.Value, _Mapping]] = ...) -> None: ...
    VALUE_FIELD_NUMBER: _ClassVar[int]
    FAILURE_FIELD_NUMBER: _ClassVar[int]
    INFEASIBLE_FIELD_NUMBER: _ClassVar[int]
    CONSTRAINTS_FIELD_NUMBER: _ClassVar[int]
    CONTEXT_FIELD_NUMBER: _ClassVar[int]
    APPLIED_FIELD_NUMBER: _ClassVar[int]
    EXTRAS_FIELD_NUMBER: _ClassVar[int]
    value: float
    failure: str
    infeasible: bool
    constraints: _containers.ScalarMap[str, float]
    context: _containers.MessageMap[str, _spec_pb2.Value]
    applied: _containers.MessageMap[str, _spec_pb2.Value]
    extras: _containers.MessageMap[str, _spec_pb2.Value]
    def __init__(self, value: _Optional[float] = ..., failure: _Optional[str] = ..., infeasible: bool = ..., constraints: _Optional[_Mapping[str, float]] = ..., context: _Optional[_Mapping[str, _spec_pb2.Value]] = ..., applied: _Optional[_Mapping[str, _spec_pb2.Value]] = ..., extras: _Optional[_Mapping[str, _spec_pb2.Value]] = ...) -> None: ...

class Result(_message.Message):
    __slots__ = ("id", "params", "purpose", "outcome", "evaluation", "time", "stale", "late", "violated", "ignored", "retraction", "imported", "baseline", "advice")
    class ParamsEntry(_message.Message):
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
    class AdviceEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _spec_pb2.Value
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_spec_pb2.Value, _Mapping]] = ...) -> None: ...
    ID_FIELD_NUMBER: _ClassVar[int]
    PARAMS_FIELD_NUMBER: _ClassVar[int]
    PURPOSE_FIELD_NUMBER: _ClassVar[int]
    OUTCOME_FIELD_NUMBER: _ClassVar[int]
    EVALUATION_FIELD_NUMBER: _ClassVar[int]
    TIME_FIELD_NUMBER: _ClassVar[int]
    STALE_FIELD_NUMBER: _ClassVar[int]
    LATE_FIELD_NUMBER: _ClassVar[int]
    VIOLATED_FIELD_NUMBER: _ClassVar[int]
    IGNORED_FIELD_NUMBER: _ClassVar[int]
    RETRACTION_FIELD_NUMBER: _ClassVar[int]
    IMPORTED_FIELD_NUMBER: _ClassVar[int]
    BASELINE_FIELD_NUMBER: _ClassVar[int]
    ADVICE_FIELD_NUMBER: _ClassVar[int]
    id: int
    params: _containers.MessageMap[str, _spec_pb2.Value]
    purpose: str
    outcome: Outcome
    evaluation: int
    time: _timestamp_pb2.Timestamp
    stale: bool
    late: bool
    violated: bool
    ignored: str
    retraction: str
    imported: bool
    baseline: _containers.MessageMap[str, _spec_pb2.Value]
    advice: _containers.MessageMap[str, _spec_pb2.Value]
    def __init__(self, id: _Optional[int] = ..., params: _Optional[_Mapping[str, _spec_pb2.Value]] = ..., purpose: _Optional[str] = ..., outcome: _Optional[_Union[Outcome, _Mapping]] = ..., evaluation: _Optional[int] = ..., time: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., stale: bool = ..., late: bool = ..., violated: bool = ..., ignored: _Optional[str] = ..., retraction: _Optional[str] = ..., imported: bool = ..., baseline: _Optional[_Mapping[str, _spec_pb2.Value]] = ..., advice: _Optional[_Mapping[str, _spec_pb2.Value]] = ...) -> None: ...

class Alarm(_message.Message):
    __slots__ = ("kind", "message", "since")
    KIND_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    SINCE_FIELD_NUMBER: _ClassVar[int]
    kind: str
    message: str
    since: _timestamp_pb2.Timestamp
    def __init__(self, kind: _Optional[str] = ..., message: _Optional[str] = ..., since: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ...) -> None: ...

class Event(_message.Message):
    __slots__ = ("time", "evaluation", "kind", "name", "message", "note", "params", "by")
    class ParamsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _spec_pb2.Value
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_spec_pb2.Value, _Mapping]] = ...) -> None: ...
    TIME_FIELD_NUMBER: _ClassVar[int]
    EVALUATION_FIELD_NUMBER: _ClassVar[int]
    KIND_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    NOTE_FIELD_NUMBER: _ClassVar[int]
    PARAMS_FIELD_NUMBER: _ClassVar[int]
    BY_FIELD_NUMBER: _ClassVar[int]
    time: _timestamp_pb2.Timestamp
    evaluation: int
    kind: str
    name: str
    message: str
    note: str
    params: _containers.MessageMap[str, _spec_pb2.Value]
    by: str
    def __init__(self, time: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., evaluation: _Optional[int] = ..., kind: _Optional[str] = ..., name: _Optional[str] = ..., message: _Optional[str] = ..., note: _Optional[str] = ..., params: _Optional[_Mapping[str, _spec_pb2.Value]] = ..., by: _Optional[str] = ...) -> None: ...

class Peak(_message.Message):
    __slots__ = ("params", "value")
    class ParamsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _spec_pb2.Value
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_spec_pb2.Value, _Mapping]] = ...) -> None: ...
    PARAMS_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    params: _containers.MessageMap[str, _spec_pb2.Value]
    value: float
    def __init__(self, params: _Optional[_Mapping[str, _spec_pb2.Value]] = ..., value: _Optional[float] = ...) -> None: ...

class Change(_message.Message):
    __slots__ = ("number", "evaluation", "time", "evidence", "note")
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    EVALUATION_FIELD_NUMBER: _ClassVar[int]
    TIME_FIELD_NUMBER: _ClassVar[int]
    EVIDENCE_FIELD_NUMBER: _ClassVar[int]
    NOTE_FIELD_NUMBER: _ClassVar[int]
    number: int
    evaluation: int
    time: _timestamp_pb2.Timestamp
    evidence: Evidence
    note: str
    def __init__(self, number: _Optional[int] = ..., evaluation: _Optional[int] = ..., time: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., evidence: _Optional[_Union[Evidence, _Mapping]] = ..., note: _Optional[str] = ...) -> None: ...

class Evidence(_message.Message):
    __slots__ = ("candidate_id", "params", "before", "after", "noise", "rechecks", "test")
    class ParamsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _spec_pb2.Value
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_spec_pb2.Value, _Mapping]] = ...) -> None: ...
    CANDIDATE_ID_FIELD_NUMBER: _ClassVar[int]
    PARAMS_FIELD_NUMBER: _ClassVar[int]
    BEFORE_FIELD_NUMBER: _ClassVar[int]
    AFTER_FIELD_NUMBER: _ClassVar[int]
    NOISE_FIELD_NUMBER: _ClassVar[int]
    RECHECKS_FIELD_NUMBER: _ClassVar[int]
    TEST_FIELD_NUMBER: _ClassVar[int]
    candidate_id: int
    params: _containers.MessageMap[str, _spec_pb2.Value]
    before: float
    after: float
    noise: float
    rechecks: int
    test: str
    def __init__(self, candidate_id: _Optional[int] = ..., params: _Optional[_Mapping[str, _spec_pb2.Value]] = ..., before: _Optional[float] = ..., after: _Optional[float] = ..., noise: _Optional[float] = ..., rechecks: _Optional[int] = ..., test: _Optional[str] = ...) -> None: ...

class Swarm(_message.Message):
    __slots__ = ("label", "size", "diversity")
    LABEL_FIELD_NUMBER: _ClassVar[int]
    SIZE_FIELD_NUMBER: _ClassVar[int]
    DIVERSITY_FIELD_NUMBER: _ClassVar[int]
    label: str
    size: int
    diversity: float
    def __init__(self, label: _Optional[str] = ..., size: _Optional[int] = ..., diversity: _Optional[float] = ...) -> None: ...

class Status(_message.Message):
    __slots__ = ("evaluations", "pending", "changes", "failures", "expired", "violations", "noise", "paused", "algorithm", "swarms", "setpoint", "state", "alarms", "context", "extras", "noise_known", "baseline")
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
    EVALUATIONS_FIELD_NUMBER: _ClassVar[int]
    PENDING_FIELD_NUMBER: _ClassVar[int]
    CHANGES_FIELD_NUMBER: _ClassVar[int]
    FAILURES_FIELD_NUMBER: _ClassVar[int]
    EXPIRED_FIELD_NUMBER: _ClassVar[int]
    VIOLATIONS_FIELD_NUMBER: _ClassVar[int]
    NOISE_FIELD_NUMBER: _ClassVar[int]
    PAUSED_FIELD_NUMBER: _ClassVar[int]
    ALGORITHM_FIELD_NUMBER: _ClassVar[int]
    SWARMS_FIELD_NUMBER: _ClassVar[int]
    SETPOINT_FIELD_NUMBER: _ClassVar[int]
    STATE_FIELD_NUMBER: _ClassVar[int]
    ALARMS_FIELD_NUMBER: _ClassVar[int]
    CONTEXT_FIELD_NUMBER: _ClassVar[int]
    EXTRAS_FIELD_NUMBER: _ClassVar[int]
    NOISE_KNOWN_FIELD_NUMBER: _ClassVar[int]
    BASELINE_FIELD_NUMBER: _ClassVar[int]
    evaluations: int
    pending: int
    changes: int
    failures: int
    expired: int
    violations: int
    noise: float
    paused: bool
    algorithm: str
    swarms: _containers.RepeatedCompositeFieldContainer[Swarm]
    setpoint: Setpoint
    state: str
    alarms: _containers.RepeatedCompositeFieldContainer[Alarm]
    context: _containers.MessageMap[str, _spec_pb2.Value]
    extras: _containers.RepeatedScalarFieldContainer[str]
    noise_known: bool
    baseline: _containers.MessageMap[str, _spec_pb2.Value]
    def __init__(self, evaluations: _Optional[int] = ..., pending: _Optional[int] = ..., changes: _Optional[int] = ..., failures: _Optional[int] = ..., expired: _Optional[int] = ..., violations: _Optional[int] = ..., noise: _Optional[float] = ..., paused: bool = ..., algorithm: _Optional[str] = ..., swarms: _Optional[_Iterable[_Union[Swarm, _Mapping]]] = ..., setpoint: _Optional[_Union[Setpoint, _Mapping]] = ..., state: _Optional[str] = ..., alarms: _Optional[_Iterable[_Union[Alarm, _Mapping]]] = ..., context: _Optional[_Mapping[str, _spec_pb2.Value]] = ..., extras: _Optional[_Iterable[str]] = ..., noise_known: bool = ..., baseline: _Optional[_Mapping[str, _spec_pb2.Value]] = ...) -> None: ...

class Setpoint(_message.Message):
    __slots__ = ("params", "time", "note")
    class ParamsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _spec_pb2.Value
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_spec_pb2.Value, _Mapping]] = ...) -> None: ...
    PARAMS_FIELD_NUMBER: _ClassVar[int]
    TIME_FIELD_NUMBER: _ClassVar[int]
    NOTE_FIELD_NUMBER: _ClassVar[int]
    params: _containers.MessageMap[str, _spec_pb2.Value]
    time: _timestamp_pb2.Timestamp
    note: str
    def __init__(self, params: _Optional[_Mapping[str, _spec_pb2.Value]] = ..., time: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., note: _Optional[str] = ...) -> None: ...

class Gain(_message.Message):
    __slots__ = ("mean", "low", "high", "method", "readings", "baseline", "measured", "total", "total_low", "total_high")
    MEAN_FIELD_NUMBER: _ClassVar[int]
    LOW_FIELD_NUMBER: _ClassVar[int]
    HIGH_FIELD_NUMBER: _ClassVar[int]
    METHOD_FIELD_NUMBER: _ClassVar[int]
    READINGS_FIELD_NUMBER: _ClassVar[int]
    BASELINE_FIELD_NUMBER: _ClassVar[int]
    MEASURED_FIELD_NUMBER: _ClassVar[int]
    TOTAL_FIELD_NUMBER: _ClassVar[int]
    TOTAL_LOW_FIELD_NUMBER: _ClassVar[int]
    TOTAL_HIGH_FIELD_NUMBER: _ClassVar[int]
    mean: float
    low: float
    high: float
    method: str
    readings: int
    baseline: float
    measured: float
    total: float
    total_low: float
    total_high: float
    def __init__(self, mean: _Optional[float] = ..., low: _Optional[float] = ..., high: _Optional[float] = ..., method: _Optional[str] = ..., readings: _Optional[int] = ..., baseline: _Optional[float] = ..., measured: _Optional[float] = ..., total: _Optional[float] = ..., total_low: _Optional[float] = ..., total_high: _Optional[float] = ...) -> None: ...

class Algorithm(_message.Message):
    __slots__ = ("name", "summary", "options", "auto_for")
    NAME_FIELD_NUMBER: _ClassVar[int]
    SUMMARY_FIELD_NUMBER: _ClassVar[int]
    OPTIONS_FIELD_NUMBER: _ClassVar[int]
    AUTO_FOR_FIELD_NUMBER: _ClassVar[int]
    name: str
    summary: str
    options: _containers.RepeatedCompositeFieldContainer[Option]
    auto_for: _containers.RepeatedScalarFieldContainer[_spec_pb2.Mode]
    def __init__(self, name: _Optional[str] = ..., summary: _Optional[str] = ..., options: _Optional[_Iterable[_Union[Option, _Mapping]]] = ..., auto_for: _Optional[_Iterable[_Union[_spec_pb2.Mode, str]]] = ...) -> None: ...

class Option(_message.Message):
    __slots__ = ("name", "about", "allowed", "default_value")
    NAME_FIELD_NUMBER: _ClassVar[int]
    ABOUT_FIELD_NUMBER: _ClassVar[int]
    ALLOWED_FIELD_NUMBER: _ClassVar[int]
    DEFAULT_VALUE_FIELD_NUMBER: _ClassVar[int]
    name: str
    about: str
    allowed: str
    default_value: _spec_pb2.Value
    def __init__(self, name: _Optional[str] = ..., about: _Optional[str] = ..., allowed: _Optional[str] = ..., default_value: _Optional[_Union[_spec_pb2.Value, _Mapping]] = ...) -> None: ...
