"""The rows that describe a night's signals: channels, breaths, masks, stages, and devices compared."""

from collections.abc import Iterator

import numpy as np

from apneaflow.config.names import STAGES
from apneaflow.config.schema import Config
from apneaflow.detection.breaths import find_breaths
from apneaflow.dsp.intervals import Array, means_between, median_of_known, medians_between, runs
from apneaflow.evaluation.statistics import correlation, paired_tests
from apneaflow.model.rows import NightRows
from apneaflow.model.spans import moved
from apneaflow.model.types import Breaths, Channel, Night, Row

_MEASURES = ("rate_bpm", "inspiration_s", "expiration_s")
_FEWEST_BREATHS = 3  # a correlation needs three pairs


def _nearest(times_s: Array, among_s: Array) -> Array:
    return np.searchsorted((among_s[1:] + among_s[:-1]) / 2, times_s)


def _paired_breaths(device_s: Array, reference_s: Array) -> tuple[Array, Array]:
    """Indices of peaks that are each other's nearest, once the sensors' steady lag is taken out."""
    if min(len(device_s), len(reference_s)) < _FEWEST_BREATHS:
        return np.empty(0, dtype=int), np.empty(0, dtype=int)
    period_s = np.median(np.diff(reference_s))
    lags_s = device_s - reference_s[_nearest(device_s, reference_s)]
    # A mean on the circle holds even when the lag is half a breath, as with opposite polarity.
    phases = 2j * np.pi * lags_s[np.abs(lags_s) < period_s] / period_s
    shifted_s = device_s - np.angle(np.exp(phases).sum()) * period_s / (2 * np.pi)
    partners = _nearest(shifted_s, reference_s)
    is_mutual = _nearest(reference_s, shifted_s)[partners] == np.arange(len(device_s))
    chosen = np.flatnonzero(is_mutual & (np.abs(shifted_s - reference_s[partners]) < period_s / 2))
    return chosen, partners[chosen]


def error_figures(device: Array, reference: Array) -> dict[str, object]:
    """A device's errors against the reference, over the paired breaths in which both have a value."""
    known = ~np.isnan(device + reference)
    device, reference = device[known], reference[known]
    figures: dict[str, object] = {"n_breaths": len(device)}
    if len(device) < _FEWEST_BREATHS:
        return figures
    errors = device - reference
    figures |= {
        "mean_error": errors.mean(),
        "sd_error": errors.std(ddof=1),
        "mae": np.abs(errors).mean(),
        "mape_percent": 100 * np.abs(errors / reference).mean(),
    }
    return figures | correlation(device, reference) | paired_tests(device, reference)


def _compare_devices(device: Breaths, reference: Breaths) -> list[dict[str, object]]:
    """The rows of `device_agreement` for one device, with a row for each measure of a breath.

    Displacement is compared as each breath's size, which needs no exact common clock.
    """
    on_device, on_reference = _paired_breaths(device.peak_s, reference.peak_s)
    measures = list(_MEASURES)
    if all(np.isfinite(breaths.displacement_mm).any() for breaths in (device, reference)):
        measures.append("displacement_mm")
    return [
        {"measure": name}
        | error_figures(getattr(device, name)[on_device], getattr(reference, name)[on_reference])
        for name in measures
    ]


def _spans(starts: Array, stops: Array) -> dict[str, Array]:
    return {"onset_s": starts.astype(float), "duration_s": (stops - starts).astype(float)}


def _validity_columns(valid: Array, night: Night) -> Row:
    time = night.time
    return {
        "valid_s": float(valid.sum()),
        "unusable_s": float(np.count_nonzero(time.recorded & time.period & ~valid)),
        "unusable_asleep_s": None if time.stages is None else float(np.count_nonzero(time.counted & ~valid)),
    }


def _channel_rows(night: Night, breaths: dict[str, Breaths]) -> Iterator[Row]:
    for channel in night.channels:
        yield {
            "channel": channel.name,
            "label": channel.label,
            "rate_hz": channel.source_rate_hz,
            **_validity_columns(channel.valid, night),
            "quality": channel.quality[channel.valid].mean() if channel.valid.any() else None,
            "breath_rate_bpm": median_of_known(breaths[channel.name].rate_bpm),
            "displacement_mm": median_of_known(breaths[channel.name].displacement_mm),
            **channel.measures,
        }
    if spo2 := night.spo2:
        yield {
            "channel": "spo2",
            "label": spo2.label,
            "rate_hz": spo2.source_rate_hz,
            **_validity_columns(night.time.has_spo2, night),
        }


def _breath_rates(breaths: Breaths) -> tuple[Array, Array]:
    """The middle of each minute, and the median rate of its breaths."""
    is_known = ~np.isnan(breaths.rate_bpm)
    minutes, firsts = np.unique(breaths.peak_s[is_known] // 60, return_index=True)
    stops = np.append(firsts, is_known.sum())[1:]
    return 60 * minutes + 30, medians_between(breaths.rate_bpm[is_known], firsts, stops)


def _add_traces(tables: NightRows, channel: Channel, breaths: Breaths) -> None:
    traces = dict(channel.traces)
    if "heart_rate_bpm" in traces:
        traces["breath_rate_bpm"] = _breath_rates(breaths)
    for measure, (times_s, values) in traces.items():
        columns = {"time_s": times_s[~np.isnan(values)], "value": values[~np.isnan(values)]}
        tables.add_columns("traces", columns, channel=channel.name, measure=measure)


def add_signal_rows(tables: NightRows, night: Night, config: Config) -> None:
    """Add the rows of `channels`, `breaths`, `traces`, `masks` and `device_agreement`."""
    breaths = {}
    for channel in night.channels:
        on_span = find_breaths(moved(channel, night.span, channel.span), config.breaths)
        breaths[channel.name] = moved(on_span, channel.span, night.span)
    tables.add_rows("channels", list(_channel_rows(night, breaths)))
    standard = config.matching.reference_among(breaths)
    for channel in night.channels:
        tables.add_columns("breaths", vars(breaths[channel.name]), channel=channel.name)
        _add_traces(tables, channel, breaths[channel.name])
        for reason, mask in {**channel.masks, "restless": channel.restless}.items():
            if mask is not None:
                tables.add_columns("masks", _spans(*runs(mask)), channel=channel.name, reason=reason)
        if channel.name != standard:
            rows = _compare_devices(breaths[channel.name], breaths[standard])
            tables.add_rows("device_agreement", rows, channel=channel.name, reference_channel=standard)
    if night.spo2:
        dropouts = ~night.time.has_spo2 & ~night.spo2.frozen
        tables.add_columns("masks", _spans(*runs(dropouts)), channel="spo2", reason="dropout")
        tables.add_columns("masks", _spans(*runs(night.spo2.frozen)), channel="spo2", reason="frozen")
        changes = np.flatnonzero((np.diff(night.spo2.percent, prepend=np.nan) != 0) & night.time.has_spo2)
        steps = {"time_s": changes.astype(float), "value": night.spo2.percent[changes]}
        tables.add_columns("traces", steps, channel="spo2", measure="spo2_percent")


def add_stage_rows(tables: NightRows, stages: Array, confidence: Array | None) -> None:
    """Add a row of `stages` for each run of one stage."""
    starts = np.flatnonzero(np.diff(stages, prepend=-1))
    stops = np.append(starts[1:], len(stages))
    columns = _spans(starts, stops) | {"stage": np.array(STAGES, dtype=object)[stages[starts]]}
    if confidence is not None:
        columns["confidence"] = means_between(confidence, starts, stops)
    tables.add_columns("stages", columns)
