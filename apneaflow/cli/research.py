"""Commands for studying the method: fitting it, sweeping its settings, and the mattress paper's results."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from apneaflow.cli import batch
from apneaflow.cli.batch import call_flow
from apneaflow.cli.display import complain, say, show_table
from apneaflow.cli.options import (
    ConfigOut,
    ConfigSource,
    Inputs,
    Out,
    Overrides,
    ResultsFolder,
    Source,
    Verbose,
    Workers,
)


def tune(
    source: Source,
    out: ConfigOut = Path("tuned.yaml"),
    detector: Annotated[str, Option(help="adaptive or envelope.")] = "adaptive",
    channel: Annotated[str | None, Option(help="Channel to fit; default: the detector's primary.")] = None,
    config: ConfigSource = None,
    overrides: Overrides = None,
    workers: Workers = None,
    verbose: Verbose = False,
) -> None:
    """Fit a detector's thresholds to your own scored nights."""
    from apneaflow.cli.summary import show_tuning
    from apneaflow.evaluation.tuning import check_tunable

    check_tunable(detector)
    options = {"config": config, "overrides": overrides, "workers": workers}
    fitted = {"detector": detector, "channel": channel}
    show_tuning(call_flow("flows.tune:tune", verbose, source=source, out=out, **fitted, **options), detector)


def calibrate(
    source: Source,
    out: ConfigOut = Path("home.yaml"),
    config: ConfigSource = None,
    overrides: Overrides = None,
    workers: Workers = None,
    verbose: Verbose = False,
) -> None:
    """Learn sleep, the scorer's scale and a range for a home sensor."""
    options = {"config": config, "overrides": overrides, "workers": workers}
    result = call_flow("flows.calibrate:calibrate", verbose, source=source, out=out, **options)
    for reason in result.left_out:
        complain(f"left out: {reason}")
    for table in result.report.tables(with_intervals=False):
        say(f"\n{table.title}{' (SIMULATED)' if result.calibration.simulated else ''}")
        show_table(table.header, table.rows)
    say("\n".join(["", *result.report.verdict, f"Config: {result.config_file}", f"Page: {result.page_file}"]))
    raise Exit(1 if result.has_failed_nights else 0)


def sweep(
    folder: ResultsFolder,
    vary: Annotated[
        list[str], Option("--vary", "--set", metavar="KEY=A,B,C", help="A setting's values. Repeatable.")
    ],
    out: Annotated[Path | None, Option("--out", metavar="DIR", help="Default: DIR/sweep.")] = None,
    inputs: Inputs = None,
    workers: Workers = None,
    verbose: Verbose = False,
) -> None:
    """Show how stored results change with one or more settings."""
    options = {"out": out, "inputs": inputs, "workers": workers}
    result = call_flow("flows.sweep:sweep", verbose, folder=folder, vary=vary, **options)
    for line in (*result.remarks, *(f"left out: {failure}" for failure in result.failures)):
        complain(line)
    say(f"Table: {result.table_file}\nFigure: {result.figure_file}")
    raise Exit(1 if result.failures else 0)


def paper(
    source: Source,
    out: Out,
    config: ConfigSource = None,
    overrides: Overrides = None,
    workers: Workers = None,
    verbose: Verbose = False,
) -> None:
    """Make the mattress paper's table and five figures from your nights."""
    from apneaflow.report.wording import number
    from apneaflow.research.paper import MEASURES, write_paper
    from apneaflow.store.opening import open_results

    try:
        batch.run(source, out, config or "paper", overrides, workers, verbose=verbose)
    except Exit as ending:
        exit_code = ending.exit_code
    rows, remarks = write_paper(open_results(out), out / "paper")
    simulated = ", SIMULATED" if any(row["simulated"] for row in rows) else ""
    say(f"\nThe published method, as means over subjects in %{simulated}. The paper's own are in brackets.")
    lines = []
    for row in rows:
        cells = [f"{number(row[f'{m}_percent'])} ({number(row[f'paper_{m}_percent'])})" for m in MEASURES]
        lines.append([row["channel"], row["reference_severity"], row["n_subjects"], *cells])
    show_table(["channel", "severity", "subjects", *MEASURES], lines)
    for remark in remarks:
        complain(remark)
    say(f"Table and figures: {out / 'paper'}")
    raise Exit(exit_code)
