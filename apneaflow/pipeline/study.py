"""The first step of a night: its files become what the detectors see, and what they are held against."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from apneaflow.checks.drops import falls_follow_drops
from apneaflow.config.names import BREATHING_ROLES, HOME, PSG_ROLES
from apneaflow.config.schema import Config
from apneaflow.dsp.intervals import Array
from apneaflow.ingest.annotations import Annotations, read_annotations
from apneaflow.ingest.breathing import breathing_channels
from apneaflow.ingest.earlier import NEW_NIGHT, Earlier
from apneaflow.ingest.home import (
    fault_in_files,
    has_other_psg_signals,
    home_parts,
    home_sensors,
    on_their_own,
    with_home_test_apart,
)
from apneaflow.ingest.recordings import open_timeline
from apneaflow.ingest.references import references
from apneaflow.ingest.review import chosen_review
from apneaflow.ingest.roles import doubtful_channel_note
from apneaflow.ingest.suggestions import unused_breathing_notes
from apneaflow.ingest.therapy import split_by_therapy
from apneaflow.ingest.timeline import Part, Timeline
from apneaflow.ingest.unusable import without_unusable
from apneaflow.io.discovery.manifest import NightSpec
from apneaflow.io.privacy import withholding
from apneaflow.model.findings import Note, finding
from apneaflow.model.night_time import NightTime, hours_of
from apneaflow.model.spans import moved
from apneaflow.model.study import Contents, Home, Review, Study
from apneaflow.model.types import Arousals, Channel, Night, Signal, Spo2
from apneaflow.preprocess import oximeter
from apneaflow.preprocess.channel import SHORTEST_S, SensorContext
from apneaflow.sleep.models import EegModels
from apneaflow.sleep.night import analyse_eeg, unsearched_notes
from apneaflow.system.errors import InputError

_MOST_LABELS_STORED = 200  # more are free text, or have a number in each


def _read_all(timeline: Timeline, role: str, notes: list[Note]) -> list[Signal]:
    signals = timeline.read_all(role)
    notes += [note for signal in signals for note in signal.notes]
    return signals


def _best_spo2(timeline: Timeline, channels: list[Channel], config: Config, notes: list[Note]) -> Spo2 | None:
    """Choose the SpO2 channel with the fewest dropouts while the PSG ran.

    Use a guessed SpO2 channel only if it falls after drops in breathing.
    """
    readings, doubted = [], []
    for device in map(timeline.only, timeline.tracks("spo2")):
        for signal in _read_all(device, "spo2", notes):
            percent, frozen, is_whole, repairs = oximeter.read_spo2(signal, device.seconds, config)
            percent, frozen = moved((percent, frozen), device.span, timeline.span)
            falls = oximeter.find_desaturations(percent, is_whole)
            spo2 = Spo2(signal.label, signal.rate_hz, percent, frozen, is_whole, falls)
            is_guessed = all(part.roles.is_spo2_guessed for part in device.parts)
            if is_guessed and not falls_follow_drops(spo2, channels):
                doubted.append(spo2.label)
                notes.append(finding("spo2_guess_rejected", label=spo2.label))
            else:
                readings.append((spo2, repairs))
    if not readings:
        notes += [doubtful_channel_note("spo2", label, is_agreed=False) for label in doubted[:1]]
        return None
    best, repairs = min(readings, key=lambda reading: np.isnan(reading[0].percent[timeline.psg.span]).sum())
    notes += repairs
    return best


def _supine(marked: Array | None, timeline: Timeline, config: Config, notes: list[Note]) -> Array | None:
    """Take the position from the marks, and from the position channel where none is marked."""
    for signal in _read_all(timeline, "position", notes)[:1]:
        if (supine := oximeter.supine(signal, timeline.seconds, config)) is not None:
            return supine if marked is None else np.where(np.isnan(marked), supine, marked)
        if marked is None:
            notes.append(finding("position_codes_unknown", label=signal.label))
    return marked


def _main_recording(timeline: Timeline, staged: list[Part], channels: list[Channel], config: Config) -> Array:
    """Mark the seconds of the PSG and of whatever was staged, or with neither, of all breathing sensors.

    A PSG that has too little signal for an index is just one of those sensors.
    """
    valid = [channel.valid for channel in channels if channel.role in PSG_ROLES]
    has_psg = timeline.having(*PSG_ROLES) and hours_of(np.any(valid, axis=0)) >= config.quality.min_hours
    parts = staged + timeline.psg_parts if staged or has_psg else []
    if not parts or timeline.only(parts).seconds < SHORTEST_S:
        parts = [part for part in timeline.parts if part.device]
    return timeline.seconds_spanned(parts)


def _contents(
    spec: NightSpec, timeline: Timeline, annotations: Annotations, review: Review | None, config: Config
) -> Contents:
    roles = {role for part in (*timeline.parts, *timeline.home_test) for role in part.roles.sources}
    labels = {label for file in annotations.files for label in file.labels}
    if review:  # its types may be among those that the config maps
        labels |= config.scoring.labels.keys()
    is_review_unread = review is None and any(row.review for row in spec.rows)
    mark_labels = None if is_review_unread or len(labels) > _MOST_LABELS_STORED else tuple(sorted(labels))
    return Contents(tuple(sorted(roles)), tuple(timeline.labels), mark_labels)


def ingest_night(
    spec: NightSpec, config: Config, eeg_cache: Path | None = None, earlier: Earlier = NEW_NIGHT
) -> Study:
    """Read a night's files into a study. `eeg_cache` keeps its automatic stages and arousals."""
    with withholding(spec.files, config.input.encoding) as withholder:
        spec = with_home_test_apart(spec)
        timeline = open_timeline(spec, config, earlier.recordings)
        withholder.meet(timeline.labels)
        study = _study(spec, timeline, config, eeg_cache, earlier)
        if home := _home(study, spec, timeline, config):
            study = replace(study, home=home, contents=replace(study.contents, home_sensors=home.sensors))
        return withholder.study(study)


def _home(study: Study, spec: NightSpec, timeline: Timeline, config: Config) -> Home | None:
    """Read a lab night's home sensors by themselves. None if it has none, or if it is itself a home night."""
    sensors = home_sensors(spec, timeline, config.home.sensors)
    parts = home_parts(spec, timeline, sensors)
    is_lab_night = study.is_scored_or_staged or has_other_psg_signals(timeline, parts)
    if not (is_lab_night and set(sensors) & {*BREATHING_ROLES, HOME}):
        return None
    home_spec, home_timeline, offset_s = on_their_own(spec, timeline, parts)
    if fault := fault_in_files(spec, timeline, home_timeline, sensors):
        return Home(sensors, fault=fault)
    try:
        return Home(sensors, _study(home_spec, home_timeline, config, None, NEW_NIGHT), offset_s)
    except InputError:  # its message could quote a label that names the patient
        return Home(sensors, fault=f"no usable breathing signal from {', '.join(sensors)}")


def _study(
    spec: NightSpec, timeline: Timeline, config: Config, eeg_cache: Path | None, earlier: Earlier
) -> Study:
    seconds = timeline.seconds
    if seconds < SHORTEST_S:
        cause = f"it lasts only {timeline.duration_s:g} s"
        raise InputError(timeline.parts[0].recording.path, cause, "Check the export and its time unit")
    notes = list(timeline.notes)
    annotations = read_annotations(spec, timeline, config, notes)
    timeline = without_unusable(timeline, annotations.files, notes)
    population_name = config.population_name(spec.age_years)
    is_age_known = spec.age_years is not None or config.population != "auto"
    context = SensorContext("", seconds, config, population_name, is_age_known=is_age_known)
    channels, mask_flow = breathing_channels(timeline, context, notes)
    notes += unused_breathing_notes(timeline, channels, config)
    spo2 = _best_spo2(timeline, channels, config, notes)
    pulses = _read_all(timeline, "pulse", notes)

    has_hypnogram = annotations.stages is not None
    models = EegModels(spec.name, eeg_cache)
    eeg = analyse_eeg(timeline, config.sleep, has_hypnogram, population_name, models, notes)
    stages, staged = annotations.stages, annotations.staged_parts
    staging = "scored" if has_hypnogram else None
    if eeg.stages is not None:
        stages, staged, staging = eeg.stages, list(eeg.parts), "automatic"
    arousals = annotations.scorers[0].marked_arousals
    if eeg.arousals is not None and eeg.searched is not None:
        arousals = Arousals(eeg.arousals, eeg.searched)
    are_arousals_used = config.linking.allows_arousals("scored" if eeg.arousals is None else "automatic")

    has_spo2 = ~np.isnan(spo2.percent) if spo2 else np.zeros(seconds, dtype=bool)
    recorded = _main_recording(timeline, staged, channels, config)
    night = Night(
        time=NightTime.of(annotations.lights_out(seconds), recorded, has_spo2, stages),
        population=context.population,
        channels=tuple(channels),
        first_file=str(spec.files[0]),
        supine=_supine(annotations.supine, timeline, config, notes),
        spo2=spo2,
        pulse_bpm=oximeter.pulse_bpm(pulses[0], seconds) if pulses else None,
        arousals=arousals if are_arousals_used else None,
        is_adult=population_name == "adult",
    )
    parts = split_by_therapy(
        night, mask_flow, spec.therapy_from, annotations.files, timeline, config.therapy, notes
    )
    notes += unsearched_notes(eeg, parts[0].time)
    by_scorer = references(annotations, parts[0], arousals, config, notes)
    review, reviews_to_keep = chosen_review(spec, earlier, timeline, config, notes)
    return Study(
        parts=parts,
        references=by_scorer,
        population_name=population_name,
        duration_s=timeline.duration_s,
        start_time=str(timeline.start) if timeline.start else None,
        simulated=any(part.recording.simulated for part in timeline.parts),
        notes=notes,
        staging=staging,
        stage_confidence=eeg.confidence,
        arousals=arousals,
        lights_s=annotations.lights_s,
        lacks_eeg_extra=eeg.lacks_extra,
        review=review,
        reviews_to_keep=reviews_to_keep,
        identities=timeline.identities,
        main_file=str(timeline.main_part.recording.path),
        main_offset_s=timeline.main_part.offset_s,
        contents=_contents(spec, timeline, annotations, review, config),
    )
