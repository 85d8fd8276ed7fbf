"""Compute a night's indices, and compare its events with the scorers'."""

from apneaflow.config.schema import Config
from apneaflow.evaluation.night import evaluate_night
from apneaflow.evaluation.rows import NightRows
from apneaflow.model import NightFindings, Study
from tasks.stage import stage


@stage("evaluate")
def evaluate(study: Study, findings: NightFindings, config: Config) -> NightRows:
    return evaluate_night(study, findings, config)
