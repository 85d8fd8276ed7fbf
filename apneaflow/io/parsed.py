"""What the readers return: a recording or a scoring as its file has it, not yet on a night's time line."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from apneaflow.io.clock import ClockTime
from apneaflow.model.findings import Note, finding
from apneaflow.model.types import Signal


@dataclass(frozen=True)
class Mark:
    """One row of a scoring. `onset` is a clock time, or seconds from the scoring's start."""

    label: str
    onset: float | ClockTime
    duration_s: float | None = None
    scorer: str = ""
    fall_percent: float | None = None  # the depth of a desaturation
    epoch_start_s: float | None = None  # the start of the epoch whose number the row states
    is_automatic: bool = False  # its file says that a program or a sensor made it


@dataclass(frozen=True)
class ScoringFile:
    """A scoring or a hypnogram, with its labels and times as they are written."""

    path: Path
    format: str
    marks: list[Mark]
    start: ClockTime | None = None  # what its seconds count from; None for the recording's start
    notes: tuple[Note, ...] = ()
    counts_epochs: bool = False  # it has no times: its marks are placed by `scoring.epoch_s`
    events_by_epoch: bool = False  # it says in which epoch each event lies, but not when
    labels_epochs: bool = False  # it says of each minute or epoch only whether that has events
    is_resmeds: bool = False  # a machine scored it, and stamped each event at its end
    stated_start: ClockTime | None = None  # the start of the recording that was scored, if the file says
    stated_duration_s: float | None = None
    are_lengths_guessed: bool = False  # no heading names the column of its lengths


@dataclass(frozen=True, eq=False)
class Source:
    """A signal that has not been read yet."""

    label: str
    rate_hz: float
    read: Callable[[], Signal]
    unit: str = ""
    transducer: str = ""
    problem: str | None = None  # why it cannot be used


@dataclass(frozen=True)
class Recording:
    path: Path
    format: str
    start: ClockTime | None
    duration_s: float
    sources: tuple[Source, ...]
    gaps_s: tuple[tuple[float, float], ...] = ()  # onset and duration
    notes: tuple[Note, ...] = ()
    annotations: ScoringFile | None = None
    simulated: bool = False


def encoding_notes(path: Path, guessed: Iterable[str | None]) -> tuple[Note, ...]:
    """One note that names the code pages that were guessed for a file, or none if there were none."""
    names = " and ".join(dict.fromkeys(filter(None, guessed)))
    return (finding("encoding_guessed", file=path, encoding=names),) if names else ()


def gap_notes(path: Path, gaps_s: tuple[tuple[float, float], ...]) -> list[Note]:
    lost_s = sum(duration_s for _, duration_s in gaps_s)
    return [finding("gaps", file=path, count=len(gaps_s), seconds=lost_s)] if gaps_s else []
