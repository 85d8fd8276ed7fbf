from datetime import UTC, timedelta

import mne
import numpy as np
import pytest

from apneaflow import InputError, score
from tests.nights import EVENTS, FLOW, ONSETS_S, night_file, scored
from tests.support import RATE_HZ, START, edf, pick, spo2

STAGES = ["W"] * 4 + ["N2"] * 116


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    signals = {"Flow": FLOW, "SpO2": spo2(3600, [(onset_s + 35, 4) for onset_s in ONSETS_S])}
    return edf(tmp_path_factory.mktemp("night") / "x.edf", signals, annotations=EVENTS)


def read(path):
    return mne.io.read_raw_edf(path, preload=True, verbose="error")


def test_a_raw_gives_its_files_result(path):
    ours, theirs = score(read(path), hypnogram=STAGES), score(path, hypnogram=np.array(STAGES))
    assert scored(ours) == EVENTS
    assert pick(ours["events"]).onset_s.tolist() == pytest.approx(
        pick(theirs["events"]).onset_s.tolist(), abs=0.3
    )
    night = ours["nights"].iloc[0]
    assert (night.sleep_s, night.start_time) == (116 * 30, "22:30:00")
    assert night.odi3_per_hour == pytest.approx(30 / (116 / 120))


@pytest.mark.parametrize("has_date", [True, False])
def test_a_cropped_raw_keeps_its_annotations_in_place(path, has_date):
    raw = read(path).crop(tmin=60)
    if not has_date:
        raw.set_meas_date(None)
    for tables in (score(raw), score(raw, scoring=raw.annotations)):
        assert tables["reference_events"].onset_s.tolist() == [onset_s - 60 for onset_s in ONSETS_S]


def test_a_channel_that_is_marked_bad_is_not_used():
    raw = mne.io.RawArray([FLOW, FLOW], mne.create_info(["Flow", "Thorax"], RATE_HZ), verbose="error")
    raw.info["bads"] = ["Flow"]
    assert score(raw)["channels"].channel.tolist() == ["thorax"]


def test_a_list_of_numbers_is_not_guessed(tmp_path):
    with pytest.raises(InputError, match="integer codes"):
        score(night_file(tmp_path), hypnogram=[0, 2, 4] * 40)


def test_mnes_resampling_does_not_change_a_real_nights_odi(data):
    path = data / "psg" / "AP03.edf"
    ours, theirs = (score(given)["nights"].odi3_per_hour[0] for given in (read(path), path))
    assert ours == pytest.approx(theirs, rel=0.01)


@pytest.mark.parametrize("cropped_s", [None, 0, 60])
def test_annotations_count_from_their_orig_time(path, cropped_s):
    onsets_s, lengths_s, labels = zip(*EVENTS, strict=True)
    origin = START.replace(tzinfo=UTC) - timedelta(seconds=500)
    marks = mne.Annotations(np.add(onsets_s, 500), lengths_s, labels, orig_time=origin)
    tables = score(path if cropped_s is None else read(path).crop(tmin=cropped_s), scoring=marks)
    assert tables["reference_events"].onset_s.tolist() == [s - (cropped_s or 0) for s in ONSETS_S]


def test_a_files_annotations_stay_in_place_on_a_cropped_and_anonymised_raw(path):
    raw = read(path)
    for marks in (raw.annotations.copy(), mne.Annotations(*zip(*EVENTS, strict=True))):
        tables = score(
            raw.copy().crop(tmin=60).anonymize(verbose="error").set_annotations(None), scoring=marks
        )
        assert tables["reference_events"].onset_s.tolist() == [onset_s - 60 for onset_s in ONSETS_S]


def test_a_bad_span_is_not_scored(tmp_path):
    raw = mne.io.RawArray([FLOW, FLOW], mne.create_info(["Flow", "Thorax"], RATE_HZ), verbose="error")
    labels = ["bad segment", "BAD_belt", "BAD_apnea"]
    raw.set_annotations(
        mne.Annotations([0, 1800, 2700], [1800, 900, 900], labels, ch_names=[[], ["Thorax"], []])
    )
    tables = score(raw)
    assert tables["channels"].valid_s.tolist() == pytest.approx([1800, 900], abs=30)
    assert pick(tables["events"]).onset_s.min() > 1800
    exported = edf(
        tmp_path / "a.edf", {"Flow": FLOW}, annotations=[(0, 1800, "BAD_loose"), (2000, 900, "BAD_blink")]
    )
    assert score(exported)["channels"].valid_s.item() == pytest.approx(1800, abs=30)
