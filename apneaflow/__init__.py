"""Apnea and hypopnea detection for sleep labs. Research software, not a medical device.

The public functions are in `api/`. To follow a night from its files to its tables, start in `pipeline/`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from apneaflow.api import event_agreement, match_events, score, score_cohort
    from apneaflow.config.loading import load_config
    from apneaflow.system.errors import InputError, UsageError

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

_HOMES = {"load_config": "config.loading", "InputError": "system.errors", "UsageError": "system.errors"}


def __getattr__(name: str) -> Any:
    # Late imports keep `apneaflow --help` from paying for NumPy and SciPy.
    if name in __all__:
        return getattr(import_module(f"apneaflow.{_HOMES.get(name, 'api')}"), name)
    raise AttributeError(f"module 'apneaflow' has no attribute {name!r}")
