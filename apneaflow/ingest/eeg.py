"""Stages and arousals for a night that needs them, cached so that the same EEG is analysed once."""

import hashlib
import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from inspect import getsource
from pathlib import Path
from typing import Any

import numpy as np

from apneaflow.config.sleep import Sleep
from apneaflow.dsp.intervals import Array
from apneaflow.ingest.timeline import Part, Timeline
from apneaflow.installation import EEG_REMEDY, has_eeg_extra
from apneaflow.io.channel_vocabulary import is_frontal, mastoid_for
from apneaflow.model import Events, Note
from apneaflow.names import SLEEP_ROLES, SLEEP_STAGES, STAGES
from apneaflow.sleep import arousals, staging
from apneaflow.sleep.leads import EPOCH_S, Lead, Montage, usable_lead

_MUCH_UNSCORED = 0.1
_FEWEST_EPOCHS = 10  # YASA asks for five minutes


@dataclass(frozen=True)
class FromEeg:
    stages: Array | None = None
    arousals: Events | None = None
    parts: Sequence[Part] = ()  # that hold the EEG
    lacks_extra: bool = False


def _best_lead(role: str, timeline: Timeline, settings: Sleep) -> Lead | None:
    for track in timeline.tracks(role):
        mastoid_track = [part for part in track if "mastoid" in part.roles.sources]
        mastoids = {s.label: s for s in timeline.read_each("mastoid", mastoid_track)} if mastoid_track else {}
        for signal in timeline.read_each(role, track):
            alike = [
                label for label, other in mastoids.items() if other.samples.shape == signal.samples.shape
            ]
            mastoid = mastoid_for(signal.label, alike)
            if lead := usable_lead(
                [signal, mastoids[mastoid]] if mastoid else [signal], settings, role == "emg"
            ):
                return lead
    return None


def _cached(cache: Path | None, name: str, montage: Montage, method: str, compute: Callable[[], Any]) -> Any:
    """`compute()`, or what it gave before for the same samples and method."""
    if cache is None:
        return compute()
    digest = hashlib.sha256(method.encode())
    for kind, lead in montage.leads.items():
        for part in (f"{kind} {lead.rate_hz}".encode(), lead.samples_uv.data, lead.is_usable.data):
            digest.update(part)
    path = cache.with_name(f"{cache.name}.{name}.json")
    with suppress(OSError, ValueError, KeyError, TypeError):  # missing or damaged
        return json.loads(path.read_bytes())[digest.hexdigest()]
    value = compute()
    with suppress(OSError):  # it only saves time
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps({digest.hexdigest(): value}))
    return value


def _stages(montage: Montage, seconds: int, cache: Path | None, notes: list[Note]) -> Array | None:
    method = version("yasa") + getsource(staging)
    epochs = _cached(cache, "stages", montage, method, lambda: staging.stage_epochs(montage))
    labels = ", ".join(f"'{lead.label}'" for lead in montage.leads.values())
    if not set(epochs) & set(SLEEP_STAGES):
        notes.append(Note("signal", f"no stages: no sleep was found in {labels}. Check the EEG", True))
        return None
    notes.append(Note("channel", f"sleep was staged automatically from {labels}"))
    if is_frontal(montage.eeg.label):
        notes.append(Note("channel", "that EEG is frontal; the classifier was trained on a central one"))
    stages = np.full(seconds, STAGES.index("unscored"))
    each_second = np.repeat([STAGES.index(stage) for stage in epochs], EPOCH_S)[:seconds]
    stages[: len(each_second)] = each_second
    return stages


def _arousals(montage: Montage, first_s: int, cache: Path | None, notes: list[Note]) -> Events | None:
    eeg, eog, emg = montage.eeg, montage.eog, montage.emg
    if not eog or not emg:
        remedy = "Set channels.eog and channels.emg"
        notes.append(Note("channel", f"no arousals: they need a usable EOG and chin EMG. {remedy}", True))
        return None
    method = version("psgscoring") + getsource(arousals)
    spans = _cached(cache, "arousals", montage, method, lambda: arousals.find_arousals(eeg, eog, emg))
    onset_s, duration_s = np.array(spans, dtype=float).reshape(-1, 2).T
    return Events(first_s + onset_s, duration_s, np.full(len(spans), "automatic", dtype=object))


def analyse_eeg(
    timeline: Timeline,
    settings: Sleep,
    has_hypnogram: bool,
    is_infant: bool,
    cache: Path | None,
    notes: list[Note],
) -> FromEeg:
    """`cache` is the start of the names of the files in which this night's results are cached."""
    wants_stages = settings.staging and not has_hypnogram
    if not wants_stages and not settings.arousals:
        return FromEeg()
    if not timeline.tracks("eeg"):
        if settings.arousals:
            message = "no arousals: no EEG was found. If there is one, set channels.eeg"
            notes.append(Note("channel", message, True))
        return FromEeg()
    if is_infant:
        notes.append(Note("channel", "the EEG is not used: its models were not made for infants"))
        return FromEeg()
    if not has_eeg_extra():
        notes.append(Note("channel", f"the EEG is not used; for stages and arousals, {EEG_REMEDY}", True))
        return FromEeg(lacks_extra=True)
    parts = timeline.having(*SLEEP_ROLES)
    recording = timeline.only(parts)
    eeg = _best_lead("eeg", recording, settings)
    if eeg is None or eeg.is_usable.sum() < _FEWEST_EPOCHS:
        cause = "it is flat, railed, under 50 Hz or 5 min, or not in the unit that its header states"
        notes.append(Note("signal", f"the EEG is not used: {cause}", True))
        return FromEeg()
    montage = Montage(eeg, _best_lead("eog", recording, settings), _best_lead("emg", recording, settings))
    stages = _stages(montage, recording.seconds, cache, notes) if wants_stages else None
    if stages is not None:
        stages = recording.on_night(stages, timeline.seconds, STAGES.index("unscored"))
        is_unscored = stages[timeline.seconds_spanned(parts + timeline.psg_parts)] == STAGES.index("unscored")
        if (share := is_unscored.mean()) > _MUCH_UNSCORED:
            message = f"{share:.0%} of the night has no usable EEG, and is not counted"
            notes.append(Note("signal", message, True))
    found = _arousals(montage, recording.first_s, cache, notes) if settings.arousals else None
    return FromEeg(stages, found, parts)
