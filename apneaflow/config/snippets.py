"""Lines of config for a user to paste. A note holds one line, and a run prints its notes' lines merged."""

from collections.abc import Iterable, Mapping
from typing import Any

import yaml

from apneaflow.config.loading import with_changes

_ONE_LINE = 1_000_000  # a width at which YAML never wraps


def config_line(settings: Mapping[str, Any]) -> str:
    """One top-level key as one line, such as `channels: {spo2: Oxy}`, with text quoted as YAML needs it."""
    ((key, value),) = settings.items()
    text = yaml.safe_dump(
        value, default_flow_style=True, allow_unicode=True, width=_ONE_LINE, sort_keys=False
    )
    return f"{key}: {text.strip()}"


def config_text(lines: Iterable[str]) -> str:
    """Merge the lines into one config. Where two set the same key, the first value and position are kept."""
    merged: dict[str, Any] = {}
    for line in lines:
        merged = with_changes(with_changes(merged, yaml.safe_load(line)), merged)
    return yaml.safe_dump(merged, allow_unicode=True, width=_ONE_LINE, sort_keys=False).rstrip()
