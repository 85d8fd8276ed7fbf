"""A night's detections and figures as tables under contract."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
import pyarrow as pa

from apneaflow.config.schema import Config
from apneaflow.detection import DETECTORS, oxygen
from apneaflow.detection.breaths import find_breaths
from apneaflow.detection.periodic import periodic_breathing_s
from apneaflow.errors import InputError
from apneaflow.evaluation.devices import compare_devices
from apneaflow.evaluation.indices import hours_of, index_row, reference_index, severity, too_little
from apneaflow.evaluation.matching import count_matches
from apneaflow.intervals import Array, runs, values_at
from apneaflow.io.manifest import NightSpec
from apneaflow.model import Breaths, Detection, Events, Night
from apneaflow.names import COMBINED, STAGES
from apneaflow.pipeline.assemble import Study
from apneaflow.pipeline.doubts import result_notes, scoring_notes
from apneaflow.pipeline.night_rows import NightTables
from apneaflow.store.contracts import Row


def detect_all(spec: NightSpec, night: Night, config: Config) -> list[Detection]:
    """The primary detection comes first."""
    detections = [
        found
        for name, detect in DETECTORS.items()
        if name in config.detectors
        for found in detect(night, config)
    ]
    if not detections:
        raise InputError(
            spec.files[0], "no chosen detector applies to its channels", "Add adaptive to detectors"
        )
    # Sensors are in order of merit, but one that saw far less of the night must not speak for it.
    enough = 0.8 * max(
        np.count_nonzero(d.counted) for d in detections if not d.no_index_reason or d is detections[0]
    )
    usable = (d for d in detections if not d.no_index_reason and np.count_nonzero(d.counted) >= enough)
    primary = next(usable, detections[0])
    return [primary, *(detection for detection in detections if detection is not primary)]


def _event_columns(events: Events) -> Row:
    return {
        "onset_s": events.onset_s,
        "duration_s": events.duration_s,
        "type": events.type,
        **events.evidence,
    }


def _stretches(mask: Array) -> dict[str, Array]:
    starts, stops = runs(mask)
    return {"onset_s": starts.astype(float), "duration_s": (stops - starts).astype(float)}


def _oximetry(night: Night, config: Config) -> Row:
    if night.spo2_percent is None:
        return {}
    counted = night.counted & ~np.isnan(night.spo2_percent)
    hours = hours_of(counted)
    row = {"spo2_hours": hours}
    if hours:
        row["under_90_s"] = float(np.count_nonzero(counted & (night.spo2_percent < 90)))
    if not too_little(hours, hours_of(night.counted), config.quality):
        found = oxygen.find_desaturations(night.spo2_percent)
        # The fall begins in sleep, but its nadir often comes after waking.
        counts = values_at(counted, found.nadir_s) | values_at(counted, found.nadir_s - 20)
        falls = found.fall_percent[counts] + oxygen.TOLERANCE_PERCENT
        row |= {f"odi{depth}_per_hour": np.count_nonzero(falls >= depth) / hours for depth in (3, 4)}
    return row


def _hypoxic_burden(detection: Detection, night: Night, config: Config) -> float | None:
    if detection.channel != COMBINED or night.spo2_percent is None or detection.no_index_reason:
        return None
    hours = hours_of(detection.counted & ~np.isnan(night.spo2_percent))
    if too_little(hours, hours_of(night.counted), config.quality):
        return None
    within_s = config.linking.nadir_within_s
    return oxygen.desaturation_area_percent_min(night.spo2_percent, detection.events.end_s, within_s) / hours


def _channel_rows(study: Study, breaths: dict[str, Breaths]) -> Iterator[Row]:
    for channel in study.night.channels:
        rates_bpm = breaths[channel.name].rate_bpm
        yield {
            "channel": channel.name,
            "label": channel.label,
            "rate_hz": channel.source_rate_hz,
            "valid_s": float(channel.valid.sum()),
            "quality": channel.quality[channel.valid].mean() if channel.valid.any() else None,
            "breath_rate_bpm": None if np.isnan(rates_bpm).all() else np.nanmedian(rates_bpm),
            **channel.measures,
        }
    if study.spo2_source and study.night.spo2_percent is not None:
        valid_s = float(np.count_nonzero(~np.isnan(study.night.spo2_percent)))
        yield {
            "channel": "spo2",
            "label": study.spo2_source[0],
            "rate_hz": study.spo2_source[1],
            "valid_s": valid_s,
        }


def _add_signals(tables: NightTables, study: Study, config: Config) -> None:
    night = study.night
    breaths = {channel.name: find_breaths(channel, config.breaths) for channel in night.channels}
    tables.add_rows("channels", list(_channel_rows(study, breaths)))
    standard = (
        config.matching.reference_device
        if config.matching.reference_device in breaths
        else next(iter(breaths))
    )
    for channel in night.channels:
        tables.add_columns("breaths", vars(breaths[channel.name]), channel=channel.name)
        for reason, mask in channel.masks.items():
            tables.add_columns("masks", _stretches(mask), channel=channel.name, reason=reason)
        if channel.name != standard:
            rows = compare_devices(breaths[channel.name], breaths[standard])
            tables.add_rows("device_agreement", rows, channel=channel.name, reference_channel=standard)
    if night.spo2_percent is not None:
        tables.add_columns(
            "masks", _stretches(np.isnan(night.spo2_percent)), channel="spo2", reason="dropout"
        )
    if night.stages is not None:
        starts = np.flatnonzero(np.diff(night.stages, prepend=-1))
        columns = {
            "onset_s": starts.astype(float),
            "duration_s": np.diff(starts, append=night.seconds).astype(float),
        }
        tables.add_columns(
            "stages", columns | {"stage": np.array(STAGES, dtype=object)[night.stages[starts]]}
        )


def _add_scorers(tables: NightTables, study: Study, detections: Sequence[Detection], config: Config) -> Row:
    """Returns the reference columns of the night's own row."""
    indices = {
        name: reference_index(events, study.night, config.quality)
        for name, events in study.references.items()
    }
    references = {
        name: {
            "reference_events_per_hour": index,
            "reference_severity": severity(index, study.night.population),
        }
        for name, index in indices.items()
    }
    for scorer, events in study.references.items():
        tables.add_columns("reference_events", _event_columns(events), scorer=scorer)
        rows = [
            _identity(found, detections) | count_matches(events, found.events, config.matching).columns()
            for found in detections
            if found.counted.any() or not found.no_index_reason  # else the detector could not run at all
        ]
        tables.add_rows("agreement", rows, scorer=scorer, **references[scorer])
    for first, second in combinations(study.references, 2):
        counts = count_matches(study.references[first], study.references[second], config.matching)
        row = vars(counts) | {"concordance": counts.concordance, "events_per_hour": indices[first]}
        tables.add_rows(
            "scorer_agreement",
            [row],
            scorer=first,
            other_scorer=second,
            other_events_per_hour=indices[second],
        )
    return next(({"reference_scorer": name} | columns for name, columns in references.items()), {})


def _identity(detection: Detection, detections: Sequence[Detection]) -> dict[str, object]:
    return {
        "detector": detection.detector,
        "channel": detection.channel,
        "is_primary": detection is detections[0],
    }


def night_tables(
    spec: NightSpec, study: Study, detections: Sequence[Detection], config: Config
) -> dict[str, pa.Table]:
    night, tables = study.night, NightTables(spec)
    indices = []
    for detection in detections:
        identity = _identity(detection, detections)
        tables.add_columns("events", _event_columns(detection.events), **identity)
        burden = {"hypoxic_burden_percent_min_per_hour": _hypoxic_burden(detection, night, config)}
        indices.append(identity | index_row(detection, night, config.quality) | burden)
    tables.add_rows("indices", indices)
    _add_signals(tables, study, config)
    oximetry = _oximetry(night, config)
    mismatch = scoring_notes(next(iter(study.references.values()), None), detections[0], config.matching)
    notes = list(dict.fromkeys([*result_notes(night, indices, oximetry), *mismatch, *study.notes]))
    tables.add_rows("notes", [vars(note) for note in notes])
    urgent = [note.message for note in notes if note.needs_attention]
    row = {
        "duration_s": study.duration_s,
        "start_time": str(study.start) if study.start else None,
        "population": study.population_name,
        "simulated": study.simulated,
        "sleep_s": None if night.stages is None else float(night.counted.sum()),
        "periodic_breathing_s": periodic_breathing_s(night, config),
        **_add_scorers(tables, study, detections, config),
        **oximetry,
    }
    message = "; ".join(urgent[:3]) + (f"; and {len(urgent) - 3} more in notes" if urgent[3:] else "")
    return tables.finished("ok", message or None, row)
