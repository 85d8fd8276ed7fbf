"""The words, number formats and colours that pages and exports share."""

import re

from apneaflow.config.names import HOME, MACHINE_SCORERS, ON_THERAPY, REI_NAMES, REVIEW_MARKS
from apneaflow.evaluation.final_source import differs_from_signed
from apneaflow.io.clock import parse_clock
from apneaflow.model.types import Row

DISCLAIMER = "apneaflow is research software, not a medical device."
# Each pair differs for readers with any of the three kinds of colour blindness too.
TYPE_COLOURS = {
    "obstructive_apnea": "#D55E00",
    "central_apnea": "#332288",
    "mixed_apnea": "#882255",
    "apnea": "#000000",
    "hypopnea": "#56B4E9",
}
# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000", "#F0E442", "#999999")
DETECTORS = {
    "adaptive": "apneaflow's own detector. Its combined result uses all sensors and the lab's hypopnea rule. "
    "On one channel, it uses that sensor, the graded rule and the night's sleep stages. Only home is "
    "what the home sensors would give without the PSG.",
    "aasm": "The AASM manual's fixed thresholds. For comparison: it may find more or fewer events.",
    "envelope": "The published mattress method: breathing under half of its baseline. For comparison.",
    "pause": "A device's published test for stillness. It finds no hypopneas, so it has no class.",
}


def number(value: float | None, digits: int = 1) -> str:
    return "\N{EN DASH}" if value is None else f"{value:z.{digits}f}"


def percent(share: float | None) -> str:
    return number(None if share is None else 100 * share)


def minutes(time_s: float | None) -> str:
    return number(None if time_s is None else time_s / 60)


def clock_time(night: Row, time_s: float) -> str:
    """Of a moment of the night."""
    clock = parse_clock(night["start_time"] or "")
    hours, whole_minutes = divmod(round((time_s + (clock.time_of_day_s if clock else 0)) / 60), 60)
    return f"{hours % 24 if clock else hours:02}:{whole_minutes:02}"


def words(name: str) -> str:
    return name.replace("_", " ")


def sentence_case(text: str) -> str:
    """`str.capitalize` would spoil an abbreviation."""
    return text[:1].upper() + text[1:]


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def size_of(row: Row) -> str:
    return f"{counted(row['n_nights'], 'night')} of {counted(row['n_subjects'], 'subject')}"


def flow_step(row: Row) -> str:
    """`row` is one of the table `flow`."""
    step = {"failed": "Failed: the night could not be scored", "without_index": "Without an index"}.get(
        row["step"]
    )
    return ": ".join(filter(None, (step or words(row["step"]).capitalize(), row["reason"])))


def channel_name(channel: str) -> str:
    return words(channel).replace("spo2", "SpO2")


def type_name(kind: str) -> str:
    return "Apnea, type unknown" if kind == "apnea" else words(kind).capitalize()


def graded_index(events_per_hour: float | None, severity: str | None) -> str:
    return (
        "no index"
        if events_per_hour is None
        else ", ".join(filter(None, (number(events_per_hour), severity)))
    )


def reference_name(night: Row) -> str:
    return "machine" if night["reference_scorer"] in MACHINE_SCORERS else "scorer"


def signature(night: Row) -> str:
    """A time that the page wrote is shortened. Another program's is shown as it is."""
    when = re.sub(r"^(\S+)T(\d\d:\d\d)\S*Z$", r"\1 \2 UTC", night["signed_at"] or "")
    return ", ".join(filter(None, (night["signed_by"], when)))


def whose(night: Row) -> str:
    if differs_from_signed(night):
        signed = number(night["signed_events_per_hour"])
        return (
            f"Needs a new signature: it has changed from the {signed} that was signed by {signature(night)}"
        )
    if night["final_source"] == "review":
        return f"Reviewed and signed by {signature(night)}"
    if night["final_source"] == "automatic":
        return "Automatic: scored by software, and not reviewed by a person"
    is_named = not re.fullmatch(r"scorer_\d+", night["reference_scorer"])
    return "Scored by the lab's scorer" + (f", {night['reference_scorer']}" if is_named else "")


def class_difference(night: Row, primary: Row) -> str | None:
    final, automatic = night["final_severity"], primary["severity"]
    if not final or not automatic or final == automatic:
        return None
    return f"{final} by the {night['final_source']}, but {automatic} by the automatic result"


def therapy_words(night: Row, index: Row) -> str | None:
    if night["therapy_from_s"] is None:
        return None
    if index["channel"] == HOME and night["therapy_from_s"]:
        return "before and on therapy"
    return (
        "on therapy" if night["therapy_from_s"] == 0 or index["channel"] == ON_THERAPY else "before therapy"
    )


def final_kind(night: Row, primary: Row) -> Row:
    """The primary row of `indices`, named as the final index is: a person's uses no calibration."""
    is_persons_rei = night["final_source"] != "automatic" and primary["staging"] == "estimated"
    return {**primary, **REI_NAMES, "staging": None} if is_persons_rei else primary


def has_time_taken_out(night: Row) -> bool:
    return any(night[f"review_{mark}_s"] for mark in REVIEW_MARKS)


def has_wake_taken_out(night: Row) -> bool:
    return bool(night["review_marked_awake_s"] or night["review_estimated_wake_s"])


def basis(night: Row, index: Row) -> str:
    """What a reader must know beside an index. Format version 1 had only scored stages."""
    stages = "no stages" if index["index_name"] == "REI" else f"{index['staging'] or 'scored'} stages"
    if index["staging"] == "estimated":
        stages = "sleep estimated without EEG"
    return ", ".join(filter(None, (stages, therapy_words(night, index))))
