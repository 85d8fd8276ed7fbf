"""Write a night's Parquet files and its page."""

from apneaflow.batch.job import Job, WrittenNight
from apneaflow.batch.write import write_night
from apneaflow.evaluation.rows import NightRows
from apneaflow.model import NightFindings, Study
from tasks.stage import stage


@stage("write", "write Parquet")
def write(rows: NightRows, study: Study, findings: NightFindings, job: Job) -> WrittenNight:
    return write_night(rows, study, findings, job)
