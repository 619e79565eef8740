from google.protobuf import timestamp_pb2 as _timestamp_pb2
from peaktrack.v1 import records_pb2 as _records_pb2
from peaktrack.v1 import spec_pb2 as _spec_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Moment(_message.Message):
    __slots__ = ("evaluation", "time")
    EVALUATION_FIELD_NUMBER: _ClassVar[int]
    TIME_FIELD_NUMBER: _ClassVar[int]
    evaluation: int
    time: _timestamp_pb2.Timestamp
    def __init__(self, evaluation: _Optional[int] = ..., time: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ...) -> None: ...

class Replay(_message.Message):
    __slots__ = ("session", "confirmed", "difference", "status", "best", "peaks", "changes", "events", "by_earlier_algorithm", "began_at")
    SESSION_FIELD_NUMBER: _ClassVar[int]
    CONFIRMED_FIELD_NUMBER: _ClassVar[int]
    DIFFERENCE_FIELD_NUMBER: _ClassVar[int]
    STATUS_FIELD_NUMBER: _ClassVar[int]
    BEST_FIELD_NUMBER: _ClassVar[int]
    PEAKS_FIELD_NUMBER: _ClassVar[int]
    CHANGES_FIELD_NUMBER: _ClassVar[int]
    EVENTS_FIELD_NUMBER: _ClassVar[int]
    BY_EARLIER_ALGORITHM_FIELD_NUMBER: _ClassVar[int]
    BEGAN_AT_FIELD_NUMBER: _ClassVar[int]
    session: _records_pb2.Session
    confirmed: int
    difference: str
    status: _records_pb2.Status
    best: _records_pb2.Peak
    peaks: _containers.RepeatedCompositeFieldContainer[_records_pb2.Peak]
    changes: _containers.RepeatedCompositeFieldContainer[_records_pb2.Change]
    events: _containers.RepeatedCompositeFieldContainer[_records_pb2.Event]
    by_earlier_algorithm: int
    began_at: int
    def __init__(self, session: _Optional[_Union[_records_pb2.Session, _Mapping]] = ..., confirmed: _Optional[int] = ..., difference: _Optional[str] = ..., status: _Optional[_Union[_records_pb2.Status, _Mapping]] = ..., best: _Optional[_Union[_records_pb2.Peak, _Mapping]] = ..., peaks: _Optional[_Iterable[_Union[_records_pb2.Peak, _Mapping]]] = ..., changes: _Optional[_Iterable[_Union[_records_pb2.Change, _Mapping]]] = ..., events: _Optional[_Iterable[_Union[_records_pb2.Event, _Mapping]]] = ..., by_earlier_algorithm: _Optional[int] = ..., began_at: _Optional[int] = ...) -> None: ...

class ExportSessionRequest(_message.Message):
    __slots__ = ("session", "before")
    SESSION_FIELD_NUMBER: _ClassVar[int]
    BEFORE_FIELD_NUMBER: _ClassVar[int]
    session: str
    before: Moment
    def __init__(self, session: _Optional[str] = ..., before: _Optional[_Union[Moment, _Mapping]] = ...) -> None: ...

class ExportSessionResponse(_message.Message):
    __slots__ = ("data",)
    DATA_FIELD_NUMBER: _ClassVar[int]
    data: bytes
    def __init__(self, data: _Optional[bytes] = ...) -> None: ...

class ImportSessionRequest(_message.Message):
    __slots__ = ("session", "data", "request_id")
    SESSION_FIELD_NUMBER: _ClassVar[int]
    DATA_FIELD_NUMBER: _ClassVar[int]
    REQUEST_ID_FIELD_NUMBER: _ClassVar[int]
    session: str
    data: bytes
    request_id: str
    def __init__(self, session: _Optional[str] = ..., data: _Optional[bytes] = ..., request_id: _Optional[str] = ...) -> None: ...

class ImportSessionResponse(_message.Message):
    __slots__ = ("session",)
    SESSION_FIELD_NUMBER: _ClassVar[int]
    session: _records_pb2.Session
    def __init__(self, session: _Optional[_Union[_records_pb2.Session, _Mapping]] = ...) -> None: ...

class ReplaySessionRequest(_message.Message):
    __slots__ = ("session", "until", "since")
    SESSION_FIELD_NUMBER: _ClassVar[int]
    UNTIL_FIELD_NUMBER: _ClassVar[int]
    SINCE_FIELD_NUMBER: _ClassVar[int]
    session: str
    until: Moment
    since: Moment
    def __init__(self, session: _Optional[str] = ..., until: _Optional[_Union[Moment, _Mapping]] = ..., since: _Optional[_Union[Moment, _Mapping]] = ...) -> None: ...

class ReplaySessionResponse(_message.Message):
    __slots__ = ("replay",)
    REPLAY_FIELD_NUMBER: _ClassVar[int]
    replay: Replay
    def __init__(self, replay: _Optional[_Union[Replay, _Mapping]] = ...) -> None: ...

class WatchReplayRequest(_message.Message):
    __slots__ = ("session", "until", "since")
    SESSION_FIELD_NUMBER: _ClassVar[int]
    UNTIL_FIELD_NUMBER: _ClassVar[int]
    SINCE_FIELD_NUMBER: _ClassVar[int]
    session: str
    until: Moment
    since: Moment
    def __init__(self, session: _Optional[str] = ..., until: _Optional[_Union[Moment, _Mapping]] = ..., since: _Optional[_Union[Moment, _Mapping]] = ...) -> None: ...

class WatchReplayResponse(_message.Message):
    __slots__ = ("done", "total", "replay")
    DONE_FIELD_NUMBER: _ClassVar[int]
    TOTAL_FIELD_NUMBER: _ClassVar[int]
    REPLAY_FIELD_NUMBER: _ClassVar[int]
    done: int
    total: int
    replay: Replay
    def __init__(self, done: _Optional[int] = ..., total: _Optional[int] = ..., replay: _Optional[_Union[Replay, _Mapping]] = ...) -> None: ...

class ReplayFileRequest(_message.Message):
    __slots__ = ("data", "until", "since")
    DATA_FIELD_NUMBER: _ClassVar[int]
    UNTIL_FIELD_NUMBER: _ClassVar[int]
    SINCE_FIELD_NUMBER: _ClassVar[int]
    data: bytes
    until: Moment
    since: Moment
    def __init__(self, data: _Optional[bytes] = ..., until: _Optional[_Union[Moment, _Mapping]] = ..., since: _Optional[_Union[Moment, _Mapping]] = ...) -> None: ...

class ReplayFileResponse(_message.Message):
    __slots__ = ("replay",)
    REPLAY_FIELD_NUMBER: _ClassVar[int]
    replay: Replay
    def __init__(self, replay: _Optional[_Union[Replay, _Mapping]] = ...) -> None: ...

class ForkSessionRequest(_message.Message):
    __slots__ = ("session", "name", "at", "algorithm", "options", "request_id")
    class OptionsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _spec_pb2.Value
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_spec_pb2.Value, _Mapping]] = ...) -> None: ...
    SESSION_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    AT_FIELD_NUMBER: _ClassVar[int]
    ALGORITHM_FIELD_NUMBER: _ClassVar[int]
    OPTIONS_FIELD_NUMBER: _ClassVar[int]
    REQUEST_ID_FIELD_NUMBER: _ClassVar[int]
    session: str
    name: str
    at: Moment
    algorithm: str
    options: _containers.MessageMap[str, _spec_pb2.Value]
    request_id: str
    def __init__(self, session: _Optional[str] = ..., name: _Optional[str] = ..., at: _Optional[_Union[Moment, _Mapping]] = ..., algorithm: _Optional[str] = ..., options: _Optional[_Mapping[str, _spec_pb2.Value]] = ..., request_id: _Optional[str] = ...) -> None: ...

class ForkSessionResponse(_message.Message):
    __slots__ = ("session",)
    SESSION_FIELD_NUMBER: _ClassVar[int]
    session: _records_pb2.Session
    def __init__(self, session: _Optional[_Union[_records_pb2.Session, _Mapping]] = ...) -> None: ...

class PruneSessionRequest(_message.Message):
    __slots__ = ("session", "data", "before")
    SESSION_FIELD_NUMBER: _ClassVar[int]
    DATA_FIELD_NUMBER: _ClassVar[int]
    BEFORE_FIELD_NUMBER: _ClassVar[int]
    session: str
    data: bytes
    before: Moment
    def __init__(self, session: _Optional[str] = ..., data: _Optional[bytes] = ..., before: _Optional[_Union[Moment, _Mapping]] = ...) -> None: ...

class PruneSessionResponse(_message.Message):
    __slots__ = ("session", "evaluations")
    SESSION_FIELD_NUMBER: _ClassVar[int]
    EVALUATIONS_FIELD_NUMBER: _ClassVar[int]
    session: _records_pb2.Session
    evaluations: int
    def __init__(self, session: _Optional[_Union[_records_pb2.Session, _Mapping]] = ..., evaluations: _Optional[int] = ...) -> None: ...

class ImportCsvRequest(_message.Message):
    __slots__ = ("session", "text", "decimal", "columns", "request_id", "strict", "dates", "timezone", "interval_seconds")
    class ColumnsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    SESSION_FIELD_NUMBER: _ClassVar[int]
    TEXT_FIELD_NUMBER: _ClassVar[int]
    DECIMAL_FIELD_NUMBER: _ClassVar[int]
    COLUMNS_FIELD_NUMBER: _ClassVar[int]
    REQUEST_ID_FIELD_NUMBER: _ClassVar[int]
    STRICT_FIELD_NUMBER: _ClassVar[int]
    DATES_FIELD_NUMBER: _ClassVar[int]
    TIMEZONE_FIELD_NUMBER: _ClassVar[int]
    INTERVAL_SECONDS_FIELD_NUMBER: _ClassVar[int]
    session: str
    text: str
    decimal: str
    columns: _containers.ScalarMap[str, str]
    request_id: str
    strict: bool
    dates: str
    timezone: str
    interval_seconds: float
    def __init__(self, session: _Optional[str] = ..., text: _Optional[str] = ..., decimal: _Optional[str] = ..., columns: _Optional[_Mapping[str, str]] = ..., request_id: _Optional[str] = ..., strict: bool = ..., dates: _Optional[str] = ..., timezone: _Optional[str] = ..., interval_seconds: _Optional[float] = ...) -> None: ...

class ImportCsvResponse(_message.Message):
    __slots__ = ("observations", "skipped", "notes", "first_time", "last_time", "interval_seconds")
    OBSERVATIONS_FIELD_NUMBER: _ClassVar[int]
    SKIPPED_FIELD_NUMBER: _ClassVar[int]
    NOTES_FIELD_NUMBER: _ClassVar[int]
    FIRST_TIME_FIELD_NUMBER: _ClassVar[int]
    LAST_TIME_FIELD_NUMBER: _ClassVar[int]
    INTERVAL_SECONDS_FIELD_NUMBER: _ClassVar[int]
    observations: int
    skipped: _containers.RepeatedCompositeFieldContainer[Skipped]
    notes: _containers.RepeatedScalarFieldContainer[str]
    first_time: _timestamp_pb2.Timestamp
    last_time: _timestamp_pb2.Timestamp
    interval_seconds: float
    def __init__(self, observations: _Optional[int] = ..., skipped: _Optional[_Iterable[_Union[Skipped, _Mapping]]] = ..., notes: _Optional[_Iterable[str]] = ..., first_time: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., last_time: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., interval_seconds: _Optional[float] = ...) -> None: ...

class Skipped(_message.Message):
    __slots__ = ("kind", "reason", "count", "rows", "example")
    KIND_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    COUNT_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    EXAMPLE_FIELD_NUMBER: _ClassVar[int]
    kind: str
    reason: str
    count: int
    rows: _containers.RepeatedScalarFieldContainer[int]
    example: str
    def __init__(self, kind: _Optional[str] = ..., reason: _Optional[str] = ..., count: _Optional[int] = ..., rows: _Optional[_Iterable[int]] = ..., example: _Optional[str] = ...) -> None: ...

class PreviewCsvRequest(_message.Message):
    __slots__ = ("file",)
    FILE_FIELD_NUMBER: _ClassVar[int]
    file: ImportCsvRequest
    def __init__(self, file: _Optional[_Union[ImportCsvRequest, _Mapping]] = ...) -> None: ...

class PreviewCsvResponse(_message.Message):
    __slots__ = ("result",)
    RESULT_FIELD_NUMBER: _ClassVar[int]
    result: ImportCsvResponse
    def __init__(self, result: _Optional[_Union[ImportCsvResponse, _Mapping]] = ...) -> None: ...
