"""Sum up the nights of a results folder, in its tables and pages and in Prefect's artifacts."""

from prefect import get_run_logger
from prefect.artifacts import create_table_artifact

from apneaflow.batch.outcomes import RunSummary
from apneaflow.batch.run import Run
from tasks.step import step

_MOST_SHOWN = 500  # Prefect gets at most this many warnings, and this many failures


@step("summarise", of_night=False)
def summarise(run: Run) -> RunSummary:
    summary = run.summarise()
    for line in summary.warnings()[:_MOST_SHOWN]:
        get_run_logger().warning(line)
    for line in summary.unfinished()[:_MOST_SHOWN]:
        get_run_logger().info(line)
    if severity := summary.cohort_tables["severity"].to_pylist():
        create_table_artifact(severity, key="apneaflow-severity", description="Agreement by severity")
    if failed := summary.with_verdict("failed"):
        rows = [{"night": outcome.name, "cause": outcome.text} for outcome in failed[:_MOST_SHOWN]]
        create_table_artifact(rows, key="apneaflow-failures", description="Nights that failed")
    return summary
