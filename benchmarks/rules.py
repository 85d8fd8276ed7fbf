"""What each rule of `adaptive` is worth: python -m benchmarks.rules

Each row switches one rule off, or puts the plainest alternative in its place, and scores every night again.
A rule earns its place if some column gets worse by more than a 5% change of the threshold moves it.

Four rules change little here, and stay for other reasons. An apnea extends over its reduced breaths because
the scoring manual measures it so. The held level keeps an oximeter's flicker out of the ODI. A breath and a
half on each side of a dip keeps one sigh from making an event. And coarser steps between levels do only
nearly as well.
"""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

from apneaflow import load_config
from apneaflow.api.given_night import given_night
from apneaflow.config.schema import Config
from apneaflow.detection.detectors import combine_channels, detect_on_channel
from apneaflow.dsp.intervals import cover
from apneaflow.evaluation.indices import index_row
from apneaflow.evaluation.matching import count_matches, match_events
from apneaflow.io.edf.reader import read_edf
from apneaflow.model.detections import ChannelEnvelope
from apneaflow.model.types import Events, Night
from apneaflow.pipeline.study import ingest_night
from apneaflow.preprocess import oximeter
from apneaflow.preprocess.envelope import take_envelope
from apneaflow.preprocess.spikes import mark_spikes
from benchmarks import planted, real_nights

_CONFIG = load_config(None, ["detectors=adaptive"])
_RATE_HZ = 16
_LEGEND = """
swapped: matched events of the scored nights that are an apnea on one side and a hypopnea on the other.
belt, home: the healthy nights on the strap alone, and with SIMULATED nasal pressure and SpO2.
normal: nights under 5 an hour. clear: and not borderline. ill clear: the same, with events planted.
found, typed, timed: shares of the SIMULATED planted events; timed is within 4 s of the length.
made wrong: misses and false alarms on SIMULATED hours of sighs, and of short, faint or very long drops."""
# A setting of `adaptive`, or a constant by its module's name, with the value that switches its rule off.
RULES: dict[str, dict[str, float]] = {
    "all rules": {},
    "threshold 5% lower": {"threshold": 0.95},
    "threshold 5% higher": {"threshold": 1.05},
    "a drop for each sensor": {f"drops.{role}": 0.3 for role in ("nasal_pressure", "thermistor", "flow")},
    "baseline from the larger breaths": {"baseline_percentile": 50},
    "baseline over 2 min each way": {"baseline_s": 60},
    "floor under the baseline": {"baseline._LEAST_SHARE_OF_LARGEST": 0},
    "no normal breath in a dip": {"runs._NORMAL_SHARE": 0.999},
    "fine steps between levels": {"runs._LEVEL_COUNT": 6},
    "length without the blur": {"runs.BLUR_BREATHS": 0},
    "sides of over one breath": {"montage._SIDE_BREATHS": 1},
    "a silence's edges": {"montage._EDGE_BREATHS": 0},
    "apnea under the manual's 90%": {"apnea_drop": 0.9},
    "breathing on both sides of an apnea": {"chest_apnea_drop": 0.3},
    "apnea extends over reduced breaths": {"reduced_drop": 0.99},
    "least evidence from breathing": {"least_breathing_evidence": 0},
    "agreement of airflow and chest": {"agreement_weight": 0},
    "evidence from SpO2": {"desaturation_weight": 0},
    "movement penalty": {"movement_penalty": 0},
    "margin in irregular breathing": {"lone_event_margin": 0},
    "no margin in steady breathing": {"steady_variation": 1e-6},
    "steadiness from the calmest breaths": {"baseline._STEADY_SHARE": 0.5},
    "margin for fidgeting": {"fidgeting_margin": 0},
    "events in series": {"company_count": 100_000},
    "clear without the whole margin": {"clear_event_margin": 100},
    "series over an hour": {"company_within_s": 300, "company_count": 3},
    "falls from the held level": {"oximeter._HELD_S": 1},
}


@dataclass(frozen=True)
class Sample:
    """A night that is read once, and its true events."""

    night: Night
    envelopes: list[ChannelEnvelope]
    truth: pd.DataFrame

    @classmethod
    def of(
        cls, recording: Any, truth: pd.DataFrame, hypnogram: Path | None = None, config: Config = _CONFIG
    ) -> "Sample":
        spec, config = given_night(recording, {"hypnogram": hypnogram}, None, None, None, config)
        night = ingest_night(spec, config).night
        envelopes = [take_envelope(mark_spikes(channel, night, config), config) for channel in night.channels]
        return cls(night, envelopes, truth)

    def measured(self, config: Config) -> dict[str, float]:
        """Detect the events again with this config, and hold them against the true ones."""
        night = self.night
        if night.spo2:
            falls = oximeter.find_desaturations(night.spo2.percent, night.spo2.is_whole)
            night = replace(night, spo2=replace(night.spo2, desaturations=falls))
        findings = combine_channels(
            [detect_on_channel(one, night, config) for one in self.envelopes], night, config
        )
        truth = Events(*(self.truth[name].to_numpy() for name in ("onset_s", "duration_s", "type")))
        counts, last = (
            count_matches(truth, findings.detections[place].events, config.matching) for place in (0, -1)
        )
        events = findings.primary.events
        middles_s = truth.middle_s[:, None]
        true_places, places = np.nonzero((events.onset_s <= middles_s) & (middles_s <= events.end_s))
        partners = match_events(truth, events, config.matching)
        matched_types = np.array([truth.type[partners[partners >= 0]], events.type[partners >= 0]])
        row: dict[str, Any] = index_row(findings.primary, findings.night, config.quality)
        return vars(counts) | {
            "f1": counts.concordance or 0,
            "belt_f1": last.concordance or 0,
            "index": row.get("events_per_hour", np.nan),
            "is_clearly_normal": row.get("severity") == "normal" and not row["is_borderline"],
            "typed": np.mean(truth.type[true_places] == events.type[places]) if len(places) else np.nan,
            "swapped": np.sum((matched_types == "hypopnea").sum(axis=0) == 1),
            "timed": np.sum(np.abs(truth.duration_s[true_places] - events.duration_s[places]) <= 4),
        }


def _made_night(dips: list[tuple[float, float, float]], are_events: bool, falls: bool = False) -> Sample:
    """An hour of steady flow, scaled within each (onset_s, duration_s, share)."""
    times_s = np.arange(3600 * _RATE_HZ) / _RATE_HZ
    flow, spo2 = np.sin(np.pi * times_s / 2), np.full(3600, 96.0)
    for onset_s, duration_s, share in dips:
        flow[(times_s >= onset_s) & (times_s < onset_s + duration_s)] *= share
        spo2[cover(np.array([onset_s + duration_s + 10]), np.array([onset_s + duration_s + 25]), 3600)] = 91
    flow += 0.01 * np.random.default_rng(0).standard_normal(len(flow))
    truth = pd.DataFrame(dips if are_events else [], columns=["onset_s", "duration_s", "share"], dtype=float)
    arrays = {"flow": (flow, _RATE_HZ)} | ({"spo2": (spo2, 1)} if falls else {})
    return Sample.of(arrays, truth.assign(type="apnea"))


def _made_nights() -> list[Sample]:
    onsets_s = np.arange(100, 3400, 110.3)
    return [
        _made_night([(onset_s, 7, 0.3) for onset_s in onsets_s], are_events=False, falls=True),
        _made_night([(onset_s, 15, 0.88) for onset_s in onsets_s], are_events=False, falls=True),
        _made_night([(at_s + s, 4, 3) for at_s in onsets_s[::3] for s in (0, 20)], are_events=False),
        _made_night([(onset_s, 11, 0.02) for onset_s in onsets_s], are_events=True),
        _made_night([(onset_s, 14, 0.5) for onset_s in onsets_s[::4]], are_events=True),
        _made_night([(onset_s, 70, 0.02) for onset_s in range(40, 3500, 80)], are_events=True),
        _made_night([(onset_s, 100, 0.45) for onset_s in onsets_s[::2]], are_events=True),
    ]


def _healthy_samples(data: Path) -> Iterator[tuple[str, Sample]]:
    for seed, path in enumerate(sorted((data / "healthy").glob("*.edf"))):
        (source,) = read_edf(path).sources
        strap, rng = source.read().samples.astype(float), np.random.default_rng(seed)
        events = planted.planned_events(int(len(strap) / source.rate_hz), rng)
        for state, truth in (("healthy", events[:0]), ("planted", events)):
            arrays = planted.home_test(strap, source.rate_hz, truth, rng)
            yield f"{state} belt", Sample.of({"thorax": arrays["thorax"]}, truth)
            yield f"{state} home", Sample.of(arrays, truth)


def read_samples(data: Path) -> list[tuple[str, Sample]]:
    """Read every night once, each with the name of the set that it belongs to."""
    samples = [*_healthy_samples(data), *(("made", sample) for sample in _made_nights())]
    for name in real_nights.PSG_NIGHTS:
        truth = pd.read_csv(data / "psg" / "reference" / f"{name}.csv")
        hypnogram = real_nights.side_files(data, name)["hypnogram"]
        samples.append(("scored", Sample.of(data / "psg" / f"{name}.edf", truth, hypnogram)))
    for path in sorted((data / "cpap").glob("*.edf")):
        samples.append(("cpap", Sample.of(path, pd.read_csv(path.parent / "reference" / f"{path.stem}.csv"))))
    eeg, config = data / "eeg", load_config(_CONFIG, real_nights.DREAMS_CHANNELS)
    truth = pd.read_csv(eeg / "reference" / "dreams3.csv")
    return [*samples, ("dreams", Sample.of(eeg / "dreams3.edf", truth, eeg / "dreams3_stages.csv", config))]


def measure(samples: list[tuple[str, Sample]], changes: dict[str, float]) -> dict[str, float]:
    """Score every sample with these settings or constants changed, and give one row of the table."""
    with ExitStack() as patches:
        overrides = []
        for name, value in changes.items():
            if name.rpartition(".")[2].isupper():
                package = "preprocess" if name.startswith("oximeter") else "detection.adaptive"
                patches.enter_context(patch(f"apneaflow.{package}.{name}", value))
            else:
                overrides.append(f"adaptive.{name}={value}")
        config = load_config(_CONFIG, overrides)
        rows = pd.DataFrame([{"set": kind, **sample.measured(config)} for kind, sample in samples])
    sets = dict(list(rows.groupby("set")))
    belt, home = sets["planted belt"], sets["planted home"]
    return {
        "F1": sets["scored"].f1.mean(),
        "belt F1": sets["scored"].belt_f1.mean(),
        "swapped": sets["scored"].swapped.sum() / sets["scored"].tp.sum(),
        "DREAMS F1": sets["dreams"].f1.mean(),
        "CPAP found": sets["cpap"].tp.sum(),
        "CPAP REI": sets["cpap"]["index"].max(),
        "belt normal": (sets["healthy belt"]["index"] < 5).sum(),
        "belt clear": sets["healthy belt"].is_clearly_normal.sum(),
        "belt found": belt.tp.sum() / (belt.tp + belt.fn).sum(),
        "home normal": (sets["healthy home"]["index"] < 5).sum(),
        "home clear": sets["healthy home"].is_clearly_normal.sum(),
        "home found": home.tp.sum() / (home.tp + home.fn).sum(),
        "ill clear": belt.is_clearly_normal.sum() + home.is_clearly_normal.sum(),
        "typed": home.typed.mean(),
        "timed": home.timed.sum() / home.tp.sum(),
        "made wrong": (sets["made"].fp + sets["made"].fn).sum(),
    }


def main(data: Path) -> None:
    samples = read_samples(data)
    table = pd.DataFrame.from_dict({rule: measure(samples, RULES[rule]) for rule in RULES}, orient="index")
    print(table.round(2).to_string())
    print(_LEGEND)


if __name__ == "__main__":
    main(real_nights.DATA)
