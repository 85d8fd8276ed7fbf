"""Compute a night's indices, and compare its events with the scorers'."""

from apneaflow.evaluation.night import evaluate_night
from tasks.stage import stage

evaluate = stage("evaluate")(evaluate_night)
