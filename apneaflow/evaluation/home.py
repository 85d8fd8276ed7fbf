"""A lab night's home result, moved onto the PSG's clock so that it can be held against the scorer."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from apneaflow.config.names import HOME
from apneaflow.config.schema import Config
from apneaflow.dsp.intervals import Array
from apneaflow.evaluation.calibrated import with_calibration
from apneaflow.evaluation.indices import index_row
from apneaflow.evaluation.night_indices import night_indices
from apneaflow.model.detections import Detection, NightFindings
from apneaflow.model.findings import finding
from apneaflow.model.night_time import NightTime, lie_within
from apneaflow.model.rows import NightRows
from apneaflow.model.study import Home, Study
from apneaflow.model.types import Events, Night, Row
from apneaflow.sleep.breathing_features import epoch_middles_s


def _time_on(night: Night, counted: Array) -> NightTime:
    """Count these seconds whatever the lab's stages and lights say, since the home sensors know neither."""
    every = np.ones(night.seconds, dtype=bool)
    return NightTime.of(every, every, night.time.has_spo2, stages=None).valid_in(counted)


def _psg_clock(home: Home, night: Night) -> tuple[float, float]:
    """Give the shift and the speed of the home sensors' clock: the PSG's time is (theirs + shift) / speed.

    A mattress gets the clock's correction that the lab night found, unless another sensor joins it.
    """
    assert home.alone
    mattresses = night.with_roles("mattress")
    is_mattress_alone = all(channel.role == "mattress" for channel in home.alone.night.channels)
    clock = mattresses[0].measures if mattresses and is_mattress_alone else {}
    return home.offset_s - clock.get("clock_offset_s", 0), 1 + clock.get("clock_drift_ppm", 0) / 1e6


def epochs_on_psg_clock_s(home: Home, night: Night) -> Array:
    """Give the middle of each of the home sensors' epochs, in the seconds of the lab's night."""
    assert home.alone
    shift_s, speed = _psg_clock(home, night)
    return (epoch_middles_s(home.alone.night.seconds) + shift_s) / speed


def on_psg_clock(detection: Detection, home: Home, night: Night) -> Detection:
    """Move the home sensors' primary result into the seconds of the lab's night."""
    shift_s, speed = _psg_clock(home, night)
    home_s = (np.arange(night.seconds) + 0.5) * speed - shift_s
    counted = lie_within([home_s], detection.time.counted)
    events = replace(detection.events, onset_s=(detection.events.onset_s + shift_s) / speed)
    return replace(detection, channel=HOME, events=events, time=_time_on(night, counted))


def home_result(
    tables: NightRows, study: Study, by_part: Sequence[NightFindings], config: Config
) -> tuple[Detection, Row] | None:
    """Return the home result with its row of `indices`, and add what a calibration made of it to `tables`."""
    home, night, findings = study.home, study.night, by_part[-1]
    if home is None:
        return None
    about = {"channel": HOME, "is_primary": False, "home_sensors": ", ".join(home.sensors)}
    if home.alone is None:
        no_time = _time_on(night, np.zeros(night.seconds, dtype=bool))
        failed = Detection(by_part[0].primary.detector, HOME, Events(), no_time, no_index_reason=home.fault)
        return failed, {**index_row(failed, night, config.quality), **about}
    if not findings.detections:  # no chosen detector applies to these sensors
        return None
    indices = with_calibration(night_indices(home.alone, findings, config), home.alone, findings, config)
    if indices.estimate:  # the table `stages` has the lab's stages, so the estimated ones go to `traces`
        columns = {"time_s": epochs_on_psg_clock_s(home, night), "value": indices.estimate.wake_chances}
        tables.add_columns("traces", columns, channel=HOME, measure="wake_chance")
    elif indices.why_uncalibrated:
        tables.add_rows("notes", [finding("home_not_calibrated", why=indices.why_uncalibrated).as_row()])
    return on_psg_clock(indices.primary, home, night), {**indices.rows[0], **about}
