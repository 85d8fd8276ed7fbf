"""The words, number formats and colours that pages and exports share."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pyarrow as pa

from apneaflow.config.names import HOME, MACHINE_SCORERS, ON_THERAPY, REI_NAMES, REVIEW_MARKS
from apneaflow.io.clock import parse_clock
from apneaflow.model.types import Row

Tables = Mapping[str, pa.Table]  # One night's tables, by name.

DASH = "\N{EN DASH}"  # It stands for a missing figure.
DISCLAIMER = "apneaflow is research software, not a medical device."
# Readers with any of the three kinds of colour blindness can tell each of these colours from the others.
TYPE_COLOURS = {
    "obstructive_apnea": "#D55E00",
    "central_apnea": "#332288",
    "mixed_apnea": "#882255",
    "apnea": "#000000",
    "hypopnea": "#56B4E9",
}
# These are Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000", "#F0E442", "#999999")
DETECTORS = {
    "adaptive": "apneaflow's own detector. Its combined result uses all sensors and the lab's hypopnea rule. "
    "On one channel, it uses that sensor, the graded rule and the night's sleep stages. Only home is "
    "what the home sensors would give without the PSG.",
    "aasm": "The AASM manual's fixed thresholds. For comparison: it may find more or fewer events.",
    "envelope": "The published mattress method: breathing under half of its baseline. For comparison.",
    "pause": "A device's published test for stillness. It finds no hypopneas, so it has no class.",
}


@dataclass(frozen=True)
class TitledTable:
    """A small table of text, for a page, a PDF or the terminal."""

    title: str
    rows: Sequence[tuple[str, ...]]
    header: tuple[str, ...] = ()


def number(value: float | None, digits: int = 1) -> str:
    return DASH if value is None else f"{value:z.{digits}f}"


def percent(share: float | None) -> str:
    return number(None if share is None else 100 * share)


def minutes(time_s: float | None) -> str:
    return number(None if time_s is None else time_s / 60)


def start_of_day_s(start_time: str | None) -> float:
    """Return the seconds from midnight to a night's `start_time`, or 0 for a night without a clock."""
    clock = parse_clock(start_time or "")
    return clock.time_of_day_s if clock else 0


def clock_time(night: Row, time_s: float) -> str:
    """Write a moment of the night as HH:MM, by the clock or else from the night's start."""
    hours, whole_minutes = divmod(round((start_of_day_s(night["start_time"]) + time_s) / 60), 60)
    return f"{hours % 24 if night['start_time'] else hours:02}:{whole_minutes:02}"


def words(name: str) -> str:
    return name.replace("_", " ")


def sentence_case(text: str) -> str:
    """Raise the first letter only, since `str.capitalize` would spoil an abbreviation."""
    return text[:1].upper() + text[1:]


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def size_of(row: Row) -> str:
    return f"{counted(row['n_nights'], 'night')} of {counted(row['n_subjects'], 'subject')}"


def flow_step(row: Row) -> str:
    """Name a row of the table `flow`, with its reason."""
    names = {"failed": "Failed: the night could not be scored", "without_index": "Without an index"}
    step = names.get(row["step"], words(row["step"]).capitalize())
    return f"{step}: {row['reason']}" if row["reason"] else step


def channel_name(channel: str) -> str:
    return words(channel).replace("spo2", "SpO2")


def graded_index(events_per_hour: float | None, severity: str | None) -> str:
    if events_per_hour is None:
        return "no index"
    return number(events_per_hour) + (f", {severity}" if severity else "")


def index_range(index: Row) -> str:
    return f"{number(index['events_per_hour_low'])} to {number(index['events_per_hour_high'])}"


def reference_name(night: Row) -> str:
    return "machine" if night["reference_scorer"] in MACHINE_SCORERS else "scorer"


def signature(night: Row) -> str:
    """Say who signed and when. A time that our page wrote is shortened; any other is shown as it is."""
    when = re.sub(r"^(\S+)T(\d\d:\d\d)\S*Z$", r"\1 \2 UTC", night["signed_at"] or "")
    return ", ".join(filter(None, (night["signed_by"], when)))


def class_difference(night: Row, primary: Row) -> str | None:
    """Describe how the final class differs from the automatic one, if it does."""
    final, automatic = night["final_severity"], primary["severity"]
    if not final or not automatic or final == automatic:
        return None
    return f"{final} by the {night['final_source']}, but {automatic} by the automatic result"


def therapy_words(night: Row, index: Row) -> str | None:
    """Say which part of a night with therapy a row of `indices` covers."""
    if night["therapy_from_s"] is None:
        return None
    if night["therapy_from_s"] == 0 or index["channel"] == ON_THERAPY:
        return "on therapy"
    return "before and on therapy" if index["channel"] == HOME else "before therapy"


def final_kind(night: Row, primary: Row) -> Row:
    """Return the primary row of `indices` under the final index's name. A person's is never calibrated."""
    is_persons_rei = night["final_source"] != "automatic" and primary["staging"] == "estimated"
    return {**primary, **REI_NAMES, "staging": None} if is_persons_rei else primary


def has_time_taken_out(night: Row) -> bool:
    return any(night[f"review_{mark}_s"] for mark in REVIEW_MARKS)


def basis(night: Row, index: Row) -> str:
    """Name the stages and the therapy behind an index. Format version 1 had only scored stages."""
    stages = "no stages" if index["index_name"] == "REI" else f"{index['staging'] or 'scored'} stages"
    if index["staging"] == "estimated":
        stages = "sleep estimated without EEG"
    return ", ".join(filter(None, (stages, therapy_words(night, index))))
