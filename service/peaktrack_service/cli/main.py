"""The root of the command line."""

from importlib.metadata import version
from typing import Annotated, Any

import typer

from peaktrack.cli.flags import variable_of
from peaktrack.cli.main import COMMANDS, reporting_errors
from peaktrack_service.cli import (
    archive,
    backup,
    bench,
    demo,
    drive,
    gain,
    health,
    importing,
    serve,
    sessions,
    speed,
    tokens,
)
from peaktrack_service.cli.typer_flags import translate_flags

app = typer.Typer(
    help="Follow an optimum that moves: ask for a point, measure it, tell the value.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
client_commands = typer.Typer()
for function in COMMANDS:
    client_commands.command()(function)
for commands in (serve.app, health.app, demo.app, sessions.app, drive.app, client_commands, archive.app):
    app.add_typer(commands)
app.add_typer(backup.app)
app.add_typer(tokens.app, name="token")
app.add_typer(importing.app)
app.add_typer(gain.app)
bench.app.add_typer(speed.app)
app.add_typer(bench.app, name="bench")
translate_flags(app)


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
                    parameter.envvar = variable_of(flag)
                    parameter.show_envvar = True
            give_variables(subcommand)

    root = typer.main.get_command(app)
    give_variables(root)
    return root


def main(arguments: list[str] | None = None) -> None:
    with reporting_errors():
        command()(arguments, prog_name="peaktrack")
