"""Signals without a role that look like breathing, and the setting that gives it."""

import re
from collections.abc import Iterable, Iterator

from apneaflow.checks.channel_values import breathes
from apneaflow.config.names import AIRFLOW_ROLES, PSG_ROLES
from apneaflow.config.schema import Config
from apneaflow.ingest.roles import channel_setting
from apneaflow.ingest.timeline import Part
from apneaflow.io.channel_vocabulary import is_look_alike
from apneaflow.io.parsed import Source
from apneaflow.model.findings import Note, finding
from apneaflow.system.text import fold

_AIRFLOW_WORDS = re.compile("flow|nas|air|therm|cann|ptaf|naf")


def _unused(part: Part) -> list[Source]:
    unused = (source for source in part.recording.sources if source.label in part.roles.unmapped)
    return [source for source in unused if not source.problem and not is_look_alike(source.label)]


def breathing_labels(parts: Iterable[Part], config: Config) -> list[str]:
    return list(dict.fromkeys(s.label for part in parts for s in _unused(part) if breathes(s, config)))


def unused_airflow_notes(parts: list[Part], config: Config) -> Iterator[Note]:
    """For a PSG that lacks airflow. A role that the config turns off is not missed."""
    roles = {role for part in parts for role in part.roles.sources} | set(config.channels)
    if roles & {*AIRFLOW_ROLES, "mask_flow"}:
        return
    psg_parts = [part for part in parts if part.roles.sources.keys() & set(PSG_ROLES)]
    named = [s.label for part in psg_parts for s in _unused(part) if _AIRFLOW_WORDS.search(fold(s.label))]
    for label in (named or breathing_labels(psg_parts, config))[:1]:
        yield finding("airflow_not_named", channel_setting("flow", label), label=label)
