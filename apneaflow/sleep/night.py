"""Stages and arousals for a night that needs them, and what the user must know of the leads behind them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from apneaflow.config.names import EPOCH_S, SLEEP_ROLES, SLEEP_STAGES, STAGES, PopulationName
from apneaflow.config.sleep import Sleep
from apneaflow.dsp.intervals import Array
from apneaflow.ingest.timeline import Part, Timeline
from apneaflow.io.channel_vocabulary import is_frontal, mastoid_for
from apneaflow.model.findings import Note, finding
from apneaflow.model.night_time import NightTime
from apneaflow.model.types import Events, Signal
from apneaflow.sleep import arousals
from apneaflow.sleep.leads import Lead, LeadSet, in_order_of_use, lead_of, lead_sets
from apneaflow.sleep.models import EegModels
from apneaflow.system.installation import EEG_REMEDY, has_eeg_extra

_UNSCORED = STAGES.index("unscored")
_MUCH_OF_THE_NIGHT = 0.1
_LEAST_CONFIDENCE = 0.7  # YASA's accuracy on a night follows its mean confidence
_YASA_SLOWEST_HZ = 80
_ROLE_WORDS = {"eeg": "the EEG", "eog": "the EOG", "emg": "the chin EMG"}


@dataclass(frozen=True)
class FromEeg:
    """What the models found in the EEG. The arrays have a value for each second of the night."""

    stages: Array | None = None
    confidence: Array | None = None  # the probability of the stage, or NaN where there is none
    arousals: Events | None = None
    searched: Array | None = None  # whether arousals were looked for
    faulty: Sequence[str] = ()  # the kinds of lead that took time from that search, in words
    parts: Sequence[Part] = ()  # the files that hold the EEG
    lacks_extra: bool = False


def _reference(signal: Signal, recording: Timeline, track: Sequence[Part]) -> Signal | None:
    """Read the mastoid that a bare electrode is measured against. No other mastoid is kept in memory."""
    with_mastoid = [part for part in track if "mastoid" in part.roles.sources]
    labels = [source.label for part in with_mastoid for source in part.roles.sources["mastoid"]]
    if not mastoid_for(signal.label, labels):
        return None
    best, alike = None, []
    for mastoid in recording.read_each("mastoid", with_mastoid):
        if mastoid.samples.shape == signal.samples.shape:
            alike.append(mastoid.label)
            if mastoid.label == mastoid_for(signal.label, alike):
                best = mastoid
    return best


def _read_leads(role: str, recording: Timeline, settings: Sleep) -> list[Lead]:
    """Read one role's leads, the best first, until one works in every epoch."""
    leads, epochs = [], recording.seconds // EPOCH_S
    for track in recording.tracks(role):
        for signal in recording.read_each(role, track):
            if lead := lead_of(signal, _reference(signal, recording, track), role, epochs, settings):
                leads.append(lead)
                if lead.works.all():
                    return leads
    return leads


def _leads(role: str, recording: Timeline, settings: Sleep, notes: list[Note]) -> list[Lead]:
    """List a role's leads in order of use. A long change is flagged, since it may alter the arousal index."""
    read = _read_leads(role, recording, settings)
    used = in_order_of_use(read, settings)
    if read and (is_faulty := ~read[0].works).any():
        others = " or ".join(f"'{lead.label}'" for lead in used if lead.works[is_faulty].any())
        note = finding(
            "lead_faulty",
            label=read[0].label,
            minutes=is_faulty.sum() * EPOCH_S / 60,
            stand_ins=others or "no other lead",
            share=is_faulty.mean() if others and settings.arousals else 0,
        )
        notes.append(note)
    return used


def _each_second(each_epoch: Array, recording: Timeline, night_seconds: int, elsewhere: object) -> Array:
    values = np.full(night_seconds, elsewhere, dtype=each_epoch.dtype)
    values[recording.span][: len(each_epoch) * EPOCH_S] = np.repeat(each_epoch, EPOCH_S)
    return values


def _staging_notes(chosen: Sequence[LeadSet], confidence: float) -> Iterator[Note]:
    leads = [lead for lead_set in chosen for lead in lead_set.leads.values()]
    labels = ", ".join(dict.fromkeys(f"'{lead.label}'" for lead in leads))
    yield finding("staged_automatically", labels=labels)
    for eeg in (lead_set.leads["eeg"] for lead_set in chosen):
        if is_frontal(eeg.label):
            yield finding("eeg_frontal", label=eeg.label)
        if eeg.rate_hz < _YASA_SLOWEST_HZ:
            yield finding("eeg_slow", label=eeg.label, rate_hz=eeg.rate_hz, slowest_hz=_YASA_SLOWEST_HZ)
    if confidence < _LEAST_CONFIDENCE:
        yield finding("stages_uncertain", confidence=confidence)


def _with_stages(
    from_eeg: FromEeg, chosen: Sequence[LeadSet], timeline: Timeline, models: EegModels, notes: list[Note]
) -> FromEeg:
    names, probabilities = zip(*models.stages(chosen), strict=True)
    if not set(names) & set(SLEEP_STAGES):
        notes.append(finding("no_sleep_found", label=chosen[0].leads["eeg"].label))
        return from_eeg
    recording, confidence = timeline.only(from_eeg.parts), np.array(probabilities, dtype=float)
    notes += _staging_notes(chosen, float(np.nanmean(confidence)))
    stages = _each_second(np.array([*map(STAGES.index, names)]), recording, timeline.seconds, _UNSCORED)
    is_unscored = stages[timeline.seconds_spanned([*from_eeg.parts, *timeline.psg_parts])] == _UNSCORED
    if (share := is_unscored.mean()) > _MUCH_OF_THE_NIGHT:
        notes.append(finding("eeg_partly_unusable", share=share))
    return replace(
        from_eeg, stages=stages, confidence=_each_second(confidence, recording, timeline.seconds, np.nan)
    )


def _faulty_kinds(chosen: Sequence[LeadSet]) -> list[str]:
    """Name the kinds of lead that are unusable in some epoch. An epoch without EEG is in no set of leads."""
    roles = set() if np.any([lead_set.is_chosen for lead_set in chosen], axis=0).all() else {"eeg"}
    for lead_set in chosen:
        whole = {role for role, lead in lead_set.leads.items() if lead.is_usable[lead_set.is_chosen].all()}
        roles |= _ROLE_WORDS.keys() - whole
    return [words for role, words in _ROLE_WORDS.items() if role in roles]


def _with_arousals(
    from_eeg: FromEeg, chosen: Sequence[LeadSet], timeline: Timeline, models: EegModels, notes: list[Note]
) -> FromEeg:
    is_searched, recording = arousals.searched_epochs(chosen), timeline.only(from_eeg.parts)
    if not is_searched.any():
        notes.append(finding("arousals_need_leads"))
        return from_eeg
    try:
        spans = models.arousals(chosen)
    except arousals.ModelFailedError:
        notes.append(finding("arousal_model_failed"))
        return from_eeg
    onset_s, duration_s = np.array(spans, dtype=float).reshape(-1, 2).T
    events = Events(recording.first_s + onset_s, duration_s, np.full(len(spans), "automatic", dtype=object))
    searched = _each_second(is_searched, recording, timeline.seconds, False)
    searched[recording.span][len(is_searched) * EPOCH_S :] = is_searched[-1]
    return replace(from_eeg, arousals=events, searched=searched, faulty=_faulty_kinds(chosen))


def unsearched_notes(from_eeg: FromEeg, time: NightTime) -> Iterator[Note]:
    """Tell how much of the time that may have been sleep was not searched for arousals."""
    if from_eeg.searched is None:
        return
    is_searched = from_eeg.searched[time.monitored & ~time.in_stages("wake")]
    if not is_searched.all():
        cause, minutes = " and ".join(from_eeg.faulty) or "a lead", np.sum(~is_searched) / 60
        yield finding("arousals_not_sought", cause=cause, minutes=minutes, share=np.mean(~is_searched))


def analyse_eeg(
    timeline: Timeline,
    settings: Sleep,
    has_hypnogram: bool,
    population: PopulationName,
    models: EegModels,
    notes: list[Note],
) -> FromEeg:
    """Stage a night that has no hypnogram, and find its arousals if asked. Findings are added to `notes`."""
    wants_stages = settings.staging and not has_hypnogram
    if not wants_stages and not settings.arousals:
        return FromEeg()
    if not timeline.tracks("eeg"):
        if settings.arousals:
            notes.append(finding("arousals_need_eeg"))
        return FromEeg()
    if population == "infant":
        notes.append(finding("eeg_of_infant"))
        return FromEeg()
    if not has_eeg_extra():
        notes.append(finding("eeg_extra_missing", remedy=EEG_REMEDY))
        return FromEeg(lacks_extra=True)
    from_eeg = FromEeg(parts=timeline.having(*SLEEP_ROLES))
    by_role = {role: _leads(role, timeline.only(from_eeg.parts), settings, notes) for role in arousals.ROLES}
    if not by_role["eeg"]:
        notes.append(finding("eeg_unusable"))
        return FromEeg()
    chosen = list(lead_sets(by_role))
    if wants_stages:
        from_eeg = _with_stages(from_eeg, chosen, timeline, models, notes)
    if settings.arousals:
        from_eeg = _with_arousals(from_eeg, chosen, timeline, models, notes)
    if from_eeg.arousals is not None and population == "child":
        notes.append(finding("arousals_of_child"))
    return from_eeg
