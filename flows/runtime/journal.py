"""A service's log lines."""

from datetime import datetime

from apneaflow.errors import harmless


def to_journal(line: str) -> None:
    print(f"{datetime.now().astimezone().isoformat(timespec='seconds')} {harmless(line)}", flush=True)
