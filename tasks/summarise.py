"""Sum up the nights of a results folder."""

from prefect.artifacts import create_table_artifact

from apneaflow.batch.batch import Batch
from apneaflow.store.cohort import Cohort
from tasks.stage import stage


@stage("cohort-tables", "cohort tables", of_night=False)
def write_cohort_tables(batch: Batch) -> Cohort:
    cohort = batch.write_cohort_tables()
    if severity := cohort.tables["severity"].to_pylist():
        create_table_artifact(severity, key="apneaflow-severity", description="Agreement by severity")
    return cohort


write_report = stage("report", of_night=False)(Batch.write_report)
