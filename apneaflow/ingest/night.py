"""The ingest stage: read a night's files, and make one breathing signal of each sensor."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from apneaflow.config.schema import Config
from apneaflow.dsp.intervals import Array
from apneaflow.errors import InputError
from apneaflow.ingest.annotations import read_annotations
from apneaflow.ingest.eeg import analyse_eeg
from apneaflow.ingest.references import references
from apneaflow.ingest.suggestions import breathing_labels, unused_channel_notes
from apneaflow.ingest.therapy import mask_flow, with_therapy
from apneaflow.ingest.timeline import Timeline, open_timeline
from apneaflow.io.discovery.manifest import NightSpec
from apneaflow.model import Channel, Night, Note, Signal, Study
from apneaflow.names import BREATHING_ROLES, EFFORT_ROLES, SENSOR_KINDS
from apneaflow.preprocess import oximeter, vitals
from apneaflow.preprocess.channel import SensorContext, UnusableSignalsError
from apneaflow.preprocess.clock_sync import aligned
from apneaflow.preprocess.cross_check import cross_checked
from apneaflow.sensors import FRONT_ENDS

_SHORTEST_NIGHT_S = 10
_SLOWEST_RATE_HZ = 0.9


def _read_all(timeline: Timeline, role: str, notes: list[Note]) -> list[Signal]:
    signals = timeline.read_all(role)
    notes += [note for signal in signals for note in signal.notes]
    return signals


def _channels_of(role: str, timeline: Timeline, context: SensorContext, notes: list[Note]) -> list[Channel]:
    """One channel for a PSG role; one for each simultaneous device of a sensor kind."""
    tracks = timeline.tracks(role)
    groups = [timeline.read(role, track) for track in tracks]
    if role not in SENSOR_KINDS and groups:
        groups = [[signal for group in groups for signal in group]]
    channels: list[Channel] = []
    for track, signals in zip(tracks, groups, strict=False):
        notes += [note for signal in signals for note in signal.notes]
        activity = [part for part in track if role == "mattress" and "activity" in part.roles.sources]
        try:
            if (rate_hz := min(signal.rate_hz for signal in signals)) < _SLOWEST_RATE_HZ:
                raise UnusableSignalsError(f"{rate_hz:g} Hz is too slow for breathing", "Check the time unit")
            own = replace(
                context, role=role, activity=timeline.read("activity", activity)[0] if activity else None
            )
            channel = FRONT_ENDS[role](signals, own)
        except UnusableSignalsError as error:  # the other channels are still scored
            notes.append(
                Note("channel", f"{role}: {InputError(track[0].recording.path.name, *error.args)}", True)
            )
            continue
        channels.append(replace(channel, name=f"{role}_{len(channels) + 1}") if channels else channel)
    return channels


def _on_belt_clock(channels: list[Channel], timeline: Timeline, config: Config) -> list[Channel]:
    belts = [channel for channel in channels if channel.role in EFFORT_ROLES]
    has_own_file = any(not part.roles.sources.keys() & set(EFFORT_ROLES) for part in timeline.parts)
    if not (belts and has_own_file and config.mattress.align_clock):
        return channels
    belt = max(belts, key=lambda belt: belt.signal_quality_score)
    reach_s = config.mattress.max_clock_offset_s
    return [
        aligned(channel, belt, reach_s) if channel.role == "mattress" else channel for channel in channels
    ]


def _no_breathing(timeline: Timeline, notes: list[Note], config: Config) -> InputError:
    recording = timeline.parts[0].recording
    faults = "; ".join(
        note.message.rstrip(".") for note in notes if note.kind == "channel" and note.needs_attention
    )
    labels = ", ".join(source.label for source in recording.sources[:40])
    remedy = "Name one in the config, as in channels.thorax=LABEL, or give the sensor kind"
    if breathing := breathing_labels(timeline.parts, config):
        remedy = (
            f"These look like breathing: {', '.join(breathing)}. Give each its role, "
            f"as in channels.flow={breathing[0]}, channels.thorax or channels.abdomen"
        )
    return InputError(
        recording.path,
        f"no usable breathing channel among: {labels}" + (f" ({faults})" if faults else ""),
        remedy,
    )


def _best_spo2(timeline: Timeline, seconds: int, config: Config, notes: list[Note]) -> oximeter.Spo2 | None:
    readings = [oximeter.read_spo2(signal, seconds, config) for signal in _read_all(timeline, "spo2", notes)]
    if not readings:
        return None
    best = min(readings, key=lambda reading: np.isnan(reading.percent).sum())
    notes += best.notes
    return best


def _supine(timeline: Timeline, seconds: int, config: Config, notes: list[Note]) -> Array | None:
    for signal in _read_all(timeline, "position", notes)[:1]:
        if (supine := vitals.supine(signal, seconds, config)) is not None:
            return supine
        notes.append(Note("channel", f"'{signal.label}' is not used until input.supine_codes is set"))
    return None


def ingest_night(spec: NightSpec, config: Config, memory: Path | None = None) -> Study:
    """`memory` is where this night's automatic stages and arousals are remembered."""
    timeline = open_timeline(spec, config)
    seconds = timeline.seconds
    if seconds < _SHORTEST_NIGHT_S:
        path = timeline.parts[0].recording.path
        raise InputError(
            path, f"it lasts only {timeline.duration_s:g} s", "Check the export and its time unit"
        )
    annotations = read_annotations(spec, timeline, seconds, config)
    notes = [*timeline.notes, *annotations.notes]
    is_age_known = spec.age_years is not None or config.population != "auto"
    context = SensorContext(
        "", seconds, config, config.population_name(spec.age_years), is_age_known=is_age_known
    )
    channels = [
        channel for role in BREATHING_ROLES for channel in _channels_of(role, timeline, context, notes)
    ]
    mask = mask_flow(timeline, context)
    channels = channels or ([mask] if mask else [])
    if not channels:
        raise _no_breathing(timeline, notes, config)
    channels = _on_belt_clock(cross_checked(channels, context.population, config.quality), timeline, config)
    notes += [note for channel in channels for note in channel.notes]
    notes += unused_channel_notes(timeline.parts, config)
    spo2 = _best_spo2(timeline, seconds, config, notes)
    pulses = _read_all(timeline, "pulse", notes) if context.population.bradycardia else []
    has_hypnogram, is_infant = annotations.stages is not None, context.population_name == "infant"
    from_eeg = analyse_eeg(timeline, config.sleep, has_hypnogram, is_infant, memory, notes)
    arousals = annotations.arousals if from_eeg.arousals is None else from_eeg.arousals
    are_arousals_used = from_eeg.arousals is not None or config.linking.use_arousals
    night = Night(
        seconds=seconds,
        population=context.population,
        channels=tuple(channels),
        lights_out=annotations.lights_out,
        stages=annotations.stages if has_hypnogram else from_eeg.stages,
        supine=_supine(timeline, seconds, config, notes)
        if annotations.supine is None
        else annotations.supine,
        spo2_percent=spo2.percent if spo2 else None,
        spo2_frozen=spo2.frozen if spo2 else None,
        desaturations=oximeter.find_desaturations(spo2.percent) if spo2 else None,
        pulse_bpm=vitals.pulse_bpm(pulses[0], seconds) if pulses else None,
        arousals_s=arousals.onset_s if arousals is not None and are_arousals_used else None,
    )
    night, on_therapy = with_therapy(spec, timeline, night, mask, context, notes)
    return Study(
        night=night,
        references=references(annotations.by_scorer, annotations.scorings, night, config, notes),
        population_name=context.population_name,
        duration_s=timeline.duration_s,
        first_file=str(spec.files[0]),
        start_time=str(timeline.start) if timeline.start else None,
        simulated=any(part.recording.simulated for part in timeline.parts),
        spo2_source=(spo2.source.label, spo2.source.rate_hz) if spo2 else None,
        notes=notes,
        staging=None if night.stages is None else "scored" if has_hypnogram else "automatic",
        arousals=arousals,
        lacks_eeg_extra=from_eeg.lacks_extra,
        on_therapy=on_therapy,
    )
