"""Commands that run Prefect flows."""

from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import Annotated, Any, NoReturn

from typer import Argument, Exit, Option

import apneaflow
from apneaflow.cli.display import say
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
from apneaflow.cli.progress import progress
from apneaflow.config.names import RESULTS_MARKER
from apneaflow.system.errors import UsageError


def _flow_parameters(**given: Any) -> dict[str, Any]:
    """Make each path absolute, so that Prefect can run the flow again from another folder."""
    if given.get("config") and Path(given["config"]).is_file():  # otherwise it names a preset
        given["config"] = Path(given["config"])
    paths = {name: str(value.absolute()) for name, value in given.items() if isinstance(value, Path)}
    return given | paths


def call_flow(name: str, verbose: bool, **given: object) -> Any:
    """Return the result of a flow such as `flows.cohort:rerun`. It is imported while the server starts."""
    from flows.runtime.server import connected, quieten

    quieten(verbose)
    with progress(), connected(meanwhile=partial(resolve_name, name)):
        from flows.cohort import NightsFailedError
        from flows.runtime.watch import watching_server

        with watching_server():
            try:
                return resolve_name(name)(**_flow_parameters(**given))
            except NightsFailedError as error:
                return error.summary


def _score_with_flow(name: str, out: Path, verbose: bool, **given: object) -> NoReturn:
    summary = call_flow(name, verbose, out=out, **given)
    from apneaflow.cli.summary import show_summary

    raise Exit(show_summary(summary, out, verbose))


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

    settings = apneaflow.load_config(config, overrides)
    if dry_run:
        from apneaflow.cli.preview import preview

        raise Exit(preview(source, out, settings, prune))
    if out is None:
        raise UsageError("give a folder for the results with --out DIR.")
    with progress():  # a first run is often given the wrong folder, so check before the server starts
        if not (out / RESULTS_MARKER).exists() and not find_nights(source, settings)[0]:
            raise UsageError(f"{source}: no recording in it. See what was found with --dry-run.")
    options = {"config": config, "overrides": overrides, "workers": workers, "dask": dask}
    flags = {"force": force, "prune": prune, "report": not no_report}
    _score_with_flow("flows.cohort:cohort", out, verbose, source=source, **options, **flags)


def demo(out: Out = Path("demo"), workers: Workers = None, verbose: Verbose = False) -> None:
    """Simulate eight nights and score them, to see what you get."""
    from apneaflow.simulation.cohort import write_cohort

    say(f"Simulating 8 nights of 5.5 hours in {out / 'recordings'}. They are not patients.")
    manifest = write_cohort(out / "recordings", subjects=8, hours=5.5, seed=0)
    run(manifest, out, workers=workers, verbose=verbose)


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
    _score_with_flow("flows.cohort:rerun", out, verbose, folder=folder, report=not no_report, **options)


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
    from flows.runtime.server import connected, quieten

    quieten(verbose)
    from flows.nightly import cron_schedule, to_journal
    from flows.serving import deployment_name, serve_nightly

    apneaflow.load_config(config, overrides)  # a wrong config is refused now, not at the first run
    if not inbox.exists():
        raise UsageError(f"{inbox}: no such folder or manifest. Create it first.")
    options = {"config": config, "overrides": overrides or [], "workers": workers, "dask": dask}
    parameters = _flow_parameters(inbox=inbox, out=out, cron=cron, timezone=timezone, **options)
    when = cron_schedule(cron, timezone)
    with connected(port) as url:
        name = deployment_name(out.absolute(), name)
        to_journal(
            f"Scoring {inbox} at '{cron}' ({timezone}) as {name}. Prefect: {url.removesuffix('/api')}. "
            "Ctrl-C stops."
        )
        serve_nightly(name, when, parameters)
