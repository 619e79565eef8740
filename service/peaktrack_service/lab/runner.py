"""One run: one contender on one problem with one seed."""

from collections.abc import Iterator
from pathlib import Path

from msgspec import Struct, field

from peaktrack.errors import InvalidArgument
from peaktrack_service.lab import checkpoint
from peaktrack_service.lab.contenders import Contender, InSession
from peaktrack_service.lab.controllers import CONTROLLERS
from peaktrack_service.lab.peers import PEERS
from peaktrack_service.lab.problems import registry
from peaktrack_service.lab.problems.base import Point, Problem
from peaktrack_service.lab.unrecorded import Unrecorded
from peaktrack_service.optimizers import registry as algorithms
from peaktrack_service.optimizers.options import OptionError
from peaktrack_service.optimizers.wosp import WAVE_BEST
from peaktrack_service.sessions.spec import Value

# Some seconds of a swarm's work, beside which saving costs nothing.
CHECKPOINT_EVERY = 100_000


class Case(Struct, frozen=True):
    """All that decides a run's result, but for the seed."""

    problem: str
    algorithm: str = "auto"
    settings: dict[str, Value] = field(default_factory=dict)
    options: dict[str, Value] = field(default_factory=dict)
    batch: int = 1


class Run(Struct):
    """`curve` has the mean of the `traced` quantity over every `stride` evaluations."""

    seed: int
    measures: dict[str, float]
    traced: str
    stride: int
    curve: list[float]


def prepare(case: Case, seed: int, keep_journal: bool = False) -> tuple[Problem, Contender]:
    """With `keep_journal`, an algorithm of the service runs in a session that keeps its journal."""
    problem = registry.make(case.problem, seed, case.settings)
    if problem.live and case.batch > 1:
        raise InvalidArgument(f"batch is {case.batch}, but {case.problem} is live and has one candidate out: give 1")
    known = ["auto", *algorithms.names(), *algorithms.SUCCESSORS, *PEERS, *CONTROLLERS]
    if case.algorithm not in known:
        raise InvalidArgument(f"algorithm {case.algorithm!r} is unknown; {registry.suggestion(case.algorithm, known)}")
    if case.algorithm in CONTROLLERS:
        return problem, _controller(case, problem, seed)
    if case.algorithm not in PEERS:
        fast = Unrecorded(problem, seed, case.algorithm, case.options)
        if fast.applies(case.batch) and not keep_journal:
            return problem, fast
        return problem, InSession(problem, seed, case.algorithm, case.options, keep_journal=keep_journal)
    if case.options:
        raise InvalidArgument(f"{case.algorithm} is a peer and takes no options: remove {', '.join(case.options)}")
    return problem, PEERS[case.algorithm](problem, seed)


def _controller(case: Case, problem: Problem, seed: int) -> Contender:
    if not problem.live:
        raise InvalidArgument(f"{case.algorithm} runs a plant, and {case.problem} is not live: choose one like drift")
    kind = CONTROLLERS[case.algorithm]
    try:
        return kind(problem, seed, kind.options_model.parse(case.options))
    except OptionError as error:
        raise InvalidArgument(f"{case.algorithm}: {error}") from None


def play(problem: Problem, contender: Contender, batch: int = 1, done: int = 0) -> Iterator[Point]:
    """Take the problem's readings after the first `done`, and yield each point once it has been told.

    Each candidate of a batch is measured at its own tick, so a change may fall inside a batch.
    """
    while done < problem.evaluations:
        for candidate in contender.ask(min(batch, problem.evaluations - done), problem.context()):
            value = problem.measure(candidate.values)
            contender.tell(candidate, value, problem.measured_constraints)
            if candidate.purpose == WAVE_BEST:
                problem.refine(candidate.values)
            done += 1
            if problem.watch_every and done % problem.watch_every == 0:
                problem.watch(contender)
            yield candidate.values
            if problem.finished:
                return


def _play_resumably(problem: Problem, contender: Unrecorded, batch: int, path: Path) -> None:
    resumed_at = checkpoint.resume(path, problem, contender)
    # Whole batches, so that no candidate is out.
    every = max(CHECKPOINT_EVERY // batch, 1) * batch
    for done, _ in enumerate(play(problem, contender, batch, resumed_at), resumed_at + 1):
        if done % every == 0 and not problem.finished and done < problem.evaluations:
            checkpoint.save(path, done, problem, contender)


def run(case: Case, seed: int, checkpoint_path: Path | None = None) -> Run:
    """With `checkpoint_path`, a run that can be saved goes on from that file and keeps it current."""
    problem, contender = prepare(case, seed)
    if checkpoint_path and problem.progress and isinstance(contender, Unrecorded):
        _play_resumably(problem, contender, case.batch, checkpoint_path)
    else:
        for _ in play(problem, contender, case.batch):
            pass
    measures = {name: float(figure) for name, figure in problem.measures().items()}
    return Run(seed, measures, problem.traced, problem.trace.stride, [float(error) for error in problem.trace.curve])
