"""A run's cost follows its new nights, and what makes that possible is only a cache."""

import gzip
import json
import os
import shutil
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from apneaflow import load_config
from apneaflow.batch.planning import plan_run
from apneaflow.batch.request import request_for
from apneaflow.batch.run import run_batch
from apneaflow.batch.scoring import in_this_process
from apneaflow.store.layout import Results
from apneaflow.store.reading import same_rows
from apneaflow.store.runs import RunRecord
from apneaflow.store.validation import validate
from apneaflow.system.errors import UsageError
from apneaflow.system.progress import following_lines
from tests.support import CONFIG, cli, run_here, small_night, stored, text_file, verdicts

EVENTS = "onset_s,duration_s,type\n200,20,apnea\n440,20,hypopnea\n500,20,Xq\n"


def add_night(inbox, name):
    text_file(small_night(inbox / f"{name}.edf", seed=len(name)).with_name(f"{name}_events.csv"), EVENTS)


@pytest.fixture
def inbox(tmp_path):
    for name in ("anna", "anton"):
        add_night(tmp_path / "in", name)
    return tmp_path / "in"


@pytest.fixture
def out(inbox, tmp_path):
    run_here(inbox, tmp_path / "out", report=True)
    return tmp_path / "out"


def cohort_tables(out):
    return {path.name: pq.read_table(path) for path in (out / "cohort").iterdir()}


@pytest.mark.parametrize("is_archived", [False, True])
def test_a_new_night_opens_no_file_of_a_stored_one(inbox, out, monkeypatch, is_archived):
    for path in inbox.glob("anna*") if is_archived else ():
        path.unlink()
    run_here(inbox, out, report=True)
    add_night(inbox, "bea")
    opened, open_file = [], Path.open
    monkeypatch.setattr(Path, "open", lambda path, *a, **k: opened.append(path) or open_file(path, *a, **k))
    summary = run_here(inbox, out, report=True)
    assert verdicts(summary)["bea"] == "scored" and inbox / "bea.edf" in opened
    # A cohort of up to ten nights has its breathing rates drawn from every breath.
    in_the_lab = [path for path in opened if path.is_relative_to(out.parent)]
    assert [path for path in in_the_lab if "/an" in str(path.relative_to(out.parent))] == [
        out / "breaths" / name / "1.parquet" for name in ("anna", "anton")
    ]
    assert summary.night_tables["nights"]["subject_id"].to_pylist() == ["anna", "anton", "bea"]
    assert "“Xq”: 3" in (out / "report/index.html").read_text()


@pytest.mark.parametrize("fault", ["none", "deleted", "empty", "flipped"])
def test_a_cohort_that_grew_equals_one_scored_at_once_whatever_befell_the_cache(inbox, out, tmp_path, fault):
    cache = Results(out).catalog
    content = bytearray(cache.read_bytes())
    if fault == "deleted":
        cache.unlink()
    elif fault != "none":
        content[content.index(b"anna") + 1] ^= 1
        cache.write_bytes(content if fault == "flipped" else b"")
    assert [str(cache) in problem for problem in validate(Results(out))] == [True] * (
        fault in ("empty", "flipped")
    )
    add_night(inbox, "al")
    assert verdicts(run_here(inbox, out)) == {"al": "scored", "anna": "unchanged", "anton": "unchanged"}
    run_here(inbox, tmp_path / "at once")
    assert cohort_tables(out) == cohort_tables(tmp_path / "at once")
    assert cache.exists() and validate(Results(out)) == []


def test_validate_holds_the_cache_against_the_nights_own_files(out):
    cache = Results(out).catalog
    table = pq.read_table(cache)
    rows = table.to_pylist()
    rows[0]["nights"][0]["final_events_per_hour"] += 1
    pq.write_table(pa.Table.from_pylist(rows, table.schema), cache)
    (problem,) = validate(Results(out))
    assert str(cache) in problem


def test_a_table_that_was_replaced_is_read_again_though_its_size_and_date_are_the_same(inbox, out):
    path = out / "nights/anna/1.parquet"
    before = path.stat()
    path.write_bytes(b"PAR1" + bytes(before.st_size - 8) + b"PAR1")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert run_here(inbox, out).night_tables["nights"]["subject_id"].to_pylist() == ["anton"]


def test_a_pruned_night_leaves_the_cache(inbox, out):
    for path in inbox.glob("anton*"):
        path.unlink()
    run_here(inbox, out, prune=True)
    assert pq.read_table(Results(out).catalog)["file_stem"].to_pylist() == ["anna/1"]


def test_a_manifests_new_column_reaches_the_cached_nights(inbox, out):
    add_night(inbox, "bea")
    run_here(text_file(inbox / "m.csv", "subject_id,recording,bmi\nbea,bea.edf,31\n"), out)
    assert stored(out, "nights").bmi_number.fillna(0).tolist() == [0, 0, 31]


def test_a_file_that_changed_in_place_is_looked_at_again(inbox, out):
    text_file(inbox / "anna_events.csv", "onset_s,duration_s,stage\n0,1980,N2\n")
    (anna,), (anton,) = (spec.rows for spec in request_for(inbox, out, CONFIG).specs)
    assert (anna.scoring, anna.hypnogram) == (None, inbox / "anna_events.csv")
    assert (anton.scoring, anton.hypnogram) == (inbox / "anton_events.csv", None)


def test_the_plan_knows_what_is_due_with_and_without_the_cache(inbox, out):
    def due():
        return [spec.name for spec in plan_run(request_for(inbox, out, CONFIG), Results(out)).due]

    assert due() == []
    text_file(inbox / "anna_events.csv", EVENTS + "900,20,apnea\n")
    assert due() == ["anna"]
    Results(out).catalog.unlink()
    assert due() == ["anna"]


def test_a_run_records_the_nights_that_it_scored_and_one_manifest_lists_all(inbox, out):
    add_night(inbox, "bea")
    for _ in range(2):
        run_here(inbox, out)
    runs = sorted((out / "provenance/runs").iterdir())
    listed = [pd.read_csv(run / "manifest.csv").subject_id.tolist() for run in runs]
    assert listed == [["anna", "anton"], ["bea"], []]
    hashed = [
        sorted(Path(path).name for path in json.loads((run / "input_sha256.json").read_text()))
        for run in runs
    ]
    assert hashed[1:] == [["bea.edf", "bea_events.csv"], []]
    assert pd.read_csv(out / "provenance/manifest.csv").subject_id.tolist() == ["anna", "anton", "bea"]


def test_a_copied_folder_gives_the_same_cohort(inbox, out, tmp_path):
    shutil.copytree(out, tmp_path / "copy")
    assert set(verdicts(run_here(inbox, tmp_path / "copy")).values()) == {"unchanged"}
    assert cohort_tables(tmp_path / "copy") == cohort_tables(out)


def test_a_file_that_grew_after_it_was_paired_is_paired_anew(inbox, out):
    path = text_file(inbox / "anna_sleep.csv", "onset_s,duration_s,stage\n")
    request = request_for(inbox, out, load_config(None, ["run.settle_s=0"]))
    text_file(path, "onset_s,duration_s,stage\n0,600,W\n600,1380,N2\n")
    assert verdicts(run_batch(request, in_this_process))["anna"] == "scored"
    assert [row.hypnogram for row in request_for(inbox, out, CONFIG).specs[0].rows] == [path]


def test_a_packed_recording_is_scored_once_it_is_unpacked_beside_itself(inbox, out):
    content = (inbox / "anna.edf").read_bytes()
    (inbox / "bea.edf.gz").write_bytes(gzip.compress(content))
    assert verdicts(run_here(inbox, out))["bea"] == "failed"
    (inbox / "bea.edf").write_bytes(content)
    assert verdicts(run_here(inbox, out))["bea"] == "scored"


def test_a_kind_that_was_guessed_in_a_read_error_is_not_remembered(inbox, tmp_path, monkeypatch):
    monkeypatch.setattr("apneaflow.batch.scoring.file_kind", lambda path, config: "scoring")
    run_here(inbox, tmp_path / "out")
    assert [spec.name for spec in request_for(inbox, tmp_path / "out", CONFIG).specs] == ["anna", "anton"]


def test_the_manifest_that_every_run_rewrites_is_not_run_itself_but_a_copy_is(inbox, out, tmp_path):
    with pytest.raises(UsageError, match="Copy it"):
        run_here(out / "provenance/../provenance/manifest.csv", out, prune=True)
    copy = shutil.copy(out / "provenance/manifest.csv", tmp_path / "copy.csv")
    assert verdicts(run_here(copy, out)) == {"anna": "unchanged", "anton": "unchanged"}


def test_a_log_names_each_long_step_on_many_files_or_nights(inbox, tmp_path, monkeypatch):
    monkeypatch.setattr("apneaflow.system.progress._FEWEST_SHOWN", 2)
    lines = []
    with following_lines(lines.append):
        for _ in range(2):
            run_here(inbox, tmp_path / "out")
        validate(Results(tmp_path / "out"))
    assert [line for line in lines if not line.startswith("scored")] == [
        "looking into 4 files",
        "reading the summaries of 2 nights",
        "checking 2 nights",
        "reading the summaries of 2 nights",
    ]


def test_a_run_records_the_versions_of_the_models(out):
    assert RunRecord.latest(Results(out)).versions()["psgscoring"] == "0.37.0"  # as pyproject.toml pins it


def test_a_night_is_the_same_after_its_files_have_left(inbox, out):
    before = pq.read_table(out / "nights/anna/1.parquet")
    for path in inbox.glob("anna*"):
        path.unlink()
    run_here(inbox, out)
    after = pq.read_table(out / "nights/anna/1.parquet")
    assert after["kept_reason"] != before["kept_reason"] and same_rows(before, after)


@pytest.mark.parametrize("place", ["notes", "record"])
def test_a_stored_finding_that_this_version_does_not_know_stops_nothing(inbox, out, place):
    if place == "notes":
        notes = pq.read_table(path := out / "notes/anna/1.parquet")
        rows = [row | {"code": "of_another_version"} for row in notes.to_pylist()]
        pq.write_table(pa.Table.from_pylist(rows, notes.schema), path)
    else:
        path = out / "provenance/nights/anna/1.json"
        path.write_text(json.dumps(json.loads(path.read_text()) | {"open_codes": ["of_another_version"]}))
    assert cli("report", out, "--force").returncode == 0
    assert "Xq" in (out / "report/nights/anna/1.html").read_text()
    assert run_here(inbox, out).cohort_tables["members"]["included"].to_pylist() == [True, True]
