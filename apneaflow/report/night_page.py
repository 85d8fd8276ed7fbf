"""A night's page: its figures, the whole night at a glance, and the signal behind each event."""

import base64
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from apneaflow.config.schema import Config
from apneaflow.dsp.filters import moving_mean
from apneaflow.dsp.intervals import Array, runs
from apneaflow.evaluation.matching import match_events
from apneaflow.model import WORK_RATE_HZ, Events, NightFindings, feeling_movement
from apneaflow.names import ON_THERAPY
from apneaflow.report.night_summary import result_summaries, sleep_sections
from apneaflow.report.rendering import channel_rank, render

_BLOCK = 64
_MISSING = -128
_MOST_WAVE_SAMPLES = 1_600_000
_MOST_CURVE_SAMPLES = 1_000_000
_SLOWEST_WAVE_HZ = 2
_EVIDENCE = ("confidence", "drop", "desaturation_percent")
_SPAN = ["onset_s", "duration_s"]


def _packed(values: Array, rate_hz: float, offset: float = 0.0) -> dict[str, object]:
    """A byte a sample and a scale for each block, which `night.js` unpacks as byte * scale + offset."""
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


def events_of(table: pa.Table) -> Events:
    onset_s, duration_s, types = (table[name].to_numpy() for name in ("onset_s", "duration_s", "type"))
    evidence = {name: table[name].to_numpy() for name in _EVIDENCE if name in table.column_names}
    return Events(onset_s, duration_s, types, evidence)


def _listed(events: Events) -> dict[str, list[Any]]:
    numbers = {"onset_s": events.onset_s, "duration_s": events.duration_s, **events.evidence}
    known = {
        name: values for name, values in numbers.items() if name.endswith("_s") or not np.isnan(values).all()
    }
    return {"type": events.type.tolist()} | {
        name: np.where(np.isnan(values), None, np.round(values, 2)).tolist()  # type: ignore[call-overload]
        for name, values in known.items()
    }


def _results(
    tables: Mapping[str, pa.Table], reference: Events | None, config: Config
) -> list[dict[str, Any]]:
    every = events_of(tables["events"])
    detectors, channels = (tables["events"][name].to_numpy() for name in ("detector", "channel"))
    # Format version 1 compared every event, and has neither `coverage` nor `is_matched`.
    is_compared = tables["events"]["is_matched"].is_valid().to_numpy() | bool(
        tables["agreement"]["coverage"].null_count
    )
    results = []
    for row in tables["indices"].select(["detector", "channel"]).to_pylist():
        is_chosen = (detectors == row["detector"]) & (channels == row["channel"])
        listed = _listed(every.take(is_chosen)) | {
            "sensor": tables["events"]["sensor"].filter(is_chosen).to_pylist()
        }
        partners = np.full(len(every), None)
        if reference is not None:
            partners[is_chosen & is_compared] = match_events(
                reference, every.take(is_chosen & is_compared), config.matching
            )
        has_partners = reference is not None and row["channel"] != ON_THERAPY
        results.append(
            row | {"events": listed, "partners": partners[is_chosen].tolist() if has_partners else None}
        )
    return results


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
    starts, stops = runs(np.any([np.zeros(night.seconds, bool), *moving], axis=0))
    return {
        "movements": {"onset_s": starts.tolist(), "duration_s": (stops - starts).tolist()},
        "waves": waves,
        "curves": {
            f"{found.detector} {found.channel}": {
                name: _packed(values[::curve_step], 1 / curve_step) for name, values in vars(trace).items()
            }
            for found, trace in traced
        },
        "spo2": _packed(night.spo2.percent, 1, offset=95) if night.spo2 else None,
    }


def night_page(tables: Mapping[str, pa.Table], config: Config, findings: Sequence[NightFindings]) -> str:
    """Without `findings`, as when the night's files are gone, the page has everything but the signals."""
    (row,) = tables["nights"].to_pylist()
    scorer, reference = row["reference_scorer"], None
    if scorer is not None:
        scored = tables["reference_events"]
        is_counted = scored["is_counted"].fill_null(True).to_numpy()  # format version 1 counted all
        reference = events_of(scored).take((scored["scorer"].to_numpy() == scorer) & is_counted)
    agreement = {
        (r["detector"], r["channel"]): r for r in tables["agreement"].to_pylist() if r["scorer"] == scorer
    }
    channels = tables["channels"].to_pylist()
    data = {
        "duration_s": row["duration_s"],
        "start_time": row["start_time"],
        "channels": sorted((r["channel"] for r in channels if r["channel"] != "spo2"), key=channel_rank),
        "reference": None if reference is None else _listed(reference),
        "results": _results(tables, reference, config),
        "stages": tables["stages"].select(["onset_s", "duration_s", "stage"]).to_pydict(),
        "masks": tables["masks"].select(["channel", "onset_s", "duration_s", "reason"]).to_pydict(),
        "desaturations": tables["desaturations"].select(_SPAN).to_pydict(),
        "arousals": tables["arousals"].select(_SPAN).to_pydict(),
        "therapy_from_s": row["therapy_from_s"],
        "signals": _signals(findings) if findings else None,
    }
    return render(
        "night.html",
        root="../../",
        night=row,
        summaries=result_summaries(tables),
        sleep=sleep_sections(row),
        indices=tables["indices"].to_pylist(),
        agreement=agreement,
        channels=channels,
        devices=tables["device_agreement"].to_pylist(),
        notes=tables["notes"].to_pylist(),
        data=data,
    )
