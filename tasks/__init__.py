"""Prefect tasks, one module a stage: names and retries around the library's functions.

Importing this package turns Prefect's analytics off.
"""

import os

# This runs beside patient data, so nothing is sent anywhere unless the lab itself says so.
os.environ.setdefault("DO_NOT_TRACK", "1")
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
