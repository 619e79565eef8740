"""The sampler: which session a study uses, and what it is told of each trial."""

import hashlib
import itertools
import os
import random
import threading
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from peaktrack.errors import FailedPrecondition, how_to_install

try:
    from optuna.distributions import BaseDistribution
    from optuna.samplers import BaseSampler
    from optuna.study import Study
    from optuna.trial import FrozenTrial, TrialState
except ImportError as error:
    raise ImportError(f"the sampler needs Optuna: {how_to_install('optuna')}") from error

from peaktrack.client import Candidate, Session
from peaktrack.endpoint import Endpoint
from peaktrack.optuna import trials
from peaktrack.optuna.space import Parameter, at_share, widened
from peaktrack.space import Limit
from peaktrack.transport.channel import Tls
from peaktrack.types import Params, Reading

__all__ = ["PeaktrackSampler"]

# A new session starts from this many of the latest trials. Older ones are of an objective that has since moved.
_RECENT_TRIALS = 100
_STUDY_NAME_LENGTH = 200


class _Finished(NamedTuple):
    trial: FrozenTrial
    reading: Reading


@dataclass
class _Asked:
    """A running trial's candidate, and the parameters that it has taken from it."""

    session: Session
    space: dict[str, Parameter]
    candidate: Candidate
    taken: set[str] = field(default_factory=set)


@dataclass
class _Followed:
    """One study, with every parameter and constraint that a complete trial has had.

    `unheard` are trials that were added to the study, and that its session is yet to observe.
    """

    serial: int
    space: dict[str, Parameter] = field(default_factory=dict)
    constraints: frozenset[str] = frozenset()
    session: Session | None = None
    recent: deque[_Finished] = field(default_factory=lambda: deque(maxlen=_RECENT_TRIALS))
    unheard: deque[_Finished] = field(default_factory=lambda: deque(maxlen=_RECENT_TRIALS))
    running: dict[int, _Asked] = field(default_factory=dict)
    trials_seen: int = 0

    def add(self, trial: FrozenTrial, reading: Reading) -> list[_Finished]:
        """Make room for a complete trial. Return it, if a session can start from it."""
        space = widened(self.space, trial.distributions)
        constraints = self.constraints.union(trials.constraints_of(trial))
        if space is not self.space or constraints != self.constraints:
            self.space, self.constraints, self.session = space, constraints, None
        usable = [_Finished(trial, reading)] if isinstance(reading.value, float) and trials.in_range(trial) else []
        self.recent += usable
        return usable

    def observe(self, session: Session, finished: deque[_Finished]) -> None:
        if finished:
            session.observe_many((trials.point(self.space, trial), reading) for trial, reading in finished)
        self.unheard.clear()


class PeaktrackSampler(BaseSampler):
    """Draws each trial from a peaktrack session, and tells it the result.

    With `address` the session lives on that server, which `token` and `tls` are for. Otherwise it lives in this
    process: in the SQLite file or database `db`, or else in memory. `algorithm`, `options` and `seed` are those of
    `create_session`. Use `best_params` in place of the study's, which is the luckiest trial ever.
    """

    def __init__(
        self,
        address: str | None = None,
        *,
        db: str | os.PathLike[str] | None = None,
        token: str | None = None,
        tls: Tls = None,
        algorithm: str = "auto",
        options: Mapping[str, Any] | None = None,
        seed: int | None = None,
    ) -> None:
        self._endpoint = Endpoint(address, db, token, tls)
        self._settings: dict[str, Any] = {"algorithm": algorithm, "options": dict(options or {}), "seed": seed}
        self._random = random.Random(seed)
        self._begin()

    def _begin(self) -> None:
        self._lock = threading.RLock()
        # Studies in different storages may have the same name.
        self._studies: WeakKeyDictionary[Study, _Followed] = WeakKeyDictionary()
        self._serials = itertools.count()

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in ("_lock", "_studies", "_serials")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_endpoint" not in state:  # Pickled by the first release.
            self._endpoint = Endpoint(*(state.pop(key) for key in ("_address", "_db", "_token", "_tls")))
        vars(self).update(state)
        self._begin()
        if self._settings["seed"] is None:
            self.reseed_rng()

    def reseed_rng(self) -> None:
        """Make this copy draw other trials than its twins."""
        with self._lock:
            self._random.seed()
            # A stored session is shared, and is found by its seed. One in memory is this copy's own.
            if self._endpoint.in_memory and self._settings["seed"] is not None:
                self._settings = self._settings | {"seed": self._random.getrandbits(63)}

    def close(self) -> None:
        """Close the connection or the database. A later trial opens it again."""
        with self._lock:
            self._endpoint.close()
            self._studies.clear()

    def session(self, study: Study) -> Session:
        """The study's present session, for its `notify_change`, `status` and `changes`."""
        with self._lock:
            followed = self._catch_up(study)
            if not followed.space:
                raise FailedPrecondition(f"study {study.study_name} has no complete trial with a parameter: run one")
            return self._session(study, followed)

    def best_params(self, study: Study) -> Params:
        """The parameters to use now."""
        with self._lock:
            best, followed = self.session(study).best().params, self._follow(study)
            space, recent = followed.space, [finished.trial for finished in followed.recent]

        def remoteness(trial: FrozenTrial) -> tuple[int, float]:
            point = trials.point(space, trial, best)
            distances = [parameter.distance(point[name], best[name]) for name, parameter in space.items()]
            return distances.count(1.0), sum(distances)

        # The nearest trial shows which parameters apply there, and in which ranges.
        asked = min(recent, key=remoteness).distributions if recent else {n: p.distribution for n, p in space.items()}
        return {
            name: at_share(given, 0.0) if given.single() else space[name].to_optuna(best[name], given)
            for name, given in asked.items()
        }

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        with self._lock:
            self._catch_up(study)
            if not self._endpoint.in_memory:
                trials.mark(study, trial)

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        # A candidate is handed out a parameter at a time, as only then is the parameter's range known.
        return {}

    def sample_relative(self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]) -> Params:
        return {}

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        with self._lock:
            followed = self._follow(study)
            asked, space = followed.running.get(trial.number), followed.space
            if param_name not in (asked.space if asked else space):
                return at_share(param_distribution, self._random.random())
            session = asked.session if asked else self._session(study, followed)
        if asked is None:
            asked = followed.running[trial.number] = _Asked(session, space, session.ask())
        asked.taken.add(param_name)
        return asked.space[param_name].to_optuna(asked.candidate.params[param_name], param_distribution)

    def after_trial(self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None) -> None:
        reading = trials.reading(study, trial, state, values)
        with self._lock:
            followed = self._follow(study)
            asked, before = followed.running.pop(trial.number, None), followed.session
            if state == TrialState.COMPLETE and values:
                followed.add(trial, reading)
            # A session that is yet to be opened hears of this trial among the recent ones.
            session, space = followed.session, followed.space
        own = asked is not None and _is_candidate(trial, asked)
        if asked and own:
            # A constraint that is new to the candidate's session goes to the next one.
            known = reading.constraints is None or reading.constraints.keys() <= asked.session.info.constraints.keys()
            asked.session.tell(asked.candidate, reading if known else reading.value)
        elif asked:
            asked.session.release([asked.candidate])
        told = asked is not None and own and asked.session is before
        if session and not told and state == TrialState.COMPLETE and trials.in_range(trial):
            session.observe(trials.point(space, trial), reading)

    def _follow(self, study: Study) -> _Followed:
        return self._studies.get(_whole(study)) or self._catch_up(study)

    def _catch_up(self, study: Study) -> _Followed:
        """Read the trials that are new since the last time."""
        study = _whole(study)
        if len(study.directions) > 1:
            raise ValueError(
                f"the study has {len(study.directions)} objectives, and PeaktrackSampler follows one: "
                "combine them into one value"
            )
        followed = self._studies.get(study)
        if followed is None:
            followed = self._studies[study] = _Followed(next(self._serials))
            new = study.get_trials(deepcopy=False)
            # The first release left no marks, and told every trial.
            tells_added = any(trials.is_marked(study, trial) for trial in new)
        else:
            new, tells_added = list(trials.numbered_from(study, followed.trials_seen)), True
        for trial in new:
            followed.trials_seen = trial.number + 1
            if trial.state == TrialState.COMPLETE:
                usable = followed.add(trial, trials.reading(study, trial, trial.state, trial.values))
                followed.unheard += usable if tells_added else []
            if not self._endpoint.in_memory and trials.is_marked(study, trial):
                # Another process shares the session, and tells it this trial and those that were added before.
                followed.unheard.clear()
        return followed

    def _session(self, study: Study, followed: _Followed) -> Session:
        if followed.session is None:
            session = self._open(study, followed)
            followed.observe(session, followed.unheard if session.info.evaluations else followed.recent)
            followed.session = session
        followed.observe(followed.session, followed.unheard)
        return followed.session

    def _open(self, study: Study, followed: _Followed) -> Session:
        space = {name: parameter.dimension() for name, parameter in followed.space.items()}
        goal: Any = study.direction.name.lower()
        constraints = {name: Limit(high=0.0) for name in sorted(followed.constraints)}
        # The name follows from the spec, so every process of a study, and every later run, finds the same session.
        settings = self._settings | {"options": sorted(self._settings["options"].items())}
        spec = (study.study_name, goal, space, settings, *constraints)
        digest = hashlib.sha256(ascii(spec).encode()).hexdigest()[:8]
        name = "".join(filter(str.isprintable, study.study_name))[:_STUDY_NAME_LENGTH]
        name += f"-{digest}-{followed.serial}" if self._endpoint.in_memory else f"-{digest}"
        return self._endpoint.client().create_session(
            name, space, goal=goal, constraints=constraints, exist_ok=True, **self._settings
        )


def _whole(study: Study) -> Study:
    """Hyperband passes a view that hides most of the study."""
    return getattr(study, "_study", study)


def _is_candidate(trial: FrozenTrial, asked: _Asked) -> bool:
    """Whether the trial ran at its candidate, with none of it fixed by the user."""
    return all(n in asked.taken or n not in asked.space or d.single() for n, d in trial.distributions.items())
