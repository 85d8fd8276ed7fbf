"""Folders laid out as the public cohorts are downloaded, with simulated signals."""

import gzip
import zipfile

import numpy as np
import pytest

from apneaflow import InputError, load_config, score
from apneaflow.batch.request import find_nights
from tests.support import (
    START,
    breathing,
    edf,
    pick,
    regular_apneas,
    run_here,
    spo2,
    stored,
    tables_of,
    text_file,
)

APNEAS = regular_apneas(3600)  # 28 in the hour
FLOW, OXYGEN = breathing(3600, APNEAS), np.repeat(spo2(3600, [(s + 35, 5) for s, *_ in APNEAS]), 20)


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    text_file(path, text)


def profusion():
    event = (
        "<ScoredEvent><Name>Obstructive Apnea</Name><Start>{}</Start><Duration>20</Duration></ScoredEvent>"
    )
    settings = "<Setting><Colour>4194304</Colour></Setting>" * 400  # one line, far longer than a sniff
    return (
        f"<CMPStudyConfig><EpochLength>30</EpochLength><ScoredEventSettings>{settings}</ScoredEventSettings>"
        f"<ScoredEvents>{''.join(event.format(s) for s, *_ in APNEAS)}</ScoredEvents>"
        f"<SleepStages>{'<SleepStage>2</SleepStage>' * 120}</SleepStages></CMPStudyConfig>"
    )


def shhs(root):
    for visit in ("shhs1", "shhs2"):
        edf(root / f"polysomnography/edfs/{visit}/{visit}-200001.edf", {"NEW AIR": FLOW, "SaO2": OXYGEN})
        write(
            root / f"polysomnography/annotations-events-profusion/{visit}/{visit}-200001-profusion.xml",
            profusion(),
        )
    write(root / "datasets/shhs1-dataset-0.21.0.csv", "nsrrid,ahi\n200001,3\n200002,4\n")
    return [("shhs1-200001", "polysomnography-shhs1"), ("shhs2-200001", "polysomnography-shhs2")]


def mesa(root):
    edf(root / "edfs/mesa-sleep-0001.edf", {"Flow": FLOW, "SpO2.1": OXYGEN, "Position": np.ones(3600)})
    write(root / "annotations-events-profusion/mesa-sleep-0001-profusion.xml", profusion())
    return [("mesa-sleep-0001", "1")]


def ucddb(root):
    edf(root / "ucddb002.rec", {"Flow": FLOW})
    edf(root / "ucddb002_lifecard.edf", {"chan 1": FLOW})
    rows = [
        f"{22 + (1800 + s) // 3600}:{(1800 + s) // 60 % 60:02}:{s % 60:02}  APNEA-O     20"
        for s, *_ in APNEAS
    ]
    rows += ["22:31:00  PB EVENT  PB   14", "22:32:00  POSSIBLE     12"]
    write(
        root / "ucddb002_respevt.txt",
        "\n".join(["Respiratory Event List", " Time Type PB/CS Duration", *rows]),
    )
    write(root / "ucddb002_stage.txt", "3\n" * 120)
    return [("ucddb002", "1")]


def boas(root):
    rows = "".join(f"{s}\t20\tobstructive apnea\n" for s, *_ in APNEAS) + "0\t3600\t2\n"
    for session in ("ses-1", "ses-2"):
        stem = root / f"sub-01/{session}/eeg/sub-01_{session}_task-Sleep"
        edf(stem.with_name(f"{stem.name}_acq-psg_eeg.edf"), {"PSG_CAN": FLOW})
        edf(stem.with_name(f"{stem.name}_acq-headband_eeg.edf"), {"HB_1": FLOW})
        write(stem.with_name(f"{stem.name}_acq-psg_events.tsv"), "onset\tduration\tstage_hum\n" + rows)
        write(stem.with_name(f"{stem.name}_acq-psg_channels.tsv"), "name\ttype\nPSG_CAN\tRESP\n")
    write(root / "participants.tsv", "participant_id\tage\nsub-01\t40\n")
    return [("sub-01", "ses-1"), ("sub-01", "ses-2")]


@pytest.mark.parametrize("tree", [shhs, mesa, ucddb, boas])
def test_a_cohort_scores_with_its_preset_alone(tmp_path, tree):
    nights = tree(tmp_path / "in")
    run_here(tmp_path / "in", tmp_path / "out", preset=tree.__name__)
    rows, indices = stored(tmp_path / "out", "nights"), stored(tmp_path / "out", "indices")
    assert sorted(zip(rows.subject_id.astype(str), rows.night.astype(str), strict=True)) == nights
    for per_hour in (pick(indices).events_per_hour, rows.reference_events_per_hour):
        assert per_hour.tolist() == pytest.approx([28] * len(nights), abs=0.5)
    assert "unmapped_label" not in set(stored(tmp_path / "out", "notes").kind)
    if tree is mesa:
        assert pick(indices).supine_per_hour.item() == pytest.approx(28, abs=0.5)


RINGS = {
    "Time,SpO2(%),Pulse Rate(bpm),Motion,SpO2 Reminder,PR Reminder": "{:%H:%M:%S %b %d %Y},{:.0f},60,0,0,0",
    "Time,Oxygen Level,Pulse Rate,Motion": '"{:%I:%M:%S%p %b %d, %Y}",{:.0f},60,0',
}


@pytest.mark.parametrize("header", RINGS)
def test_a_ring_oximeter_gives_the_night_its_spo2(tmp_path, header):
    edf(tmp_path / "P1.edf", {"Flow": FLOW})
    moments = np.datetime64(START) + np.arange(0, 3600, 2).astype("timedelta64[s]")
    rows = [
        RINGS[header].format(moment.item(), value)
        for moment, value in zip(moments, OXYGEN[::40], strict=True)
    ]
    write(tmp_path / "P1_ring.csv", "\n".join([header, *rows]))
    (spec,), _ = find_nights(tmp_path, load_config())
    assert tables_of(spec, load_config())["nights"]["odi3_per_hour"][0] == pytest.approx(28, abs=0.5)


@pytest.mark.parametrize("ending", ["edf.gz", "zip"])
def test_a_packed_recording_asks_to_be_unpacked(tmp_path, ending):
    plain, packed = edf(tmp_path / "x.edf", {"Flow": FLOW}), tmp_path / f"y.{ending}"
    if ending == "zip":
        with zipfile.ZipFile(packed, "w") as archive:
            archive.write(plain, "x.edf")
    else:
        packed.write_bytes(gzip.compress(plain.read_bytes()))
    with pytest.raises(InputError, match="[Uu]npack"):
        score(packed)


def test_a_sensor_table_with_its_rate_in_the_first_row(tmp_path):
    first, *rest = np.round(8000 + 500 * FLOW).astype(int)
    path = text_file(
        tmp_path / "x.csv", f"Resp,Timestamp,fs\n{first},1700321139361,20\n" + "\n".join(map(str, rest))
    )
    assert pick(score(path, sensor="belt")["indices"]).events_per_hour.item() == pytest.approx(28, abs=0.5)
