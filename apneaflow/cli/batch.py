"""Commands that run Prefect flows."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from apneaflow.cli.options import (
    ConfigSource,
    Dask,
    NoReport,
    Out,
    Overrides,
    ResultsFolder,
    Source,
    Verbose,
    Workers,
)
from apneaflow.errors import UsageError

if TYPE_CHECKING:
    from apneaflow.config.schema import Config
    from apneaflow.io.manifest import NightSpec
    from apneaflow.pipeline.batch import Request


def _execute(request: "Request", workers: int | None, dask: str | None, verbose: bool) -> Exit:
    from apneaflow.cli.summary import progress, show_summary
    from apneaflow.pipeline.batch import open_batch
    from apneaflow.pipeline.workers import POOL, available_cores
    from flows.server import configured_api_url, connected

    with open_batch(request) as batch:
        if batch.jobs or configured_api_url():
            workers = max(1, min(workers or available_cores(), len(batch.jobs)))
            POOL.warm_up(workers if batch.jobs and not dask else 0)  # they import while Prefect starts
            with progress(batch), connected(verbose):
                from flows.cohort import run_cohort

                run_cohort(batch, workers, dask)
        else:  # nothing to orchestrate, and no server to tell
            batch.finish()
    return Exit(show_summary(batch, verbose))


def _show_plan(specs: Sequence["NightSpec"], left_over: Sequence[str], config: "Config") -> Exit:
    from apneaflow.cli.display import say
    from apneaflow.pipeline.inspection import night_problems

    failing = 0
    for spec in specs:
        say(spec.name + (f" (excluded: {spec.exclude})" if spec.exclude else ""))
        for kind, value in dict.fromkeys(item for row in spec.rows for item in vars(row).items() if item[1]):
            say(f"  {kind:10} {value}")
        problems = [] if spec.exclude else list(night_problems(spec, config))
        failing += any(is_fatal for is_fatal, _ in problems)
        for is_fatal, problem in problems:
            say(f"  {'FAILS' if is_fatal else 'warning':10} {problem}")
    for line in left_over:
        say(f"note: {line}")
    say(f"{len(specs)} night(s), of which {failing} would fail. Nothing was scored or written.")
    return Exit(1 if failing else 0)


def run(
    source: Source,
    out: Annotated[Path | None, Option("--out", metavar="DIR", help="Folder for the results.")] = None,
    config: ConfigSource = None,
    overrides: Overrides = None,
    workers: Workers = None,
    dask: Dask = None,
    force: Annotated[bool, Option("--force", help="Score unchanged nights again too.")] = False,
    prune: Annotated[bool, Option("--prune", help="Delete the results of recordings that are gone.")] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Show the pairing and its problems only.")] = False,
    no_report: NoReport = False,
    verbose: Verbose = False,
) -> None:
    """Score the new and changed nights of a manifest or folder."""
    from apneaflow.config.loading import load_config
    from apneaflow.names import RESULTS_MARKER
    from apneaflow.pipeline.batch import Request
    from apneaflow.pipeline.planning import find_nights

    settings = load_config(config, overrides or ())
    specs, left_over = find_nights(source, settings)
    if dry_run:
        raise _show_plan(specs, left_over, settings)
    if out is None:
        raise UsageError("give a folder for the results with --out DIR.")
    if not specs and not (out / RESULTS_MARKER).exists():
        raise UsageError(f"{source}: no recording in it. See what was found with --dry-run.")
    request = Request("run", specs, out, settings, left_over, force, prune, report=not no_report)
    raise _execute(request, workers, dask, verbose)


def demo(out: Out = Path("demo"), workers: Workers = None, verbose: Verbose = False) -> None:
    """Simulate a small cohort, with PSG and mattress, and score it."""
    from apneaflow.cli.display import say
    from apneaflow.simulation.cohort import write_cohort

    say(f"Simulating 8 nights of 2.5 hours in {out / 'recordings'}. They are not patients.")
    run(
        write_cohort(out / "recordings", subjects=8, hours=2.5, seed=0), out, workers=workers, verbose=verbose
    )


def rerun(
    folder: ResultsFolder,
    out: Out,
    overrides: Overrides = None,
    inputs: Annotated[
        Path | None, Option("--inputs", metavar="DIR", help="Where the inputs have moved.")
    ] = None,
    workers: Workers = None,
    dask: Dask = None,
    no_report: NoReport = False,
    verbose: Verbose = False,
) -> None:
    """Repeat a folder's results in a new one, and report inputs or versions that changed."""
    from dataclasses import replace

    from apneaflow.cli.display import say
    from apneaflow.pipeline.rerun import rerun_request
    from apneaflow.store.layout import Results

    request, changes = rerun_request(Results.existing(folder), out, overrides or (), inputs)
    for line in changes or ["Inputs and versions are as they were."]:
        say(line)
    raise _execute(replace(request, report=not no_report), workers, dask, verbose)


def schedule(
    inbox: Annotated[Path, Argument(metavar="INBOX", help="A folder of recordings, or a manifest.")],
    out: Out,
    cron: Annotated[str, Option(help="When to run.")] = "0 7 * * *",
    timezone: Annotated[str, Option(help="Zone of the cron times, such as Europe/Helsinki.")] = "UTC",
    name: Annotated[str | None, Option(help="Of the deployment; default: the results folder's.")] = None,
    port: Annotated[
        int, Option(min=0, max=65535, help="Of the server started if none is configured.")
    ] = 4200,
    config: ConfigSource = None,
    overrides: Overrides = None,
    workers: Workers = None,
    dask: Dask = None,
    verbose: Verbose = False,
) -> None:
    """Serve a Prefect deployment that scores an inbox every night, until stopped."""
    from apneaflow.cli.display import say
    from apneaflow.config.loading import load_config
    from apneaflow.store.layout import file_name
    from flows.nightly import cron_schedule, serve_nightly
    from flows.server import connected

    load_config(config, overrides or ())
    if not inbox.exists():
        raise UsageError(f"{inbox}: no such folder or manifest. Create it first.")
    when = cron_schedule(cron, timezone)
    parameters = {
        "inbox": str(inbox.absolute()),
        "out": str(out.absolute()),
        "config": str(Path(config).absolute()) if config and Path(config).is_file() else config,
        "overrides": overrides or [],
        "workers": workers,
        "dask": dask,
    }
    with connected(verbose, port, is_lasting=True) as url:
        say(f"Scoring {inbox} at '{cron}' ({timezone}). Prefect: {url.removesuffix('/api')}. Ctrl-C stops.")
        serve_nightly(name or file_name(out.absolute().name).replace("~", "-"), when, parameters)


def tune(
    source: Source,
    out: Annotated[Path, Option("--out", metavar="FILE", help="The config to write.")] = Path("tuned.yaml"),
    detector: Annotated[str, Option(help="adaptive or envelope.")] = "adaptive",
    channel: Annotated[str | None, Option(help="Channel to fit; default: the detector's primary.")] = None,
    config: ConfigSource = None,
    overrides: Overrides = None,
    workers: Workers = None,
    verbose: Verbose = False,
) -> None:
    """Fit a detector's thresholds to scored nights, cross-validated by subject."""
    from apneaflow.cli.display import complain, say, show_table
    from apneaflow.config.loading import dump_config, load_config
    from apneaflow.pipeline import tuning
    from apneaflow.pipeline.planning import find_nights
    from apneaflow.pipeline.workers import available_cores

    if detector not in tuning.TUNABLE:
        raise UsageError(
            f"--detector {detector}: only {' and '.join(tuning.TUNABLE)} have thresholds to fit."
        )
    settings = load_config(config, overrides or ())
    specs = find_nights(source, settings)[0]
    out = out if out.suffix.lower() in (".yaml", ".yml") else out / "tuned.yaml"
    trials = [tuning.Trial(spec, settings, detector, channel) for spec in specs if not spec.exclude]
    from flows.server import connected
    from flows.tune import run_trials

    with connected(verbose):
        results = run_trials(trials, workers or available_cores())
    for result in results:
        if result.problem:
            complain(f"left out: {result.problem}")
    fit = tuning.cross_validate(results, tuning.candidates(settings, detector), settings.cohort.seed)
    rows = [
        ("default", fit.default_f1),
        (f"tuned, held-out ({fit.folds} folds)", fit.held_out_f1),
        ("tuned, on the nights it was fitted to", fit.fitted_f1),
    ]
    subjects = f"{fit.subjects} {'SIMULATED ' if any(result.simulated for result in results) else ''}subjects"
    show_table(["settings", f"mean F1 over {subjects}"], rows)
    verdict = f"held-out F1 {fit.held_out_f1:.3f}, against {fit.default_f1:.3f} before"
    out.parent.mkdir(parents=True, exist_ok=True)
    out.write_text(
        f"# Fitted to {subjects}: {verdict}.\n"
        + dump_config(tuning.with_candidate(settings, detector, fit.best)),
        "utf-8",
    )
    say(f"\nWrote {out}: " + ", ".join(f"{detector}.{name}={value:g}" for name, value in fit.best.items()))
    if fit.held_out_f1 <= fit.default_f1:
        say("Tuning did not help on held-out subjects: keep the default.")
