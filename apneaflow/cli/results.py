"""Commands on a results folder."""

import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import apneaflow
from apneaflow.cli.display import say, show_table
from apneaflow.cli.options import ConfigSource, Overrides, ResultsFolder, Verbose
from apneaflow.cli.progress import progress
from apneaflow.system.errors import UsageError

_NIGHT_FORMATS = ("pdf", "html", "edf")
QueryFormat = StrEnum("QueryFormat", "table csv json")
ExportFormat = StrEnum("ExportFormat", "edf csv xlsx png svg pdf html")


def query(
    folder: ResultsFolder,
    sql: Annotated[str, Argument(metavar="SQL", help="DuckDB SQL; each table is a view.")],
    output: Annotated[QueryFormat, Option("--format")] = QueryFormat.table,
) -> None:
    """Run SQL on the tables."""
    from apneaflow.io.tabular.spreadsheet import csv_text
    from apneaflow.store.opening import open_results
    from apneaflow.store.queries import run_query

    names, rows = run_query(open_results(folder), sql)
    if output is QueryFormat.csv:
        print(csv_text(names, rows), end="")
    elif output is QueryFormat.json:
        print(json.dumps([dict(zip(names, row, strict=True)) for row in rows], indent=1, default=str))
    else:
        show_table(names, rows)


def report(
    folder: ResultsFolder,
    force: Annotated[bool, Option("--force", help="Render unchanged nights again too.")] = False,
    verbose: Verbose = False,
    source: ConfigSource = None,
    overrides: Overrides = None,
) -> None:
    """Rebuild the worklist and the other pages. Of --config and --set, only report.lab_name is taken."""
    from apneaflow.report.stored_nights import rebuild_report
    from apneaflow.store.opening import open_results, writing_to
    from apneaflow.store.runs import RunRecord

    config = RunRecord.latest(open_results(folder)).config()
    if other := [text for text in overrides or () if not text.startswith("report.lab_name")]:
        raise UsageError(f"--set {other[0]}: report takes only report.lab_name. Give other settings to run.")
    lab_name = apneaflow.load_config(source or config, overrides).report.lab_name
    with writing_to(folder, config.run.lock_wait_s) as results:
        for line in rebuild_report(results, lab_name, force):
            say(line)
    say(f"Report: {folder / 'report' / 'index.html'}")


def export(
    folder: ResultsFolder,
    out: Annotated[Path | None, Option("--out", metavar="DIR", help="Default: DIR/export.")] = None,
    formats: Annotated[
        list[ExportFormat] | None, Option("--format", help="Repeatable. Default: edf, csv and png.")
    ] = None,
    subjects: Annotated[
        list[str] | None,
        Option("--subject", metavar="ID", help="Only this subject's PDF, HTML or EDF. Repeatable."),
    ] = None,
    named: Annotated[
        bool, Option("--named", help="Name each night's file as in 'AP1 night 1.pdf', ready to mail.")
    ] = False,
    detector: Annotated[
        str | None, Option(help="Whose events go into the EDF; default: the final result's.")
    ] = None,
    channel: Annotated[str | None, Option(help="On which channel; default: all of that detector's.")] = None,
    with_dates: Annotated[bool, Option("--with-dates", help="Print the study's date in each PDF.")] = False,
    verbose: Verbose = False,
) -> None:
    """Write PDFs, web pages, EDF+ annotations, spreadsheets or plots."""
    from apneaflow.report.export import export_results
    from apneaflow.store.opening import open_results

    results, target = open_results(folder), out or folder / "export"
    kinds = [chosen.value for chosen in formats or ()] or ["edf", "csv", "png"]
    if subjects and not set(kinds) <= set(_NIGHT_FORMATS):
        raise UsageError("--subject is for --format pdf, html or edf. For a subject's rows, use `query`.")
    for kind in kinds:
        if kind in _NIGHT_FORMATS:
            from apneaflow.report.stored_nights import NightExport, export_nights

            how = NightExport(subjects or (), named, with_dates, detector, channel)
            written = export_nights(results, target, kind, how)
        else:
            written = export_results(results, target, kind)
        say(f"{kind}: {len(written)} file(s) in {target}")


def diff(
    first: Annotated[Path, Argument(metavar="A")],
    second: Annotated[Path, Argument(metavar="B")],
    as_json: Annotated[
        bool, Option("--json", help="Print a JSON list, with every event that moved.")
    ] = False,
) -> None:
    """Show how two results folders differ; exit 0 if they do not."""
    from apneaflow.research.diff import differences
    from apneaflow.store.opening import open_results

    changes = list(differences(open_results(first), open_results(second)))
    if as_json:
        print(json.dumps([change.facts for change in changes], indent=1))
    elif not changes:
        say("No difference in settings, events, indices or any other table of a night.")
    else:
        for change in changes:
            say("\n    ".join((change.text, *change.details)))
    raise Exit(1 if changes else 0)


def validate(folder: ResultsFolder) -> None:
    """Check that the stored tables are whole and agree with each other."""
    from apneaflow.store import validation
    from apneaflow.store.opening import open_results

    with progress():
        problems = validation.validate(open_results(folder))
    say("\n".join(problems) or "All tables are complete, and agree with each other.")
    raise Exit(1 if problems else 0)
