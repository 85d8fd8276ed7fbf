"""Signals without a role that breathe. A setting is suggested only where the name says which role."""

import re
from collections import defaultdict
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
_NO_BELT = re.compile("axis|elevation|ptt|^k$")  # a Nox's signals that follow the breathing, but are no belts
_MUCH_LOST = 0.25  # of the PSG's time; airflow that ends so early may have given way to a mask


def _unused(part: Part) -> list[Source]:
    unused = (s for s in part.recording.sources if s.label in part.roles.unmapped and not s.problem)
    return [source for source in unused if not is_look_alike(source.label) or has_therapy_word(source.label)]


def breathing_labels(parts: Iterable[Part], config: Config) -> list[str]:
    """List the signals that have no role but show a breathing rhythm."""
    return list(dict.fromkeys(s.label for part in parts for s in _unused(part) if breathes(s, config)))


def agreed_setting(labels: Sequence[str], missing: Iterable[str] = _ROLE_WORDS) -> str | None:
    """Suggest a setting for each missing role that just one of these breathing signals is named for."""
    by_role = defaultdict(list)
    for label in labels:
        roles = [role for role, words in _ROLE_WORDS.items() if words.search(fold(label))]
        if len(roles) == 1:
            by_role[roles[0]].append(label)
    only = {role: by_role[role][0] for role in missing if len(by_role[role]) == 1}
    agreed = {role: label for role, label in only.items() if not has_therapy_word(label)}
    return config_line({"channels": agreed}) if agreed else None


def _after_airflow_notes(timeline: Timeline, channels: list[Channel], config: Config) -> Iterator[Note]:
    """Flag unused signals that breathe while airflow is lost: a mask's flow, or a replugged sensor."""
    span = timeline.psg.span
    has_airflow = np.any([channel.valid[span] for channel in channels if channel.is_airflow], axis=0)
    if np.mean(has_airflow) < 1 - _MUCH_LOST and np.any(has_airflow):
        lost_s = np.median(np.flatnonzero(~has_airflow)) + span.start
        for part in (part for part in timeline.psg_parts if part.offset_s <= lost_s < part.end_s):
            labels = [s.label for s in _unused(part) if breathes(s, config, lost_s - part.offset_s)]
            yield from (finding("breathes_without_airflow", label=label) for label in labels)


def unused_breathing_notes(timeline: Timeline, channels: list[Channel], config: Config) -> Iterator[Note]:
    """Flag unused signals that may be a PSG's missing airflow or belt, unless the config turns that off."""
    roles = {role for part in timeline.parts for role in part.roles.sources} | set(config.channels)
    parts = timeline.having(*PSG_ROLES)
    missing = [role for role in EFFORT_ROLES if role not in roles]
    if not roles & {*AIRFLOW_ROLES, "mask_flow"}:
        unused = (source.label for part in parts for source in _unused(part))
        named = [label for label in unused if _ROLE_WORDS["flow"].search(fold(label))]
        labels = breathing_labels(parts, config)
        if candidates := named or labels:
            yield finding("airflow_not_named", agreed_setting(labels, ["flow"]), label=candidates[0])
        return  # the same signal must not be offered as a belt too
    if "mask_flow" not in roles and parts:
        yield from _after_airflow_notes(timeline, channels, config)
    labels = breathing_labels(parts, config) if missing else []
    if labels := [label for label in labels if not _NO_BELT.search(fold(label))]:
        listed = ", ".join(f"'{label}'" for label in labels)
        setting = agreed_setting(labels, missing)
        yield finding("belt_not_named", setting, roles=" or ".join(missing), labels=listed)
