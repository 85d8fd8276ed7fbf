"""Prefect flows: orchestration only."""

import tasks  # noqa: F401  (turns analytics off before Prefect is imported)
