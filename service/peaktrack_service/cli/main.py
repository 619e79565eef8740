"""The root of the command line."""

import sys
from importlib.metadata import version
from typing import Annotated, Any

import typer

import peaktrack
from peaktrack_service.cli import (
    archive,
    bench,
    bridge,
    demo,
    drive,
    gain,
    health,
    importing,
    operate,
    output,
    serve,
    sessions,
    speed,
)

app = typer.Typer(
    help="Follow an optimum that moves: ask for a point, measure it, tell the value.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for commands in (serve.app, health.app, demo.app, sessions.app, drive.app, operate.app, bridge.app, archive.app):
    app.add_typer(commands)
app.add_typer(importing.app)
app.add_typer(gain.app)
bench.app.add_typer(speed.app)
app.add_typer(bench.app, name="bench")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(version("peaktrack"))
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    pass


def command() -> Any:
    """The whole command, in which each `--some-flag` of a subcommand is also read from PEAKTRACK_SOME_FLAG."""

    def give_variables(group: Any) -> None:
        for subcommand in getattr(group, "commands", {}).values():
            for parameter in subcommand.params:
                flag = next((name for name in parameter.opts if name.startswith("--")), None)
                if flag and not parameter.envvar:
                    parameter.envvar = f"PEAKTRACK_{flag[2:].replace('-', '_').upper()}"
                    parameter.show_envvar = True
            give_variables(subcommand)

    root = typer.main.get_command(app)
    give_variables(root)
    return root


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            # A name may hold letters that the terminal's encoding lacks.
            stream.reconfigure(errors="backslashreplace")
    try:
        command()(arguments, prog_name="peaktrack")
    except peaktrack.Error as error:
        print(f"error: {output.printable(str(error))}", file=sys.stderr)
        sys.exit(1)
