"""Nights whose files have left the inbox: corrections, new settings, and tables that are lost."""

import json
import shutil

import pandas as pd
import pytest

from apneaflow import score_cohort
from apneaflow.config.loading import dump_config, load_config
from apneaflow.store.layout import Results
from apneaflow.store.runs import RunRecord
from apneaflow.store.states import code_hash
from apneaflow.store.validation import validate
from tests.batch.signing import flags_of
from tests.support import (
    breathing,
    cli,
    edf,
    regular_apneas,
    run_here,
    small_night,
    stored,
    text_file,
    verdicts,
)

EVENTS = "onset_s,duration_s,type\n200,20,apnea\n440,20,hypopnea\n500,20,Xq\n560,20,Hypopnea (unsure)\n"


def manifest(inbox, columns="bmi", cells="255"):
    rows = "".join(f"{name},{name}.edf,{name}.csv,{cells}\n" for name in "ab")
    return text_file(inbox / "m.csv", f"subject_id,recording,scoring,{columns}\n{rows}")


@pytest.fixture
def inbox(tmp_path):
    for seed, name in enumerate("ab"):
        flow = breathing(2000, regular_apneas(2000), seed=seed)
        path = edf(tmp_path / "in" / f"{name}.edf", {"Flow": flow, "Aux 7": 0 * flow})
        text_file(path.with_suffix(".csv"), EVENTS)
    return tmp_path / "in"


@pytest.fixture
def out(inbox, tmp_path):
    """`a` is archived, and `b` is still in the inbox."""
    run_here(manifest(inbox), tmp_path / "out", report=True)
    (inbox / "a.edf").unlink()
    (inbox / "a.csv").unlink()
    return tmp_path / "out"


def members(out):
    return pd.read_parquet(out / "cohort/members.parquet").included.tolist()


@pytest.mark.parametrize("table", ["nights", "indices", "events", "notes", "breaths"])
@pytest.mark.parametrize("size", [None, 100])
def test_a_night_that_has_lost_a_table_is_left_out_until_it_is_restored(inbox, out, table, size):
    path = out / table / "a/1.parquet"
    content = path.read_bytes()
    path.write_bytes(content[:size]) if size else path.unlink()
    for force in (False, True):
        summary = run_here(inbox / "m.csv", out, report=True, force=force)
        assert members(out) == [False, True] and any(str(path) in remark for remark in summary.remarks)
    assert "lost or damaged" in (out / "report/index.html").read_text()
    path.write_bytes(content)
    run_here(inbox / "m.csv", out)
    assert members(out) == [True, True] and validate(Results(out)) == []


def test_every_command_goes_on_without_a_damaged_table_and_names_it(out):
    (path := out / "events/a/1.parquet").write_bytes(b"junk")
    formats = [("export", out, "--format", kind) for kind in ("csv", "html")]
    for command in (("query", out, "select count(*) from events"), ("report", out, "--force"), *formats):
        done = cli(*command)
        assert done.returncode == 0 and f"warning: {path}" in done.stderr
    assert set(pd.read_csv(out / "export/events.csv").subject_id) == {"b"}


def test_a_damaged_table_of_a_night_that_is_still_there_is_made_again(inbox, out):
    (out / "indices/b/1.parquet").write_bytes(b"")
    assert verdicts(run_here(inbox / "m.csv", out))["b"] == "scored" and validate(Results(out)) == []


def test_a_correction_in_the_manifest_reaches_an_archived_night(inbox, out):
    run_here(manifest(inbox, cells="25.5"), out, "cohort.group_by=bmi")
    assert stored(out, "nights").bmi_number.tolist() == [25.5, 25.5] and validate(Results(out)) == []
    assert set(pd.read_parquet(out / "cohort/severity_by_group.parquet").subgroup) == {"25.5"}


def test_a_correction_that_needs_the_files_is_named(inbox, out):
    summary = run_here(manifest(inbox, "bmi,age_years", "255,8"), out)
    (warning,) = (outcome.warning for outcome in summary.outcomes if outcome.name == "a")
    assert flags_of(out, "a/1")[0] == "change_needs_files"
    assert "age_years" in warning and warning in stored(out, "nights").message[0]
    run_here(manifest(inbox), out)
    assert "age_years" not in stored(out, "nights").message[0]


def test_a_correction_in_a_bids_folder_reaches_an_archived_night(tmp_path):
    path = small_night(tmp_path / "in/sub-01/eeg/sub-01_task-sleep_eeg.edf")
    for bmi in ("255", "25.5", None):
        table = text_file(tmp_path / "in/participants.tsv", f"participant_id\tbmi\nsub-01\t{bmi}\n")
        if bmi is None:
            table.unlink()
        run_here(tmp_path / "in", tmp_path / "out")
        shutil.rmtree(path.parents[1], ignore_errors=True)
        assert stored(tmp_path / "out", "nights").bmi.item() == (bmi or "25.5")


@pytest.mark.parametrize(
    ("setting", "stays"),
    [
        ("input.ignore=*.log", True),
        ("input.rate_hz=50", True),
        ("scoring.labels.Coughed=ignore", True),
        ("scoring.labels.Xq=ignore", True),
        ("scoring.labels.Zk=apnea", True),
        ("channels.thorax=VTH", True),
        ("channels.eeg=Fz", True),
        ("sleep.arousals=true", True),
        ("oximetry.baseline=peak", True),
        ("scoring.labels.unsure=ignore", False),
        ("scoring.labels.Xq=apnea", False),
        ("scoring.labels.hypopnea=ignore", False),
        ("scoring.stamped_at=end", False),
        ("input.decimal=.", False),
        ("channels.thorax=aux7", False),
        ("channels.thorax=Flow", False),
        ("channels.flow=[]", False),
        ("envelope.threshold=0.6", False),
        ("adult.min_event_s=12", False),
    ],
)
def test_an_archived_night_leaves_the_cohort_only_for_a_setting_that_can_affect_it(
    inbox, out, setting, stays
):
    """`b` has the same kinds of files, and is scored again, so it shows what the setting does."""
    before = stored(out, "nights").final_events_per_hour[1], len(stored(out, "events"))
    summary = run_here(inbox / "m.csv", out, setting)
    assert members(out)[0] == stays
    if stays:
        assert (stored(out, "nights").final_events_per_hour[1], len(stored(out, "events"))) == before
    else:
        assert any(".".join(setting.partition("=")[0].split(".")[:2]) in line for line in summary.remarks)


def test_a_chosen_setting_keeps_an_archived_night_out_after_our_source_has_changed(inbox, tmp_path):
    """0.8 was the default of the first release, and must not be taken for that."""
    run_here(manifest(inbox), out := tmp_path / "out", "adaptive.desaturation_weight=0.8")
    for path in inbox.glob("a.*"):
        path.unlink()
    record = out / "provenance/nights/a/1.json"
    record.write_text(record.read_text().replace(code_hash(), "another source"))
    run_here(inbox / "m.csv", out)
    assert members(out) == [False, True]
    run_here(inbox / "m.csv", out, "adaptive.desaturation_weight=0.8")
    assert members(out) == [True, True]


def test_a_default_that_a_later_release_changed_keeps_an_archived_night_in(inbox, out):
    """The record is made to say that 0.9 was the default then, which no table of ours lists."""
    path, record = RunRecord.latest(Results(out)).folder / "config.yaml", out / "provenance/nights/a/1.json"
    path.write_text(dump_config(load_config(path, ["adaptive.desaturation_weight=0.9"])))
    record.write_text(json.dumps(json.loads(record.read_text()) | {"settings_hash": "other defaults"}))
    run_here(inbox / "m.csv", out)
    assert members(out) == [True, True]
    run_here(inbox / "m.csv", out, "adaptive.desaturation_weight=0.7")
    assert members(out) == [False, True]


def test_naming_one_of_a_sensors_columns_affects_an_archived_night(tmp_path):
    columns = {"left": breathing(2000, regular_apneas(2000)), "right": breathing(2000)}
    inbox = edf(tmp_path / "in" / "a_belt.edf", columns).parent
    run_here(inbox, tmp_path / "out")
    (inbox / "a_belt.edf").unlink()
    run_here(inbox, tmp_path / "out", "channels.belt=right")
    assert members(tmp_path / "out") == [False]


def test_damage_within_a_table_leaves_its_night_out_too(inbox, out):
    content = (path := out / "indices/a/1.parquet").read_bytes()
    path.write_bytes(content[:4] + bytes(4096) + content[4100:])
    assert any(str(path) in remark for remark in run_here(inbox / "m.csv", out).remarks)
    assert members(out) == [False, True] and str(path) in cli("export", out, "--format", "csv").stderr


@pytest.mark.parametrize("content", [None, b""])
def test_a_night_whose_record_is_lost_keeps_its_tables(inbox, out, content):
    before, record = stored(out, "events"), out / "provenance/nights/a/1.json"
    record.unlink() if content is None else record.write_bytes(content)
    summary = run_here(inbox / "m.csv", out, report=True)
    assert stored(out, "events").equals(before) and any(str(record) in line for line in summary.remarks)


def test_a_manifest_column_that_is_named_like_ours_is_warned_of(cli_flow, inbox, tmp_path):
    source, out = manifest(inbox, "Sleep_Efficiency", "0.8"), tmp_path / "out"
    with pytest.warns(UserWarning, match="stored as 'manifest_Sleep_Efficiency'"):
        score_cohort(source, out, report=False)
    assert stored(out, "nights").manifest_Sleep_Efficiency.tolist() == ["0.8"] * 2
    assert "manifest_Sleep_Efficiency" in cli_flow("run", source, "--out", out, "--no-report").stderr
    assert "manifest_Sleep_Efficiency" in cli("run", source, "--dry-run").stdout
    assert "manifest_sleep_efficiency" in cli("query", out, "select sleep_efficiency from nights").stderr
    assert cli("query", out, "select manifest_sleep_efficiency from nights").stderr == ""
