"""Commands that run Prefect flows."""

from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from apneaflow.cli.options import (
    ConfigSource,
    Dask,
    Inputs,
    NoReport,
    Out,
    Overrides,
    ResultsFolder,
    Source,
    Verbose,
    Workers,
)
from apneaflow.system.errors import UsageError

if TYPE_CHECKING:
    from apneaflow.batch.outcomes import RunSummary


def config_parameter(config: str | None) -> str | None:
    """Paths go to a flow as absolute ones, so that Prefect can run it again from another folder."""
    return str(Path(config).absolute()) if config and Path(config).is_file() else config


def call_flow(name: str, verbose: bool, **given: object) -> Any:
    """What a flow such as `flows.cohort:rerun` returns. It is imported while the server starts."""
    from apneaflow.cli.progress import progress
    from flows.runtime.server import connected, quieten

    quieten(verbose)
    with progress(), connected(meanwhile=partial(resolve_name, name)):
        from flows.cohort import NightsFailedError
        from flows.runtime.watch import watching_server

        paths = {key: str(value.absolute()) for key, value in given.items() if isinstance(value, Path)}
        with watching_server():
            try:
                return resolve_name(name)(**given | paths)
            except NightsFailedError as error:
                return error.summary


def _show(summary: "RunSummary", out: Path, verbose: bool) -> Exit:
    from apneaflow.cli.summary import show_summary

    return Exit(show_summary(summary, out, verbose))


def run(
    source: Source,
    out: Annotated[Path | None, Option("--out", metavar="DIR", help="Folder for the results.")] = None,
    config: ConfigSource = None,
    overrides: Overrides = None,
    workers: Workers = None,
    dask: Dask = None,
    force: Annotated[bool, Option("--force", help="Score unchanged nights again too.")] = False,
    prune: Annotated[
        bool, Option("--prune", help="Delete the results of files that are gone, but no review.")
    ] = False,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Only show the pairing, its problems, and what would be deleted.")
    ] = False,
    no_report: NoReport = False,
    verbose: Verbose = False,
) -> None:
    """Score the new and changed nights of a folder or manifest."""
    from apneaflow.batch.request import find_nights
    from apneaflow.cli.progress import progress
    from apneaflow.config.loading import load_config
    from apneaflow.config.names import RESULTS_MARKER

    settings = load_config(config, overrides or ())
    if dry_run:
        from apneaflow.cli.preview import preview

        raise preview(source, out, settings, prune)
    if out is None:
        raise UsageError("give a folder for the results with --out DIR.")
    with progress():  # a first run is often given the wrong folder, which is better said before it starts
        if not (out / RESULTS_MARKER).exists() and not find_nights(source, settings)[0]:
            raise UsageError(f"{source}: no recording in it. See what was found with --dry-run.")
    options = {"config": config_parameter(config), "overrides": overrides, "workers": workers, "dask": dask}
    flags = {"force": force, "prune": prune, "report": not no_report}
    summary = call_flow("flows.cohort:cohort", verbose, source=source, out=out, **options, **flags)
    raise _show(summary, out, verbose)


def demo(out: Out = Path("demo"), workers: Workers = None, verbose: Verbose = False) -> None:
    """Simulate eight nights and score them, to see what you get."""
    from apneaflow.cli.display import say
    from apneaflow.simulation.cohort import write_cohort

    say(f"Simulating 8 nights of 5.5 hours in {out / 'recordings'}. They are not patients.")
    run(
        write_cohort(out / "recordings", subjects=8, hours=5.5, seed=0), out, workers=workers, verbose=verbose
    )


def rerun(
    folder: ResultsFolder,
    out: Out,
    overrides: Overrides = None,
    inputs: Inputs = None,
    workers: Workers = None,
    dask: Dask = None,
    no_report: NoReport = False,
    verbose: Verbose = False,
) -> None:
    """Score a results folder's nights again, with its stored settings.

    It names the input files and package versions that have changed since.
    """
    options = {"overrides": overrides, "inputs": inputs, "workers": workers, "dask": dask}
    summary = call_flow(
        "flows.cohort:rerun", verbose, folder=folder, out=out, report=not no_report, **options
    )
    raise _show(summary, out, verbose)


def schedule(
    inbox: Annotated[Path, Argument(metavar="INBOX", help="A folder of recordings, or a manifest.")],
    out: Out,
    cron: Annotated[str, Option(help="When to run.")] = "0 7 * * *",
    timezone: Annotated[str, Option(help="Zone of the cron times, such as Europe/Helsinki.")] = "UTC",
    name: Annotated[str | None, Option(help="Of the deployment; default: from the results folder.")] = None,
    port: Annotated[
        int, Option(min=0, max=65535, help="Of the server started if none is configured.")
    ] = 4200,
    config: ConfigSource = None,
    overrides: Overrides = None,
    workers: Workers = None,
    dask: Dask = None,
    verbose: Verbose = False,
) -> None:
    """Score a folder every night, until you stop it.

    This serves a Prefect deployment.
    """
    from apneaflow.config.loading import load_config
    from flows.runtime.server import connected, quieten

    quieten(verbose)
    from flows.nightly import cron_schedule, to_journal
    from flows.serving import deployment_name, serve_nightly

    load_config(config, overrides or ())
    if not inbox.exists():
        raise UsageError(f"{inbox}: no such folder or manifest. Create it first.")
    parameters = {
        "inbox": str(inbox.absolute()),
        "out": str(out.absolute()),
        "config": config_parameter(config),
        "overrides": overrides or [],
        "workers": workers,
        "dask": dask,
        "cron": cron,
        "timezone": timezone,
    }
    when = cron_schedule(cron, timezone)
    with connected(port) as url:
        name = deployment_name(out.absolute(), name)
        to_journal(
            f"Scoring {inbox} at '{cron}' ({timezone}) as {name}. Prefect: {url.removesuffix('/api')}. "
            "Ctrl-C stops."
        )
        serve_nightly(name, when, parameters)
