"""Prefect tasks, one module a step: they give the library's functions their names in Prefect.

Importing this package turns Prefect's analytics off, and keeps loopback traffic away from any proxy.
"""

import os
import warnings

# This runs beside patient data, so nothing is sent anywhere unless the lab itself says so.
os.environ.setdefault("DO_NOT_TRACK", "1")
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
warnings.filterwarnings("ignore", "Failed to create the Prefect home")  # a run gives its own warning of this

# A hospital's proxy cannot reach a server on this machine. Programs read either spelling of the variable.
_exempt = os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or ""
if _exempt != "*":
    _hosts = dict.fromkeys(filter(None, (*_exempt.split(","), "127.0.0.1", "localhost")))
    os.environ["no_proxy"] = os.environ["NO_PROXY"] = ",".join(_hosts)
