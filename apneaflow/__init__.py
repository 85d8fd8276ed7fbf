"""Apnea and hypopnea detection for sleep labs. Research software, not a medical device.

The public functions are in `api/`. To follow a night from its files to its tables, start at `pipeline.py`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from apneaflow.api.matching import event_agreement, match_events
    from apneaflow.api.scoring import score, score_cohort
    from apneaflow.config.loading import load_config
    from apneaflow.errors import InputError, UsageError

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "UsageError",
    "__version__",
    "event_agreement",
    "load_config",
    "match_events",
    "score",
    "score_cohort",
]

_HOMES = {
    "score": "api.scoring",
    "score_cohort": "api.scoring",
    "match_events": "api.matching",
    "event_agreement": "api.matching",
    "load_config": "config.loading",
    "InputError": "errors",
    "UsageError": "errors",
}


def __getattr__(name: str) -> Any:
    # Late imports keep `apneaflow --help` from paying for NumPy and SciPy.
    if name in _HOMES:
        return getattr(import_module(f"apneaflow.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'apneaflow' has no attribute {name!r}")
