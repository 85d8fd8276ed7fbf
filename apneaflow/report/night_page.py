"""A night's page: its figures, the whole night at a glance, and the signal behind each event."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from apneaflow.config.schema import Config
from apneaflow.dsp.filters import moving_mean
from apneaflow.evaluation.matching import match_events
from apneaflow.model import WORK_RATE_HZ, Detection, Events, Night, NightFindings
from apneaflow.report.rendering import channel_rank, render
from apneaflow.report.series import packed

_MOST_WAVE_SAMPLES = 1_600_000
_MOST_CURVE_SAMPLES = 1_000_000
_SLOWEST_WAVE_HZ = 2
_EVIDENCE = ("confidence", "drop", "desaturation_percent")


def _events(table: pa.Table) -> Events:
    onset_s, duration_s, types = (table[name].to_numpy() for name in ("onset_s", "duration_s", "type"))
    return Events(
        onset_s,
        duration_s,
        types,
        {name: table[name].to_numpy() for name in _EVIDENCE if name in table.column_names},
    )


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
    every = _events(tables["events"])
    detectors, channels = (tables["events"][name].to_numpy() for name in ("detector", "channel"))
    results = []
    for row in tables["indices"].select(["detector", "channel"]).to_pylist():
        events = every.take((detectors == row["detector"]) & (channels == row["channel"]))
        partners = None if reference is None else match_events(reference, events, config.matching).tolist()
        results.append(row | {"events": _listed(events), "partners": partners})
    return results


def _signals(night: Night, detections: Sequence[Detection]) -> dict[str, Any]:
    """A recording of several days is thinned, so that the page stays small."""
    step = -(-night.seconds * WORK_RATE_HZ * len(night.channels) // _MOST_WAVE_SAMPLES)
    traced = [(found, found.trace) for found in detections if found.trace]
    curve_step = max(1, -(-night.seconds * 3 * len(traced) // _MOST_CURVE_SAMPLES))
    waves = {}
    for channel in night.channels if WORK_RATE_HZ / step >= _SLOWEST_WAVE_HZ else ():
        centred = channel.samples - moving_mean(channel.samples, 30 * WORK_RATE_HZ)
        waves[channel.name] = packed(centred[::step], WORK_RATE_HZ / step)
    return {
        "waves": waves,
        "curves": {
            f"{found.detector} {found.channel}": {
                name: packed(values[::curve_step], 1 / curve_step) for name, values in vars(trace).items()
            }
            for found, trace in traced
        },
        "spo2": None if night.spo2_percent is None else packed(night.spo2_percent, 1, offset=95),
    }


def night_page(tables: Mapping[str, pa.Table], config: Config, findings: NightFindings | None) -> str:
    """Without `findings`, as when the night's files are gone, the page has everything but the signals."""
    (row,) = tables["nights"].to_pylist()
    scorer, reference = row["reference_scorer"], None
    if scorer is not None:
        scored = tables["reference_events"]
        reference = _events(scored).take(scored["scorer"].to_numpy() == scorer)
        reference = reference.take(
            scored["is_counted"].fill_null(True).to_numpy()[scored["scorer"].to_numpy() == scorer]
        )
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
        "signals": _signals(findings.night, findings.detections) if findings else None,
    }
    return render(
        "night.html",
        root="../../",
        night=row,
        indices=tables["indices"].to_pylist(),
        agreement=agreement,
        channels=channels,
        devices=tables["device_agreement"].to_pylist(),
        notes=tables["notes"].to_pylist(),
        data=data,
    )
