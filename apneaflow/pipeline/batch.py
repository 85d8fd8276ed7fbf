"""One run on a results folder: plan the nights, commit each as it arrives, then sum up the cohort.

Who does the scoring is left to the caller: a Prefect flow, or `score` in its own process.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from apneaflow.config.schema import Config
from apneaflow.errors import InputError
from apneaflow.io.manifest import NightSpec
from apneaflow.pipeline.job import Job, Staged, stage_unscored
from apneaflow.pipeline.night_rows import extra_column, with_extras
from apneaflow.pipeline.planning import being_copied, is_archived, still_valid
from apneaflow.pipeline.workers import WorkerLostError
from apneaflow.report.cohort_page import write_cohort_page
from apneaflow.store.cohort import Cohort, build_cohort
from apneaflow.store.contracts import contracts
from apneaflow.store.layout import Results, Slots
from apneaflow.store.query import read_file
from apneaflow.store.runs import Run
from apneaflow.store.states import NightState, SettingsHashes, read_states
from apneaflow.store.writing import Change, writing_to

VERDICTS = ("scored", "unchanged", "failed", "excluded", "waiting", "archived")


@dataclass(frozen=True)
class Request:
    command: str
    specs: Sequence[NightSpec]
    out: Path
    config: Config
    left_over: Sequence[str] = ()  # files of a folder that belong to no night
    force: bool = False
    prune: bool = False
    report: bool = True


@dataclass(frozen=True, slots=True)
class Outcome:
    name: str
    verdict: str  # one of VERDICTS
    text: str = ""
    warning: str | None = None
    trace: str | None = None

    def __str__(self) -> str:
        return f"{self.verdict:9}{self.name}: {self.text}"


@dataclass(eq=False)
class Batch:
    request: Request
    results: Results
    on_outcome: Callable[[Outcome], None] = lambda outcome: None
    jobs: list[Job] = field(default_factory=list)
    outcomes: list[Outcome] = field(default_factory=list)
    is_finished: bool = False

    def __post_init__(self) -> None:
        request = self.request
        self._states = {state.key: state for state in read_states(self.results)}
        self.run = Run(self.results, request.command, request.config, request.specs)
        slots = Slots({key: state.slot for key, state in self._states.items()})
        hashes = SettingsHashes(request.config)
        unlisted = dict(self._states)
        due = [spec for spec in request.specs if self._is_due(spec, unlisted.pop(spec.key, None), hashes)]
        for state in unlisted.values() if request.command != "score" else ():
            self._keep_archived(state)
        copying = [False] * len(due)
        if request.command != "score":  # which is told to read this file now
            copying = being_copied(due, request.config, is_scheduled=request.command == "schedule")
        for spec, is_copying in zip(due, copying, strict=True):
            job = Job(
                spec,
                slots.of(*spec.key),
                request.config,
                self.results,
                self.run.record.run_id,
                request.report,
            )
            if is_copying:
                self.accept(job, None)
            else:
                self.jobs.append(job)

    def _is_due(self, spec: NightSpec, state: NightState | None, hashes: SettingsHashes) -> bool:
        if state is None:
            return True
        current = None if self.request.force else still_valid(state, spec, hashes, self.results)
        if current is None:
            if is_archived(state, spec) and self.request.command != "score" and not self.request.prune:
                self._keep_archived(state)
                return False
            return True
        if current != state:
            change = Change(self.results)
            change.put(self.results.state(state.slot), current.to_json())
            change.commit()
            self._states[state.key] = current
        if state.status == "ok" and self.request.report and not self.results.page(state.slot).exists():
            return True
        verdict = "unchanged" if state.status == "ok" else state.status
        self.outcomes.append(Outcome(spec.name, verdict, "" if state.status == "ok" else state.message or ""))
        return False

    def _keep_archived(self, state: NightState) -> None:
        # A failure whose files have been taken away has been dealt with, and has no results to keep.
        is_settled = state.status == "failed" and not any(path.exists() for path in state.spec.files)
        if not self.request.prune and not is_settled:
            self.outcomes.append(Outcome(state.spec.name, "archived"))
            return
        change = Change(self.results)
        for path in self.results.night_files(state.slot):
            change.remove(path)
        change.commit()
        del self._states[state.key]

    def accept(self, job: Job, staged: Staged | None) -> None:
        """Commit a night. None means that its files are still being copied."""
        if staged is None:
            outcome = Outcome(job.spec.name, "waiting", "a file is still being copied; the next run takes it")
        else:
            staged.change.commit()
            state = self._states[staged.state.key] = staged.state
            verdict, warning = ("scored", state.message) if state.status == "ok" else (state.status, None)
            outcome = Outcome(job.spec.name, verdict, staged.headline, warning, staged.trace)
        self.outcomes.append(outcome)
        self.on_outcome(outcome)

    def accept_error(self, job: Job, error: BaseException) -> None:
        """Fail a night for a reason that is not in its files, so that the next run tries it again."""
        if isinstance(error, WorkerLostError):
            cause, remedy = error.args
        elif isinstance(error, OSError):
            cause, remedy = f"reading failed: {error.strerror or error}", "Check the storage and run again"
        else:
            cause, remedy = f"its task was lost ({type(error).__name__})", "Check the workers and run again"
        file = getattr(error, "filename", None) or next(iter(job.spec.files), job.spec.name)
        self.accept(job, stage_unscored(job, "failed", str(InputError(file, cause, remedy))))

    def with_verdict(self, verdict: str) -> list[Outcome]:
        return [outcome for outcome in self.outcomes if outcome.verdict == verdict]

    def _counts(self) -> dict[str, int]:
        return {verdict: len(self.with_verdict(verdict)) for verdict in VERDICTS}

    def tally(self) -> str:
        return ", ".join(f"{n} {verdict}" for verdict, n in self._counts().items() if n) or "no nights"

    def _align_extra_columns(self) -> None:
        """Readers take a folder's columns from one file, so older nights get a manifest's new ones."""
        states = self._states.values()
        names = sorted({name for state in states for name in state.spec.extras})
        wanted = [*contracts()["nights"].columns, *dict.fromkeys(map(extra_column, names))]
        for state in states:
            if (nights := read_file(self.results.table("nights", state.slot))).column_names != wanted:
                extras = ((name, state.spec.extras.get(name)) for name in names)
                change = Change(self.results)
                change.put_table(
                    "nights",
                    with_extras(nights.select(list(contracts()["nights"].columns)), extras),
                    state.slot,
                )
                change.commit()

    def finish(self) -> Cohort:
        states = list(self._states.values())
        self.cohort = build_cohort(self.results, states, self.request.config)
        self._align_extra_columns()
        change = Change(self.results)
        for name, table in self.cohort.tables.items():
            change.put_table(name, table)
        if self.request.report:
            waiting = [f"{outcome.name}: {outcome.text}" for outcome in self.with_verdict("waiting")]
            write_cohort_page(change, self.cohort, self.run.record, [*waiting, *self.request.left_over])
        else:
            change.remove(self.results.report / "index.html")  # it would show the cohort as it was
        change.commit()
        self.run.finish(self._counts(), states)
        self.is_finished = True
        return self.cohort


@contextmanager
def open_batch(request: Request) -> Iterator[Batch]:
    with writing_to(request.out, request.config.run.lock_wait_s) as results:
        yield Batch(request, results)
