"""Sensor tables, manifests, folders and configs, as people save them."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import openpyxl
import pytest

from apneaflow import InputError, UsageError, load_config
from apneaflow.batch.request import find_nights
from apneaflow.config.loading import dump_config, preset_names
from apneaflow.io.discovery.manifest import manifest_text, read_manifest
from apneaflow.io.recording import open_recording
from tests.io.layouts import HYPNOGRAMS, LAYOUTS
from tests.io.raw_edf import raw_edf
from tests.support import (
    CONFIG,
    START,
    breathing,
    edf,
    pick,
    regular_apneas,
    score_rows,
    small_night,
    text_file,
)

VALUES = np.round(1500 + 100 * breathing(20, rate_hz=10), 2)
EPOCH_MS = 1583361000000  # START, in UTC


def rows(template, stamp=lambda index: index / 10):
    return "".join(template.format(stamp(index), value) + "\n" for index, value in enumerate(VALUES))


def moment(index):
    return START + timedelta(seconds=index / 10)


def read(path, *overrides):
    return open_recording(path, load_config(None, overrides).input)


SENSOR_TABLES = {
    "plain": "time_s,belt\n" + rows("{},{}"),
    "no header": rows("{},{}"),
    "titles and blank rows": "Belt log, ward 3\n\nTIME , Belt \n\n" + rows(" {} , {} \n") + ",\n",
    "semicolons": "Zeit;Gurt\n" + rows("{};{}").replace(".", ","),
    "tabs": "t\tbelt\n" + rows("{}\t{}"),
    "spaces": rows("  {}   {}"),
    "thousands": "time,belt\n" + rows('{},"{:,}"'),
    "time last": "belt,time\n" + rows("{1},{0}"),
    "row of units": "time,belt\n[ms],[V]\n" + rows("{},{}", lambda index: index * 100),
    "newest first": "time,belt\n" + "".join(rows("{},{}").splitlines(keepends=True)[::-1]),
    "row numbers": ",time,belt\n"
    + "".join(f"{n},{line}" for n, line in enumerate(rows("{},{}").splitlines(keepends=True))),
    "packet counter": "time,id,belt\n" + rows("{0[0]},{0[1]},{1}", lambda index: (index / 10, index % 16)),
    "epoch": "epoch,belt\n" + rows("{},{}", lambda index: EPOCH_MS + index * 100),
    "ISO": "timestamp,belt\n" + rows("{},{}", lambda index: moment(index).isoformat()),
    "day first": "when,belt\n" + rows("{:%d.%m.%Y %H:%M:%S.%f},{}", moment),
    "whole seconds": "time,belt\n" + rows("{},{}", lambda index: f"{moment(index):%H:%M:%S}"),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("name", [name for name in SENSOR_TABLES if name != "whole seconds"])
def test_a_sensor_table_gives_the_clean_samples(tmp_path, name, encoding):
    recording = read(text_file(tmp_path / "belt.csv", SENSOR_TABLES[name].replace("\n", "\r\n"), encoding))
    (source,) = recording.sources
    assert source.rate_hz == pytest.approx(10) and source.read().samples == pytest.approx(VALUES, abs=0.01)
    assert str(recording.start) == ("22:30:00" if name in ("epoch", "ISO", "day first") else "None")


def test_stamps_that_come_in_bursts_are_spread(tmp_path):
    (source,) = read(text_file(tmp_path / "belt.csv", SENSOR_TABLES["whole seconds"])).sources
    assert source.rate_hz == pytest.approx(10, rel=0.01)
    assert np.corrcoef(source.read().samples[:190], VALUES[:190])[0, 1] > 0.95


@pytest.fixture
def short_head(monkeypatch):
    monkeypatch.setattr("apneaflow.io.tabular.sensor_table._HEAD_BYTES", 200_000)


def test_a_wide_tables_decimal_mark_is_taken_from_as_many_rows_as_a_narrow_ones(tmp_path):
    cells = ["1000"] * 200 + ["999,5"] + ["999,125"] * 399
    rows = [["time", *(f"bed {n}" for n in range(256))]]
    rows += [[str(row * 100), *[cell] * 256] for row, cell in enumerate(cells)]
    path = text_file(tmp_path / "bed.tsv", "\n".join(map("\t".join, rows)).replace("time", "time_ms"))
    assert read(path).sources[0].read().samples.sum() == 200 * 1000 + 999.5 + 399 * 999.125


@pytest.mark.parametrize(
    ("heading", "last_line", "encoding", "line_end", "notes"),
    [
        ("belt", "2999.9,-7\n", "ascii", "\r", []),
        ("belt", "2999.9,-7\n\x1a\0\0", "ascii", "\r\n", []),
        ("belt", "2999.9,\u22127\n", "utf-8", "\n", []),
        ("belt", "2999.9,-7\n", "utf-16-be", "\n", []),
        ("Gürtel", "2999.9,-7\n", "cp1252", "\n", ["encoding_guessed"]),
        ("belt", "2999.9,-7,überprüft\n", "cp1252", "\n", ["encoding_guessed"]),
    ],
)
def test_a_long_table_is_read_to_its_end(tmp_path, short_head, heading, last_line, encoding, line_end, notes):
    text = (
        f"A title\n\ntime,{heading}\n" + "".join(f"{n / 10},{n % 5}.5\n" for n in range(29_999)) + last_line
    )
    (path := tmp_path / "belt.csv").write_bytes(text.replace("\n", line_end).encode(encoding))
    recording = read(path)
    (source,) = recording.sources
    assert source.read().samples.tolist() == [*(n % 5 + 0.5 for n in range(29_999)), -7]
    assert (source.label, [note.code for note in recording.notes]) == (heading, notes)


def test_quotes_that_begin_far_into_a_table_are_read(tmp_path):
    """A spreadsheet quotes the times from 1,000 s on, for their comma."""
    times = (f"{row / 10:,.1f}" for row in range(12_000))
    lines = (f'"{time}",7' if "," in time else f"{time},7" for time in times)
    recording = read(text_file(tmp_path / "belt.csv", "time_s,belt\n" + "\n".join(lines)))
    assert recording.sources[0].read().samples.tolist() == [7] * 12_000 and not recording.notes


@pytest.mark.parametrize("damaged_row", [400, 4000])
def test_a_stray_quote_costs_only_its_own_cell(tmp_path, damaged_row):
    lines = [f"{row / 10},7" for row in range(5000)]
    lines[damaged_row] = f'{damaged_row / 10},"7'
    (source,) = read(text_file(tmp_path / "belt.csv", "time_s,belt\n" + "\n".join(lines))).sources
    samples = source.read().samples
    assert len(samples) == 5000 and np.flatnonzero(samples != 7).tolist() == [damaged_row]


def test_a_block_of_zeros_far_into_a_table_refuses_it(tmp_path, short_head):
    with pytest.raises(InputError, match="whole text"):
        read(text_file(tmp_path / "belt.csv", "belt\n" + "1.5\n" * 99_000 + "\0" * 512 + "1.5\n"))


def test_a_sensor_workbook(tmp_path):
    workbook = openpyxl.Workbook()
    for row in [("time", "belt"), *((moment(index), value) for index, value in enumerate(VALUES))]:
        workbook.active.append(row)
    workbook.save(tmp_path / "belt.xlsx")
    assert read(tmp_path / "belt.xlsx").sources[0].read().samples == pytest.approx(VALUES, abs=0.01)


def test_a_pause_in_the_stamps_is_a_gap(tmp_path):
    recording = read(
        text_file(tmp_path / "b.csv", rows("{},{}", lambda index: index / 10 + 30 * (index >= 100)))
    )
    assert np.isnan(recording.sources[0].read().samples).sum() == 300
    assert recording.gaps_s == (pytest.approx((9.9, 30.1)),)


def test_an_epoch_is_placed_in_the_configured_zone(tmp_path):
    path = text_file(tmp_path / "b.csv", SENSOR_TABLES["epoch"])
    assert str(read(path, "input.timezone=Europe/Helsinki").start) == "00:30:00"


@pytest.mark.parametrize(
    ("text", "cause", "remedy"),
    [
        (rows("{1}"), "no time column", ["input.rate_hz=10"]),
        (rows("{},{}", lambda index: index * 100), "milliseconds or a counter", ["input.time_unit=ms"]),
        (rows("{1}").replace(".", ","), "two columns or one", ["input.rate_hz=10", "input.decimal=,"]),
    ],
)
def test_an_ambiguous_table_names_the_setting_that_resolves_it(tmp_path, text, cause, remedy):
    path = text_file(tmp_path / "b.csv", text)
    with pytest.raises(InputError, match=f"{cause}.*{remedy[-1].partition('=')[0]}"):
        read(path)
    assert read(path, *remedy).sources[0].read().samples == pytest.approx(VALUES)


def test_a_clock_that_was_set_back_is_refused(tmp_path):
    with pytest.raises(InputError, match="jumps back by 9.9 s at data row 101"):
        read(text_file(tmp_path / "b.csv", "time,x\n" + rows("{},{}", lambda index: index % 100 / 10)))


def test_a_split_night_is_joined_on_its_clock(tmp_path):
    flow = breathing(3000, regular_apneas(3000))
    whole = score_rows((edf(tmp_path / "whole.edf", {"Flow": flow}),))
    first = edf(tmp_path / "a.edf", {"Flow": flow[: 1460 * 20]})
    second = edf(
        tmp_path / "b.edf", {"Flow": flow[1480 * 20 :: 2]}, START + timedelta(seconds=1480), rate_hz=10
    )
    joined = score_rows((second,), (first,))
    assert pick(joined["events"]).onset_s.to_numpy() == pytest.approx(
        pick(whole["events"]).onset_s.to_numpy(), abs=0.5
    )
    assert joined["masks"].query("reason == 'missing'")[["onset_s", "duration_s"]].to_numpy().tolist() == [
        [1460, 20]
    ]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("subject_id,recording,age_years,Site\n007,raw/Nuit é.edf,7.5,A\n", "utf-8"),
        (
            "Study list\n\n Subject ID ;RECORDING;Age years;Site\r\n;;;\r\n007;raw\\nuit É.EDF;7,5;A\r\n",
            "cp1252",
        ),
        ("subject_id\trecording\tage_years\tSite\n007\tD:\\lab\\raw\\Nuit é.edf\t7.5\tA\n", "utf-16"),
    ],
)
def test_a_manifest_however_it_was_saved(tmp_path, text, encoding):
    recording = small_night(tmp_path / "raw" / "Nuit é.edf")
    (spec,) = read_manifest(text_file(tmp_path / "m.csv", text, encoding), CONFIG.input)
    assert (spec.subject_id, spec.files, spec.age_years, spec.extras) == (
        "007",
        [recording],
        7.5,
        {"Site": "A"},
    )


def test_a_saved_manifest_reads_back_and_runs_no_formula(tmp_path):
    specs = read_manifest(
        text_file(tmp_path / "m.csv", "subject_id,recording,exclude\n=1+1,a.edf,CPAP\nb,b.edf,no\n"),
        CONFIG.input,
    )
    assert [spec.exclude for spec in specs] == ["CPAP", None] and "\n'=1+1" in manifest_text(specs)
    again = read_manifest(text_file(tmp_path / "again.csv", manifest_text(specs)), CONFIG.input)
    assert again == [replace(spec, is_named=True) for spec in specs]  # a saved manifest names each night


def test_a_bad_cell_is_its_own_nights_problem(tmp_path):
    text = "subject_id,recording,age_years,sensor\na,a.edf,old,\nb,b.edf,,sonar\nc,c.edf,,\n"
    first, second, third = read_manifest(text_file(tmp_path / "m.csv", text), CONFIG.input)
    assert "'old'" in first.problem and "'sonar'" in second.problem and third.problem is None


def test_a_folder_is_paired_by_name(tmp_path):
    for name in (
        "AP1.edf",
        "AP10.EDF",
        "AP1_mattress.edf",
        "P7/psg.edf",
        "2020-03-05/AP1.edf",
        "edfs/s2[001].edf",
        "edfs/s2[002].edf",
    ):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(raw_edf())
    (tmp_path / "xml").mkdir()
    texts = {
        "AP1 Flow Events.txt": LAYOUTS["Domino"],
        "AP10-x.txt": HYPNOGRAMS["Domino"],
        "P7/Flow Events.txt": LAYOUTS["Domino"],
        "xml/s2-nsrr.xml": LAYOUTS["NSRR"],
        "AP1_belt.csv": SENSOR_TABLES["plain"],
        "AP2 events.csv": LAYOUTS["plain"],
        "AP1 letter.txt": "Dear colleague",
    }
    for name, text in texts.items():
        text_file(tmp_path / name, text)
    specs, left_over = find_nights(tmp_path, CONFIG)
    assert {spec.name: [path.name for path in spec.files] for spec in specs} == {
        "AP1": ["AP1.edf", "AP1 Flow Events.txt", "AP1_belt.csv", "AP1_mattress.edf"],
        "AP10": ["AP10.EDF", "AP10-x.txt"],
        "AP1 night 2020-03-05": ["AP1.edf"],
        "P7": ["psg.edf", "Flow Events.txt"],
        "s2": ["s2[001].edf", "s2-nsrr.xml", "s2[002].edf"],
    }
    assert len(left_over) == 2 and "AP1 letter.txt" in left_over[0] and "AP2 events.csv" in left_over[1]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_config_saved_by_notepad(tmp_path, encoding):
    text = "# Réglages\r\nenvelope:\r\n\tthreshold: 0.6\r\nscoring:\r\n  labels: {No: ignore, 1: rem}\r\n"
    config = load_config(text_file(tmp_path / "c.yaml", text, encoding))
    assert (config.envelope.threshold, config.scoring.labels) == (0.6, {"No": "ignore", "1": "rem"})


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("envelope.treshold=0.6", "Did you mean 'envelope.threshold'"),
        ("envelop.mu=0.9", "Did you mean 'envelope.mu'"),
        ("hypopnea_rule=1B", "Did you mean 'aasm.hypopnea_rule'"),
        ("channels.torax=Chest", "Did you mean 'channels.thorax'"),
        ("envelope.threshold=50", "less than 1"),
        ("envelope.threshold=nan", "cannot be"),
        ("adult.severity_cuts=[15,5,30]", "above the one before"),
        ("input.timezone=Mars", "time zone"),
        ("envelope", "KEY=VALUE"),
    ],
)
def test_a_wrong_setting_is_refused(override, message):
    with pytest.raises(UsageError, match=message):
        load_config(None, [override])


def test_a_key_given_twice_is_refused(tmp_path):
    with pytest.raises(UsageError, match="line 2: 'envelope' is given twice"):
        load_config(text_file(tmp_path / "c.yaml", "envelope: {mu: 0.9}\nenvelope: {threshold: 0.6}\n"))


@pytest.mark.parametrize("preset", preset_names())
def test_a_preset_changes_something_and_survives_saving(tmp_path, preset):
    config = load_config(preset)
    assert config != CONFIG and load_config(text_file(tmp_path / "c.yaml", dump_config(config))) == config


def test_a_title_line_is_no_header(tmp_path):
    recording = read(text_file(tmp_path / "b.csv", "Patient,Ada Zweistein\n" + rows("{},{}")))
    assert [source.label for source in recording.sources] == ["column 2"]


def test_parts_that_overlap_and_differ_in_gain_are_joined_each_with_its_own_scoring(tmp_path):
    flow = breathing(3000, regular_apneas(3000))
    edf(tmp_path / "s_part1.edf", {"Flow": flow[: 1485 * 20]})
    edf(tmp_path / "s_part2.edf", {"Flow": 0.02 * flow[1480 * 20 :]}, START + timedelta(seconds=1480))
    for name, onset_s in (("s_part1_events", 200), ("s_part2_events", 40), ("s_night2_events", 500)):
        text_file(tmp_path / f"{name}.csv", f"onset,duration,type\n{onset_s},20,apnea\n")
    (spec,), left_over = find_nights(tmp_path, CONFIG)
    tables = score_rows(*(vars(row).values() for row in spec.rows))
    assert tables["reference_events"].onset_s.tolist() == [200, 1520] and "night2" in left_over[0]
    assert pick(tables["agreement"])[["tp", "fp"]].to_numpy().tolist() == [[2, 21]]
