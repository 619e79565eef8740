"""The alert rules, run by Prometheus's own tool on what a real server exports."""

import json
import shutil
import subprocess
from pathlib import Path

import pytest

from peaktrack_service.gain import Gain
from peaktrack_service.web import plant_metrics
from tests.support.servers import wait_until
from tests.web.plants import Boiler
from tests.web.sites import fetch

RULES = Path(__file__).parents[2] / "deploy" / "alerts.yaml"
LIMIT = 'alertname="PeaktrackLimitBroken",constraint="co",session="plant",severity="critical"'
ALARM = 'alertname="PeaktrackAlarm",kind="violation",session="plant",severity="critical"'
SILENT = 'alertname="PeaktrackReadingsStopped",session="plant",severity="warning"'
LEFT = 'alertname="PeaktrackLeftStopped",session="plant",severity="info",state="manual"'


@pytest.fixture
def check(site, tmp_path):
    """Checks which alerts fire after so many minutes, if two servers go on exporting what this one does now."""
    promtool = shutil.which("promtool") or pytest.skip("needs promtool on PATH")

    def run(firing, up=1):
        lines = [line for line in fetch(site.url, "/metrics").text.splitlines() if not line.startswith("#")]
        series = []
        for line in [*(lines if up else []), f'up{{job="peaktrack"}} {up}']:
            name, _, number = line.rpartition(" ")
            metric, _, labels = name.rstrip("}").partition("{")
            for instance in "ab":
                labelled = f'{metric}{{instance="{instance}",{labels}}}'
                series.append({"series": labelled, "values": f"{float(number):f}+0x{max(firing)}"})
        expected = [
            {
                "expr": 'sum without (alertstate) (ALERTS{alertstate="firing"})',
                "eval_time": f"{minutes}m",
                "exp_samples": [{"labels": f"{{{labels}}}", "value": 1} for labels in alerts],
            }
            for minutes, alerts in firing.items()
        ]
        tests = [{"interval": "1m", "input_series": series, "promql_expr_test": expected}]
        (file := tmp_path / "test.json").write_text(json.dumps({"rule_files": [str(RULES)], "tests": tests}))
        ran = subprocess.run([promtool, "test", "rules", file], capture_output=True, text=True)
        assert ran.returncode == 0, ran.stdout + ran.stderr

    return run


@pytest.fixture
def boiler(site, monkeypatch):
    """Its readings are at the start of the tool's clock."""
    with monkeypatch.context() as patched:
        patched.setattr("time.time", lambda: 1.0)
        made = Boiler(site.client)
        made.run(3, 12.0)
        yield made


def test_a_sound_plant_fires_nothing_until_its_readings_stop(boiler, check):
    check({2: [], 3: [SILENT]})


def test_an_alarm_fires_at_once_and_the_others_in_their_time(boiler, check):
    boiler.alarm()
    check({0: [ALARM], 5: [ALARM, LIMIT, SILENT], 720: [ALARM, LIMIT, SILENT, LEFT]})


def test_a_plant_that_is_reported_off_fires_nothing(boiler, check):
    boiler.alarm()
    boiler.session.report_off()
    check({720: []})


def test_a_loss_that_lasts_fires(site, boiler, check, monkeypatch):
    boiler.session.report_off()
    monkeypatch.setattr(site.metrics.gains, "_ask", lambda name: Gain(-2.0, -3.0, -1.0, "model", 500, 90.0))
    wait_until(lambda: "peaktrack_session_gain{" in fetch(site.url, "/metrics").text)
    check({60: [], 1440: ['alertname="PeaktrackLosing",session="plant",severity="warning"']})


def test_blindness_fires(site, boiler, check, monkeypatch):
    def of_both(name):
        return [f'alertname="{name}",instance="{instance}",severity="critical"' for instance in "ab"]

    monkeypatch.setattr(plant_metrics, "MOST_SESSIONS", 0)
    check({10: ['alertname="PeaktrackSessionsUnwatched",severity="warning"']})
    site.store.close()
    check({2: of_both("PeaktrackDatabaseDown")})
    check({2: [f'{labels},job="peaktrack"' for labels in of_both("PeaktrackServerDown")]}, up=0)
