import json

import pandas as pd
import pytest

from peaktrack_service.lab import head_start


@pytest.mark.parametrize("problem", ["electrolyser", "basin"])
def test_operators_use_few_safe_setpoints_that_follow_a_condition(problem, tmp_path):
    plant = head_start.plant_for(problem, 0, {}, 1000)
    head_start.write_history(plant, "table", 1000, 0, file := tmp_path / "history.csv")
    frame, setpoints = pd.read_csv(file), list(plant.setpoints)
    assert list(frame[setpoints].iloc[-1]) == plant.start
    worked = frame.iloc[:900]
    assert len(worked.groupby(setpoints)) == 3
    assert abs(worked[setpoints[0]].corr(worked[plant.context_names[0]])) > 0.7
    assert plant.measures()["violating_share"] < 0.01


def test_the_command_has_a_figure_for_each_history(cli):
    arguments = ("bench", "head-start", "electrolyser", "--rows", 200, "--readings", 10, "--runs", 1, "--json")
    losses = {row["history"]: row["mean"] for row in json.loads(cli(*arguments).out) if row["measure"] == "mean_loss"}
    assert list(losses) == ["none", "held", "table", "crews"]
    assert losses["none"] != losses["crews"]
    assert "choose from basin" in cli("bench", "head-start", "mpb").err


def test_the_import_is_timed_on_rows_that_are_stored_once(cli, tmp_path):
    rows = json.loads(cli("bench", "import", "--rows", 40, "--folder", tmp_path, "--json").out)
    assert [row["stored"] for row in rows] == [40, 0, 40, 0]
