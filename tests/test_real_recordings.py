"""Facts about real files, which are kept outside the project."""

import runpy
import warnings

import numpy as np
import pandas as pd
import pyedflib
import pytest
from pyedflib import highlevel

from apneaflow import InputError, load_config, score
from apneaflow.config.names import EVENT_TYPES, STAGES
from apneaflow.io.recording import open_recording
from apneaflow.io.scorings import read_scoring
from apneaflow.pipeline.inspection import inspect_file
from benchmarks import real_nights
from tests.nights import flags
from tests.support import CONFIG, codes, marks_of, pick, run_here, stored

NIGHTS = {"AP01": 0.338, "AP03": 0.350, "AP05": 0.654}  # psgscoring's F1


@pytest.fixture(scope="module")
def results(data, tmp_path_factory):
    out = tmp_path_factory.mktemp("psg")
    run_here(data / "psg" / "manifest.csv", out)
    return out


def test_counts_equal_the_independent_yardsticks(data, results):
    yardstick = runpy.run_path(data.parent / "tools" / "yardstick.py")
    for (detector, channel), ours in stored(results, "agreement").groupby(["detector", "channel"]):
        theirs = yardstick["measure"](
            yardstick["read_events"](results, detector, channel), data / "psg" / "reference"
        )
        expected = np.array(
            [theirs.matched, theirs.detected - theirs.matched, theirs.scored - theirs.matched]
        ).T
        assert ours[["tp", "fp", "fn"]].to_numpy().tolist() == expected.tolist()


def test_agreement_and_severity_on_the_calibration_nights(results):
    agreement, indices = pick(stored(results, "agreement")), pick(stored(results, "indices"))
    assert (
        agreement.concordance.mean() >= 0.56
    )  # a guard against getting worse; the target is in benchmarks/accuracy.py
    assert pick(stored(results, "agreement"), "adaptive", "thorax").concordance.mean() >= 0.41
    assert indices.severity.tolist() == agreement.reference_severity.tolist() == ["severe", "mild", "severe"]
    assert (stored(results, "nights").sleep_s / 3600).tolist() == pytest.approx([3.38, 2.34, 5.47], abs=0.005)


@pytest.mark.parametrize("name", ["AP01", "AP05"])
def test_f1_is_above_psgscorings(results, name):
    assert pick(stored(results, "agreement")).set_index("subject_id").concordance[name] > NIGHTS[name]


def test_no_apnea_states_a_small_drop_and_the_odi_holds_every_events_fall(results):
    events, falls = pick(stored(results, "events")), stored(results, "desaturations").query("is_counted")
    assert events.query("type != 'hypopnea'")["drop"].min() >= CONFIG.adaptive.apnea_drop
    for depth in (3, 4):
        with_fall = (events.desaturation_percent >= depth).groupby(events.subject_id).sum()
        assert (with_fall <= (falls.fall_percent >= depth).groupby(falls.subject_id).sum()).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", NIGHTS)
def test_events_do_not_depend_on_when_the_recording_began(data, name):
    assert real_nights.later_start_f1(data, name) >= 0.95


@pytest.mark.slow
def test_more_signals_only_help_on_healthy_nights_and_planted_events(data):
    tool = runpy.run_path(data.parent / "tools" / "planted_nights.py")
    names = pd.read_csv(data / "healthy" / "manifest.csv").recording
    rows = [
        row for seed, name in enumerate(names) for row in tool["measure_night"](data / "healthy" / name, seed)
    ]
    summary = tool["summarise"](pd.DataFrame(rows))
    belt, with_spo2, with_airflow = summary.iloc[0], summary.iloc[1:], summary.iloc[2:]
    assert belt.healthy_normal >= 15 and belt.healthy_clear >= 5 and belt.apneas_found >= 0.84
    assert with_spo2.healthy_normal.min() >= 16 and with_spo2.apneas_found.min() >= 0.97
    assert with_airflow.hypopneas_found.min() >= 0.9 and with_airflow.typed_right.min() >= 0.88
    assert summary.ill_clear.sum() == 0


def test_nearly_normal_nights(data, tmp_path):
    run_here(data / "cpap" / "manifest.csv", tmp_path)
    assert (
        pick(stored(tmp_path, "indices")).events_per_hour.max() < 5
        and pick(stored(tmp_path, "agreement")).tp.sum() == 12
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", NIGHTS)
def test_events_do_not_depend_on_gain_polarity_or_rate(data, tmp_path, name):
    assert min(real_nights.invariance(data, name, tmp_path).values()) >= 0.95


@pytest.mark.slow
@pytest.mark.parametrize("name", NIGHTS)
def test_sensors_taken_off_are_like_a_file_cut_there(data, tmp_path, name):
    assert abs(real_nights.sensors_off_change(data, name, tmp_path)) < 0.1


@pytest.mark.slow
def test_a_simulated_mattress_keeps_the_real_belts_f1(data, tmp_path):
    figures = [
        [real_nights.belt_and_mattress_f1(data, n, tmp_path, seed) for seed in range(2)] for n in NIGHTS
    ]
    belt, mattress = np.mean(figures, axis=1).T
    # On AP03 the belt itself matches a single event, so that night counts only in the mean.
    assert mattress.mean() >= 0.9 * belt.mean() and (mattress >= 0.9 * belt)[[0, 2]].all()


@pytest.mark.slow
@pytest.mark.parametrize("name", NIGHTS)
def test_a_belt_of_noise_leaves_the_index(data, tmp_path, name):
    assert abs(real_nights.noisy_belt_change(data, name, tmp_path)) < 0.03


@pytest.mark.slow
@pytest.mark.parametrize("sensor", ["belt", "capacitive", "mattress"])
def test_most_healthy_nights_are_normal(data, sensor):
    nights = real_nights.healthy_nights(data, sensor)
    assert (nights.events_per_hour < 5).sum() >= 15 and nights.counted_share.min() >= 0.8


@pytest.mark.parametrize("name", ["AP01", "AP05"])
def test_lengths_rank_with_the_scorers(data, name):
    tables = score(data / "psg" / f"{name}.edf", **real_nights.side_files(data, name))
    assert real_nights.length_rank_correlation(tables) >= 0.2  # chance stays under it 19 times in 20
    assert tables["events"]["drop"].between(0, 1).all()


def test_a_restless_mild_night_without_its_hypnogram_is_not_severe(data):
    assert pick(score(data / "psg" / "AP03.edf")["indices"]).events_per_hour.item() < 30


@pytest.mark.parametrize("name", NIGHTS)
def test_the_home_result_is_that_of_the_belts_own_file(data, tmp_path, name):
    belt = highlevel.read_edf(str(data / "psg" / f"{name}.edf"), ch_names=["Thorax"], digital=True)
    highlevel.write_edf(str(tmp_path / "belt.edf"), *belt, digital=True)  # the very same samples
    alone, config = score(tmp_path / "belt.edf"), {"home": {"sensors": ["thorax"]}}
    in_lab = score(data / "psg" / f"{name}.edf", config=config, **real_nights.side_files(data, name))
    for table, columns in (("events", ["onset_s", "duration_s"]), ("indices", ["events_per_hour", "hours"])):
        found = in_lab[table].query("channel == 'home'")[columns].to_numpy()
        assert found == pytest.approx(pick(alone[table])[columns].to_numpy())


@pytest.mark.parametrize("roles", [{}, {"thermistor": [], "spo2": []}], ids=["all", "belt"])
@pytest.mark.parametrize("name", ["AP01", "AP05"])
def test_without_a_hypnogram_the_range_of_a_severe_night_reaches_severe(data, name, roles):
    indices = score(data / "psg" / f"{name}.edf", config={"channels": roles})["indices"]
    assert pick(indices).events_per_hour_high.item() >= 30


def test_another_patients_files_are_flagged_and_the_right_ones_are_not(data, results):
    wrong = score(data / "psg" / "AP03.edf", **real_nights.side_files(data, "AP01"))
    assert flags(wrong).count("scoring_span_differs") == 2
    assert "scoring_span_differs" not in codes(stored(results, "notes"))


def test_the_dreams_excerpt(data):
    assert pick(real_nights.dreams_night(data)["agreement"]).concordance.item() > 0.9


def test_breaths_of_impedance_records(data):
    found = [
        real_nights.breath_f1(path, score(path, sensor="belt")["breaths"].peak_s)
        for path in real_nights.impedance_records(data)
    ]
    assert len(found) == 8 and np.mean(found) > 0.986


@pytest.mark.parametrize("detector", ["adaptive", "pause"])
def test_the_belts_three_holds(data, detector):
    events = pick(score(data / "sensors/belt/tens_exhale_stop.csv", sensor="belt")["events"], detector)
    assert events.duration_s.min() > 9.999
    for middle_s in (101.5, 134.5, 238):
        assert (
            (events.onset_s < middle_s - 4) & (events.onset_s + events.duration_s > middle_s + 4)
        ).sum() == 1


@pytest.mark.parametrize("case", real_nights.RATE_CASES, ids=lambda case: case.file)
def test_breathing_rates(data, case):
    assert case.measured_bpm(data) == pytest.approx(case.expected_bpm, abs=case.tolerance_bpm)


def test_the_fibre_mat_has_no_event_and_an_empty_bed_at_both_ends(data):
    tables = score(data / "sensors/bed/fibre_mat.csv", sensor="mattress")
    empty = tables["masks"].query("reason == 'empty_bed'")
    assert tables["events"].empty and tables["channels"].heart_rate_bpm[0] == pytest.approx(101, abs=5)
    assert (
        pytest.approx(np.array([[0, 12], [1086, 1117]]), abs=7)
        == np.array([empty.onset_s, empty.onset_s + empty.duration_s]).T
    )


def test_an_infants_irregular_breathing_is_not_masked(data):
    tables = score(data / "sensors/infant/infant_belts.csv", age_years=0)
    fast = tables["breaths"].query("channel == 'abdomen' and 332 < peak_s < 352")
    assert tables["masks"].empty and fast.rate_bpm.median() == pytest.approx(82, abs=3)


def facts(data, name, config=None):
    return inspect_file(data / "formats" / name, None, load_config(config))


def marks(data, name, start=None, config=None):
    settings = load_config(config)
    scoring = read_scoring(data / "formats" / name, settings)
    return marks_of(scoring, start or scoring.marks[0].onset, 36000, settings)


def test_nox_recording(data):
    found = facts(data, "noxturnal/subject1.edf")
    rates = {row["label"]: (row["role"], row["rate_hz"]) for row in found["channels"]}
    assert (len(found["channels"]), found["duration_s"], found["rows"]) == (89, 120, 0)
    assert [rates[label] for label in ("Nasal Pressure", "Chest", "Abdomen", "Saturation")] == [
        ("nasal_pressure", 200),
        ("thorax", 25),
        ("abdomen", 25),
        ("spo2", 3),
    ]
    assert score(data / "formats/noxturnal/subject1.edf")["channels"].label[0] == "Nasal Pressure"
    sources = open_recording(data / "formats/noxturnal/subject1.edf", CONFIG.input).sources
    assert next(s for s in sources if s.label == "Saturation").read().samples[0] == pytest.approx(
        94.9514, abs=1e-4
    )


def test_nox_events(data):
    name = "noxturnal/noxturnal_events_example_unicode_2.csv"
    found, events = facts(data, name), marks(data, name).of(*EVENT_TYPES)
    assert found["event_counts"] == {"obstructive_apnea": 114, "mixed_apnea": 1, "hypopnea": 89}
    assert (found["other_counts"]["arousal"], events.onset_s[0], events.duration_s[0]) == (76, 2479, 20.088)


@pytest.mark.parametrize(
    ("name", "rows", "holes", "start"), [("nfle5", 1052, 4, "22:48:25"), ("nfle10", 939, 12, "00:05:31")]
)
def test_remlogic(data, name, rows, holes, start):
    found, stages = facts(data, f"remlogic/{name}.txt"), marks(data, f"remlogic/{name}.txt").of(*STAGES)
    assert (found["format"], found["start_time"], found["event_counts"]) == ("RemLogic", start, {})
    assert (len(stages), np.sum(np.diff(stages.onset_s) > 30)) == (rows, holes)


@pytest.mark.parametrize(
    ("name", "preset", "expected"),
    [
        ("ucddb/ucddb008_stage.txt", "ucddb", (768, 263, 33, 11)),
        ("bids/sub-1_task-Sleep_acq-psg_events.tsv", "boas", (915, 200, 87, 0)),
    ],
)
def test_integer_stages(data, name, preset, expected):
    found = facts(data, name, preset)
    assert (
        found["rows"],
        found["stage_counts"]["wake"],
        found["stage_counts"]["rem"],
        found["unmapped_labels"].get("8", 0),
    ) == expected
    assert facts(data, name)["stage_counts"] == {}


@pytest.mark.parametrize("name", ["cpap1_EVE.edf", "cpap1_EVE (1).edf", "events.edf"])
def test_resmed_events_are_a_machines_and_stamped_at_their_end_under_any_name(data, tmp_path, name):
    (tmp_path / name).write_bytes((data / "formats/resmed/cpap1_EVE.edf").read_bytes())
    tables = score(data / "cpap/cpap1.edf", scoring=tmp_path / name, config="resmed")
    night, events = tables["nights"].iloc[0], tables["reference_events"]
    assert (night.reference_scorer, night.final_source) == ("ResMed machine", "automatic")
    expected = pd.read_csv(data / "cpap/reference/cpap1.csv")
    assert (
        events.query("type != 'hypopnea'")[list(expected)].to_numpy().tolist() == expected.to_numpy().tolist()
    )


def test_other_edf_files(data):
    def rates(name):
        return [row["rate_hz"] for row in facts(data, f"edf/{name}")["channels"]]

    assert (len(rates("short_psg.edf")), facts(data, "edf/short_psg.edf")["duration_s"]) == (7, 300)
    assert facts(data, "edf/SC4001EC-Hypnogram.edf")["rows"] == 154
    assert rates("test_uneven_samp.edf") == [100, 12.8] and len(rates("duplicate_channel_labels.edf")) == 3
    generated = "test_generator_datarec_generator_2.bdf"
    assert (
        len(rates(generated)),
        487.5 in rates(generated),
        facts(data, f"edf/{generated}")["duration_s"],
    ) == (5, True, 30)
    sources = open_recording(data / "formats/edf/test.bdf", CONFIG.input).sources
    assert (len(sources), sources[0].read().samples[0]) == (73, pytest.approx(14660.6, abs=0.05))
    with pytest.raises(InputError, match="no data records"):
        facts(data, "edf/invalid-date.edf")


def test_every_oddity(data):
    paths = sorted((data / "formats/edf_oddities").iterdir())
    durations_s = {
        "01_edfD_gap": 160,
        "02_edfC_hidden_gap": 160,
        "04_truncated": 59,
        "04_truncated_plus": 59,
        "05_nrec_too_small": 50,
    }
    assert len(paths) > 50
    for path in paths:
        if path.name.startswith("23"):
            assert inspect_file(path, None, CONFIG)["event_counts"] == {"hypopnea": 1}
            continue
        recording = open_recording(path, CONFIG.input)
        assert recording.duration_s == pytest.approx(durations_s.get(path.stem, 60)), path.name
        assert str(recording.start) == {"19": "22:30:00.250", "20": "22:30:00.202", "27": "23:59:55"}.get(
            path.name[:2], "22:30:00"
        ), path.name
        if recording.annotations and path.name[:2] not in ("07", "16", "20", "28"):
            (mark,) = recording.annotations.marks
            assert (mark.onset, mark.duration_s) == (140 if path.name.startswith("01") else 10, 12), path.name
        if not recording.sources[0].problem:
            flow = recording.sources[0].read().samples
            flow = flow[~np.isnan(flow)]
            assert flow == pytest.approx(np.sin(np.pi / 40 * np.arange(len(flow))), abs=1e-3), path.name


def test_samples_agree_with_pyedflib_wherever_it_reads(data):
    compared = 0
    for path in sorted(p for p in data.rglob("*") if p.suffix.lower() in (".edf", ".bdf", ".rec")):
        try:
            with warnings.catch_warnings(action="ignore"), pyedflib.EdfReader(str(path)) as reader:
                expected = [reader.readSignal(index) for index in range(reader.signals_in_file)]
        except OSError:
            continue
        if not expected or path.name.startswith(("14", "23")) or "EVE" in path.name:  # it clamps 14's samples
            continue
        for source, samples in zip(open_recording(path, CONFIG.input).sources, expected, strict=True):
            if not source.problem:
                assert np.allclose(source.read().samples, samples, 1e-6, 1e-6 * np.abs(samples).max()), (
                    path.name
                )
                compared += 1
    assert compared > 100
