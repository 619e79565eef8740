from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Goal(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    GOAL_UNSPECIFIED: _ClassVar[Goal]
    GOAL_MAXIMIZE: _ClassVar[Goal]
    GOAL_MINIMIZE: _ClassVar[Goal]

class Mode(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    MODE_UNSPECIFIED: _ClassVar[Mode]
    MODE_SEARCH: _ClassVar[Mode]
    MODE_LIVE: _ClassVar[Mode]
GOAL_UNSPECIFIED: Goal
GOAL_MAXIMIZE: Goal
GOAL_MINIMIZE: Goal
MODE_UNSPECIFIED: Mode
MODE_SEARCH: Mode
MODE_LIVE: Mode

class Value(_message.Message):
    __slots__ = ("number", "integer", "text", "flag", "none")
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    INTEGER_FIELD_NUMBER: _ClassVar[int]
    TEXT_FIELD_NUMBER: _ClassVar[int]
    FLAG_FIELD_NUMBER: _ClassVar[int]
    NONE_FIELD_NUMBER: _ClassVar[int]
    number: float
    integer: int
    text: str
    flag: bool
    none: bool
    def __init__(self, number: _Optional[float] = ..., integer: _Optional[int] = ..., text: _Optional[str] = ..., flag: bool = ..., none: bool = ...) -> None: ...

class FloatDomain(_message.Message):
    __slots__ = ("low", "high", "log", "step", "wrap", "max_move", "ranges", "min_move", "min_hold")
    LOW_FIELD_NUMBER: _ClassVar[int]
    HIGH_FIELD_NUMBER: _ClassVar[int]
    LOG_FIELD_NUMBER: _ClassVar[int]
    STEP_FIELD_NUMBER: _ClassVar[int]
    WRAP_FIELD_NUMBER: _ClassVar[int]
    MAX_MOVE_FIELD_NUMBER: _ClassVar[int]
    RANGES_FIELD_NUMBER: _ClassVar[int]
    MIN_MOVE_FIELD_NUMBER: _ClassVar[int]
    MIN_HOLD_FIELD_NUMBER: _ClassVar[int]
    low: float
    high: float
    log: bool
    step: float
    wrap: bool
    max_move: float
    ranges: _containers.RepeatedCompositeFieldContainer[FloatRange]
    min_move: float
    min_hold: int
    def __init__(self, low: _Optional[float] = ..., high: _Optional[float] = ..., log: bool = ..., step: _Optional[float] = ..., wrap: bool = ..., max_move: _Optional[float] = ..., ranges: _Optional[_Iterable[_Union[FloatRange, _Mapping]]] = ..., min_move: _Optional[float] = ..., min_hold: _Optional[int] = ...) -> None: ...

class FloatRange(_message.Message):
    __slots__ = ("low", "high")
    LOW_FIELD_NUMBER: _ClassVar[int]
    HIGH_FIELD_NUMBER: _ClassVar[int]
    low: float
    high: float
    def __init__(self, low: _Optional[float] = ..., high: _Optional[float] = ...) -> None: ...

class IntDomain(_message.Message):
    __slots__ = ("low", "high", "log", "step", "wrap", "max_move", "ranges", "min_move", "min_hold")
    LOW_FIELD_NUMBER: _ClassVar[int]
    HIGH_FIELD_NUMBER: _ClassVar[int]
    LOG_FIELD_NUMBER: _ClassVar[int]
    STEP_FIELD_NUMBER: _ClassVar[int]
    WRAP_FIELD_NUMBER: _ClassVar[int]
    MAX_MOVE_FIELD_NUMBER: _ClassVar[int]
    RANGES_FIELD_NUMBER: _ClassVar[int]
    MIN_MOVE_FIELD_NUMBER: _ClassVar[int]
    MIN_HOLD_FIELD_NUMBER: _ClassVar[int]
    low: int
    high: int
    log: bool
    step: int
    wrap: bool
    max_move: int
    ranges: _containers.RepeatedCompositeFieldContainer[IntRange]
    min_move: int
    min_hold: int
    def __init__(self, low: _Optional[int] = ..., high: _Optional[int] = ..., log: bool = ..., step: _Optional[int] = ..., wrap: bool = ..., max_move: _Optional[int] = ..., ranges: _Optional[_Iterable[_Union[IntRange, _Mapping]]] = ..., min_move: _Optional[int] = ..., min_hold: _Optional[int] = ...) -> None: ...

class IntRange(_message.Message):
    __slots__ = ("low", "high")
    LOW_FIELD_NUMBER: _ClassVar[int]
    HIGH_FIELD_NUMBER: _ClassVar[int]
    low: int
    high: int
    def __init__(self, low: _Optional[int] = ..., high: _Optional[int] = ...) -> None: ...

class ChoiceDomain(_message.Message):
    __slots__ = ("choices", "min_hold")
    CHOICES_FIELD_NUMBER: _ClassVar[int]
    MIN_HOLD_FIELD_NUMBER: _ClassVar[int]
    choices: _containers.RepeatedCompositeFieldContainer[Value]
    min_hold: int
    def __init__(self, choices: _Optional[_Iterable[_Union[Value, _Mapping]]] = ..., min_hold: _Optional[int] = ...) -> None: ...

class Parameter(_message.Message):
    __slots__ = ("name", "float_domain", "int_domain", "choice_domain")
    NAME_FIELD_NUMBER: _ClassVar[int]
    FLOAT_DOMAIN_FIELD_NUMBER: _ClassVar[int]
    INT_DOMAIN_FIELD_NUMBER: _ClassVar[int]
    CHOICE_DOMAIN_FIELD_NUMBER: _ClassVar[int]
    name: str
    float_domain: FloatDomain
    int_domain: IntDomain
    choice_domain: ChoiceDomain
    def __init__(self, name: _Optional[str] = ..., float_domain: _Optional[_Union[FloatDomain, _Mapping]] = ..., int_domain: _Optional[_Union[IntDomain, _Mapping]] = ..., choice_domain: _Optional[_Union[ChoiceDomain, _Mapping]] = ...) -> None: ...

class Constraint(_message.Message):
    __slots__ = ("name", "low", "high", "share")
    NAME_FIELD_NUMBER: _ClassVar[int]
    LOW_FIELD_NUMBER: _ClassVar[int]
    HIGH_FIELD_NUMBER: _ClassVar[int]
    SHARE_FIELD_NUMBER: _ClassVar[int]
    name: str
    low: float
    high: float
    share: float
    def __init__(self, name: _Optional[str] = ..., low: _Optional[float] = ..., high: _Optional[float] = ..., share: _Optional[float] = ...) -> None: ...

class Linear(_message.Message):
    __slots__ = ("weights", "low", "high")
    class WeightsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    WEIGHTS_FIELD_NUMBER: _ClassVar[int]
    LOW_FIELD_NUMBER: _ClassVar[int]
    HIGH_FIELD_NUMBER: _ClassVar[int]
    weights: _containers.ScalarMap[str, float]
    low: float
    high: float
    def __init__(self, weights: _Optional[_Mapping[str, float]] = ..., low: _Optional[float] = ..., high: _Optional[float] = ...) -> None: ...

class Spec(_message.Message):
    __slots__ = ("parameters", "goal", "mode", "algorithm", "options", "start", "seed", "constraints", "noise", "expire_after", "context", "safe", "valid", "rules", "trial_share", "text_context", "warm_up")
    class OptionsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: Value
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[Value, _Mapping]] = ...) -> None: ...
    class StartEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: Value
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[Value, _Mapping]] = ...) -> None: ...
    class SafeEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: Value
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[Value, _Mapping]] = ...) -> None: ...
    PARAMETERS_FIELD_NUMBER: _ClassVar[int]
    GOAL_FIELD_NUMBER: _ClassVar[int]
    MODE_FIELD_NUMBER: _ClassVar[int]
    ALGORITHM_FIELD_NUMBER: _ClassVar[int]
    OPTIONS_FIELD_NUMBER: _ClassVar[int]
    START_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    CONSTRAINTS_FIELD_NUMBER: _ClassVar[int]
    NOISE_FIELD_NUMBER: _ClassVar[int]
    EXPIRE_AFTER_FIELD_NUMBER: _ClassVar[int]
    CONTEXT_FIELD_NUMBER: _ClassVar[int]
    SAFE_FIELD_NUMBER: _ClassVar[int]
    VALID_FIELD_NUMBER: _ClassVar[int]
    RULES_FIELD_NUMBER: _ClassVar[int]
    TRIAL_SHARE_FIELD_NUMBER: _ClassVar[int]
    TEXT_CONTEXT_FIELD_NUMBER: _ClassVar[int]
    WARM_UP_FIELD_NUMBER: _ClassVar[int]
    parameters: _containers.RepeatedCompositeFieldContainer[Parameter]
    goal: Goal
    mode: Mode
    algorithm: str
    options: _containers.MessageMap[str, Value]
    start: _containers.MessageMap[str, Value]
    seed: int
    constraints: _containers.RepeatedCompositeFieldContainer[Constraint]
    noise: float
    expire_after: float
    context: _containers.RepeatedScalarFieldContainer[str]
    safe: _containers.MessageMap[str, Value]
    valid: _containers.RepeatedCompositeFieldContainer[Constraint]
    rules: _containers.RepeatedCompositeFieldContainer[Linear]
    trial_share: float
    text_context: _containers.RepeatedScalarFieldContainer[str]
    warm_up: int
    def __init__(self, parameters: _Optional[_Iterable[_Union[Parameter, _Mapping]]] = ..., goal: _Optional[_Union[Goal, str]] = ..., mode: _Optional[_Union[Mode, str]] = ..., algorithm: _Optional[str] = ..., options: _Optional[_Mapping[str, Value]] = ..., start: _Optional[_Mapping[str, Value]] = ..., seed: _Optional[int] = ..., constraints: _Optional[_Iterable[_Union[Constraint, _Mapping]]] = ..., noise: _Optional[float] = ..., expire_after: _Optional[float] = ..., context: _Optional[_Iterable[str]] = ..., safe: _Optional[_Mapping[str, Value]] = ..., valid: _Optional[_Iterable[_Union[Constraint, _Mapping]]] = ..., rules: _Optional[_Iterable[_Union[Linear, _Mapping]]] = ..., trial_share: _Optional[float] = ..., text_context: _Optional[_Iterable[str]] = ..., warm_up: _Optional[int] = ...) -> None: ...
