import io
import json

import pytest
from rich.console import Console

from peaktrack_service import embed
from peaktrack_service.cli.demo_plant import PlantDemo


def test_the_live_demo_reports_the_same_run_as_text_and_as_json(cli):
    summary = json.loads(cli("demo", "--live", "--readings", 40, "--json").out)
    lines = [line.split() for line in cli("demo", "--live", "--readings", 40).out.splitlines()]
    assert summary["readings"] == 40
    assert ["peaktrack", f"{summary['loss']:.1f}"] in lines
    assert ["holding", "the", "start", f"{summary['holding_loss']:.1f}"] in lines


def test_a_paused_session_loses_what_the_demo_says_that_holding_does():
    shown = io.StringIO()
    with embed() as client:
        demo = PlantDemo(client, seed=1, readings=200)
        client.session("demo").pause()
        summary = demo.run(Console(file=shown), most_seconds=float("inf"))
    assert summary["loss"] == pytest.approx(summary["holding_loss"])
    assert summary["loss"] > 0
    assert shown.getvalue().splitlines()[-1].split() == ["200", "paused", *[f"{summary['loss']:.1f}"] * 2, "0.0%"]


def test_a_slow_machine_shortens_the_live_demo():
    with embed() as client:
        assert PlantDemo(client, seed=1, readings=200).run(Console(quiet=True), most_seconds=-1)["readings"] == 1
