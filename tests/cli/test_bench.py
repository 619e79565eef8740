import csv
import json
import statistics
import sys

import pytest
from matplotlib.image import imread
from typer.testing import CliRunner

from peaktrack.errors import Error
from peaktrack_service.cli.bench import app
from peaktrack_service.lab import detection_rows

SHORT = "--set period=100 --set changes=3 --runs 3 --jobs 1"


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "path", sys.path.copy())


def bench(line):
    result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def rows_of(line):
    return json.loads(bench(f"{line} --json").stdout)


def test_table_json_and_csv_agree():
    line = f"run mpb mqso:swarms=2,cloud=shell random {SHORT}"
    rows = rows_of(line)
    assert [(row["algorithm"], row["measure"]) for row in rows] == [
        (algorithm, measure)
        for algorithm in ("mqso", "random")
        for measure in ("offline_error", "error_before_change", "ratio_before_change")
    ]
    assert rows[0]["options"] == {"swarms": 2, "cloud": "shell"}
    for row in rows:
        assert list(row["by_seed"]) == ["0", "1", "2"]
        assert row["standard_error"] == pytest.approx(statistics.stdev(row["by_seed"].values()) / 3**0.5)
    records = csv.DictReader(bench(f"{line} --csv").stdout.splitlines())
    assert [float(record["mean"]) for record in records] == [row["mean"] for row in rows]
    shown = next(text for text in bench(line).stdout.splitlines() if text.startswith("random")).split()
    assert float(shown[1]) == pytest.approx(rows[3]["mean"], abs=0.5)


def test_settings_options_batch_and_seed_each_reach_the_run():
    ends = ("mqso", "mqso:swarms=2", "mqso --batch 16", "mqso --set peaks=3", "mqso --first-seed 9")
    assert len({rows_of(f"run mpb {end} {SHORT}")[0]["mean"] for end in ends}) == len(ends)


def test_reuse_is_announced_and_can_be_declined():
    line = f"run mpb hold {SHORT}"
    assert not bench(line).stderr
    assert "3 of 4 runs come from" in bench(f"{line} --runs 4").stderr
    assert not bench(f"{line} --fresh").stderr


def test_an_experiment_shows_the_published_figure_and_owns_up_to_other_settings():
    shown = bench(f"experiment mqso {SHORT}").stdout
    assert "1.75 ± 0.06" in shown
    assert "Not the paper's settings: period=100 changes=3" in shown
    assert [row["published"] for row in rows_of(f"experiment mqso {SHORT}")] == ["1.75 ± 0.06", "2.26 ± 0.03"]


def test_a_controller_is_tuned_and_what_it_was_tuned_to_can_be_given_back():
    short = "--set evaluations=100 --runs 2 --jobs 1"
    tuning = bench(f"run drift-lagged perturb-and-observe {short} --json")
    (tuned,) = json.loads(tuning.stdout)
    assert set(tuned["options"]) == {"stride", "dwell"}
    again = bench(f"run drift-lagged {tuning.stderr.removeprefix('tuned to ')} {short} --fresh --json")
    assert json.loads(again.stdout)[0]["by_seed"] == tuned["by_seed"]
    assert not again.stderr


def test_live_cost_has_a_row_for_each_size_and_age():
    rows = rows_of("live-cost --size 2+1 --size 3 --age 30 --age 10")
    sizes = [(row["parameters"], row["conditions"], row["age"]) for row in rows]
    assert sizes == [(2, 1, 10), (2, 1, 30), (3, 0, 10), (3, 0, 30)]
    assert all(0 < row["median_ms"] <= row["slowest_ms"] and row["state_kb"] > 0 for row in rows)


def test_listings():
    assert {"mpb", "gmpb", "drift", "solar"} <= {row["problem"] for row in rows_of("problems")}
    assert {row["setting"]: row["default"] for row in rows_of("problems mpb-fast")}["period"] == 500
    assert "wosp-timetable" in bench("experiment").stdout


def test_detection_prints_its_rows(monkeypatch):
    monkeypatch.setattr(detection_rows, "detection_rows", lambda name, runs: [detection_rows.Row(name, "runs", runs)])
    assert rows_of("detection --algorithm mqso --runs 2") == [{"case": "mqso", "measure": "runs", "value": 2}]


def test_a_users_problem_takes_settings_and_its_text_stays_text(tmp_path):
    (tmp_path / "bench_plant.py").write_text(
        "from peaktrack_service.lab import Custom\n"
        "class Plant(Custom):\n"
        "    def measures(self):\n"
        "        return {'=[b]cost': super().measures()['final_value']}\n"
        "def make(seed, level=0):\n"
        "    return Plant(seed, space={'x': (0, 1)}, goal='maximize', value=lambda p, epoch: level, evaluations=5)\n"
    )
    line = "run bench_plant:make random --set level=-4 --runs 1"
    (record,) = csv.DictReader(bench(f"{line} --csv").stdout.splitlines())
    assert (record["measure"], record["mean"], record["standard_error"]) == ("'=[b]cost", "-4.0", "")
    assert "=[b]cost" in bench(line).stdout
    with pytest.raises(Error, match="unexpected keyword argument 'levle'"):
        bench("run bench_plant:make random --set levle=1")


def test_plots(tmp_path):
    bench(f"run mpb mqso random {SHORT} --plot error.svg")
    assert all(text in (tmp_path / "error.svg").read_text() for text in ("mqso", "random", "evaluations"))
    bench("swarms mpb mqso --set period=300 --frames 1")
    pixels = imread(tmp_path / "swarms.png")[..., :3]
    # The landscape is grey, so whatever has colour is a swarm or the best point.
    assert (pixels.std(axis=2) > 0.1).sum() > 1000


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run mbp", "problem 'mbp' is unknown; did you mean 'mpb'"),
        ("run mpb hold cmeas", "did you mean 'cmaes'"),
        ("run mpb mqso:swarm=3", "did you mean 'swarms'"),
        ("run mpb hold:x=1", "takes no options"),
        ("run mpb hold --set peaks", "write name=value"),
        ("run mpb hold --set peak=3", "no setting 'peak'; did you mean 'peaks'"),
        ("run mpb hold --set peaks=0", "peaks is 0: give a whole number from 1"),
        ("run mpb hold --set shift=nan", "shift is nan"),
        ("run mpb hold --set min_height=80", "min_height is 80.0, max_height is 70.0"),
        ("run cec2005 hold --set dims=7", "give 10, 30 or 50"),
        ("run drift hold --batch 2", "drift is live"),
        ("run mpb extremum-seeking", "mpb is not live"),
        ("run drift perturb-and-observe extremum-seeking:gian=1", "did you mean 'gain'"),
        ("run drift perturb-and-observe:dwell=0", "dwell is 0"),
        ("run drift perturb-and-scan", "needs one real parameter"),
        ("run solar perturb-and-scan:panel_volts=0.001", "panel_volts is 0.001"),
        ("run reactor hold --set dead_time=-1", "dead_time is -1"),
        ("live-cost --size 0+3", "like 5"),
        ("run mpb hold --json --csv", "choose one"),
        ("run mpb hold --plot error.txt", "end its name in"),
        ("run mpb hold --plot nowhere/error.png", "does not exist"),
        ("run plant.py:make hold", "give plant:make"),
        ("run nowhere:make hold", "cannot be imported"),
        ("run math:nothing hold", "no callable 'nothing'"),
        ("run math:sqrt hold", "returned a float"),
        ("experiment mqs", "did you mean 'mqso'"),
        ("swarms solar hold", "two real parameters"),
        ("swarms mpb hold --every 400000", "outlast the run"),
    ],
)
def test_bad_input_is_named_before_any_run(line, message, tmp_path):
    with pytest.raises(Error, match=message):
        bench(line)
    assert not list(tmp_path.rglob("*.msgpack"))


def test_a_store_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(Error, match="cannot be kept in taken"):
        bench("run mpb hold --store taken")


@pytest.mark.parametrize(
    ("module", "line"),
    [
        ("cmaes", "run mpb cmaes"),
        ("optuna", "run mpb tpe"),
        ("opfunu.cec_based.cec2005", "run cec2005 hold"),
        ("matplotlib", "run mpb hold --plot error.png"),
        ("distributed", "run mpb hold --scheduler unused"),
    ],
)
def test_a_missing_extra_is_reported_with_its_install_command(module, line, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(Error, match=r'pip install "\.\[lab\]"'):
        bench(line)


def test_the_farm_gives_an_error_for_each_function_and_algorithm(cli):
    small = ("--dims", "2", "--evaluations", "30", "--workers", "4", "--runs", "1", "--jobs", "1")
    rows = json.loads(cli("bench", "farm", "auto", "hold", *small, "--json").out)
    assert len(rows) == 5 and all(row["auto"] >= 0 for row in rows)
    assert sum(row["auto"] < row["hold"] for row in rows) >= 3
    assert "give one of floats" in cli("bench", "farm", "auto", "--kind", "texts").err
