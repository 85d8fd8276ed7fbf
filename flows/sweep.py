"""The flow that shows how a stored run's results depend on its settings."""

from pathlib import Path

from prefect import flow

from apneaflow.research.sweep import SweepResult, nights_to_sweep
from apneaflow.store.opening import open_results
from flows.runtime.runners import named_after, run_trials
from tasks.research import write_sweep


@flow(name="apneaflow-sweep", flow_run_name=named_after("sweep", "folder"), persist_result=False)
def sweep(
    folder: str,
    vary: list[str],
    out: str | None = None,
    inputs: str | None = None,
    workers: int | None = None,
) -> SweepResult:
    """Score a stored run's nights at every point of a grid of settings, as `apneaflow sweep` does.

    Parameters
    ----------
    folder
        A results folder. Its results stay as they are.
    vary
        Texts of the form `KEY=A,B,C`. The stored value is always added.
    out
        The folder for `sweep.parquet` and `sweep.png`. Default: `sweep` within `folder`.
    inputs
        The folder to which the recordings have moved.
    workers
        The number of nights at once. Default: one for each core, as far as memory allows.

    Returns
    -------
    SweepResult
        `table_file` and `figure_file`, and a sentence for each of the `failures`.

    Examples
    --------
    >>> sweep("results", ["envelope.threshold=0.4,0.6"]).table_file.name
    'sweep.parquet'
    """
    target = Path(out) if out else Path(folder) / "sweep"
    moved_to = Path(inputs) if inputs else None
    trials, changes = nights_to_sweep(open_results(Path(folder)), target, vary, moved_to)
    return write_sweep(run_trials(trials, workers), trials[0].points, target, changes)
