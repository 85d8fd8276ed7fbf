import numpy as np
import pytest

from apneaflow import load_config, score
from apneaflow.dsp.filters import fill_gaps
from apneaflow.io.discovery.manifest import FileRow, one_night_spec
from apneaflow.pipeline.study import ingest_night
from tests.support import CONFIG, breathing, codes, edf, spo2


def oximetry(tmp_path, values, *overrides):
    path = edf(tmp_path / "x.edf", {"Flow": breathing(len(values)), "SpO2": values})
    return score(path, config=load_config(None, overrides))


def pobm_onsets(values, depth, monkeypatch):
    monkeypatch.setattr(np, "RankWarning", np.exceptions.RankWarning, raising=False)  # where it still looks
    from pobm.obm.desat import DesaturationsMeasures

    measures = DesaturationsMeasures(ODI_Threshold=depth)
    measures.compute(values)
    return np.array(measures.begin, dtype=int)


def test_a_fall_is_measured_from_the_held_level_the_mean_or_the_peak(tmp_path):
    values = np.full(3600, 94.0)
    values[500:510], values[510:530] = 96, 92  # 4 under its peak, and 2.2 under the mean
    values[1000:1020] = 90
    values[2000:2004] = 88  # too short
    tables = oximetry(tmp_path, values, "oximetry.baseline=mean")
    assert tables["desaturations"][["nadir_s", "nadir_percent", "fall_percent"]].to_numpy().tolist() == [
        [1000, 90, 4]
    ]
    row = tables["nights"].iloc[0]
    assert (row.odi4_per_hour, row.spo2_lowest_percent) == (1, 88)
    assert row.spo2_mean_percent == pytest.approx(94 - (-20 + 40 + 80 + 24) / 3600)
    assert row.odi_baseline == "mean"
    for overrides, expected in (((), ["held", 2]), (("oximetry.baseline=peak",), ["peak", 3])):
        row = oximetry(tmp_path, values, *overrides)["nights"].iloc[0]
        assert [row.odi_baseline, row.odi4_per_hour] == expected


@pytest.mark.parametrize("step", [100 / 256, 100 / 255, 127 / 255])
def test_spo2_in_8_bits_keeps_its_falls(tmp_path, step):
    values = np.concatenate([spo2(900, [(300, 4), (600, 4)]) + shift for shift in range(-1, 3)])
    tables = oximetry(tmp_path, np.round(values / step) * step)
    assert tables["nights"].odi4_per_hour.item() == 8 and "spo2_rounded" in codes(tables["notes"])


def test_an_oximeter_with_tenths_is_not_rounded(tmp_path):
    times_s = np.arange(3600)
    values = np.round(96.4 - 3.7 * np.clip(np.sin(2 * np.pi * times_s / 300), 0, 1) ** 8, 1)
    assert oximetry(tmp_path, values)["nights"].spo2_lowest_percent.item() == pytest.approx(92.7, abs=0.01)


@pytest.mark.parametrize(("step", "top"), [(0.1, 95.9), (0.1, 96.1), (0.1, 96), (0.2, 96), (0.5, 96)])
@pytest.mark.parametrize("count", [2, 20])
def test_a_finer_oximeters_falls_are_neither_deepened_nor_lost(tmp_path, step, top, count):
    """Falls of one step under 3%, and then of just 3%."""
    shape = (96 - spo2(3600, [(170 * n, 100) for n in range(1, count + 1)])) / 100
    for fall_percent, odi in ((3 - step, 0), (3, count)):
        values = top - np.round(fall_percent * shape / step) * step
        row = oximetry(tmp_path, values, "quality.frozen_spo2_s=5000")["nights"].iloc[0]
        assert (row.odi3_per_hour, row.spo2_lowest_percent) == pytest.approx((odi, top - fall_percent))


@pytest.mark.parametrize(("top", "low", "step", "odi"), [(95.9, 93.1, 0.1, 0), (97, 94, 100 / 255, 12)])
def test_a_sudden_fall_has_its_true_depth(tmp_path, top, low, step, odi):
    values = np.where(np.arange(3600) % 300 // 20 == 7, low, top)
    assert oximetry(tmp_path, np.round(values / step) * step)["nights"].odi3_per_hour.item() == odi


def test_whole_percents_in_8_bits_keep_their_falls_if_they_were_interpolated():
    values = np.interp(np.arange(14_400) / 4 + 0.4, np.arange(3600), spo2(3600, [(900, 4), (2000, 4)]))
    tables = score({"flow": (breathing(3600), 20), "spo2": (np.round(values * 2.55) / 2.55, 4)})
    assert tables["nights"].odi4_per_hour.item() == 2


def test_clear_falls_are_counted_as_pobm_counts_them(tmp_path, monkeypatch):
    values = spo2(3600, [(200 * n, (2, 5, 6, 8)[n % 4]) for n in range(1, 18)])
    row = oximetry(tmp_path, values)["nights"].iloc[0]
    assert [row.odi3_per_hour, row.odi4_per_hour] == [
        len(pobm_onsets(values, d, monkeypatch)) for d in (3, 4)
    ]


def real_study(data, name):
    recording, *sides = (
        data / "psg" / f"{name}{ending}" for ending in (".edf", " Flow Events.txt", " Sleep profile.txt")
    )
    return one_night_spec([FileRow(recording, None, *sides)])


@pytest.mark.parametrize("name", ["AP01", "AP03", "AP05"])
def test_the_odi_from_the_mean_of_a_real_night_is_near_pobms(data, monkeypatch, name):
    spec = real_study(data, name)
    night, row = (
        ingest_night(spec, CONFIG).night,
        score(spec.files[0], hypnogram=spec.files[2], config={"oximetry": {"baseline": "mean"}})[
            "nights"
        ].iloc[0],
    )
    for depth in (3, 4):  # the two definitions differ; the peak's was 10 to 30 an hour higher
        theirs = (
            night.time.counted[pobm_onsets(fill_gaps(night.spo2.percent), depth, monkeypatch)].sum()
            / row.spo2_hours
        )
        assert row[f"odi{depth}_per_hour"] == pytest.approx(theirs, abs=5)
