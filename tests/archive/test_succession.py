"""Sessions and programs of `kalman-probe` go on with its successor."""

import statistics
from itertools import pairwise

import pytest

from peaktrack_service import embed
from peaktrack_service.optimizers.plant_model.optimizer import PlantModel
from tests.fixtures.upgrade.plants import BOILER, BOILERS, LEAST_AIR, MAX_MOVE, run_boiler
from tests.support.old_databases import FIXTURES, restore

pytestmark = pytest.mark.long

RECORDED = 200
EXPORT = FIXTURES / "upgrade/named.jsonl.gz"


@pytest.fixture
def old(tmp_path):
    restore("upgrade", tmp_path / "old.db")
    return tmp_path / "old.db"


def optimizer(client, name):
    return client._transport.store.read(name, lambda session: session.tracker.optimizer)


def upgrades(session):
    return [event.evaluation for event in session.events() if event.name == "upgrade"]


@pytest.mark.parametrize("name", BOILERS)
def test_the_old_program_goes_on_without_upsetting_the_plant(old, name):
    with embed(old) as client:
        session = client.create_session(name, **BOILER, **BOILERS[name], exist_ok=True)
        last = list(session.history())[-1].params["air"]
        assert session.best().params["air"] == pytest.approx(last, abs=0.02)
        airs = run_boiler(session, 100, seed=3)
        assert all(abs(b - a) <= MAX_MOVE + 1e-12 for a, b in pairwise([last, *airs]))
        assert sum(air < LEAST_AIR for air in airs) <= 1
        # The start is 0.23 above the limit.
        assert statistics.mean(airs) < LEAST_AIR + 0.03
        assert (session.status().alarms, upgrades(session)) == ([], [RECORDED])
        assert isinstance(optimizer(client, name), PlantModel)


def test_its_options_still_hold(old):
    with embed(old) as client:
        options = optimizer(client, "named").options
        assert (options.max_probe, options.clearance) == (0.05, 3.5)


def test_a_replay_shows_the_record_and_confirms_what_came_after(old, tmp_path, cli):
    with embed(old) as client:
        session = client.session("named")
        for replay in (session.replay(), client.replay_file(EXPORT)):
            assert (replay.difference, replay.by_earlier_algorithm, replay.confirmed) == (None, RECORDED, 0)
            assert replay.status.evaluations == RECORDED
            assert replay.best.params in [result.params for result in session.history()]
        run_boiler(session, 20, seed=3)
        session.export(tmp_path / "both.jsonl")
        for replay in (session.replay(), client.replay_file(tmp_path / "both.jsonl")):
            assert (replay.difference, replay.by_earlier_algorithm, replay.confirmed) == (None, RECORDED, 20)
    ran = cli("replay", EXPORT)
    assert (ran.code, "200 candidates were made by an earlier algorithm" in ran.out) == (0, True)


def test_it_goes_on_alike_after_an_import_a_fork_or_a_restart(old):
    with embed(old) as client:
        imported, fork = client.import_session(EXPORT, "imported"), client.session("named").fork("f", algorithm="auto")
        expected = run_boiler(imported, 10, seed=3) + run_boiler(imported, 10, seed=4)
        assert run_boiler(fork, 10, seed=3) + run_boiler(fork, 10, seed=4) == expected
        airs = run_boiler(client.session("named"), 10, seed=3)
    with embed(old) as client:
        assert airs + run_boiler(client.session("named"), 10, seed=4) == expected
        assert upgrades(client.session("named")) == [RECORDED]


def test_a_pause_outlasts_the_succession(old):
    with embed(old) as client:
        (session := client.session("auto")).pause()
        assert len(set(run_boiler(session, 10, seed=3))) == 1


def test_the_old_name_makes_a_session_of_the_successor(embedded, cli):
    old = embedded.create_session("old", **BOILER, **BOILERS["named"])
    new = embedded.create_session("new", **BOILER, **BOILERS["named"] | {"algorithm": "plant-model"})
    assert run_boiler(old, 20, seed=1) == run_boiler(new, 20, seed=1)
    assert (old.replay().confirmed, upgrades(old)) == (20, [])
    for name, algorithm in (("old", "plant-model"), ("new", "kalman-probe")):
        embedded.create_session(name, **BOILER, **BOILERS["named"] | {"algorithm": algorithm}, exist_ok=True)
    assert "max_probe" in cli("algorithms", "kalman-probe").out
