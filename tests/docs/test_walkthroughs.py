"""Runs the README and the guides as a reader would, block by block."""

import contextlib
import csv
import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

from peaktrack_service import embed
from tests.support.servers import free_port

pytestmark = pytest.mark.long

ROOT = Path(__file__).parents[2]
# These need a package registry, or are this very suite. `.ci/run` and `.ci/check-install` do what they do.
SET_UP = {"python3 -m venv .venv", ". .venv/bin/activate", "pip install .", "make demo", "make test"}
END_OF_BLOCK = "--- end of block ---\n"


class Block(NamedTuple):
    language: str
    text: str
    # The file that the sentence before it names.
    saved_as: str


def blocks(page):
    found = re.findall(r"(?:as `(\S+)`:\n\n)?^```(\w*)\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)
    return [Block(language, text, saved_as) for saved_as, language, text in found]


def is_set_up(block):
    return {line.partition("#")[0].strip() for line in block.text.splitlines()} <= SET_UP


def follow(page, folder):
    """Run a page in one shell, on free ports, and return what each block printed. A `text` block is what it must."""
    address, script, steps, expected = f"127.0.0.1:{free_port()}", [], [], {}
    web = f"127.0.0.1:{free_port()}"
    for block in blocks(page):
        text = block.text.replace("localhost:50051", address).replace("localhost:8051", web)
        if block.language == "text":
            expected[steps[-1]] = text
            continue
        if block.saved_as:
            text = f"cat >{block.saved_as} <<'END'\n{text}END\n"
        elif block.language == "python":
            text = f"python - <<'END'\n{text}END\n"
        else:
            assert block.language == "sh", f"nothing runs this block:\n{text}"
            if is_set_up(block):
                continue
        steps.append(block.text.strip())
        script.append(f"{text}echo {END_OF_BLOCK}")
    env = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "PEAKTRACK_LISTEN": address,
        "PEAKTRACK_ADDRESS": address,
        "PEAKTRACK_TIMEOUT": "120",
        "PEAKTRACK_DASHBOARD": web,
    }
    with (folder / "printed").open("w") as output:
        command = ["bash", "-ec", "".join(script) + "wait"]
        shell = subprocess.Popen(command, cwd=folder, env=env, stdout=output, start_new_session=True)
        try:
            assert shell.wait(280) == 0
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    printed = dict(zip(steps, (folder / "printed").read_text().split(END_OF_BLOCK), strict=False))
    assert {step: printed[step] for step in expected} == expected
    return printed


def test_the_readme_runs_and_its_examples_find_the_optimum(tmp_path):
    printed = follow("README.md", tmp_path)
    search, live = (printed[(ROOT / "examples" / name).read_text().strip()] for name in ("quickstart.py", "live.py"))
    air, changes = re.search(r"'air': ([\d.]+).* (\d+)$", search).groups()
    assert (float(air), changes) == (pytest.approx(1.4, abs=0.01), "1")
    assert 1.175 <= float(re.search(r"'air': ([\d.]+)", live).group(1)) < 1.21


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
def test_the_guide_to_http_runs(tmp_path):
    printed = "".join(follow("docs/http.md", tmp_path).values())
    assert '{"candidates":[{"id":1,"params":{"air":1.31},"purpose":"start"' in printed


def test_the_tutorial_ends_with_a_tracked_plant(tmp_path):
    printed = follow("docs/tutorial.md", tmp_path)
    found = [float(printed[f"python loop.py 300 {fuel}"].split()[-1]) for fuel in ("0", "0.1")]
    assert found == pytest.approx([1.145, 1.245], abs=0.03)
    everything = "".join(printed.values())
    assert 1.5 < float(re.search(r"^gain +([\d.]+)", everything, re.MULTILINE).group(1)) < 3.5
    assert "analyser service" in everything
    assert len((tmp_path / "tutorial/boiler.csv").read_text().splitlines()) == 1 + 601
    with embed(tmp_path / "tutorial/backup.db") as client:
        assert client.session("boiler").status().evaluations == 601


def test_commissioning_goes_from_advice_to_a_measured_saving(tmp_path):
    printed = "".join(follow("docs/commissioning.md", tmp_path).values())
    advised, tried, handed_over = (
        float(usual) - float(ours) for usual, ours in re.findall(r"schedule ([\d.]+), peaktrack ([\d.]+)", printed)
    )
    # The schedule gives 0.13 or 0.15 too much air, which costs 0.68 or 0.9. The trial may end at the baseline.
    assert 0.03 < advised < 0.2 and -0.03 < tried < 0.2 and 0.07 < handed_over < 0.2
    trial = json.loads((tmp_path / "commissioning/trial.json").read_text())["gain"]
    assert trial["method"] == "trial" and 0 < trial["low"] < trial["mean"] < 0.9
    with (tmp_path / "commissioning/boiler.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 1200 and all(row["baseline.air"] for row in rows)
    assert [bool(row["advice.air"]) for row in rows] == [True] * 300 + [False] * 900
    assert sum(bool(row["ash"]) for row in rows) >= 98
    assert any(float(row["co"]) > 50 and row["violated"] == "false" for row in rows)
    assert "handed over" in printed
