"""The generator: hands out a session's candidates as points, and tells it their results."""

import itertools
import math
import os
import uuid
import warnings
from collections.abc import Mapping
from typing import Any, Self

from gest_api import Generator
from gest_api.vocs import VOCS

from peaktrack import errors
from peaktrack.client import Candidate, Session
from peaktrack.endpoint import Endpoint
from peaktrack.gest.problem import Problem
from peaktrack.transport.channel import Tls
from peaktrack.types import Context, Failure
from peaktrack.wire.requests import ContextSource, Observed, Told, present


class PeaktrackGenerator(Generator):  # type: ignore[misc]
    """Suggests the candidates of a peaktrack session, which follows the optimum as it moves.

    With `address` the session lives on that server, which `token` and `tls` are for. Otherwise it lives in this
    process: in the SQLite file or database `db`, or else in memory. A session called `name` is resumed if it exists.
    `context` is a function that returns the contextual variables, or a dict that you keep current. Without it they
    are as in the last result. `settings` go to `create_session`, such as `algorithm`, `seed` and `mode`.
    """

    returns_id = True

    def __init__(
        self,
        vocs: VOCS,
        address: str | None = None,
        *,
        name: str | None = None,
        db: str | os.PathLike[str] | None = None,
        token: str | None = None,
        tls: Tls = None,
        context: ContextSource = None,
        **settings: Any,
    ) -> None:
        super().__init__(vocs)
        self.vocs = vocs
        self._endpoint = Endpoint(address, db, token, tls)
        self._name = f"generator-{uuid.uuid4().hex[:12]}" if name is None else name
        self._settings = settings
        self._context = context
        self._last_context: Context = dict.fromkeys(self._problem.context)
        self._session: Session | None = None
        # libEnsemble takes an id for a row's number, so ids count from 0 whatever the session's are.
        self._suggested = 0
        self._out: dict[int, Candidate] = {}

    def _validate_vocs(self, vocs: VOCS) -> None:
        self._problem = Problem(vocs)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        # Xopt copies the generator that it is given, and there is still only one session.
        return self

    def __getstate__(self) -> dict[str, Any]:
        if self._endpoint.in_memory and self._session:
            raise TypeError("the generator's session is in memory and cannot be pickled: give it an address or a db")
        return vars(self) | {"_session": None}

    @property
    def session(self) -> Session:
        """The session, for its `notify_change`, `status` and `changes`."""
        if self._session is None:
            settings: dict[str, Any] = self._problem.spec() | {"exist_ok": True} | self._settings
            self._session = self._endpoint.client().create_session(self._name, **settings)
        return self._session

    def best(self, context: Context | None = None) -> dict[str, Any]:
        """The point to use under `context`, or now."""
        return self._problem.point(self.session.best(context).params)

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        session, context = self.session, self._last_context if self._context is None else present(self._context)
        try:
            candidates = session.ask_many(1 if num_points is None else num_points, context)
        except (errors.InvalidArgument, errors.FailedPrecondition, errors.ResourceExhausted) as error:
            raise ValueError(str(error)) from error
        new = dict(zip(itertools.count(self._suggested), candidates))
        self._suggested += len(new)
        self._out |= new
        return [self._problem.point(candidate.params) | {"_id": number} for number, candidate in new.items()]

    def ingest(self, results: list[dict[str, Any]]) -> None:
        told: dict[int, Told] = {}
        observed: list[Observed] = []
        problem, last_context = self._problem, self._last_context
        dropped: dict[int, Told] = {}
        for given in results:
            number, result = self._id_of(given), problem.bounded(given)
            if outside := problem.outside(result):
                warnings.warn(f"a result is left out, as it is outside the domain of {outside}", stacklevel=2)
                if number is not None:
                    dropped[number] = (self._out[number], Failure(f"the result is outside the domain of {outside}"))
                continue
            params = problem.params(result)
            # A candidate has one result, so the further shots of a point are observations.
            if number is None or number in told:
                observed.append((params, reading := problem.reading(result)))
            else:
                candidate = self._out[number]
                applied = {name: value for name, value in params.items() if value != candidate.params[name]}
                told[number] = (candidate, reading := problem.reading(result, applied))
            last_context = reading.context or last_context
        told = dropped | told
        try:
            if told:
                self.session.tell_many(told.values())
            if observed:
                self.session.observe_many(observed)
        except errors.InvalidArgument as error:
            raise ValueError(str(error)) from error
        for number in told:
            del self._out[number]
        self._last_context = last_context

    def finalize(self) -> None:
        """Give back the points that were not evaluated, and close the connection. A later call opens it again."""
        if self._out:
            self.session.release(self._out.values())
        if not self._endpoint.in_memory:
            self._endpoint.close()
            self._session = None

    def _id_of(self, result: Mapping[str, Any]) -> int | None:
        number = result.get("_id")
        # In a table that mixes our points with others, those have NaN.
        if number is None or (isinstance(number, float) and math.isnan(number)):
            return None
        if number not in self._out:
            raise ValueError(
                f"_id is {errors.shown(number)}, and no point of that id awaits its result: "
                "leave _id out of results that this generator did not suggest"
            )
        return int(number)
