"""`peaktrack demo`."""

import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

import peaktrack
from peaktrack.cli.flags import Json
from peaktrack.cli.output import print_json
from peaktrack_service.cli.serve import stop_signal

app = typer.Typer()
# A slow disk shortens the run instead of stretching it.
_MOST_SECONDS = 40.0
_SECONDS_BETWEEN_WHILE_STAYING = 0.02


@app.command()
def demo(
    changes: Annotated[int, typer.Option(help="How many times the landscape moves. Not for --live.", min=1)] = 15,
    seed: Annotated[int, typer.Option(help="Draws the landscape and the search.", min=0)] = 1,
    stay: Annotated[bool, typer.Option("--stay", help="Go on slowly, with the dashboard up, until Ctrl-C.")] = False,
    live: Annotated[
        bool, typer.Option("--live", help="Run a lagging plant with a measured disturbance and a constraint.")
    ] = False,
    readings: Annotated[int, typer.Option(help="How many readings --live takes.", min=1)] = 2400,
    json: Json = False,
) -> None:
    """Start a server, and track Moving Peaks or run a simulated plant through the real client."""
    from peaktrack_service.api.server import Server
    from peaktrack_service.cli.demo_peaks import PeaksDemo
    from peaktrack_service.cli.demo_plant import PlantDemo
    from peaktrack_service.storage.store import Store
    from peaktrack_service.web.metrics import Metrics
    from peaktrack_service.web.server import Dashboard

    console = Console(stderr=json, markup=False, highlight=False, soft_wrap=True)
    with ExitStack() as stack:
        store = Store(Path(stack.enter_context(tempfile.TemporaryDirectory())) / "demo.db")
        stack.callback(store.close)
        metrics = Metrics(store)
        server = Server(store, "127.0.0.1:0", observer=metrics.observe)
        stack.callback(server.stop)
        dashboard = Dashboard(store, metrics, "127.0.0.1:0", grpc_address=server.address)
        stack.callback(dashboard.stop)
        client = stack.enter_context(peaktrack.connect(server.address))
        shown = PlantDemo(client, seed, readings) if live else PeaksDemo(client, seed, changes)
        page = f"{dashboard.url}#session=demo"
        console.print(
            f"A server is listening on {server.address}, and commits every result to a temporary SQLite file.\n"
            f"Watch it on the dashboard: {page}\n"
            f"{shown.introduction}"
        )
        summary = shown.run(console, _MOST_SECONDS)
        if json:
            print_json(summary)
        else:
            console.print(f"\n{shown.verdict(summary)}")
        if not stay:
            again = "peaktrack demo --live --stay" if live else "peaktrack demo --stay"
            console.print(f"\nThe dashboard ends with the demo. To watch and replay at leisure: {again}")
            return
        stop = stop_signal()
        sys.stdout.flush()
        console.print(f"\nTracking goes on slowly until Ctrl-C: {page}")
        while not stop.wait(_SECONDS_BETWEEN_WHILE_STAYING):
            shown.step()
