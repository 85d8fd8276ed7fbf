"""The flows that score a cohort: from its recordings, or again from its stored results."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from prefect import flow
from prefect.client.schemas.objects import State

from apneaflow.config.loading import load_config
from apneaflow.store.opening import open_results
from flows.batch import run_as_flow
from flows.runtime.runners import named_after
from tasks.discover import discover, discover_stored


@flow(name="apneaflow-cohort", flow_run_name=named_after("score", "source"), persist_result=False)
def cohort(
    source: str,
    out: str,
    config: str | None = None,
    overrides: list[str] | None = None,
    workers: int | None = None,
    dask: str | None = None,
    force: bool = False,
    prune: bool = False,
    report: bool = True,
) -> State[Any]:
    """Score the new and changed nights of a folder or manifest, as `apneaflow run` does.

    Parameters
    ----------
    source
        A folder of recordings, or a manifest.
    out
        The folder for the results.
    config
        A YAML file or a preset's name.
    overrides
        Settings as `KEY=VALUE`.
    workers
        The number of nights scored at once. Default: one for each core, as far as memory allows.
    dask
        A Dask scheduler's address, or `local`.
    force
        Score unchanged nights again too.
    prune
        Delete the results of files that are gone.
    report
        Write the HTML report.

    Returns
    -------
    RunSummary
        Its `counts()` gives the number of nights by what became of them. If a night failed, the others
        are written and Prefect's `FailedRun` is raised, with the same in its `summary`.

    Examples
    --------
    >>> cohort("simulated/manifest.csv", "results", config="paper").counts()["scored"]
    4
    """
    settings = load_config(config, overrides or ())
    request = discover(Path(source), Path(out), settings, force=force, prune=prune, report=report)
    return run_as_flow(request, workers, dask)


@flow(name="apneaflow-rerun", flow_run_name=named_after("rerun", "folder"), persist_result=False)
def rerun(
    folder: str,
    out: str,
    overrides: list[str] | None = None,
    inputs: str | None = None,
    workers: int | None = None,
    dask: str | None = None,
    report: bool = True,
) -> State[Any]:
    """The flow behind `apneaflow rerun`. `inputs` is the folder to which the recordings have moved."""
    moved = Path(inputs) if inputs else None
    request, _ = discover_stored(open_results(Path(folder)), Path(out), overrides or (), moved)
    return run_as_flow(replace(request, report=report), workers, dask)
