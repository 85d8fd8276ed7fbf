"""What a night's page takes from the recordings, not from the tables: the signals and a review's terms."""

import base64
import json
import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from apneaflow.config.schema import Config
from apneaflow.dsp.filters import moving_mean
from apneaflow.dsp.intervals import Array, runs
from apneaflow.evaluation.final import doubt_beyond_review
from apneaflow.io.discovery.reviews import review_name
from apneaflow.model.detections import Detection, NightFindings
from apneaflow.model.night_time import NightTime, hours_of
from apneaflow.model.study import Study
from apneaflow.model.types import WORK_RATE_HZ, Events, feeling_movement

PageSignals = dict[str, Any]

_BLOCK = 64
_MISSING = -128
_MOST_WAVE_SAMPLES = 1_600_000
_MOST_CURVE_SAMPLES = 1_000_000
_SLOWEST_WAVE_HZ = 2
_SOME_UNSEARCHED = 0.02  # of the hours; less hardly moves the index
_PAGE_DATA = re.compile(r'<script type="application/json" id="data">(.*?)</script>', re.DOTALL)


def _packed(values: Array, rate_hz: float, offset: float = 0.0) -> dict[str, object]:
    """A byte a sample and a scale for each block, which `night-plots.js` unpacks as byte * scale + offset."""
    blocks = np.full((math.ceil(len(values) / _BLOCK), _BLOCK), np.nan, dtype=np.float32)
    blocks.ravel()[: len(values)] = values - offset
    missing = np.isnan(blocks)
    blocks[missing] = 0
    scales = np.maximum(np.abs(blocks).max(axis=1, keepdims=True) / np.float32(127), np.float32(1e-37))
    quantised = np.rint(blocks / scales).astype(np.int8)
    quantised[missing] = _MISSING
    return {
        "rate_hz": rate_hz,
        "block": _BLOCK,
        "offset": offset,
        "bytes": base64.b64encode(quantised.tobytes()).decode(),
        "scales": base64.b64encode(scales.astype("<f4").tobytes()).decode(),
    }


def spo2_in(signals: PageSignals | None) -> Array | None:
    """In percent, each second."""
    if not signals or not (packed := signals.get("spo2")):
        return None
    blocks = np.frombuffer(base64.b64decode(packed["bytes"]), np.int8).reshape(-1, packed["block"])
    scales = np.frombuffer(base64.b64decode(packed["scales"]), "<f4")[:, None]
    return np.where(blocks == _MISSING, np.nan, blocks * scales + packed["offset"]).ravel()


def _spans(seconds: Array) -> dict[str, list[int]]:
    starts, stops = runs(seconds)
    return {"onset_s": starts.tolist(), "duration_s": (stops - starts).tolist()}


def listed(events: Events) -> dict[str, list[Any]]:
    numbers = {"onset_s": events.onset_s, "duration_s": events.duration_s, **events.evidence}
    known = {
        name: values for name, values in numbers.items() if name.endswith("_s") or not np.isnan(values).all()
    }
    return {"type": events.type.tolist()} | {
        name: np.where(np.isnan(values), None, np.round(values, 6 if name.endswith("_s") else 2)).tolist()  # type: ignore[call-overload]
        for name, values in known.items()
    }


def _signals(findings: Sequence[NightFindings]) -> dict[str, Any]:
    """A recording of several days is thinned, so that the page stays small."""
    night, detections = findings[0].night, findings[0].detections
    labels = {channel.label for channel in night.channels}
    treated = [channel for part in findings[1:] for channel in part.night.channels]
    masks = [replace(channel, name="mask_flow") for channel in treated if channel.label not in labels]
    step = math.ceil(night.seconds * WORK_RATE_HZ * len(night.channels) / _MOST_WAVE_SAMPLES)
    traced = [(found, found.trace) for found in detections if found.trace]
    curve_step = max(1, math.ceil(night.seconds * 3 * len(traced) / _MOST_CURVE_SAMPLES))
    waves = {}
    for channel in (*night.channels, *masks) if WORK_RATE_HZ / step >= _SLOWEST_WAVE_HZ else ():
        centred = channel.samples - moving_mean(channel.samples, 30 * WORK_RATE_HZ)
        waves[channel.name] = _packed(centred[::step], WORK_RATE_HZ / step)
    moving = [channel.moving for channel in feeling_movement(night.channels) if channel.moving is not None]
    return {
        "movements": _spans(np.any([np.zeros(night.seconds, bool), *moving], axis=0)),
        "waves": waves,
        "curves": {
            f"{found.detector} {found.channel}": {
                name: _packed(values[::curve_step], 1 / curve_step) for name, values in vars(trace).items()
            }
            for found, trace in traced
        },
        "spo2": _packed(night.spo2.percent, 1, offset=95) if night.spo2 else None,
    }


def _offered(events: Events, *evidence: str) -> dict[str, list[Any]]:
    names = (name for name in ("drop", "aasm_drop", *evidence) if name in events.evidence)
    return listed(replace(events, evidence={name: events.evidence[name] for name in names}))


def _strongest_beside(events: Events, *taken: Events) -> Events:
    """Those that overlap none of the taken ones, the strongest first."""
    overlaps = np.hstack([events.overlaps(others) for others in taken])
    free = events.take(overlaps.sum(axis=1) == 0)
    return free.take(np.argsort(-free.evidence.get("confidence", np.zeros(len(free))), kind="stable"))


def _near_misses(primary: Detection) -> dict[str, Any]:
    """The dips that the hypopnea rule rejected, and then those that a looser threshold or margin adds."""
    rejected = _strongest_beside(primary.before_rule or Events(), primary.events)
    # No rule rejects an apnea.
    rejected = replace(rejected, type=np.full(len(rejected), "hypopnea", dtype=object))
    looser = [*primary.at_other_thresholds, *filter(None, [primary.with_smaller_margin])]
    near = _strongest_beside(max(looser, key=len, default=Events()), primary.events, rejected)
    # Their confidence is by another rule or threshold, so it would mislead.
    return {"rejected": _offered(rejected), "near": _offered(near)}


def _unsearched(primary: Detection, time: NightTime) -> str | None:
    """Why the events on offer may not be all that the detector could have found in the review's time."""
    if primary.no_index_reason:
        return primary.no_index_reason
    if (hours := hours_of(time.counted & ~primary.time.counted)) > _SOME_UNSEARCHED * time.hours:
        return f"the detector did not search {hours:.2f} h of these {time.hours:.2f} h"
    return None


def _seconds(time: NightTime) -> dict[str, Any]:
    masks = {"possible": time.unmasked().counted, "counted": time.counted, "holds_events": time.holds_events}
    return {name: _spans(mask) for name, mask in masks.items()}


def _review(study: Study, findings: NightFindings, indices: pa.Table, config: Config) -> dict[str, Any]:
    primary, night, recording = findings.primary, findings.night, Path(study.main_file)
    rule = primary.hypopnea_rule if primary.time.needs_spo2 and primary.time.hours else None
    time, falls = night.time_on_any(night.channels), night.spo2 and night.spo2.desaturations
    return {
        "recording": recording.name,
        "recording_id": study.identities[study.main_file].recording_id,
        "file_name": review_name(recording),
        "offset_s": study.main_offset_s,
        "seconds": {
            "automatic": _seconds(time),
            "scorer": study.reference and _seconds(study.reference.time),
        },
        "has_spo2": _spans(time.has_spo2),
        "hypopnea_rule": rule,
        "scorers_rule": study.reference and study.reference.hypopnea_rule,
        "min_hours": config.quality.min_hours,
        "min_hours_if_mostly_lost": config.quality.min_hours_if_mostly_lost,
        "no_normal_reason": doubt_beyond_review(study, findings, indices.to_pylist()[0]),
        "severity_cuts": night.population.severity_cuts,
        "severity_counts_central": night.population.severity_counts_central,
        "shortest_event_s": night.population.min_event_s,
        "unsearched": _unsearched(primary, time.with_spo2() if rule else time),
        "events": _offered(primary.events, "confidence"),  # with those in estimated wake
        "near_misses": _near_misses(primary),
        "falls": falls and {n: getattr(falls, n).tolist() for n in ("nadir_s", "evident_s", "fall_percent")},
        "nadir_within_s": config.linking.nadir_within_s,
    }


def page_signals(
    study: Study, findings: Sequence[NightFindings], tables: Mapping[str, pa.Table], config: Config
) -> PageSignals:
    return _signals(findings[: len(study.parts)]) | {
        "review": _review(study, findings[0], tables["indices"], config)
    }


def signals_in(page: Path) -> PageSignals | None:
    """Of a page that any release made, so that it can be made anew after its recording has gone."""
    with suppress(OSError, ValueError, KeyError):
        if data := _PAGE_DATA.search(page.read_text(encoding="utf-8")):
            signals: PageSignals | None = json.loads(data[1])["signals"]
            return signals
    return None
