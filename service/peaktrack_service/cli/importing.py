"""`peaktrack import`: a session from an export, or past measurements from a table."""

from pathlib import Path
from typing import Annotated

import typer

import peaktrack
from peaktrack.cli.flags import Json, connected
from peaktrack.cli.output import print_json, print_table, printable
from peaktrack.files import workbook
from peaktrack.files.paths import table_suffix
from peaktrack_service.cli.archive import Csv, split_pairs, summary
from peaktrack_service.cli.long_work import progress_bar

app = typer.Typer()


@app.command("import")
@connected
def import_file(
    client: peaktrack.Client,
    file: Annotated[Path, typer.Argument(help="An export, or a CSV or .xlsx file of measurements.")],
    name: Annotated[str | None, typer.Option(help="The new session's name, or the one that gets the rows.")] = None,
    csv: Csv = False,
    column: Annotated[
        list[str] | None,
        typer.Option(help="A column's own header or number, or its tag in a long table.", metavar="NAME=HEADER"),
    ] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark, if the numbers leave it open.")] = None,
    encoding: Annotated[str | None, typer.Option(help="That of a CSV file, if not Unicode or Windows-1252.")] = None,
    dates: Annotated[
        str | None, typer.Option(help="The order in a date, if the dates leave it open.", metavar="dmy|mdy|ymd")
    ] = None,
    timezone: Annotated[
        str | None, typer.Option(help="That of times which name none, such as Europe/Berlin.", show_default="UTC")
    ] = None,
    sheet: Annotated[str | None, typer.Option(help="The workbook's sheet.", show_default="the longest")] = None,
    interval: Annotated[
        str | None, typer.Option(help="Average the rows of each such interval into one reading: 30s, 5min, 1h.")
    ] = None,
    strict: Annotated[bool, typer.Option("--strict", help="Refuse a table that has a row to skip.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Report on a table, and store nothing.")] = False,
    json: Json = False,
) -> None:
    """Make a session from an export, or add past measurements from a table to one."""
    if not (csv or table_suffix(file) or workbook.is_workbook(file) or _is_misnamed_table(file)):
        if dry_run:
            raise peaktrack.InvalidArgument(
                f"--dry-run is for a table: add --csv if {file} is one, or check an export with peaktrack replay"
            )
        with progress_bar("importing") as progress:
            info = client.import_session(file, name, progress=progress).info
        return print_json(info) if json else print(f"imported {summary(info)}")
    if name is None:
        raise peaktrack.InvalidArgument(
            f"{file} holds measurements and no session: make one with peaktrack create, and give it as --name"
        )
    report = client.session(name).import_csv(
        file,
        columns=split_pairs(column, "--column"),
        decimal=decimal,
        encoding=encoding,
        dates=dates,
        timezone=timezone,
        sheet=sheet,
        interval=interval,
        strict=strict,
        dry_run=dry_run,
    )
    if json:
        seconds = report.interval and report.interval.total_seconds()
        times = {"first": report.first, "last": report.last, "interval_seconds": seconds or None}
        counts = {"name": name, "observations": int(report), "dry_run": dry_run}
        return print_json({**counts, "skipped": report.skipped, "notes": report.notes, **times})
    _print_report(report, name, dry_run)


def _is_misnamed_table(file: Path) -> bool:
    """Historians give their text files a spreadsheet's name. An export, of whatever name, is JSON or gzip."""
    try:
        if file.suffix.lower() not in (".xlsx", ".xls", ".ods") or not file.is_file():
            return False
        with file.open("rb") as opened:
            return not opened.read(8).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \r\n").startswith((b"{", b"\x1f\x8b"))
    except OSError:
        return False


def _print_report(report: peaktrack.ImportReport, name: str, dry_run: bool) -> None:
    added, skipped = ("would add", "would skip") if dry_run else ("added", "skipped")
    print(f"{added} {report:,} observations to {printable(name)}")
    if report.first and report.last:
        every = f", one every {report.interval}" if report.interval else ""
        print(f"from {report.first:%Y-%m-%d %H:%M:%S} to {report.last:%Y-%m-%d %H:%M:%S} UTC{every}")
    if total := sum(each.count for each in report.skipped):
        print(f"{skipped} {total:,} {'row' if total == 1 else 'rows'}:")
        print_table(("", f"{each.count:,}", each.reason, _rows(each)) for each in report.skipped)
    for note in report.notes:
        print(f"note: {printable(note)}")


def _rows(skipped: peaktrack.Skipped) -> str:
    listed = ", ".join(map(str, skipped.rows)) + (", ..." if skipped.count > len(skipped.rows) else "")
    return f"{'row' if skipped.count == 1 else 'rows'} {listed}"
