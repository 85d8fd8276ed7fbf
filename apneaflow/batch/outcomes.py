"""What became of each night in a run."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa

from apneaflow.model.types import Row

VERDICTS = ("scored", "unchanged", "failed", "excluded", "waiting", "archived", "removed")
_MOST_NAMED = 5


def partial_removal(name: str, lost: Sequence[Path]) -> str:
    """The remark on a night that `--prune` scores without some of its files."""
    what = f"its results from {', '.join(path.name for path in lost)} are deleted by --prune"
    return f"removed  {name}: {what}. It is scored without them, and a review may need a new signature"


def _listed(names: Sequence[str]) -> str:
    more = len(names[_MOST_NAMED:])
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more else "")


@dataclass(frozen=True, slots=True)
class Outcome:
    """What a run did with one night."""

    name: str
    verdict: str  # one of VERDICTS
    text: str = ""
    warning: str | None = None  # for callers of a flow: the night's flags, or why its earlier result was kept
    trace: str | None = None  # the traceback of an unexpected error

    def __str__(self) -> str:
        return f"{self.verdict:9}{self.name}: {self.text}"

    @property
    def progress(self) -> str:
        """The line that is shown as the night ends. The cause of a failure or a wait is told at the end."""
        return f"{self.verdict:9}{self.name}" if self.verdict in ("failed", "waiting") else str(self)


@dataclass(frozen=True)
class RunSummary:
    """What a finished run returns. The results themselves are in `out`."""

    out: Path
    outcomes: list[Outcome]
    remarks: list[str]  # lines about unused files, duplicates and deleted results
    night_tables: dict[str, pa.Table]  # the few summary rows of each night that the summary shows
    cohort_tables: dict[str, pa.Table]
    has_report: bool
    flags: Sequence[Row] = ()  # rows of `notes` that this run found, each with its night's `name`

    @property
    def config_lines(self) -> list[str]:
        """The lines of YAML that would settle the flags."""
        return list(dict.fromkeys(row["config"] for row in self.flags if row["config"]))

    def with_verdict(self, verdict: str) -> list[Outcome]:
        return [outcome for outcome in self.outcomes if outcome.verdict == verdict]

    def night_warnings(self) -> list[str]:
        """Each flag once, with the nights that have it."""
        names = defaultdict(list)
        for row in self.flags:
            names[row["message"]].append(row["name"])
        return [f"{_listed(sorted(nights))}: {message}" for message, nights in names.items()]

    def unfinished(self) -> list[str]:
        """A line for each night that waits or has failed."""
        return [str(outcome) for verdict in ("waiting", "failed") for outcome in self.with_verdict(verdict)]

    def warnings(self) -> list[str]:
        """All warnings, on the folder and on nights, for the log of a run that nobody watches."""
        remarks = [line.removeprefix("warning: ") for line in self.remarks if line.startswith("warning: ")]
        return remarks + self.night_warnings()

    def counts(self) -> dict[str, int]:
        return {verdict: len(self.with_verdict(verdict)) for verdict in VERDICTS}

    def tally(self) -> str:
        """The counts in words, such as "3 scored, 1 failed"."""
        return ", ".join(f"{n} {verdict}" for verdict, n in self.counts().items() if n) or "no nights"
