"""Signals without a role that breathe. A setting is suggested only where the name says which role."""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from apneaflow.checks.channel_values import breathes
from apneaflow.config.names import AIRFLOW_ROLES, EFFORT_ROLES, PSG_ROLES
from apneaflow.config.schema import Config
from apneaflow.config.snippets import config_line
from apneaflow.ingest.timeline import Part, Timeline
from apneaflow.io.channel_vocabulary import has_therapy_word, is_look_alike
from apneaflow.io.parsed import Source
from apneaflow.model.findings import Note, finding
from apneaflow.model.types import Channel
from apneaflow.system.text import fold

_ROLE_WORDS = {
    "flow": re.compile("flow|nas|air|t(h)?erm|cann|ptaf|naf"),
    "thorax": re.compile("th?ora|chest|ribc|^vth$"),
    "abdomen": re.compile("abd|^vab$"),
}
_NO_BELT = re.compile("axis|elevation|ptt|^k$")  # these follow the breathing on a Nox
_MUCH_LOST = 0.25  # of the PSG's time; airflow that ends so early may have given way to a mask


def _unused(part: Part) -> list[Source]:
    unused = (s for s in part.recording.sources if s.label in part.roles.unmapped and not s.problem)
    return [source for source in unused if not is_look_alike(source.label) or has_therapy_word(source.label)]


def breathing_labels(parts: Iterable[Part], config: Config) -> list[str]:
    return list(dict.fromkeys(s.label for part in parts for s in _unused(part) if breathes(s, config)))


def agreed_setting(labels: Sequence[str], missing: Iterable[str] = _ROLE_WORDS) -> str | None:
    """For those of the labels that alone name one role. All of them must breathe."""
    named = {
        label: [role for role, words in _ROLE_WORDS.items() if words.search(fold(label))] for label in labels
    }
    by_role = {role: [label for label in labels if named[label] == [role]] for role in missing}
    agreed = {role: own[0] for role, own in by_role.items() if len(own) == 1 and not has_therapy_word(own[0])}
    return config_line({"channels": agreed}) if agreed else None


def _after_airflow_notes(timeline: Timeline, channels: list[Channel], config: Config) -> Iterator[Note]:
    """Such a signal may be a therapy mask's flow, or the same sensor on another input."""
    span = timeline.psg.span
    has_airflow = np.any([channel.valid[span] for channel in channels if channel.is_airflow], axis=0)
    if np.mean(has_airflow) < 1 - _MUCH_LOST and np.any(has_airflow):
        lost_s = np.median(np.flatnonzero(~has_airflow)) + span.start
        for part in (part for part in timeline.psg_parts if part.offset_s <= lost_s < part.end_s):
            found = [s.label for s in _unused(part) if breathes(s, config, lost_s - part.offset_s)]
            yield from (finding("breathes_without_airflow", label=label) for label in found)


def unused_breathing_notes(timeline: Timeline, channels: list[Channel], config: Config) -> Iterator[Note]:
    """For a PSG that lacks airflow or a belt. A role that the config turns off is not missed."""
    roles = {role for part in timeline.parts for role in part.roles.sources} | set(config.channels)
    parts = timeline.having(*PSG_ROLES)
    missing = [role for role in EFFORT_ROLES if role not in roles]
    if not roles & {*AIRFLOW_ROLES, "mask_flow"}:
        named = [
            s.label for part in parts for s in _unused(part) if _ROLE_WORDS["flow"].search(fold(s.label))
        ]
        labels = breathing_labels(parts, config)
        if candidates := named or labels:
            yield finding("airflow_not_named", agreed_setting(labels, ["flow"]), label=candidates[0])
        return  # the same signal must not be offered as a belt too
    if "mask_flow" not in roles and parts:
        yield from _after_airflow_notes(timeline, channels, config)
    labels = breathing_labels(parts, config) if missing else []
    if labels := [label for label in labels if not _NO_BELT.search(fold(label))]:
        listed = ", ".join(f"'{label}'" for label in labels)
        yield finding(
            "belt_not_named", agreed_setting(labels, missing), roles=" or ".join(missing), labels=listed
        )
