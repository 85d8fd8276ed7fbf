"""Compute a night's indices, and compare its events with the scorers'."""

from apneaflow.evaluation.night import evaluate_night
from tasks.step import step

evaluate = step("evaluate")(evaluate_night)
