"""`peaktrack token`: the tokens in an access file."""

from pathlib import Path
from typing import Annotated

import typer

from peaktrack.cli.flags import Json
from peaktrack.cli.output import print_json, print_table
from peaktrack_service.api import access_file
from peaktrack_service.api.rights import ALL_SESSIONS

app = typer.Typer(help="Make, list and revoke the tokens in an access file.", no_args_is_help=True)
Access = Annotated[Path, typer.Option(help="The access file, as given to serve.", show_default=False)]
TokenName = Annotated[str, typer.Argument(help="Who or what holds the token. The logbook shows it.")]


@app.command()
def new(
    name: TokenName,
    role: Annotated[str, typer.Option(help="What it may do.", metavar="read|operate|drive|admin", show_default=False)],
    access: Access,
    sessions: Annotated[
        list[str] | None, typer.Option(help="A pattern of names, such as 'boiler-*'. Repeat it.", show_default="all")
    ] = None,
) -> None:
    """Add a token, and print it. The file keeps only its hash, so it cannot be shown again."""
    print(access_file.add(access, name, role, sessions or [ALL_SESSIONS]))


@app.command("list")
def list_tokens(access: Access, json: Json = False) -> None:
    """List the names, roles and sessions of the tokens."""
    grants = access_file.read(access).values()
    if json:
        print_json([{"name": each.name, "role": str(each.role), "sessions": each.sessions} for each in grants])
    else:
        print_table([(each.name, each.role, " ".join(each.sessions)) for each in grants], ("name", "role", "sessions"))


@app.command()
def revoke(name: TokenName, access: Access) -> None:
    """Remove a token. A running server refuses it from its next request on."""
    access_file.revoke(access, name)
