"""The rows that describe a night's signals: channels, breaths, masks and stages."""

from collections.abc import Iterator

import numpy as np

from apneaflow.config.schema import Config
from apneaflow.detection.breaths import find_breaths
from apneaflow.dsp.intervals import Array, medians_between, runs
from apneaflow.evaluation.devices import compare_devices
from apneaflow.evaluation.rows import NightRows
from apneaflow.model import Breaths, Channel, Row, Study
from apneaflow.names import STAGES


def _stretches(mask: Array) -> dict[str, Array]:
    starts, stops = runs(mask)
    return {"onset_s": starts.astype(float), "duration_s": (stops - starts).astype(float)}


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


def add_signal_rows(tables: NightRows, study: Study, config: Config) -> None:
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
        _add_traces(tables, channel, breaths[channel.name])
        for reason, mask in channel.masks.items():
            tables.add_columns("masks", _stretches(mask), channel=channel.name, reason=reason)
        if channel.restless is not None:
            tables.add_columns("masks", _stretches(channel.restless), channel=channel.name, reason="restless")
        if channel.name != standard:
            rows = compare_devices(breaths[channel.name], breaths[standard])
            tables.add_rows("device_agreement", rows, channel=channel.name, reference_channel=standard)
    if night.spo2_percent is not None and night.spo2_frozen is not None:
        dropouts = np.isnan(night.spo2_percent) & ~night.spo2_frozen
        tables.add_columns("masks", _stretches(dropouts), channel="spo2", reason="dropout")
        tables.add_columns("masks", _stretches(night.spo2_frozen), channel="spo2", reason="frozen")
    if night.stages is not None:
        starts = np.flatnonzero(np.diff(night.stages, prepend=-1))
        columns = {
            "onset_s": starts.astype(float),
            "duration_s": np.diff(starts, append=night.seconds).astype(float),
        }
        tables.add_columns(
            "stages", columns | {"stage": np.array(STAGES, dtype=object)[night.stages[starts]]}
        )
