"""What is stored, what is scored again, and what survives a fault. Without Prefect."""

import errno
import json
import os
import shutil
import threading
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from apneaflow import UsageError
from apneaflow.evaluation import tuning
from apneaflow.research.diff import differences
from apneaflow.store import writing
from apneaflow.store.contracts import ContractError, contracts, table_names
from apneaflow.store.layout import Results
from apneaflow.store.opening import writing_to
from apneaflow.store.validation import validate
from apneaflow.system.errors import StorageError
from tests.support import cli, pick, run_here, small_night, stored, text_file, verdicts

EVENTS = "onset_s,duration_s,type\n200,20,apnea\n320,20,apnea\n1000,10,hypopnea\n"


@pytest.fixture
def inbox(tmp_path):
    for seed, name in enumerate("ab"):
        small_night(tmp_path / "inbox" / f"{name}.edf", seed)
    return tmp_path / "inbox"


def snapshot(folder):
    return {
        path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and "runs" not in path.parts
    }


def test_tables_open_in_pandas_and_duckdb_even_when_empty(out):
    for name in table_names("night"):
        assert list(stored(out, name)) == list(contracts()[name].columns)
        assert pq.read_schema(out / name / "a" / "1.parquet").metadata[b"apneaflow.format_version"] == b"4"
    assert duckdb.sql(f"select count(*) from '{out}/events/**/*.parquet' where is_primary").fetchall() == [
        (30,)
    ]
    assert validate(Results(out)) == []


@pytest.mark.parametrize(
    "change", [{"stage": "n9"}, {"stage": None}, {"duration_s": -1.0}, {"onset_s": float("inf")}, {"x": 1}]
)
def test_a_write_that_breaks_the_contract_is_refused(change):
    row = {"subject_id": "a", "night": "1", "onset_s": 0.0, "duration_s": 30.0, "stage": "n1"}
    assert writing.parquet_bytes("stages", contracts()["stages"].from_rows([row]))
    with pytest.raises(ContractError, match=next(iter(change))):
        writing.parquet_bytes("stages", contracts()["stages"].from_rows([row | change]))


def test_any_subject_id_stays_itself_and_stays_inside(inbox, tmp_path):
    names = ["007", "../../x", "/etc/x", "_a", ".a", "a=b", "CON", "Ab", "aB", "[x]*", "李", "x" * 300]
    manifest = text_file(
        inbox / "m.csv", "subject_id,recording,night\n" + "".join(f"{name},a.edf,../1\n" for name in names)
    )
    run_here(manifest, tmp_path / "deep" / "o[u]t")
    folders = [path.name.casefold() for path in (tmp_path / "deep" / "o[u]t" / "nights").iterdir()]
    assert len(set(folders)) == len(names) and sorted(path.name for path in tmp_path.iterdir()) == [
        "deep",
        "inbox",
    ]
    assert sorted(stored(tmp_path / "deep" / "o[u]t", "nights").subject_id) == sorted(names)
    assert json.loads(
        cli("query", tmp_path / "deep" / "o[u]t", "select count(*) n from nights", "--format", "json").stdout
    ) == [{"n": 12}]


def test_failed_and_excluded_nights_get_a_row_and_stop_nobody(inbox, tmp_path):
    text_file(inbox / "bad.edf", "not a recording")
    text = "subject_id,recording,exclude,site,status\n"
    text += "a,a.edf,,north,x\nb,b.edf,CPAP,south,y\nc,bad.edf,,,\nd,gone.edf,,,\n"
    run_here(text_file(inbox / "m.csv", text), tmp_path / "out")
    nights = stored(tmp_path / "out", "nights")
    assert nights.status.tolist() == ["ok", "excluded", "failed", "failed"]
    assert (nights.site[0], nights.manifest_status[1], nights.message[1]) == ("north", "y", "CPAP")
    assert "bad.edf" in nights.message[2] and "gone.edf: no such file" in nights.message[3]


def test_the_severity_table_sums_a_subjects_nights_and_keeps_children_apart(inbox, tmp_path):
    text_file(inbox / "e.csv", EVENTS)
    rows = "a,1,a.edf,e.csv,40\na,2,b.edf,e.csv,40\nb,1,b.edf,e.csv,50\nc,1,b.edf,e.csv,6\n"
    run_here(
        text_file(inbox / "m.csv", "subject_id,night,recording,scoring,age_years\n" + rows), tmp_path / "out"
    )
    table = pick(pd.read_parquet(tmp_path / "out/cohort/severity.parquet"), "adaptive")
    columns = ["population", "reference_severity", "n_subjects", "n_nights", "tp", "fp", "fn"]
    assert table[columns].to_numpy().tolist() == [
        ["adult", "mild", 2, 3, 6, 39, 3],
        ["child", "moderate", 1, 1, 2, 13, 1],
    ]
    screening = pick(pd.read_parquet(tmp_path / "out/cohort/screening.parquet"), "adaptive").query(
        "population == 'adult'"
    )
    assert screening[["sensitivity", "specificity"]].fillna(-1).to_numpy().tolist() == [
        [1, -1],
        [-1, 0],
        [-1, 1],
    ]


def test_an_unchanged_night_is_not_read_even_if_touched_or_moved(inbox, out, monkeypatch):
    before = snapshot(out / "events")
    monkeypatch.setattr("apneaflow.pipeline.night.ingest_night", None)
    (inbox / "a.edf").touch()
    assert set(verdicts(run_here(inbox, out)).values()) == {"unchanged"}
    assert set(verdicts(run_here(inbox.rename(inbox.with_name("moved")), out)).values()) == {"unchanged"}
    assert snapshot(out / "events") == before


def test_a_late_scoring_redoes_only_its_night(inbox, out):
    text_file(inbox / "b events.csv", EVENTS)
    assert verdicts(run_here(inbox, out)) == {"a": "unchanged", "b": "scored"}
    assert set(stored(out, "agreement").subject_id) == {"b"}


def test_new_content_of_the_same_size_and_date_is_noticed(inbox, out):
    before = (inbox / "a.edf").stat()
    shutil.copyfile(inbox / "b.edf", inbox / "a.edf")
    os.utime(inbox / "a.edf", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert verdicts(run_here(inbox, out))["a"] == "scored"


@pytest.mark.parametrize(
    ("override", "verdict"),
    [
        ("envelope.mu=0.9", "scored"),
        ("radar.carrier_ghz=60", "unchanged"),
        ("cohort.seed=3", "unchanged"),
        ("child.min_event_s=5", "unchanged"),
    ],
)
def test_only_settings_that_affect_a_night_redo_it(inbox, out, override, verdict):
    assert verdicts(run_here(inbox, out, override))["a"] == verdict


def test_force_new_code_or_a_lost_file_redoes_a_night(inbox, out, monkeypatch):
    assert verdicts(run_here(inbox, out, force=True))["a"] == "scored"
    (out / "events/a/1.parquet").unlink()
    assert verdicts(run_here(inbox, out)) == {"a": "scored", "b": "unchanged"}
    monkeypatch.setattr("apneaflow.store.standing.code_hash", lambda: "other")
    assert verdicts(run_here(inbox, out))["b"] == "scored"


def test_archived_results_stay_apart_from_other_settings_until_pruned(inbox, out):
    (inbox / "a.edf").unlink()
    assert verdicts(run_here(inbox, out))["a"] == "archived"
    batch = run_here(inbox, out, "envelope.mu=0.9")
    assert (
        batch.cohort_tables["members"]["included"].to_pylist() == [False, True]
        and len(stored(out, "nights")) == 2
    )
    run_here(inbox, out, "envelope.mu=0.9", prune=True)
    assert stored(out, "nights").subject_id.tolist() == ["b"] and validate(Results(out)) == []


def test_a_listed_recording_that_was_archived_keeps_its_results_and_gains_new_columns(inbox, out):
    (inbox / "a.edf").unlink()
    batch = run_here(text_file(inbox / "m.csv", "subject_id,recording,site\na,a.edf,\nb,b.edf,north\n"), out)
    assert verdicts(batch) == {"a": "archived", "b": "unchanged"} and stored(out, "nights").site.fillna(
        ""
    ).tolist() == ["", "north"]


def test_a_growing_file_waits_for_the_next_run(inbox, out):
    content, stop = (inbox / "a.edf").read_bytes(), threading.Event()

    def copy_slowly():
        with (inbox / "c.edf").open("ab", buffering=0) as file:
            while not stop.wait(0.02):
                file.write(content[file.tell() :][:10])

    (inbox / "c.edf").write_bytes(content[:5000])
    (copier := threading.Thread(target=copy_slowly)).start()
    try:
        assert verdicts(run_here(inbox, out, "run.settle_s=1"))["c"] == "waiting"
    finally:
        stop.set()
        copier.join()
    assert verdicts(run_here(inbox, out, command="schedule"))["c"] == "waiting"  # stalled, but cut short
    (inbox / "c.edf").write_bytes(content)
    assert verdicts(run_here(inbox, out, command="schedule"))["c"] == "scored"


@pytest.mark.parametrize("writes_left", [0, 3, 9, 17, 22, 33, 40])
def test_a_disk_that_fills_at_any_point_loses_nothing(inbox, out, monkeypatch, writes_left):
    write, before, budget = Path.write_bytes, snapshot(out / "events"), iter(range(writes_left))

    def write_until_full(path, content):
        if next(budget, None) is None:
            write(path, content[: len(content) // 2])
            raise OSError(errno.ENOSPC, "No space left on device")
        write(path, content)

    with monkeypatch.context() as patch, pytest.raises(StorageError, match="No space left"):
        patch.setattr(Path, "write_bytes", write_until_full)
        run_here(inbox, out, force=True)
    assert snapshot(out / "events") == before and validate(Results(out)) == []


def test_every_file_is_on_the_disk_before_it_is_moved_into_place(tmp_path, monkeypatch):
    flushed, was_flushed, rename = set(), [], Path.replace

    def noting_rename(source, target):
        was_flushed.append(source.stat().st_ino in flushed)
        return rename(source, target)

    monkeypatch.setattr(os, "fsync", lambda descriptor: flushed.add(os.fstat(descriptor).st_ino))
    monkeypatch.setattr(Path, "replace", noting_rename)
    change = writing.Change(Results(tmp_path))
    for name in "ab":
        change.put(tmp_path / name, name)
    change.commit()
    assert was_flushed == [True] * 3  # the journal and both files


def test_a_crash_between_two_renames_is_completed_by_the_next_run(inbox, out, monkeypatch):
    rename = Path.replace

    def die_at_indices(source, target):
        if "indices" in Path(target).parts:
            raise KeyboardInterrupt
        return rename(source, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", die_at_indices)
        run_here(inbox, out, "detectors=envelope")
    assert validate(Results(out))
    assert verdicts(run_here(inbox, out, "detectors=envelope")) == {"a": "unchanged", "b": "scored"}
    assert validate(Results(out)) == []


def test_a_second_run_is_turned_away_while_the_first_holds_the_folder(inbox, out):
    with writing_to(out, 0):
        done = cli("score", inbox / "a.edf", "--out", out, "--set", "run.lock_wait_s=0.1")
    assert done.returncode == 2 and "another run" in done.stderr


def test_inputs_are_never_written_to_even_inside_the_results_folder(inbox):
    before = snapshot(inbox)
    assert set(verdicts(run_here(inbox, inbox, report=True)).values()) == {"scored"}
    batch = run_here(inbox, inbox, report=True)
    assert verdicts(batch) == {"a": "unchanged", "b": "unchanged"} and not batch.remarks
    assert before.items() <= snapshot(inbox).items()


def test_validate_finds_damage_and_contradictions(out):
    events = pq.read_table(out / "events/a/1.parquet")
    pq.write_table(events.slice(1), out / "events/a/1.parquet")
    (out / "masks/b/1.parquet").write_bytes(b"PAR1")
    pq.write_table(pa.table({"subject_id": [7]}), out / "notes/b/1.parquet")
    done = cli("validate", out)
    assert done.returncode == 1
    assert all(
        text in done.stdout
        for text in ("does not follow from its 14 events", "not a readable", "int64, not string")
    )


def test_a_newer_format_is_refused(inbox, out):
    Results(out).marker.write_text('{"format_version": 5}')
    for arguments in (
        ("validate", out),
        ("query", out, "select 1"),
        ("score", inbox / "a.edf", "--out", out),
    ):
        done = cli(*arguments)
        assert done.returncode == 2 and "newer" in done.stderr


def test_diff_names_settings_events_indices_and_severities(inbox, out, tmp_path):
    run_here(inbox, tmp_path / "other", "envelope.min_duration_s=40")
    lines = [found.text for found in differences(Results(out), Results(tmp_path / "other"))]
    assert {
        "setting envelope.min_duration_s: None -> 40.0",
        "a: envelope on flow: 15 events only in the first, 0 only in the second",
        "a: envelope on flow: events_per_hour 27.00 -> 0.00",
        "a: envelope on flow: severity moderate -> normal",
    } <= set(lines)


def test_tuning_never_lets_a_subject_choose_its_own_settings():
    good, bad = [10, 0, 0], [0, 5, 5]
    results = [
        (name, np.array(rows)) for name, rows in (("a", [good, bad]), ("b", [bad, good]), ("b", [bad, good]))
    ]
    fit = tuning.cross_validate(results, [{"threshold": 1}, {"threshold": 2}], seed=0)
    assert (fit.subjects, fit.default_f1, fit.fitted_f1, fit.held_out_f1) == (2, 0.5, 0.5, 0)
    with pytest.raises(UsageError, match="two subjects"):
        tuning.cross_validate(results[1:], [{}, {}], seed=0)


def test_a_listed_scoring_that_has_left_erases_nothing(inbox, tmp_path):
    scoring, manifest = (
        text_file(inbox / "e.csv", EVENTS),
        text_file(inbox / "m.csv", "subject_id,recording,scoring\na,a.edf,e.csv\n"),
    )
    run_here(manifest, tmp_path / "out")
    scoring.unlink()
    assert verdicts(run_here(manifest, tmp_path / "out")) == {"a": "archived"}
    assert len(stored(tmp_path / "out", "reference_events")) == 3
