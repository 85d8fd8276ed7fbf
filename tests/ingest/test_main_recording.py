"""A short or dead recording beside a longer one must not make a sick sleeper normal without a word."""

from datetime import timedelta

import numpy as np
import pytest

from tests.nights import flag_text
from tests.support import START, breathing, edf, pick, regular_apneas, score_rows, text_file

SICK_AFTER_AN_HOUR = breathing(14_400, regular_apneas(14_400, every_s=60)[60:])  # 176 apneas in four hours


@pytest.fixture
def bed(tmp_path):
    return edf(tmp_path / "bed.edf", {"x": SICK_AFTER_AN_HOUR}), "mattress"


@pytest.mark.parametrize("flow", [np.zeros(72_000), breathing(600)], ids=["dead", "short"])
def test_a_psg_without_an_index_of_its_own_does_not_bound_the_night(tmp_path, bed, flow):
    row = pick(score_rows((edf(tmp_path / "psg.edf", {"Flow": flow}),), bed)["indices"]).iloc[0]
    assert (row.events_per_hour, row.severity) == (pytest.approx(176 / 4, abs=1), "severe")


def test_a_normal_psg_is_withheld_if_a_far_longer_sensor_is_severe(tmp_path, bed):
    tables = score_rows((edf(tmp_path / "psg.edf", {"Flow": breathing(3000)}),), bed)
    row, flag = pick(tables["indices"]), flag_text(tables, "longer_sensor_finds_disease")
    assert row[["events_per_hour", "severity"]].isna().all(axis=None)
    assert "mattress" in flag and " 44 " in flag and row.reason.item() in flag


def test_a_therapy_machines_file_splits_a_mattresss_night(tmp_path, bed):
    machine = edf(tmp_path / "cpap.edf", {"Mask Flow": breathing(3600)}, START + timedelta(hours=3))
    tables = score_rows(bed, (machine,))
    assert (tables["nights"].therapy_from_s.item(), pick(tables["indices"]).severity.item()) == (
        10_800,
        "severe",
    )


def test_stages_of_a_shorter_file_leave_the_rest_of_the_psg_flagged(tmp_path):
    psg, short = (
        edf(tmp_path / "psg.edf", {"Flow": SICK_AFTER_AN_HOUR}),
        edf(tmp_path / "b.edf", {"x": breathing(3600)}),
    )
    tables = score_rows((psg,), (short, "mattress", None, text_file(tmp_path / "h.txt", "N2\n" * 120)))
    assert "10800 s" in flag_text(tables, "time_without_stage")


def test_an_oximeter_that_starts_earlier_does_not_choose_among_the_lights_marks(tmp_path):
    marks = [(0, 0, "Lights off"), (1500, 0, "Lights off")]
    psg = edf(tmp_path / "psg.edf", {"Flow": breathing(3600)}, annotations=marks)
    ring = edf(tmp_path / "ring.edf", {"SpO2": np.zeros(10_800)}, START - timedelta(hours=2))
    assert pick(score_rows((psg,), (ring,))["indices"]).hours.item() == pytest.approx(2100 / 3600)


def test_the_manifests_seconds_count_from_the_psgs_start(tmp_path):
    psg = edf(tmp_path / "psg.edf", {"Flow": breathing(7200)})
    ring = edf(tmp_path / "ring.edf", {"SpO2": np.zeros(10_800)}, START - timedelta(hours=1))
    tables = score_rows((psg,), (ring,), lights_off="1800", therapy_from="5400")
    assert (pick(tables["indices"]).hours.item(), tables["nights"].therapy_from_s.item()) == (1, 3600 + 5400)


def test_a_hypnogram_that_leaves_much_unscored_is_flagged(tmp_path):
    hypnogram = text_file(tmp_path / "h.txt", "N2\n" * 60 + "?\n" * 60)
    tables = score_rows((edf(tmp_path / "psg.edf", {"Flow": breathing(3600)}), None, None, hypnogram))
    assert "h.txt: 1800 s" in flag_text(tables, "time_without_stage")
