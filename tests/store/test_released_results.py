"""Results that a release wrote open, whole, in today's code. The release's own code comes from git."""

import json
import os
import shutil
import signal
import subprocess
import sys
from dataclasses import replace

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import yaml

from apneaflow.store.contracts import FORMAT_VERSION, Column, contracts, table_names
from apneaflow.store.layout import Results
from apneaflow.store.queries import run_query
from apneaflow.store.runs import RunRecord
from apneaflow.store.validation import validate
from tests.batch.signing import finals, move, review, study
from tests.support import (
    CONFIG,
    ROOT,
    cli,
    cli_process,
    pdf_pages,
    pick,
    run_here,
    small_night,
    stopped_after,
    stored,
    text_file,
)

RELEASES = {1: "270fa02", 2: "16b43d2", 3: "ef9154f"}  # format version and commit
RELEASED_NIGHTS = ["cpap", "lost", "sim001", "sim002", "sim003"]
POOLED = [False, False, True, True, True, True]  # those, and a new night after the first two


@pytest.fixture(scope="module", params=RELEASES)
def released(request, prefect_server, tmp_path_factory):
    """Three scored nights, a failed and an excluded one, with a manifest column of their own."""
    home = tmp_path_factory.mktemp("release")
    archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASES[request.param]], capture_output=True)
    if archive.returncode and not os.environ.get("CI"):
        pytest.skip("this copy has no git history")
    subprocess.run(["tar", "-x", "-C", home], input=archive.stdout, check=True)

    def release(*arguments):
        command = [sys.executable, "-m", "apneaflow", *map(str, arguments)]
        environment = prefect_server | {"PYTHONPATH": str(home)}
        return subprocess.run(command, cwd=home, env=environment, capture_output=True, timeout=240).returncode

    assert release("simulate", "--out", "in", "--subjects", 3, "--hours", 0.8) == 0
    lines = (home / "in/manifest.csv").read_text().splitlines()
    lines = [f"{lines[0]},exclude", *lines[1:], "lost,gone.edf", "cpap,sim001.edf,,,,,,CPAP"]
    text_file(home / "in/manifest.csv", "\n".join(lines))
    assert release("run", "in/manifest.csv", "--out", "results", "--set", "run.settle_s=0") == 1
    assert version_of(home / "results") == request.param
    return home / "results"


@pytest.fixture
def old(released, tmp_path):
    return shutil.copytree(released, tmp_path / "old")


def version_of(folder):
    return json.loads((folder / "apneaflow-results.json").read_text())["format_version"]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_whole(folder, released):
    """Every row and column that the release wrote is there, with its value."""
    for name in (name for name in table_names("night") if (released / name).exists()):
        # With Arrow's types, since NumPy's for a column depend on whether another night has nulls in it.
        before, after = (pd.read_parquet(root / name, dtype_backend="pyarrow") for root in (released, folder))
        after = after[after.subject_id.isin(RELEASED_NIGHTS)].reset_index(drop=True)
        pd.testing.assert_frame_equal(after[list(before)], before)


def assert_every_reader_sees_every_column(folder):
    for name in table_names("night"):
        expected = [*contracts()[name].columns, *(["source"] if name == "nights" else [])]
        frames = (
            pd.read_parquet(folder / name),
            duckdb.sql(f"select * from '{folder / name}/**/*.parquet'").df(),
            pl.read_parquet(folder / name),
        )
        assert [list(frame.columns) for frame in frames] == [expected] * 3
        assert len({len(frame) for frame in frames}) == 1


def test_it_validates_queries_and_exports_without_being_changed(old, tmp_path):
    before = contents(old)
    assert cli("validate", old).returncode == 0
    for name, contract in contracts().items():
        assert set(run_query(Results(old), f"select * from {name}")[0]) >= set(contract.columns)
    done = cli("query", old, "select subject_id from nights order by all", "--format", "csv")
    assert done.stdout.split()[1:] == RELEASED_NIGHTS
    formats = [word for kind in ("edf", "csv", "xlsx", "svg") for word in ("--format", kind)]
    assert cli("export", old, "--out", tmp_path / "export", *formats).returncode == 0
    assert len(pd.read_csv(tmp_path / "export/events.csv")) == len(stored(old, "events"))
    assert contents(old) == before


@pytest.mark.parametrize("released", [1, 2], indirect=True)  # the third release stored its own
def test_its_nights_have_a_final_result_before_and_after_the_migration(old, released, tmp_path):
    """sim001 loses its scorer's index, as if it had had no scoring, and all the recordings have gone."""
    table = pq.read_table(path := old / "nights/sim001/1.parquet")
    for name in ("reference_events_per_hour", "reference_severity"):
        table = table.set_column(
            table.column_names.index(name), table.field(name), pa.nulls(1, table[name].type)
        )
    pq.write_table(table, path)
    for state in old.glob("provenance/nights/*/1.json"):
        state.write_text(state.read_text().replace(str(released.parent), str(tmp_path / "gone")))
    nights, primary = (
        stored(released, "nights").set_index("subject_id"),
        pick(stored(released, "indices")).iloc[0],
    )
    expected = [
        ("cpap", None, None, None),
        ("lost", None, None, None),
        ("sim001", "automatic", primary.events_per_hour, primary.severity),
        *(
            (name, "scorer", nights.reference_events_per_hour[name], nights.reference_severity[name])
            for name in ("sim002", "sim003")
        ),
    ]
    sql = "select subject_id, final_source, final_events_per_hour, final_severity from {} order by all"
    assert run_query(Results(old), sql.format("nights"))[1] == expected
    cli("export", old, "--out", tmp_path, "--format", "pdf", "--subject", "sim003", check=True)
    headline = "AHI: {2:.1f} events an hour, {3} Scored by the lab's scorer".format(*expected[-1])
    assert headline in pdf_pages(tmp_path / "pdf/sim003/1.pdf")[0]

    assert cli("report", old).stdout.splitlines()[:-1] == [f"rendered sim00{n}" for n in (1, 2, 3)]
    assert duckdb.sql(sql.format(f"'{old}/nights/**/*.parquet'")).fetchall() == expected
    page = (old / "report/nights/sim003/1.html").read_text()
    assert f'"index">{expected[-1][2]:.1f} ' in page.partition("</section>")[0] and '"waves":{"' in page


def test_its_report_is_rebuilt(old, released):
    shutil.rmtree(old / "report")
    assert cli("report", old).returncode == 0
    assert all(name in (old / "report/index.html").read_text() for name in RELEASED_NIGHTS)
    assert len(list(old.glob("report/nights/*/1.html"))) == 3 and validate(Results(old)) == []
    assert_whole(old, released)


def test_it_is_rerun_with_all_its_nights(old, cli_flow, tmp_path):
    done = cli_flow("rerun", old, "--out", tmp_path / "again", "--no-report")
    assert "3 scored, 1 failed, 1 excluded" in done.stdout and "left out" not in done.stdout
    then, now = (RunRecord.latest(Results(folder)).config() for folder in (old, tmp_path / "again"))
    # The detector was rebuilt, so it gets its own defaults. Every other setting is kept.
    has_old_detector = version_of(old) < 3
    assert now.adaptive == CONFIG.adaptive and (then.adaptive != CONFIG.adaptive) == has_old_detector
    assert now.model_dump(exclude={"adaptive"}) == then.model_dump(exclude={"adaptive"})
    remark = "default changed with the detector: adaptive.lone_event_margin=0.7"
    assert (remark in done.stdout + done.stderr) == has_old_detector


def test_what_its_user_chose_is_told_from_that_releases_defaults(released):
    """This fails once a default changes, until `store/runs.py` lists the release's own."""
    assert RunRecord.latest(Results(released)).chosen_keys == {"run.settle_s"}


def test_a_night_with_a_chosen_setting_stays_out_of_the_cohort_though_another_release_had_it(old, tmp_path):
    """The chosen weight is the default of the first release, and for that one the default of the second."""
    path = RunRecord.latest(Results(old)).folder / "config.yaml"
    settings = yaml.safe_load(path.read_text())
    settings["adaptive"]["desaturation_weight"] = 0.6 if version_of(old) == 1 else 0.8
    path.write_text(yaml.safe_dump(settings))
    for record in old.glob("provenance/nights/*/1.json"):
        record.write_text(json.dumps(json.loads(record.read_text()) | {"settings_hash": "of that weight"}))
    done = cli("score", small_night(tmp_path / "new.edf"), "--out", old)
    assert pd.read_parquet(old / "cohort/members.parquet").query("included").subject_id.tolist() == ["new"]
    assert "for a change of adaptive.desaturation_weight\n" in done.stderr


def test_a_lab_that_keeps_its_odi_keeps_its_nights_in_the_cohort(old, tmp_path):
    baseline = RunRecord.latest(Results(old)).odi_baseline()
    cli("score", small_night(tmp_path / "new.edf"), "--out", old, "--set", f"oximetry.baseline={baseline}")
    assert pd.read_parquet(old / "cohort/members.parquet").included.tolist() == POOLED


def test_a_night_is_added_and_the_old_ones_stay_whole_and_in_the_cohort(old, released, tmp_path):
    assert cli("score", small_night(tmp_path / "new.edf"), "--out", old).returncode == 0
    assert_whole(old, released)
    assert_every_reader_sees_every_column(old)
    members = pd.read_parquet(old / "cohort/members.parquet")
    assert members.included.tolist() == POOLED and validate(Results(old)) == []
    baselines = stored(old, "nights").set_index("subject_id").odi_baseline.dropna()
    expected = {1: "peak", 2: "mean", 3: "held"}[version_of(released)]
    assert baselines.to_dict() == dict.fromkeys(RELEASED_NIGHTS[2:], expected)


def test_its_nights_keep_their_names_and_its_notes_have_no_code(old, released):
    assert run_query(Results(old), "select count(*) > 0, count(code) from notes")[1] == [(True, 0)]
    run_here(released.parent / "in/manifest.csv", old, "detectors=adaptive")
    assert stored(old, "nights")[["subject_id", "night"]].equals(
        stored(released, "nights")[["subject_id", "night"]]
    )
    assert stored(old, "notes").code.notna().all() and validate(Results(old)) == []


@pytest.mark.parametrize("released", [3], indirect=True)  # the first with reviews
def test_its_signed_night_outlasts_a_returning_patient_a_move_and_a_prune(released, tmp_path):
    inbox, out, home = tmp_path / "in", tmp_path / "out", released.parent
    signed = review(study(inbox / "a.edf").with_name("a_review.csv"))
    environment = os.environ | {"PYTHONPATH": str(home)}
    cli_process("score", inbox / "a.edf", "--out", out, cwd=home, env=environment, check=True)
    assert version_of(out) == 3 and finals(out) == {"a/1": ("review", 10)}
    first, copy = (
        move(inbox / "a.edf", tmp_path / "a.edf"),
        (out / "provenance/reviews/a/1/0001.csv").read_bytes(),
    )
    study(inbox / "a.edf", 4, days_later=90)
    run_here(inbox, out)
    assert finals(out) == {"a/1": ("review", 10), "a/2": ("automatic", 4)}
    signed.unlink()
    moved = move(first, inbox / "2020/a.edf")
    run_here(inbox, out)
    assert finals(out) == {"a/2": ("automatic", 4), "a/2020": ("review", 10)}
    move(moved, first)
    run_here(inbox, out, prune=True)
    move(first, inbox / "b.edf")
    run_here(inbox, out)
    assert finals(out) == {"a/2": ("automatic", 4), "b/1": ("review", 10)}
    assert (out / "provenance/reviews/a/1/0001.csv").read_bytes() == copy


@pytest.fixture
def later_contracts(monkeypatch):
    """A later release's: a column in `events`, one in `nights`, and a new table."""
    added = Column("float", nullable=True, meaning="", since=FORMAT_VERSION + 1)
    for name in ("events", "nights"):
        contract = contracts()[name]
        monkeypatch.setitem(contracts(), name, replace(contract, columns=contract.columns | {"later": added}))
    monkeypatch.setitem(
        contracts(), "sighs", replace(contracts()["stages"], name="sighs", version=FORMAT_VERSION + 1)
    )


def test_columns_and_tables_that_are_added_later_reach_the_old_nights(
    old, released, later_contracts, tmp_path
):
    assert validate(Results(old)) == []
    assert run_query(Results(old), "select count(later), (select count(*) from sighs) from events")[1] == [
        (0, 0)
    ]
    run_here(small_night(tmp_path / "in" / "zz.edf").parent, old, command="score")
    assert_whole(old, released)
    assert_every_reader_sees_every_column(old)
    assert validate(Results(old)) == []


def test_an_interrupted_migration_is_resumed(old, released, later_contracts, tmp_path):
    inbox = small_night(tmp_path / "in" / "zz.edf").parent
    with stopped_after(2):
        run_here(inbox, old, command="score")
    assert run_query(Results(old), "select count(*) from nights")[1] == [(5,)]
    run_here(inbox, old, command="score")
    assert_whole(old, released)
    assert_every_reader_sees_every_column(old)


_KILL_AT_THE_THIRD_COMMIT = """
import os, signal, sys
from apneaflow.cli import main
from apneaflow.store.writing import Change
commit, budget = Change.commit, iter((1, 2))
Change.commit = lambda own: commit(own) if next(budget, 0) else os.kill(os.getpid(), signal.SIGKILL)
main()
"""


@pytest.mark.parametrize("released", [own for own in RELEASES if own < FORMAT_VERSION], indirect=True)
@pytest.mark.parametrize("command", [("query", "select 1"), ("validate",), ("export", "--format", "csv")])
def test_after_a_killed_migration_the_release_refuses_and_any_command_completes_it(old, released, command):
    killed = subprocess.run([sys.executable, "-c", _KILL_AT_THE_THIRD_COMMIT, "report", old])
    assert killed.returncode == -signal.SIGKILL
    home = released.parent
    refusal = cli_process("query", old, "select 1", cwd=home, env=os.environ | {"PYTHONPATH": str(home)})
    assert refusal.returncode == 2 and "Upgrade apneaflow" in refusal.stderr
    assert cli(command[0], old, *command[1:]).returncode == 0
    assert_whole(old, released)
    assert_every_reader_sees_every_column(old)


def test_a_table_that_was_lost_before_the_migration_is_not_made_up(old, tmp_path):
    name = "arousals" if (old / "arousals").exists() else "events"
    (old / name / "sim002/1.parquet").unlink()
    done = cli("score", small_night(tmp_path / "new.edf"), "--out", old)
    assert f"{name}/sim002/1.parquet: this file is lost" in done.stderr
