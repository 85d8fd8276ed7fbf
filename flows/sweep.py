"""The flow that shows how a stored run's results depend on its settings."""

from pathlib import Path

from prefect import flow
from prefect.utilities.annotations import quote

from apneaflow.batch.sweep import SweepResult, nights_to_sweep
from apneaflow.batch.workers import available_cores
from apneaflow.errors import UsageError
from apneaflow.store.layout import Results
from flows.runtime.naming import named_after
from flows.runtime.runners import open_runner
from tasks.sweep import try_grid, write_sweep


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
        The number of nights at once. Default: one for each core.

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
    nights, remarks = nights_to_sweep(
        Results.existing(Path(folder)), target, vary, Path(inputs) if inputs else None
    )
    rows, failures = [], []
    with open_runner(workers or available_cores(), dask=None) as runner:
        for swept, result in runner.each(nights, lambda swept: runner.submit(try_grid, swept=swept)):
            if isinstance(result, BaseException):
                failures.append(f"{swept.spec.name}: {result}")
            else:
                rows += result
    if not rows:
        raise UsageError("\n".join(["no night could be read again.", *failures]))
    table_file, figure_file = write_sweep(quote(rows), nights[0].points, target)  # type: ignore[call-overload]
    return SweepResult(table_file, figure_file, remarks, failures)
