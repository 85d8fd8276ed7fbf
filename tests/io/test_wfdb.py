"""Records written by the package `wfdb`, laid out as PhysioNet's sets describe theirs."""

import numpy as np
import pandas as pd
import pyedflib
import pytest
import wfdb

from apneaflow import InputError, score
from apneaflow.io.discovery.manifest import read_manifest
from apneaflow.pipeline.inspection import inspect_file
from tests.nights import EVENTS, FLOW, ONSETS_S, flags, scored
from tests.support import CONFIG, RATE_HZ, codes, pick, run_here, spo2, stored, text_file, verdicts

SPO2 = np.repeat(spo2(3600, [(onset_s + 35, 4) for onset_s in ONSETS_S]), RATE_HZ)


def record(folder, name, signals, fmt="16"):
    folder.mkdir(parents=True, exist_ok=True)
    count, samples = len(signals), np.column_stack(list(signals.values()))
    wfdb.wrsamp(
        name, RATE_HZ, ["mV"] * count, list(signals), samples, fmt=[fmt] * count, write_dir=str(folder)
    )
    return folder / f"{name}.hea"


def annotations(header, extension, rows, symbols=None):
    times_s, notes = zip(*sorted(rows, key=lambda row: row[0]), strict=True)
    samples = np.rint(np.multiply(times_s, RATE_HZ)).astype(int)
    symbols = symbols or ['"'] * len(rows)
    wfdb.wrann(header.stem, extension, samples, symbols, aux_note=list(notes), write_dir=str(header.parent))
    return header.with_suffix(f".{extension}")


@pytest.mark.parametrize(
    "roles",
    [
        {"Resp N": "thermistor", "Resp C": "thorax", "Resp A": "abdomen", "SpO2": "spo2"},
        {
            "Resp (nasal)": "thermistor",
            "Resp (chest)": "thorax",
            "Resp (abdominal)": "abdomen",
            "SO2": "spo2",
        },
        {"ECG": None, "EEG (C4-A1)": "eeg", "Resp (sum)": "belt"},
        {"AIRFLOW": "thermistor", "CHEST": "thorax", "ABD": "abdomen", "SaO2": "spo2"},
    ],
)
def test_physionets_labels(tmp_path, roles):
    facts = inspect_file(record(tmp_path, "r", dict.fromkeys(roles, FLOW[:2000])), None, CONFIG)
    assert {channel["label"]: channel["role"] for channel in facts["channels"]} == roles


def test_the_2018_challenge_as_it_is_downloaded(tmp_path):
    header = record(tmp_path / "in [2018]" / "tr03-0005", "tr03-0005", {"AIRFLOW": FLOW, "SaO2": SPO2})
    rows = [(0, "W"), (90, "N2"), (3000, "R"), (95, "(arousal_rera"), (110, "arousal_rera)")]
    for onset_s, length_s, kind in EVENTS:
        label = f"resp_{kind.replace('_', '')}"
        rows += [(onset_s, f"({label}"), (onset_s + length_s, f"{label})")]
    annotations(header, "arousal", rows)
    summary = run_here(tmp_path / "in [2018]", tmp_path / "out")
    tables = {
        name: stored(tmp_path / "out", name) for name in ("reference_events", "stages", "notes", "agreement")
    }
    assert verdicts(summary) == {"tr03-0005": "scored"} and summary.remarks == []
    assert scored(tables) == EVENTS and flags(tables) == [] and pick(tables["agreement"]).recall.item() == 1
    assert tables["stages"][["onset_s", "stage"]].to_numpy().tolist() == [
        [0, "wake"],
        [90, "n2"],
        [3000, "rem"],
    ]


def test_mit_bihs_epochs_give_stages_and_no_events(tmp_path):
    header = record(tmp_path / "in", "slp01a", {"Resp (nasal)": FLOW}, fmt="212")
    notes = ["W"] * 20 + ["2 OA", "2 H HA", "2"] * 20 + ["4"] * 20 + ["R CA"] * 19 + ["MT"]
    annotations(header, "st", [(max(30 * n, 1 / RATE_HZ), note) for n, note in enumerate(notes)])
    annotations(header, "ecg", [(s + 0.5, "") for s in range(3600)], ["N"] * 3600)
    run_here(tmp_path / "in", tmp_path / "out")
    assert stored(tmp_path / "out", "stages").stage.tolist() == ["wake", "n2", "n3", "rem", "unscored"]
    (night,) = stored(tmp_path / "out", "nights").itertuples()
    assert night.sleep_s == 99 * 30 and pd.isna(night.reference_scorer)
    assert "labels_of_epochs" in codes(stored(tmp_path / "out", "notes"), flagged=True)


@pytest.mark.parametrize("minutes", ["NNAAANAN" * 7, "N" * 56])
def test_apnea_ecg_gives_one_night_a_subject_and_no_reference(tmp_path, minutes):
    inbox = tmp_path / "in"
    ecg, header = record(inbox, "a01", {"ECG": FLOW}), record(inbox, "a01r", {"Resp N": FLOW, "SpO2": SPO2})
    lines = [line for path in (ecg, header) for line in path.read_text().splitlines()[1:]]
    view = text_file(inbox / "a01er.hea", "\n".join([f"a01er 3 {RATE_HZ} {len(FLOW)}", *lines]))
    for path in (ecg, header, view):
        annotations(path, "apn", [(60 * n, "") for n in range(len(minutes))], list(minutes))
    assert verdicts(run_here(inbox, tmp_path / "out")) == {"a01r": "scored"}
    (night,) = stored(tmp_path / "out", "nights").itertuples()
    assert pd.isna(night.reference_scorer)
    assert "labels_of_epochs" in codes(stored(tmp_path / "out", "notes"), flagged=True)


def test_a_changed_signal_file_is_scored_again_and_a_lost_one_keeps_the_result(tmp_path):
    inbox, out = tmp_path / "in", tmp_path / "out"
    samples = record(inbox, "r", {"Flow": FLOW}).with_suffix(".dat")
    assert [verdicts(run_here(inbox, out))["r"] for _ in range(2)] == ["scored", "unchanged"]
    samples.write_bytes(np.frombuffer(samples.read_bytes(), "<i2")[::-1].tobytes())
    assert verdicts(run_here(inbox, out))["r"] == "scored"
    samples.unlink()
    run_here(inbox, out)
    assert stored(out, "nights").status.tolist() == ["ok"]


def test_a_record_may_be_named_by_any_of_its_files(tmp_path):
    header = record(tmp_path, "r", {"Flow": FLOW})
    for path in (header, header.with_suffix(".dat"), header.with_suffix("")):
        assert pick(score(path)["indices"]).event_count.item() == 30


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda header: header.with_suffix(".dat").unlink(), "r.dat: no such file"),
        (lambda header: header.with_suffix(".dat").write_bytes(b"\1\2" * 999), "cut short"),
        (lambda header: header.write_text("Dear colleague\n"), "no readable WFDB header"),
        (lambda header: header.write_text("r 1 20 72000\ns3://bucket/r.dat 16\n"), "no readable WFDB header"),
        (lambda header: header.write_text("r/2 1 20 72000\na 36000\nb 36000\n"), "several segments"),
    ],
)
def test_a_damaged_record_names_the_cause(tmp_path, damage, cause):
    damage(header := record(tmp_path, "r", {"Flow": FLOW}))
    with pytest.raises(InputError, match=cause):
        score(header)


def test_a_path_that_looks_like_a_chain_of_urls_is_a_path(tmp_path):
    plain = score(record(tmp_path / "a", "r", {"Flow": FLOW}))["events"]
    assert score((tmp_path / "a").rename(tmp_path / "a::memory") / "r.hea")["events"].equals(plain)


def test_without_the_package_the_night_fails_until_it_is_installed(tmp_path, monkeypatch):
    record(tmp_path / "in", "r", {"Flow": FLOW})
    with monkeypatch.context() as patch:
        patch.setattr("apneaflow.io.wfdb.record.find_spec", lambda name: None)
        assert "[wfdb]" in run_here(tmp_path / "in", tmp_path / "out").outcomes[0].text
    assert verdicts(run_here(tmp_path / "in", tmp_path / "out")) == {"r": "scored"}


def test_a_copy_of_a_real_night_gives_its_edfs_events(data, tmp_path):
    original = data / "psg" / "AP05.edf"
    signals, headers, _ = pyedflib.highlevel.read_edf(str(original), digital=True)
    gains = [(h["digital_max"] - h["digital_min"]) / (h["physical_max"] - h["physical_min"]) for h in headers]
    rates_hz = [round(header["sample_frequency"]) for header in headers]
    wfdb.wrsamp(
        "AP05",
        min(rates_hz),
        [header["dimension"] or "au" for header in headers],
        [header["label"] for header in headers],
        e_d_signal=[signal.astype(np.int32) for signal in signals],
        samps_per_frame=[rate_hz // min(rates_hz) for rate_hz in rates_hz],
        fmt=["32"] * len(signals),
        adc_gain=gains,
        baseline=[
            round(h["digital_min"] - h["physical_min"] * g) for h, g in zip(headers, gains, strict=True)
        ],
        write_dir=str(tmp_path),
    )
    ours, theirs = (pick(score(path)["events"]) for path in (tmp_path / "AP05.hea", original))
    assert len(ours) > 300 and ours.type.tolist() == theirs.type.tolist()
    assert ours.onset_s.tolist() == pytest.approx(theirs.onset_s.tolist(), abs=0.01)


def test_looking_for_a_header_does_not_stop_a_manifest_at_an_unreachable_file(tmp_path):
    text = f"subject_id,recording\nA,a.edf\nB,{'x' * 300}.edf\n"
    specs = read_manifest(text_file(tmp_path / "manifest.csv", text), CONFIG.input)
    assert [spec.subject_id for spec in specs] == ["A", "B"]


def with_first_line(header, fields):
    return text_file(header, "\n".join([f"r 1 {RATE_HZ} {fields}", *header.read_text().splitlines()[1:]]))


@pytest.mark.parametrize(
    ("fields", "start"),
    [
        ("72000 23:10:00 14/6/21", "23:10:00"),
        ("72000 23:5:0 0/0/0", "23:05:00"),
        ("0 23:10:00", "23:10:00"),
        ("0", None),
    ],
)
def test_an_odd_date_or_a_length_of_zero(tmp_path, fields, start):
    facts = inspect_file(with_first_line(record(tmp_path, "r", {"Flow": FLOW}), fields), None, CONFIG)
    assert (facts["duration_s"], facts["start_time"]) == (3600, start)


def test_stage_4_is_deep_sleep_in_a_night_without_rem(tmp_path):
    header = record(tmp_path, "r", {"Flow": FLOW})
    notes = ["W"] * 10 + ["2", "M"] + ["4 OA"] * 108
    path = annotations(header, "st", [(30 * n, note) for n, note in enumerate(notes)])
    tables = score(header, hypnogram=path)
    assert tables["stages"].stage.tolist() == ["wake", "n2", "unscored", "n3"]
    assert "label_unknown" not in flags(tables)


def test_a_huge_skew_is_refused_before_anything_is_read(tmp_path):
    header = record(tmp_path, "r", {"Flow": FLOW})
    with pytest.raises(InputError, match="r.hea: a signal's skew"):
        inspect_file(
            text_file(header, header.read_text().replace(".dat 16 ", ".dat 16:999999999 ")), None, CONFIG
        )
