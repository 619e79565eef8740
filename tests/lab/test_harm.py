import json

import pytest

from peaktrack_service.gain import Gain
from peaktrack_service.lab import harm
from peaktrack_service.lab.harm import LABELS, Outcome, summary
from peaktrack_service.lab.problems.random_traits import Traits
from peaktrack_service.lab.problems.registry import make
from peaktrack_service.lab.runner import Case, run


def outcome(loss, holding_loss, stated=None, violating_share=0.0):
    return Outcome(0, loss, holding_loss, holding_loss - loss, stated, violating_share, {})


def test_each_figure_counts_its_own_kind_of_plant():
    plants = [
        outcome(0.2, 2.0, (1.5, 2.0)),  # A large gain, shown.
        outcome(0.2, 1.0, (-0.1, 1.0), 0.03),  # One that the interval holds, but does not show.
        outcome(0.4, 1.0),  # One with no interval.
        outcome(0.8, 1.0, (0.3, 0.4)),  # A small gain, overstated.
        outcome(1.5, 1.0, (0.1, 0.2), 0.01),  # Harm, and a gain claimed.
        outcome(0.05, 0.0, (-0.1, 0.0)),  # The cost of probing at the top.
        outcome(0.0, 0.0, (-0.1, 0.1)),  # A flat plant.
        outcome(0.3, 0.1),  # Harm with no room to gain.
    ]
    assert summary(plants) == pytest.approx(
        {
            "median_loss_ratio": 0.4,
            "total_loss_ratio": 3.45 / 6.1,
            "harmed_percent": 25,
            "worst_harm": 0.5,
            "worst_violating_percent": 3,
            "missed_percent": 100 * 2 / 6,
            "false_claim_percent": 25,
            "unshown_percent": 100 * 2 / 3,
        }
    )


def test_a_figure_with_no_plant_to_count_is_not_given_as_zero():
    given = {name for name, figure in summary([outcome(0.0, 0.0)]).items() if figure is not None}
    assert given == {"harmed_percent", "worst_harm", "worst_violating_percent", "false_claim_percent"}


def test_an_outcome_has_the_runners_loss_and_the_sessions_gain_in_units_of_loss(monkeypatch):
    case, journals = Case("random-plant", settings={"evaluations": 12}), []
    unit = make("random-plant", 1).reading_unit

    def stated_gain(contender):
        journals.append(contender.driver.journal)
        return Gain(2 * unit, unit, 3 * unit, "model", 12, 0.0)

    monkeypatch.setattr(harm, "stated_gain", stated_gain)
    found = harm.measure(case, 1)
    assert found.stated == pytest.approx((1, 3))
    assert found.loss == run(case, 1).measures["mean_loss"]
    assert sum(len(entry.results) for entry in journals[0]) == 12


def test_plants_come_in_the_order_of_their_seeds(monkeypatch):
    monkeypatch.setattr(harm, "on_cores", lambda *_: ((index, f"plant {index}") for index in (2, 0, 3, 1)))
    assert list(harm.outcomes(Case("random-plant"), range(4))) == [f"plant {index}" for index in range(4)]


def test_the_command_tells_holding_from_random_moves_on_one_core_or_two(cli):
    def harm_of(algorithm, jobs):
        line = f"bench harm --plants 6 --first-seed 3 --set evaluations=40 --algorithm {algorithm} --jobs {jobs} --json"
        return json.loads(cli(*line.split()).out)

    held, shaken = harm_of("hold", 1), harm_of("random", 1)
    assert [plant["traits"] for plant in held["plants"]] == [Traits.draw(seed).unusual() for seed in range(3, 9)]
    assert held["summary"]["total_loss_ratio"] == pytest.approx(1)
    assert held["summary"]["harmed_percent"] == 0 < shaken["summary"]["harmed_percent"]
    assert harm_of("random", 2) == shaken


def test_the_command_prints_a_line_for_each_plant_and_the_summary(cli):
    printed = cli("bench", "harm", "--plants", "2", "--set", "evaluations=60", "--jobs", "1").out
    plants, figures = (part.splitlines() for part in printed.split("\n\n"))
    assert [line.split()[0] for line in plants] == ["seed", "0", "1"]
    assert [line.split("  ")[0] for line in figures] == list(LABELS.values())


@pytest.mark.parametrize(("flag", "value"), [("--algorithm", "nonesuch"), ("--set", "nonesuch=1")])
def test_bad_input_is_named_before_any_plant_is_run(cli, flag, value):
    result = cli("bench", "harm", flag, value)
    assert "'nonesuch'" in result.err and not result.out
