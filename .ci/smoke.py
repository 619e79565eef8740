"""Uses an installed peaktrack from end to end: `python smoke.py SERVER_COMMAND`, in an empty folder.

The clients and the `peaktrack` command are those of this Python, and need not be the server's.
"""

import asyncio
import json
import subprocess
import sys
import urllib.request
from pathlib import Path

import peaktrack

COMMAND = Path(sys.executable).with_name("peaktrack")


def run(*arguments):
    return subprocess.run(arguments, check=True, stdout=subprocess.PIPE, text=True, timeout=120).stdout


def use_blocking(address):
    with peaktrack.connect(address) as client:
        for mode in ("search", "live"):
            session = client.create_session(mode, {"x": (0, 1)}, goal="minimize", mode=mode, start={"x": 0.5}, seed=1)
            for _, candidate in zip(range(60), session.stream(), strict=False):
                candidate.tell((candidate.params["x"] - 0.3) ** 2)
            session.export(f"{mode}.jsonl")
            assert client.replay_file(f"{mode}.jsonl").difference is None
        assert abs(client.session("search").best().params["x"] - 0.3) < 0.1


async def use_asyncio(address):
    async with peaktrack.connect_async(address) as client:
        session = await client.session("search")
        await session.tell(await session.ask(), 1.0)
        assert (await session.status()).evaluations == 61


def use_commands(address):
    assert "bridge" in run(COMMAND, "--help")
    assert "--dry-run" in run(COMMAND, "bridge", "--help")
    run(COMMAND, "pause", "live", "--address", address)
    assert "paused" in run(COMMAND, "status", "live", "--address", address).splitlines()[0]
    assert run(sys.argv[1], "health", "--address", address) == "serving\n"


def use_http(url):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def fetch(path, body=None):
        request = urllib.request.Request(url + path, body and body.encode(), {"Content-Type": "application/json"})
        with direct.open(request, timeout=60) as response:
            return response.read().decode()

    (candidate,) = json.loads(fetch("v1/sessions/search/ask", "{}"))["candidates"]
    fetch("v1/sessions/search/tell", json.dumps({"id": candidate["id"], "value": 1.0}))
    assert json.loads(fetch("v1/sessions/search/status"))["evaluations"] == 62
    assert "/v1/sessions" in json.loads(fetch("v1/openapi.json"))["paths"]
    assert "peaktrack" in fetch("") and "peaktrack_sessions 2" in fetch("metrics")


def use_access_file():
    for command in ("new box --role drive", "new panel --role read", "revoke box"):
        run(sys.argv[1], "token", *command.split(), "--access", "access.toml")
    listed = run(sys.argv[1], "token", "list", "--access", "access.toml")
    assert "panel" in listed and "box" not in listed


serve = [sys.argv[1], "serve", "--listen", "127.0.0.1:0", "--dashboard", "127.0.0.1:0"]
with subprocess.Popen(serve, stdout=subprocess.PIPE, text=True) as server:
    try:
        listening = server.stdout.readline().split()[-1]
        use_blocking(listening)
        asyncio.run(use_asyncio(listening))
        use_commands(listening)
        use_http(server.stdout.readline().split()[-1])
        use_access_file()
    finally:
        server.terminate()
print(f"peaktrack {run(COMMAND, '--version').strip()} works on Python {sys.version.split()[0]}")
