import tracemalloc
from datetime import date

import numpy as np
import psutil
import pyedflib
import pytest

from apneaflow import InputError, load_config, score
from apneaflow.io.edf.header import read_header
from apneaflow.io.edf.reader import read_edf
from apneaflow.io.edf.records import Records
from apneaflow.io.edf.writer import EdfSignal
from apneaflow.io.recording import open_recording
from apneaflow.pipeline.inspection import inspect_file
from benchmarks.edf_files import write_edf
from tests.io.raw_edf import FLOW, raw_edf
from tests.nights import flag_text
from tests.support import CONFIG, START, breathing, edf

GAP = [*range(30), *range(130, 160)]
HYPOPNEA = b"+10\x1512\x14Hypopnea\x14\0"


@pytest.fixture
def opened(tmp_path):
    def open_bytes(content, name="night.edf"):
        (tmp_path / name).write_bytes(content)
        return open_recording(tmp_path / name, CONFIG.input)

    return open_bytes


@pytest.mark.parametrize(
    ("content", "repairs"),
    [
        (raw_edf(), {}),
        (raw_edf(stamps=range(60), reserved="EDF+D"), {}),
        (raw_edf(stamps=[n + 1e-7 * (n % 3) for n in range(60)]), {}),
        (raw_edf(records=-1), {"record_count_missing": "60"}),
        (raw_edf() + b"\0" * 90, {"surplus_bytes": "90"}),
        (raw_edf([{"unit": "µV"}], patient="Müller"), {}),
        (raw_edf(time="22:30:00"), {}),
        (raw_edf(date="00.00.00"), {"start_date_unknown": ""}),
        (raw_edf([{"pmin": "-2,0", "pmax": "2,0"}]), {"decimal_commas": ""}),
        (raw_edf([{"pmin": "      -2", "pmax": b"2\0\0\0\0\0\0\0"}]), {}),
        (raw_edf(header_bytes=9999), {"header_length_wrong": ""}),
        (raw_edf(reserved="EDF+C"), {"annotation_signal_missing": ""}),
        (raw_edf(stamps=[0] * 60), {"time_stamps_unusable": ""}),
        (raw_edf([{}, {"label": "Aux", "pmin": 1, "pmax": 1}, {"label": "Aux", "dmin": "x"}]), {}),
    ],
    ids=range(14),
)
def test_an_ordinary_fault_gives_the_clean_samples_and_a_note(opened, content, repairs):
    """`repairs` has each note's code, and the count that it states."""
    recording = opened(content)
    assert recording.sources[0].read().samples == pytest.approx(FLOW / 1000, abs=1e-6)
    assert (recording.duration_s, str(recording.start), recording.gaps_s) == (60, "22:30:00", ())
    assert {note.code for note in recording.notes} == set(repairs)
    assert all(repairs[note.code] in note.message for note in recording.notes)


@pytest.mark.parametrize("flag", ["EDF+D", "EDF+C"])
def test_a_gap_stays_a_gap_whatever_the_flag(opened, flag):
    recording = opened(raw_edf(stamps=GAP, reserved=flag))
    samples = recording.sources[0].read().samples
    assert (recording.duration_s, recording.gaps_s) == (160, ((30, 100),))
    assert np.isnan(samples[600:2600]).all() and samples[2600:] == pytest.approx(FLOW[600:] / 1000, abs=1e-6)


def test_a_truncated_file_keeps_whole_records_and_asks_for_attention(opened):
    recording = opened(raw_edf()[:-50])
    assert recording.duration_s == 58
    (note,) = recording.notes
    assert note.code == "recording_truncated" and "2 s" in note.message and note.needs_attention


def test_a_file_that_shrinks_before_its_signal_is_read_may_be_tried_again(opened):
    recording = opened(raw_edf())
    recording.path.write_bytes(raw_edf()[:-50])
    with pytest.raises(OSError, match="shrank"):
        recording.sources[0].read()


def test_a_file_that_shrinks_between_two_blocks_may_be_tried_again(opened, monkeypatch):
    monkeypatch.setattr("apneaflow.io.edf.records._BLOCK_BYTES", 1)
    header = read_header(opened(raw_edf()).path)
    blocks = Records(header).blocks(header.signals[0])
    next(blocks)
    header.path.write_bytes(raw_edf()[:-50])
    with pytest.raises(OSError, match="shrank"):
        next(blocks)


@pytest.mark.parametrize("size", [len(raw_edf()), 100])
def test_a_file_that_is_replaced_after_its_header_was_read_gives_its_own_samples(opened, tmp_path, size):
    recording = opened(raw_edf())
    (tmp_path / "other").write_bytes(bytes(size))
    (tmp_path / "other").replace(recording.path)
    assert recording.sources[0].read().samples == pytest.approx(FLOW / 1000, abs=1e-6)


def test_a_negative_gain_is_applied(opened):
    samples = opened(raw_edf([{"pmin": 2, "pmax": -2}])).sources[0].read().samples
    assert samples == pytest.approx(-FLOW / 1000, abs=1e-6)


def test_samples_outside_the_digital_range_are_scaled_and_counted(opened):
    signal = opened(raw_edf([{"pmin": -0.9, "pmax": 0.9, "dmin": -900, "dmax": 900}])).sources[0].read()
    assert signal.samples.max() == pytest.approx(1)
    (note,) = signal.notes
    assert note.code == "samples_out_of_range"
    assert note.message.startswith(f"night.edf: {np.sum(np.abs(FLOW) > 900)} ")


def test_the_rate_is_samples_over_record_duration(opened):
    assert opened(raw_edf(record_s=0.3)).sources[0].rate_hz == pytest.approx(20 / 0.3)


def test_time_zero_is_the_first_stamp(opened):
    recording = opened(raw_edf(stamps=np.arange(60) + 0.25, notes=HYPOPNEA))
    assert (str(recording.start), recording.annotations.marks[0].onset) == ("22:30:00.250", 9.75)


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_annotation_text_in_either_encoding(opened, encoding):
    notes = "+1\x1510\x14Hypopnée\x14\0".encode(encoding)
    assert [mark.label for mark in opened(raw_edf(stamps=range(60), notes=notes)).annotations.marks] == [
        "Hypopnée"
    ]


@pytest.mark.parametrize(
    ("changes", "dates"),
    [
        ({}, (date(2020, 3, 4),)),
        ({"date": "04.03.yy"}, ()),
        ({"date": "05.03.20"}, ()),
        ({"recording": "Startdate X"}, ()),
    ],
)
def test_a_doubtful_date_is_unknown(opened, changes, dates):
    assert opened(raw_edf(**changes)).start.dates == dates


@pytest.mark.parametrize("name", ["night.rec", "NIGHT.EDF", "night", "nächt 中文.csv"])
def test_a_file_is_known_by_its_content(opened, name):
    assert opened(raw_edf(), name).format == "EDF"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (raw_edf()[:300], "cut short"),
        (raw_edf()[:512], "no data records"),
        (raw_edf(signals_count=9999), "over the limit"),
        (raw_edf(record_s=99999999), "over the limit"),
        (raw_edf(record_s=1e-7), "over the limit"),
        (raw_edf(stamps=[*range(59), 9e9]), "over the limit"),
        (raw_edf(stamps=[*range(59), 3], reserved="EDF+D"), "run backwards"),
        (raw_edf([], stamps=range(60)), "annotations but no signal"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "neither EDF"),
    ],
    ids=range(10),
)
def test_what_cannot_be_read_is_refused_without_allocating_it(opened, content, cause):
    tracemalloc.start()
    with pytest.raises(InputError, match=f"night.edf: .*{cause}"):
        opened(content)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 100e6


def test_a_duplicate_label_is_asked_about_and_can_be_answered(tmp_path):
    path = tmp_path / "twice.edf"
    path.write_bytes(raw_edf([{}, {"count": 10}]))
    with pytest.raises(InputError, match="ambiguous.*'#1' or '#2'"):
        score(path)
    assert score(path, config=load_config(None, ["channels.flow=#2"]))["channels"].rate_hz.tolist() == [10]


def test_a_broken_channel_costs_only_itself(tmp_path):
    path = tmp_path / "night.edf"
    path.write_bytes(raw_edf([{"pmin": 2}, {"label": "Thorax"}]))
    tables = score(path)
    assert tables["channels"].channel.tolist() == ["thorax"]
    assert "'Flow'" in flag_text(tables, "channel_unreadable")


def test_no_identity_reaches_tables_or_inspect(tmp_path):
    path = tmp_path / "night.edf"
    notes = b"+5\x14Mrs Zweistein woke\x14\0+6\x14Door opened\x14\0"
    path.write_bytes(raw_edf(stamps=range(60), notes=notes, patient="P4711 F 02-MAY-1951 Zweistein_Ada"))
    shown = "".join(table.to_csv() for table in score(path).values()) + str(inspect_file(path, None, CONFIG))
    assert "Door opened" in shown
    assert not [secret for secret in ("Zweistein", "P4711", "02-MAY", "2020-03") if secret in shown]


@pytest.mark.parametrize("file_type", [pyedflib.FILETYPE_EDFPLUS, pyedflib.FILETYPE_BDFPLUS])
def test_samples_agree_with_pyedflib(tmp_path, file_type):
    path, limit = tmp_path / "night.edf", 2**15 if file_type == pyedflib.FILETYPE_EDFPLUS else 2**23
    headers = [
        pyedflib.highlevel.make_signal_header(f"s{rate}", "uV", rate, -3, 2, -limit, limit - 1)
        for rate in (7, 200)
    ]
    pyedflib.highlevel.write_edf(
        str(path), [breathing(30, rate_hz=rate) for rate in (7, 200)], headers, file_type=file_type
    )
    expected = pyedflib.highlevel.read_edf(str(path))[0]
    for source, samples in zip(open_recording(path, CONFIG.input).sources, expected, strict=True):
        assert source.read().samples == pytest.approx(samples, abs=1e-6)


@pytest.mark.parametrize(
    ("label", "role"),
    [
        *[
            (label, "nasal_pressure")
            for label in ("Cannula Flow", "NASAL PRES", "PTAF", "Pressure Flow", "PSG_CAN")
        ],
        *[
            (label, "thermistor")
            for label in ("NEW AIR", "new A/F", "Airflow", "Flow Th", "Nasal/Oral Therm", "Resp oro-nasal")
        ],
        *[
            (label, "thorax")
            for label in ("THOR RES", "Effort THO", "RIP Thora", "ribcage", "ChestDC", "Thorax-Gnd")
        ],
        *[(label, "abdomen") for label in ("ABDO EFFORT", "ABDM", "RIP Abdom", "Resp/Abd", "PSG_ABD")],
        *[(label, "spo2") for label in ("SaO2", "Sa02", "SaO2 SpO2", "SpO2 Masimo", "Saturation")],
        *[(label, "mask_flow") for label in ("CPAP_Flow", "CFLOW", "MaskFlow")],
        *[(label, None) for label in ("O2", "OX STAT", "SpO2 B-B", "TcSpO2", "RIP Flow")],
        *[
            (label, None)
            for label in ("XFlow", "SUM", "Flow Limitation", "NasalSn", "Inductance Thora", "PressCheck")
        ],
    ],
)
def test_roles_from_labels(tmp_path, label, role):
    (tmp_path / "x.edf").write_bytes(raw_edf([{"label": label}]))
    assert inspect_file(tmp_path / "x.edf", None, CONFIG)["channels"][0]["role"] == role


def test_of_two_signals_for_a_role_the_one_that_breathes_is_taken(tmp_path):
    path = edf(tmp_path / "x.edf", {"AIRFLOW": breathing(900, [(0, 900, 0)]), "AUX": breathing(900)})
    assert score(path, config="shhs")["channels"].label.tolist() == ["AUX"]


def test_a_large_file_is_read_in_blocks_and_does_not_stay_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr("apneaflow.io.edf.records._BLOCK_BYTES", 100_000)
    rng, path = np.random.default_rng(0), tmp_path / "large.edf"
    signals = [EdfSignal(f"S{n}", "uV", 500, 100 * rng.standard_normal(500 * 2001)) for n in range(4)]
    write_edf(path, signals, START, [(1990.5, 3, "late")])
    recording = read_edf(path)
    with pyedflib.EdfReader(str(path)) as oracle:
        np.testing.assert_allclose(recording.sources[2].read().samples, oracle.readSignal(2), atol=1e-3)
    assert [(mark.label, mark.onset) for mark in recording.annotations.marks] == [("late", 1990.5)]
    assert sum(part.rss for part in psutil.Process().memory_maps() if part.path == str(path)) < 100_000
