import copy
import math
import pickle
import runpy
import subprocess
import sys
from pathlib import Path

import optuna
import pytest
from optuna.distributions import FloatDistribution, IntDistribution

import peaktrack
from peaktrack.optuna import PeaktrackSampler
from peaktrack.optuna.space import at_share, share_of
from peaktrack_service.api.access import Tokens
from tests.support.servers import serving

optuna.logging.set_verbosity(optuna.logging.ERROR)


@pytest.fixture
def make_study():
    samplers = []

    def make(*address, direction="minimize", db=None, algorithm="auto", **settings):
        samplers.append(PeaktrackSampler(*address, db=db, algorithm=algorithm, seed=1))
        return optuna.create_study(sampler=samplers[-1], direction=direction, **settings)

    yield make
    for sampler in samplers:
        sampler.close()


def bowl(trial, centre=1.0):
    return (trial.suggest_float("x", -5, 5) - centre) ** 2 + (trial.suggest_float("y", -5, 5) + centre) ** 2


def best(study):
    return study.sampler.best_params(study)


def history(study):
    return list(study.sampler.session(study).history())


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_it_follows_a_jump_that_the_studys_own_best_misses(make_study, direction, sign):
    study = make_study(direction=direction)
    study.optimize(lambda trial: sign * bowl(trial, 2), n_trials=200)
    study.optimize(lambda trial: sign * (bowl(trial, -3) + 1), n_trials=300)
    assert best(study) == pytest.approx({"x": -3, "y": 3}, abs=0.5)
    assert study.best_params == pytest.approx({"x": 2, "y": -2}, abs=0.5)


@pytest.mark.filterwarnings("ignore:Choices for a categorical")
def test_every_kind_of_parameter_gets_the_sessions_values(make_study):
    choices = [None, "None", (1, 2), math.inf, len]

    def objective(trial):
        trial.suggest_float("fixed", 3, 3)
        return (
            math.log10(trial.suggest_float("rate", 1e-6, 1, log=True) / 1e-3) ** 2
            + abs(trial.suggest_float("stepped", 0.1, 1.0, step=0.3) - 0.7)
            + abs(trial.suggest_int("even", 0, 10, step=2) - 4)
            + abs(math.log(trial.suggest_int("width", 1, 1024, log=True) / 32))
            + 5 * (trial.suggest_categorical("any", choices) != (1, 2))
        )

    study = make_study()
    study.optimize(objective, n_trials=120)
    told = history(study)
    assert [result.value for result in told] == [trial.value for trial in study.trials]
    for result, trial in zip(told, study.trials, strict=True):
        for name in ("rate", "stepped", "even", "width"):
            assert result.params[name] == pytest.approx(trial.params[name])
    assert len({(r.params["any"], repr(t.params["any"])) for r, t in zip(told, study.trials, strict=True)}) <= 5
    assert (best(study)["any"], best(study)["fixed"], type(best(study)["even"])) == ((1, 2), 3, int)
    assert objective(optuna.trial.FixedTrial(best(study))) < study.trials[0].value


@pytest.mark.parametrize(
    "distribution",
    [
        FloatDistribution(-1, 2),
        FloatDistribution(1e-9, 1e3, log=True),
        FloatDistribution(0.1, 0.7, step=0.2),
        IntDistribution(-4, 8, step=3),
        IntDistribution(1, 50, log=True),
    ],
)
def test_a_share_covers_its_distribution(distribution):
    values = [at_share(distribution, share / 200) for share in range(201)]
    assert (values[0], values[-1]) == pytest.approx((distribution.low, distribution.high))
    assert all(distribution._contains(value) for value in values)
    assert [at_share(distribution, share_of(distribution, value)) for value in values] == pytest.approx(values)


def test_trials_without_a_usable_value_are_never_told_as_one(make_study):
    def objective(trial):
        value = bowl(trial)
        if trial.number in (0, 3):
            raise RuntimeError("no sensor")
        if trial.number == 4:
            trial.report(-100, step=0)
            raise optuna.TrialPruned
        return {5: math.nan, 6: math.inf, 7: -math.inf}.get(trial.number, value)

    study = make_study()
    study.optimize(objective, n_trials=9, catch=RuntimeError)
    kinds = ["failed" if r.failure else "infeasible" if r.infeasible else "value" for r in history(study)]
    assert kinds == ["value", "value", "failed", "infeasible", "failed", "infeasible", "failed", "value"]
    assert study.sampler.session(study).status().pending == 0


@pytest.mark.filterwarnings("ignore:Fixed parameter")
def test_an_enqueued_trial_is_told_where_it_really_ran(make_study):
    study = make_study()
    study.enqueue_trial({"x": 4.0, "y": 4.0})
    study.optimize(bowl, n_trials=3)
    for params in ({"x": 1.0, "y": -1.0}, {"x": 0.25}, {"x": 99.0, "y": 0.0}):
        study.enqueue_trial(params)
    study.optimize(bowl, n_trials=3)
    assert [(r.params, r.value) for r in history(study)] == [(t.params, t.value) for t in study.trials[:5]]
    assert study.sampler.session(study).status().pending == 0


def test_a_conditional_space_is_tracked_and_its_best_holds_only_what_applies(make_study):
    def objective(trial):
        if trial.suggest_categorical("kind", ["a", "b"]) == "a":
            return 30 + trial.suggest_float("a", -5, 5) ** 2
        return (trial.suggest_float("b", -5, 5) - 2) ** 2

    study = make_study()
    study.optimize(objective, n_trials=250)
    assert best(study) == {"kind": "b", "b": pytest.approx(2, abs=0.5)}


def test_a_range_that_differs_in_every_trial_needs_one_more_session(make_study, server):
    def objective(trial):
        x = trial.suggest_float("x", 1, 5)
        return (x - 4) ** 2 + (trial.suggest_float("y", 0, x) - 1) ** 2

    study = make_study(server.address)
    study.optimize(objective, n_trials=200)
    assert all(0 <= trial.params["y"] <= trial.params["x"] for trial in study.trials)
    assert best(study) == pytest.approx({"x": 4, "y": 1}, abs=0.5)
    with peaktrack.connect(server.address) as client:
        assert len(list(client.sessions())) == 2


def test_threads_tell_each_trial_once(make_study):
    study = make_study()
    study.optimize(bowl, n_trials=150, n_jobs=4)
    assert sorted((r.params["x"], r.value) for r in history(study)) == sorted(
        (t.params["x"], t.value) for t in study.trials
    )
    assert study.sampler.session(study).status().pending == 0


@pytest.mark.parametrize("kept", ["server", "file", "memory"])
def test_a_stored_study_resumes(make_study, request, tmp_path, kept):
    address = [request.getfixturevalue("server").address] if kept == "server" else []
    settings = {"storage": optuna.storages.InMemoryStorage(), "study_name": "a/b", "load_if_exists": True}
    settings["db"] = tmp_path / "peaktrack.db" if kept == "file" else None
    first = make_study(*address, **settings)
    first.optimize(bowl, n_trials=120)
    first.sampler.close()
    second = make_study(*address, **settings)
    assert best(second) == pytest.approx({"x": 1, "y": -1}, abs=0.5)
    second.optimize(bowl, n_trials=5)
    assert len(history(second)) == (105 if kept == "memory" else 125)


def test_a_pickled_study_goes_on(make_study):
    study = make_study()
    study.optimize(bowl, n_trials=5)
    loaded = pickle.loads(pickle.dumps(study))
    loaded.optimize(bowl, n_trials=5)
    assert len(history(loaded)) == 10
    loaded.sampler.close()


def test_a_pickle_holds_no_secret_and_a_copy_keeps_it(tmp_path, monkeypatch):
    token = "a-token-that-is-long-enough"
    for url in ("postgresql://ann:hunter2@localhost/db", "postgresql:///db?password=hunter2&port=5"):
        assert b"hunter2" not in pickle.dumps(PeaktrackSampler(db=url))
    with serving(tmp_path / "db", tokens=Tokens([token])) as server:
        study = optuna.create_study(sampler=PeaktrackSampler(server.address, token=token))
        study.optimize(bowl, n_trials=3)
        pickled = pickle.dumps(study)
        assert token.encode() not in pickled
        assert len(history(copy.deepcopy(study))) == 3
        with pytest.raises(peaktrack.Unauthenticated):
            history(pickle.loads(pickled))
        monkeypatch.setenv("PEAKTRACK_TOKEN", token)
        assert len(history(pickle.loads(pickled))) == 3


@pytest.mark.parametrize("first_constrained", [0, 10])
def test_the_best_meets_the_trials_constraints(make_study, first_constrained):
    def objective(trial):
        x = trial.suggest_float("x", 0, 10)
        if trial.number >= first_constrained or x > 4:
            trial.set_constraint("cap", x - 4)
        if trial.number >= first_constrained:
            trial.set_constraint("unbounded", math.inf if x > 9 else -math.inf)
        return x

    study = make_study(direction="maximize")
    study.optimize(objective, n_trials=120)
    assert 3.7 < best(study)["x"] <= 4


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_a_second_study_of_the_same_name_is_followed_by_itself(make_study, direction, sign):
    first = make_study(direction="maximize", study_name="same")
    first.optimize(lambda trial: trial.suggest_float("x", 0, 10), n_trials=40)
    second = optuna.create_study(sampler=first.sampler, direction=direction, study_name="same")
    second.optimize(lambda trial: sign * trial.suggest_float("x", 0, 10), n_trials=50)
    assert best(second)["x"] < 2 < 8 < best(first)["x"]
    assert (len(history(first)), len(history(second))) == (40, 50)


def known_trial(x):
    ranges = dict.fromkeys("xy", FloatDistribution(-5, 5))
    return optuna.trial.create_trial(params={"x": x, "y": -1.0}, distributions=ranges, value=(x - 1) ** 2)


def test_an_added_trial_is_observed(make_study):
    study = make_study()
    study.optimize(bowl, n_trials=3)
    study.add_trial(known_trial(2.0))
    study.optimize(bowl, n_trials=2)
    study.add_trial(known_trial(1.0))
    assert [r.value for r in history(study)] == [t.value for t in study.trials]


def test_samplers_that_share_a_session_tell_each_trial_once(make_study, server):
    settings = {"storage": optuna.storages.InMemoryStorage(), "study_name": "shared", "load_if_exists": True}
    one, other = make_study(server.address, **settings), make_study(server.address, **settings)
    for x in (2.0, 3.0):
        one.optimize(bowl, n_trials=2)
        other.optimize(bowl, n_trials=2)
        other.add_trial(known_trial(x))
    assert [r.value for r in history(make_study(server.address, **settings))] == [t.value for t in one.trials]


def test_it_works_under_hyperband(make_study):
    def objective(trial):
        trial.report(value := bowl(trial), step=1)
        if trial.should_prune():
            raise optuna.TrialPruned
        return value

    study = make_study(pruner=optuna.pruners.HyperbandPruner(max_resource=9))
    study.optimize(objective, n_trials=30)
    assert len(history(study)) == 30


def test_the_studys_history_is_read_once(make_study, monkeypatch):
    study, reads = make_study(), []
    get_all = study._storage.get_all_trials

    def counted(study_id, deepcopy=True, states=None):
        reads.append(states)
        return get_all(study_id, deepcopy, states)

    monkeypatch.setattr(study._storage, "get_all_trials", counted)
    study.optimize(bowl, n_trials=30)
    # Optuna itself looks for enqueued trials.
    assert sum(states != (optuna.trial.TrialState.WAITING,) for states in reads) == 1


def test_what_cannot_work_is_refused(make_study):
    with pytest.raises(ValueError, match="2 objectives"):
        make_study(direction=None, directions=["minimize", "maximize"]).optimize(lambda t: (bowl(t), 0), n_trials=1)
    with pytest.raises(peaktrack.FailedPrecondition, match="no complete trial"):
        best(make_study())
    with pytest.raises(peaktrack.InvalidArgument, match="mqso"):
        make_study(algorithm="mqsoo").optimize(bowl, n_trials=2)
    with pytest.raises(peaktrack.InvalidArgument, match="address and db"):
        PeaktrackSampler("localhost:1", db="x.db")


def test_without_optuna_the_import_names_the_extra():
    code = "import sys; sys.modules['optuna'] = None; import peaktrack.optuna"
    assert (
        'pip install ".[optuna]"' in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    )


def test_the_example_tracks(capsys):
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "optuna_sampler.py"))
    assert tuple(example["now"].values()) == pytest.approx(example["OPTIMA"][-1], abs=0.5)
    assert len(capsys.readouterr().out.splitlines()) == 3
    example["study"].sampler.close()


@pytest.mark.parametrize("seed", [None, 1])
def test_copies_of_a_sampler_draw_their_own_trials(seed):
    pickled, drawn = pickle.dumps(PeaktrackSampler(seed=seed)), set()
    for _ in range(3):
        study = optuna.create_study(sampler=pickle.loads(pickled))
        if seed:
            study.sampler.reseed_rng()
        study.optimize(lambda trial: trial.suggest_float("x", 0, 1), n_trials=2)
        drawn |= {trial.params["x"] for trial in study.trials}
        study.sampler.close()
    assert len(drawn) == 6
