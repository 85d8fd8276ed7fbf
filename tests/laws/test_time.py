"""Laws on a night's time, which hold for any night: Parts, Idle sensor and Own events."""

from datetime import timedelta
from itertools import pairwise

import numpy as np
import pytest

from apneaflow import score
from tests.laws.nights import SECONDS, SEEDS, assert_same_rows, simulated_night
from tests.support import RATE_HZ, START, breathing, edf, pick, regular_apneas, score_rows

TIMES = ["onset_s", "matched_onset_s", "nadir_s"]


@pytest.mark.parametrize("scorer", [None, "Ann"])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_night_in_several_files_gives_what_it_gives_in_one(tmp_path, seed, scorer):
    night, rng = simulated_night(seed), np.random.default_rng(seed)

    def row(name, *span_s):
        return (
            night.recording(tmp_path / f"{name}.edf", *span_s),
            None,
            night.scoring(tmp_path / f"{name}.csv", *span_s),
            night.hypnogram(tmp_path / f"{name}_stages.csv", *span_s),
            scorer,
        )

    # The thirds are among the cuts, so that one part has no scored event.
    cuts_s = sorted({*range(0, SECONDS + 1, SECONDS // 3), 30 * int(rng.integers(1, SECONDS // 30))})
    parts = [row(f"part{first_s}", first_s, stop_s) for first_s, stop_s in pairwise(cuts_s)]
    rule = ["scoring.reference_rule=1A", "linking.use_arousals=true"] if seed % 2 else []
    whole = score_rows(row("whole"), overrides=rule)
    joined = score_rows(*(parts[place] for place in rng.permutation(len(parts))), overrides=rule)
    assert whole["nights"][["reference_events_per_hour", "arousals_per_hour"]].gt(0).all(axis=None)
    for tables in (whole, joined):  # the notes and the message name the files, which differ
        tables["nights"]["message"] = tables["nights"].message.str.replace(
            r"(\w+\.csv[,:] )+", "", regex=True
        )
    for name in whole.keys() - {"notes"}:
        assert_same_rows(whole[name], joined[name], name)


@pytest.mark.parametrize("has_stages", [True, False])
@pytest.mark.parametrize("sensor", ["mattress", "oximeter"])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_sensor_that_runs_longer_changes_no_figure_of_the_psg(tmp_path, seed, sensor, has_stages):
    night, rng = simulated_night(seed), np.random.default_rng(seed)
    hypnogram = night.hypnogram(tmp_path / "stages.csv") if has_stages else None
    psg = (night.recording(tmp_path / "psg.edf"), None, night.scoring(tmp_path / "events.csv"), hypnogram)
    early_s, late_s = (int(time_s) for time_s in rng.integers(1, 2 * SECONDS, 2))
    seconds = early_s + SECONDS + late_s
    # It is idle during the PSG. Before and after, it has a signal, as if of someone else.
    is_idle = (np.arange(seconds) >= early_s - 100) & (np.arange(seconds) < early_s + SECONDS + 100)
    signals = {"SpO2": np.where(is_idle, 0, rng.integers(85, 99, seconds))}
    if sensor == "mattress":
        signals = {"bed": np.where(np.repeat(is_idle, RATE_HZ), 0, breathing(seconds))}
    other = edf(tmp_path / "other.edf", signals, START - timedelta(seconds=early_s))
    alone, beside = score_rows(psg), score_rows(psg, (other, sensor if sensor == "mattress" else None))
    for name in ("indices", "agreement", "events", "reference_events", "arousals", "desaturations"):
        rows = (
            beside[name].query("channel not in ('mattress', 'home')")
            if "channel" in beside[name]
            else beside[name]
        )
        shifted = rows.assign(**{column: rows[column] - early_s for column in TIMES if column in rows})
        assert_same_rows(alone[name], shifted, name)
    breaths = beside["breaths"].query("channel != 'mattress'")
    assert_same_rows(alone["breaths"], breaths.assign(peak_s=breaths.peak_s - early_s), "breaths")
    figures = alone["nights"].columns.drop(["duration_s", "start_time", "message"])
    assert_same_rows(alone["nights"][figures], beside["nights"][figures])


@pytest.mark.parametrize("age_years", [8, 50])
@pytest.mark.parametrize("has_stages", [True, False])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_detectors_own_events_agree_with_it_in_full(tmp_path, seed, has_stages, age_years):
    night = simulated_night(seed)
    recording = night.recording(tmp_path / "psg.edf")
    given = {"hypnogram": night.stages if has_stages else None, "age_years": age_years}
    found = score(recording, **given)
    keys = found["indices"].query("event_count > 0")[["detector", "channel"]].to_numpy()
    for detector, channel in (keys[0], keys[np.random.default_rng(seed).integers(len(keys))]):
        own = pick(found["events"], detector, channel)[["onset_s", "duration_s", "type"]]
        tables = score(recording, scoring=own, **given)
        row, index = (pick(tables[name], detector, channel).iloc[0] for name in ("agreement", "indices"))
        assert (row.tp, row.recall, row.precision) == (len(own), 1, 1)
        assert (row.events_per_hour, row.severity) == (index.events_per_hour, index.severity)
        # The indices are equal where nothing is masked, and else differ by just the masked share.
        assert row.reference_events_per_hour == pytest.approx(index.events_per_hour * row.coverage)


def test_a_sensor_that_runs_longer_keeps_its_own_result_and_leaves_the_psgs_primary(tmp_path):
    psg = edf(
        tmp_path / "psg.edf", {"Flow": breathing(3600, regular_apneas(3600))}, START + timedelta(hours=2)
    )
    bed = edf(tmp_path / "bed.edf", {"x": breathing(14_400, regular_apneas(7200))})
    indices = score_rows((psg,), (bed, "mattress"))["indices"]
    assert pick(indices)[["channel", "event_count", "hours"]].to_numpy().tolist() == [["combined", 28, 1]]
    assert pick(indices, "adaptive", "mattress")[["event_count", "hours"]].to_numpy().tolist() == [[58, 4]]
