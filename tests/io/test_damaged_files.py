"""However a file is damaged, the outcome is a result or a clear error, in bounded memory."""

import io
import tracemalloc
from contextlib import suppress

import openpyxl
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from apneaflow import InputError, UsageError, load_config, score
from apneaflow.config.loading import dump_config
from apneaflow.io.discovery.manifest import FileRow, one_night_spec, read_manifest
from apneaflow.pipeline.inspection import inspect_file
from apneaflow.pipeline.night import analyse_night
from apneaflow.store.contracts import contracts
from apneaflow.store.night_tables import night_tables
from tests.io.layouts import HYPNOGRAMS, LAYOUTS
from tests.io.raw_edf import raw_edf
from tests.io.test_tables import SENSOR_TABLES
from tests.support import CONFIG, text_file

_SHRAPNEL = st.sampled_from(
    [
        b"0",
        b"-1",
        b"9999999",
        b"1e308",
        b"1e-300",
        b"nan",
        b"inf",
        b"\0",
        b"\xff\xfe",
        b",",
        b";",
        b'"',
        b"\n",
        b" ",
        b"<",
        b":",
    ]
) | st.binary(min_size=1, max_size=4)
_FIELD_STARTS = [
    168,
    176,
    184,
    192,
    236,
    244,
    252,
    256,
    *range(256 + 96 * 3, 256 + 136 * 3, 8),
    *range(904, 928, 8),
]


@st.composite
def damaged(draw, originals, places=None):
    content = bytearray(draw(st.sampled_from(originals)))
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(content)) | (places if places is not None else st.integers(0, 80)))
        piece, how = (
            draw(_SHRAPNEL),
            draw(st.sampled_from(["overwrite"] * 3 + ["field", "field", "insert", "delete", "cut"])),
        )
        piece = piece.ljust(8) if how == "field" else piece
        stop = {"insert": at, "delete": at + 8, "cut": len(content)}.get(how, at + len(piece))
        content[at:stop] = b"" if how in ("delete", "cut") else piece
    return bytes(content)


def _workbook():
    workbook, content = openpyxl.Workbook(), io.BytesIO()
    for row in (["onset", "duration", "type"], [10, 12, "apnea"]):
        workbook.active.append(row)
    workbook.save(content)
    return content.getvalue()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("damaged")
    (folder / "good.edf").write_bytes(raw_edf(record_s=10, time="23.58.00"))
    return folder


def outcome(path, content, action):
    """What the action returns, or None if it gives an error that names the file."""
    path.unlink(missing_ok=True)  # a new file, as the last one may still be mapped
    path.write_bytes(content)
    with suppress(InputError):
        inspect_file(path, None, CONFIG)
    try:
        return action()
    except (InputError, UsageError) as error:
        assert path.name in str(error)
        return None


_EDFS = [
    raw_edf([{}, {"label": "SpO2", "count": 1, "pmin": 0, "pmax": 190}, {"label": "Thorax"}]),
    raw_edf(
        [{}, {"label": "Mattress"}], stamps=range(60), notes=b"+10\x1512\x14Hypopnea\x14\0", reserved="EDF+D"
    ),
]


@pytest.mark.slow
@settings(max_examples=300)
@given(damaged(_EDFS, st.sampled_from(_FIELD_STARTS)))
def test_a_damaged_edf(folder, content):
    tracemalloc.start()
    outcome(folder / "bad.edf", content, lambda: score(folder / "bad.edf"))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 2e9


@pytest.fixture(scope="module")
def unscored(folder):
    return score(folder / "good.edf")


@settings(max_examples=400)
@given(damaged([_workbook(), *(text.encode() for text in [*LAYOUTS.values(), *HYPNOGRAMS.values()])]))
@example(b"onset,duration,type\n10,12,apnea\n30,12,apnea\n9999999,12,apnea\n")
def test_a_damaged_scoring_leaves_the_signals_alone_and_puts_no_event_outside_them(folder, unscored, content):
    path = folder / "bad.txt"
    if tables := outcome(path, content, lambda: score(folder / "good.edf", scoring=path)):
        assert tables["breaths"].equals(unscored["breaths"])
        events, duration_s = tables["reference_events"], unscored["nights"].duration_s.item()
        assert ((events.onset_s < duration_s) & (events.onset_s + events.duration_s >= 0)).all()
        assert (events.duration_s >= 0).all()


@settings(max_examples=250)
@given(
    damaged([text.encode() for text in SENSOR_TABLES.values()]),
    st.sampled_from(["belt", "mattress", "imu", "radar", "capacitive"]),
)
def test_a_damaged_sensor_table_gives_a_result_that_can_be_stored(folder, content, sensor):
    path = folder / "bad.csv"
    spec = one_night_spec([FileRow(path, sensor)])
    if tables := outcome(path, content, lambda: night_tables(spec, analyse_night(spec, CONFIG)[0])):
        assert [fault for name, table in tables.items() for fault in contracts()[name].faults(table)] == []
        (primary,) = (row for row in tables["indices"].to_pylist() if row["is_primary"])
        assert (primary["events_per_hour"] is None) == bool(primary["reason"])


@given(
    damaged(
        [b"subject_id,recording,night,age_years,sensor\n007,good.edf,1,40,belt\n008,C:\\x\\good.edf,,,\n"]
    )
)
@example(b"subject_id,recording\n007,\n")
def test_a_damaged_manifest_gives_nights_that_have_a_recording_or_say_why_not(folder, content):
    specs = outcome(folder / "list.csv", content, lambda: read_manifest(folder / "list.csv", CONFIG.input))
    assert specs is None or len({spec.key for spec in specs}) == len(specs) > 0
    for spec in specs or ():
        assert spec.subject_id and (
            any(row.recording for row in spec.rows) or "list.csv" in str(spec.problem)
        )


@given(damaged([dump_config(CONFIG).encode()]))
def test_a_damaged_config_gives_settings_that_a_rerun_reads_back(folder, content):
    if config := outcome(folder / "c.yaml", content, lambda: load_config(folder / "c.yaml")):
        assert load_config(text_file(folder / "saved.yaml", dump_config(config))) == config
