"""Signature: whatever a lab does, every signed review is still stored, and signs only its own recording.

Study number n has n apneas, which tells its night apart whatever that is called. Each review has its own
reviewer.
"""

import shutil
import tempfile
from datetime import timedelta
from pathlib import Path

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

from apneaflow.io.review import recording_id
from apneaflow.store.layout import Results
from apneaflow.store.validation import validate
from tests.batch.signing import move, reviewers
from tests.support import START, breathing, edf, pick, run_here, stored, text_file

PLACES = st.sampled_from(["a.edf", "b.edf", "2026/a.edf"])
CHOICE = st.integers(0, 11)
MOST_STUDIES = 9


class ALab(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.home = Path(tempfile.mkdtemp())
        self.inbox, self.out = self.home / "in", self.home / "out"
        self.places = {}  # of each study, in the inbox or in the archive
        self.unread = {}  # by path: the study and reviewer of a review that no run has seen
        self.reviews = 0
        # What must remain:
        self.nights, self.signed_by, self.kept = set(), {}, set()

    def teardown(self):
        shutil.rmtree(self.home)

    def in_inbox(self):
        return [number for number, path in self.places.items() if path.is_relative_to(self.inbox)]

    def put(self, number, path):
        """Whatever lies there is archived first. A review that was read stays behind, as in a real inbox."""
        for other in (other for other in self.in_inbox() if self.places[other] == path and other != number):
            self.put(other, self.home / f"archive/{other}.edf")
        for review_path in [own for own, (study, _) in self.unread.items() if study == number]:
            review_path.unlink()
            del self.unread[review_path]
        self.places[number] = move(self.places[number], path)

    @initialize()
    def start(self):
        self.record("a.edf", is_signed=True)

    @precondition(lambda self: len(self.places) < MOST_STUDIES)
    @rule(place=PLACES, is_signed=st.booleans())
    def record(self, place, is_signed):
        number = len(self.places) + 1
        flow = breathing(800, [(100 + 70 * n, 20, 0.02) for n in range(number)], seed=number)
        self.places[number] = edf(self.home / "new.edf", {"Flow": flow}, START + timedelta(days=number))
        self.put(number, self.inbox / place)
        if is_signed:
            self.sign(self.in_inbox().index(number), on_the_page=False)
            self.run(force=False, prune=False)

    @rule(choice=CHOICE, place=PLACES)
    def move_rename_or_bring_back(self, choice, place):
        self.put(choice % len(self.places) + 1, self.inbox / place)

    @rule(choice=CHOICE)
    def archive(self, choice):
        number = choice % len(self.places) + 1
        self.put(number, self.home / f"archive/{number}.edf")

    @precondition(in_inbox)
    @rule(choice=CHOICE, on_the_page=st.booleans())
    def sign(self, choice, on_the_page):
        number = self.in_inbox()[choice % len(self.in_inbox())]
        self.reviews += 1
        recording, reviewer = self.places[number], f"R{self.reviews}"
        signed_at = f"{START + timedelta(days=MOST_STUDIES + 1, hours=self.reviews):%d.%m.%Y %H:%M}"
        text = "onset_s,duration_s,type,reviewer,signed_at,recording_id\n"
        text += f"100,20,apnea,{reviewer},{signed_at},{recording_id(recording) if on_the_page else ''}\n"
        path = text_file(recording.with_name(f"{recording.stem}_review-{self.reviews}.csv"), text)
        self.unread[path] = number, reviewer

    @rule()
    def remove_the_reviews_that_were_read(self):
        for path in set(self.inbox.rglob("*.csv")) - self.unread.keys():
            path.unlink()

    @rule(force=st.booleans(), prune=st.booleans())
    def run(self, force, prune):
        summary = run_here(self.inbox, self.out, "detectors=adaptive", force=force, prune=prune)
        self.nights = set(self.in_inbox()) | (set() if prune else self.nights)
        self.signed_by |= dict(self.unread.values())
        self.kept |= {reviewer for _, reviewer in self.unread.values()}
        self.unread.clear()

        assert not summary.with_verdict("failed") and validate(Results(self.out)) == []
        assert set(reviewers(self.out)) == self.kept
        found = []
        if list(self.out.glob("nights/*/*")):
            nights = stored(self.out, "nights").merge(
                pick(stored(self.out, "indices")), on=["subject_id", "night"]
            )
            found = sorted(zip(nights.event_count, nights.signed_by.fillna(""), strict=True))
        assert found == [(number, self.signed_by.get(number, "")) for number in sorted(self.nights)]

    @rule()
    def run_as_each_night(self):
        self.run(force=False, prune=False)


TestSignature = ALab.TestCase
TestSignature.settings = settings(max_examples=15, stateful_step_count=25)
