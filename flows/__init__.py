"""Prefect flows: plain parameters go in, and the library does the work. Start at `cohort.py`."""

import tasks  # noqa: F401  (turns analytics off before Prefect is imported)
