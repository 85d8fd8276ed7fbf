"""The public Python functions. A caller's files, arrays and DataFrames go in, and DataFrames come out.

Start at `scoring.py`. `matching.py` compares any two lists of events.
"""

from apneaflow.api.matching import event_agreement, match_events
from apneaflow.api.scoring import score, score_cohort

__all__ = ["event_agreement", "match_events", "score", "score_cohort"]
