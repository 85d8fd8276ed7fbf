"""A night that fails, or has lost one of its files, keeps its last good results."""

import shutil
import tempfile
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

from apneaflow.store.layout import Results
from apneaflow.store.validation import validate
from tests.batch.signing import flags_of
from tests.support import (
    breathing,
    cli,
    edf,
    pick,
    run_here,
    small_night,
    stored,
    text_file,
    verdicts,
)

EVENTS = "onset_s,duration_s,type\n200,20,apnea\n320,20,apnea\n440,20,apnea\n"


@pytest.fixture
def inbox(tmp_path):
    text_file(small_night(tmp_path / "in" / "a.edf").with_name("a_events.txt"), EVENTS)
    return tmp_path / "in"


def results_of(out):
    return {
        path: path.read_bytes()
        for name in ("events", "reference_events")
        for path in (out / name).rglob("*.parquet")
    }


def test_a_mattress_that_arrives_after_its_psg_has_left_replaces_nothing(inbox, out):
    before = results_of(out)
    shutil.rmtree(inbox)
    small_night(inbox / "a_mattress.edf", seed=1)
    (outcome,) = run_here(inbox, out, report=True).outcomes
    said = (outcome.warning, stored(out, "nights").message[0], (out / "report/index.html").read_text())
    assert results_of(out) == before and all("a.edf, a_events.txt" in text for text in said)
    assert flags_of(out, "a/1") == ["file_lost"]
    assert "a.edf" in run_here(inbox, out, prune=True).remarks[0]
    assert stored(out, "channels").channel.tolist() == ["mattress"]


@pytest.mark.parametrize(
    ("name", "size", "code"),
    [("a.edf", 0, "fails_now"), ("a.edf", 50_000, "file_lost"), ("a_events.txt", 0, "file_lost")],
)
def test_a_file_that_is_emptied_or_cut_and_then_removed_costs_no_result(inbox, out, name, size, code):
    before, content = results_of(out), (inbox / name).read_bytes()
    (inbox / name).write_bytes(content[:size])
    run_here(inbox, out)
    assert results_of(out) == before and flags_of(out, "a/1") == [code]
    (inbox / name).unlink()
    run_here(inbox, out)
    assert results_of(out) == before and validate(Results(out)) == []
    (inbox / name).write_bytes(content)
    assert verdicts(run_here(inbox, out)) == {"a": "unchanged"}
    assert stored(out, "nights")[["kept_reason", "message"]].isna().all(axis=None)


def test_score_keeps_a_night_that_now_fails_and_says_so(inbox, out):
    before = results_of(out)
    (inbox / "a.edf").write_bytes(b"")
    done = cli("score", inbox / "a.edf", "--out", out)
    assert done.returncode == 1 and "earlier results are kept" in done.stderr and results_of(out) == before


def test_prune_spares_another_folders_nights_and_lists_what_it_deletes(cli_flow, inbox, out, tmp_path):
    other = small_night(tmp_path / "other" / "b.edf", seed=1).parent
    run_here(other, out, prune=True)
    assert stored(out, "nights").subject_id.tolist() == ["a", "b"]
    shutil.rmtree(inbox)
    done = cli_flow("run", other, "--out", out, "--prune", "--no-report", "--set", "run.settle_s=0")
    assert "removed  a:" in done.stdout and stored(out, "nights").subject_id.tolist() == ["b"]


def test_another_patient_with_an_archived_nights_name_replaces_nothing(inbox, out, tmp_path):
    before = results_of(out)
    shutil.rmtree(inbox)
    other = edf(tmp_path / "other" / "a.edf", {"Flow": breathing(2000)}).parent
    text_file(other / "a_events.txt", "onset_s,duration_s,type\n")
    assert verdicts(run_here(other, out)) == {"a": "archived"} and results_of(out) == before


def test_an_archived_night_that_is_excluded_keeps_its_rows_but_leaves_the_cohort(inbox, out):
    before = results_of(out)
    (inbox / "a.edf").unlink()
    run_here(
        text_file(inbox / "m.csv", "subject_id,recording,scoring,exclude\na,a.edf,a_events.txt,CPAP\n"), out
    )
    assert results_of(out) == before and pd.read_parquet(out / "cohort/severity.parquet").empty


def test_one_recording_under_two_subjects_is_flagged(inbox, out):
    shutil.copyfile(inbox / "a.edf", inbox / "b.edf")
    small_night(inbox / "c.edf", seed=1)
    assert len(run_here(inbox, out).warnings()) == 1
    assert ["identical_recording" in flags_of(out, f"{name}/1") for name in "abc"] == [True, True, False]


def test_a_hidden_macos_file_breaks_nothing(out):
    for path in (out / "events/a/._1.parquet", out / "provenance/nights/a/._1.json"):
        path.write_bytes(b"\x00\x05\x16\x07")
    assert cli("query", out, "select count(*) from events").returncode == 0 and validate(Results(out)) == []


class AnInboxThatChanges(RuleBasedStateMachine):
    """Whatever happens to the files, a night never loses a channel, its scored events or its stages."""

    FILES = st.sampled_from(
        [f"{s}{end}" for s in "ab" for end in (".edf", "_belt.edf", "_events.txt", "_stages.csv")]
    )

    def __init__(self):
        super().__init__()
        self.home = Path(tempfile.mkdtemp())
        self.inbox, self.out, self.versions, self.had = self.home / "in", self.home / "out", 0, set()
        self.inbox.mkdir()

    def teardown(self):
        shutil.rmtree(self.home)

    def write(self, name):
        self.versions += 1
        if name.endswith(".edf"):
            edf(self.inbox / name, {"Flow": breathing(120, seed=self.versions)})
        else:
            label = "apnea" if "events" in name else "N2"
            text_file(self.inbox / name, f"onset_s,duration_s,type\n{self.versions % 9},100,{label}\n")

    @initialize(names=st.sets(FILES, min_size=4))
    def start(self, names):
        for name in sorted(names):
            self.write(name)
        self.run()

    @rule(
        changes=st.lists(
            st.tuples(st.sampled_from(["write", "empty", "remove", "archive"]), FILES), min_size=1, max_size=3
        )
    )
    def change_files(self, changes):
        for action, name in changes:
            if action == "write":
                self.write(name)
            elif action == "empty":
                (self.inbox / name).write_bytes(b"")
            elif action == "remove":
                (self.inbox / name).unlink(missing_ok=True)
            elif (self.inbox / name).exists():
                (self.inbox / name).replace(self.home / name)
        self.run()

    @rule(force=st.booleans())
    def move_the_inbox(self, force):
        self.inbox = self.inbox.rename(self.inbox.with_name(f"{self.inbox.name}x"))
        self.run(force=force)

    def run(self, **options):
        run_here(self.inbox, self.out, "detectors=envelope", **options)
        has = set()
        for table, column in (("channels", "channel"), ("reference_events", "type"), ("stages", "night")):
            if list(self.out.glob(f"{table}/*/*.parquet")):
                rows = stored(self.out, table)
                has |= {(table, *pair) for pair in zip(rows.subject_id, rows[column], strict=True)}
        assert self.had <= has
        self.had = has


TestAnInboxThatChanges = AnInboxThatChanges.TestCase
TestAnInboxThatChanges.settings = settings(max_examples=12, stateful_step_count=6)


def test_score_says_why_it_keeps_a_night_whose_scoring_has_gone(inbox, out):
    before = results_of(out)
    (inbox / "a_events.txt").unlink()
    done = cli("score", inbox / "a.edf", "--out", out)
    assert done.returncode == 1 and results_of(out) == before
    assert (
        "a_events.txt: its stored results came from this file" in done.stderr and "--subject" in done.stderr
    )


def test_score_names_the_recording_that_it_replaces_and_takes_another_name(inbox, out, tmp_path):
    assert "replaced" not in cli("score", inbox / "a.edf", "--out", out).stderr
    other = edf(tmp_path / "other" / "a.edf", {"Flow": breathing(2000)})
    assert "replaced" not in cli("score", other, "--out", out, "--subject", "007", check=True).stderr
    assert pick(stored(out, "indices")).set_index("subject_id").event_count.to_dict() == {"007": 0, "a": 15}
    assert f"from {inbox / 'a.edf'}, were replaced" in cli("score", other, "--out", out, check=True).stderr
    assert cli("score", other, "--out", out, "--subject", " ").returncode == 2
