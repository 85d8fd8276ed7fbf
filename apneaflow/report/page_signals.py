"""What a night's page takes from the recordings, not from the tables: the signals and a review's terms."""

import base64
import json
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from apneaflow.config.schema import Config
from apneaflow.dsp.filters import moving_mean
from apneaflow.dsp.intervals import Array, runs
from apneaflow.evaluation.final import doubt_beyond_review
from apneaflow.io.discovery.reviews import review_name
from apneaflow.model.detections import Detection, NightFindings
from apneaflow.model.night_time import NightTime, hours_of
from apneaflow.model.study import Study
from apneaflow.model.types import WORK_RATE_HZ, Events, feeling_movement
from apneaflow.report.wording import Tables

PageSignals = dict[str, Any]

_BLOCK = 64  # This many packed samples share one scale.
_MISSING = -128
# Longer signals are thinned to these sizes, so that a page stays small.
_MOST_WAVE_SAMPLES = 1_600_000
_MOST_CURVE_SAMPLES = 1_000_000
_SLOWEST_WAVE_HZ = 2  # A wave that is thinned further would not show the breaths.
_SOME_UNSEARCHED = 0.02  # A smaller share of the hours hardly moves the index.
_DROPS = ("drop", "aasm_drop")
_PAGE_DATA = re.compile(r'<script type="application/json" id="data">(.*?)</script>', re.DOTALL)


def _packed(values: Array, rate_hz: float, offset: float = 0.0) -> dict[str, object]:
    """Pack a signal as a byte a sample and a scale a block. `night-plots.js` reads byte * scale + offset."""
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
    """Unpack a page's SpO2, in percent for each second."""
    if not signals or not (packed := signals.get("spo2")):
        return None
    blocks = np.frombuffer(base64.b64decode(packed["bytes"]), np.int8).reshape(-1, packed["block"])
    scales = np.frombuffer(base64.b64decode(packed["scales"]), "<f4")[:, None]
    return np.where(blocks == _MISSING, np.nan, blocks * scales + packed["offset"]).ravel()


def _spans(seconds: Array) -> dict[str, list[int]]:
    starts, stops = runs(seconds)
    return {"onset_s": starts.tolist(), "duration_s": (stops - starts).tolist()}


def listed(events: Events, evidence: Sequence[str] = ()) -> dict[str, list[Any]]:
    """List the events' columns for a page, with the named evidence as far as any event has it."""
    columns = {"onset_s": events.onset_s.round(6), "duration_s": events.duration_s.round(6)}
    for name in evidence:
        if name in events.evidence and not np.isnan(events.evidence[name]).all():
            columns[name] = events.evidence[name].round(2)
    # A NaN becomes null when the page's data is written.
    return {"type": events.type.tolist()} | {name: values.tolist() for name, values in columns.items()}


def _signals(findings: Sequence[NightFindings]) -> PageSignals:
    """Pack the waves, the detectors' curves and SpO2. `findings` has one item for each part of the night."""
    night, detections = findings[0].night, findings[0].detections
    labels = {channel.label for channel in night.channels}
    treated = [channel for part in findings[1:] for channel in part.night.channels]
    mask_flows = [replace(channel, name="mask_flow") for channel in treated if channel.label not in labels]
    step = math.ceil(night.seconds * WORK_RATE_HZ * len(night.channels) / _MOST_WAVE_SAMPLES)
    traced = {f"{one.detector} {one.channel}": vars(one.trace) for one in detections if one.trace}
    curve_step = max(1, math.ceil(night.seconds * 3 * len(traced) / _MOST_CURVE_SAMPLES))
    waves = {}
    for channel in (*night.channels, *mask_flows) if WORK_RATE_HZ / step >= _SLOWEST_WAVE_HZ else ():
        centred = channel.samples - moving_mean(channel.samples, 30 * WORK_RATE_HZ)
        waves[channel.name] = _packed(centred[::step], WORK_RATE_HZ / step)
    curves = {}
    for key, trace in traced.items():
        curves[key] = {name: _packed(values[::curve_step], 1 / curve_step) for name, values in trace.items()}
    moving = [channel.moving for channel in feeling_movement(night.channels) if channel.moving is not None]
    movements = _spans(np.any([np.zeros(night.seconds, bool), *moving], axis=0))
    spo2 = _packed(night.spo2.percent, 1, offset=95) if night.spo2 else None
    return {"movements": movements, "waves": waves, "curves": curves, "spo2": spo2}


def _strongest_beside(events: Events, *taken: Events) -> Events:
    """Return the events that overlap none of the taken ones, the strongest first."""
    overlaps = np.hstack([events.overlaps(others) for others in taken])
    free = events.take(overlaps.sum(axis=1) == 0)
    return free.take(np.argsort(-free.evidence.get("confidence", np.zeros(len(free))), kind="stable"))


def _near_misses(primary: Detection) -> dict[str, Any]:
    """List the dips that the hypopnea rule rejected, and those that a looser threshold or margin adds."""
    rejected = _strongest_beside(primary.before_rule or Events(), primary.events)
    # No rule rejects an apnea, so each of these dips is offered as a hypopnea.
    rejected = replace(rejected, type=np.full(len(rejected), "hypopnea", dtype=object))
    looser = [*primary.at_other_thresholds, *filter(None, [primary.with_smaller_margin])]
    near = _strongest_beside(max(looser, key=len, default=Events()), primary.events, rejected)
    # Their confidence is left out: it is by another rule or threshold, so it would mislead.
    return {"rejected": listed(rejected, _DROPS), "near": listed(near, _DROPS)}


def _unsearched(primary: Detection, time: NightTime) -> str | None:
    """Say why the events on offer may not be all that the detector could have found in the review's time."""
    if primary.no_index_reason:
        return primary.no_index_reason
    if (hours := hours_of(time.counted & ~primary.time.counted)) > _SOME_UNSEARCHED * time.hours:
        return f"the detector did not search {hours:.2f} h of these {time.hours:.2f} h"
    return None


def _seconds(time: NightTime) -> dict[str, Any]:
    masks = {"possible": time.unmasked().counted, "counted": time.counted, "holds_events": time.holds_events}
    return {name: _spans(mask) for name, mask in masks.items()}


def _review(study: Study, findings: NightFindings, tables: Tables, config: Config) -> dict[str, Any]:
    """Gather the terms by which the page counts a review as a run will, and the events that it offers."""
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
        "no_normal_reason": doubt_beyond_review(study, findings, tables["indices"].to_pylist()[0]),
        "severity_cuts": night.population.severity_cuts,
        "severity_counts_central": night.population.severity_counts_central,
        "shortest_event_s": night.population.min_event_s,
        "unsearched": _unsearched(primary, time.with_spo2() if rule else time),
        "events": listed(primary.events, (*_DROPS, "confidence")),  # Those in estimated wake are included.
        "near_misses": _near_misses(primary),
        "falls": falls and {n: getattr(falls, n).tolist() for n in ("nadir_s", "evident_s", "fall_percent")},
        "nadir_within_s": config.linking.nadir_within_s,
    }


def page_signals(
    study: Study, findings: Sequence[NightFindings], tables: Tables, config: Config
) -> PageSignals:
    return _signals(findings[: len(study.parts)]) | {"review": _review(study, findings[0], tables, config)}


def signals_in(page: Path) -> PageSignals | None:
    """Read the signals back from any release's page, so that it can be made anew without its recording."""
    with suppress(OSError, ValueError, KeyError):
        if data := _PAGE_DATA.search(page.read_text(encoding="utf-8")):
            signals: PageSignals | None = json.loads(data[1])["signals"]
            return signals
    return None
