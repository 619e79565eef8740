"""The check of the gain against a twin plant."""

import json

from peaktrack_service.gain import Gain, Untold
from peaktrack_service.lab.gain_coverage import Check, summary


def test_a_miss_and_a_run_that_was_not_told_do_not_count_as_held():
    near, far = Gain(2.0, 1.5, 2.5, "trial", 99, 0.0), Gain(4.0, 3.0, 5.0, "model", 99, 0.0)
    found = summary([Check(2.0, near), Check(2.0, far), Check(5.0, Untold("too few"))])
    assert found == {"runs": 3, "told": 2, "by_trial": 1, "held": 1, "true_gain": 3, "estimate": 1.5, "width": 0.75}


def test_the_command_compares_a_plant_with_its_twin(cli):
    [row] = json.loads(cli("bench", "gain", "drift", "--set", "evaluations=120", "--runs", "1", "--json").out)
    assert row["true_gain"] > 0 and 0.5 < row["estimate"] < 1.5
    assert "no live plant" in cli("bench", "gain", "drift", "mpb").err
