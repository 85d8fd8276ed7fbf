"""A night's results in words, for its page and its PDF: each index, whose it is, and what it rests on."""

import re
from collections import defaultdict
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

from apneaflow.config.names import HOME, LEAST_SLEEP_SHARE, ON_THERAPY, RANGE_SHARE, rule_name
from apneaflow.config.schema import Config
from apneaflow.evaluation.final_source import differs_from_signed
from apneaflow.model.night_time import HOUR_S
from apneaflow.model.types import Row
from apneaflow.report import wording
from apneaflow.report.night_sections import result_sections, rule_names
from apneaflow.report.rule_facts import Fact, rule_facts
from apneaflow.report.wording import Tables, channel_name, graded_index, number, sentence_case
from apneaflow.store.final_result import final_events, final_figures, is_of_earlier_release

_SHORTEST_LOSS_S = 30  # A shorter loss of signal would be shown as 0 min.
_MARKS = {
    "review_marked_awake_s": "marked as awake",
    "review_estimated_wake_s": "of estimated wake",
    "review_marked_unusable_s": "marked as unusable",
}


class NightSummary:
    """Reads a scored night's small tables once, and gives the summary of each of its results."""

    def __init__(self, tables: Tables, config: Config) -> None:
        self.tables, self.config = tables, config
        (self.night,) = tables["nights"].to_pylist()
        self.indices, self.channels = tables["indices"].to_pylist(), tables["channels"].to_pylist()
        self.primary = self.indices[0]
        for channel in self.channels:
            if channel["unusable_s"] is None:  # An earlier release stored only the valid time.
                channel["unusable_s"] = self.night["duration_s"] - channel["valid_s"]

    def final(self) -> "ResultSummary":
        """Summarise the final result. A person's gets the columns of `indices`, and one more, `person`."""
        night, row = self.night, self.primary
        if night["final_source"] != "automatic":
            named = wording.final_kind(night, self.primary)
            kind = {name: named[name] for name in ("index_name", "denominator", "detector", "staging")}
            row = {**dict.fromkeys(row), **kind, **final_figures(night), "person": night["final_source"]}
            if is_of_earlier_release(night):  # It stored a person's rule elsewhere.
                scorers_rule = self.config.scoring.reference_rule
                rule = night["signed_hypopnea_rule"] if night["signed_by"] else scorers_rule
                row["hypopnea_rule"] = None if rule == "all" else rule
        return ResultSummary(self, row, final_events(self.tables), _whose(night))

    def detected(self, row: Row) -> "ResultSummary":
        """Summarise a row of `indices` that is not the final result."""
        events = self.tables["events"]
        is_chosen = pc.and_(*(pc.equal(events[name], row[name]) for name in ("detector", "channel")))
        whose = f"This is not the final result, but the automatic one of {_name(row)}"
        if row["channel"] == HOME:
            whose = (
                "This is not the final result, but what the home sensors give without the PSG. "
                "A home test's own signals are not drawn on this page"
            )
        return ResultSummary(self, row, events.filter(is_chosen), whose)


class ResultSummary:
    """The headline, cautions, facts and tables of one result, all of which describe the same events."""

    def __init__(self, parent: NightSummary, row: Row, events: pa.Table, whose: str) -> None:
        if row["uses_arousals"] is None:  # An earlier release did not store it.
            sources = parent.tables["arousals"]["source"].unique().to_pylist()
            row = {**row, "uses_arousals": any(map(parent.config.linking.allows_arousals, sources))}
        night, person = parent.night, row.get("person")
        self.parent, self.night, self.row, self.whose = parent, night, row, whose
        self.is_wake_out = person and (night["review_marked_awake_s"] or night["review_estimated_wake_s"])
        self.is_scaled = row["counted_per_hour"] not in (None, row["events_per_hour"])
        self.name, self.index = _name(row), number(row["events_per_hour"])
        therapy = wording.therapy_words(night, row)
        self.title = sentence_case(row["index_name"]) + (f" {therapy}" if therapy else "")
        self.grade = (row["severity"] or "no class") + (", borderline" if row["is_borderline"] else "")
        if row["events_per_hour"] is None:
            self.grade = "no index"
        self.cautions = [*self._sleep_cautions(), *self._class_cautions()]
        if person and (difference := wording.class_difference(night, parent.primary)):
            self.cautions.insert(0, f"The classes differ: {difference}.")
        self.facts = [("Why no index", row["reason"])] if row["reason"] else []
        self.facts += self._persons_facts(events) if person else self._detectors_facts()
        self.facts += rule_facts(row, night, parent.channels, parent.config)
        self.facts += self._night_facts()
        self.sections = result_sections(night, row, events)

    def _sleep_cautions(self) -> Iterator[str]:
        """Say what follows for the index if sleep was not measured."""
        row, primary = self.row, self.parent.primary
        if self.is_wake_out and row["index_name"] == "REI":
            yield "Sleep was not measured: this REI leaves out the time that the review takes for wake."
        if row.get("person") and primary["counted_per_hour"] is not None:
            awake = "" if self.is_wake_out else "time awake, and "
            yield (
                f"This REI is not scaled by the calibration: it counts {awake}only the events that the "
                f"sensors show. The automatic estimate's range is {wording.index_range(primary)}."
            )
            return
        if row["counted_per_hour"] is not None:
            scale = " It is scaled to the lab's scorer, but the rates in the tables below are not."
            yield "This is an estimate: sleep was not measured." + (scale if self.is_scaled else "")
        index, low, high = row["events_per_hour"], row["events_per_hour_low"], row["events_per_hour_high"]
        if row["index_name"] == "REI" and not self.is_wake_out and index is not None:
            if high is None:  # A person's result has no range.
                low, high = index, index / LEAST_SLEEP_SHARE
            elif is_of_earlier_release(self.night):  # Its range took all the time for sleep.
                high /= LEAST_SLEEP_SHARE
            yield (
                f"Sleep was not measured, so the AHI could be {number(low)} to {number(high)}; "
                "it is higher if the sensors miss events, and lower if uneven breathing in wake was counted."
            )

    def _class_cautions(self) -> Iterator[str]:
        """Say if the rounded index looks like the next class, or if another rule gives another class."""
        row, index = self.row, self.row["events_per_hour"]
        for cut in self.parent.config.rules_for(self.night["population"]).severity_cuts or ():
            if index is not None and round(index, 9) < cut == round(index, 1):
                yield f"Before rounding, the index is just under {cut:g}."
        if self.is_scaled or not row["severity"]:  # The rules' rates are never scaled.
            return
        rules_by_class = defaultdict(list)
        for name, rule in rule_names(row["uses_arousals"]).items():
            if row[f"{name}_severity"] not in (row["severity"], None):
                rules_by_class[row[f"{name}_severity"]].append(f"by the {rule}")
        if others := [f"{severity} {' and '.join(rules)}" for severity, rules in rules_by_class.items()]:
            yield f"The class depends on the hypopnea rule: it would be {' and '.join(others)}."

    def _persons_facts(self, events: pa.Table) -> Iterator[Fact]:
        night, primary, is_review = self.night, self.parent.primary, self.row["person"] == "review"
        if night["signed_comment"]:
            yield "Comment", night["signed_comment"]
        if not primary["calibrated_on"]:
            yield "Automatic index", _index_by_rule(primary)
        if is_review:
            yield from _scorers_index(night)
        has_scorers_time = not is_review or night["review_began_as"] == "scorer"
        text = _events_in_time(len(events), self.row, with_signals=not has_scorers_time)
        if is_review and (unseen := events["is_seen"].to_pylist().count(False)):
            text += f"; the reviewer did not look at {unseen} of them"
        if has_scorers_time and (in_wake := events["stage"].to_pylist().count("wake")):
            text += f"; {in_wake} of them lie in epochs of wake"
        if is_review and (uncounted := len(self.parent.tables["review_events"]) - len(events)):
            text += f"; {uncounted} more in time that is not counted"
        yield "Counted", text
        if marks := [f"{night[name] / HOUR_S:.2f} h {why}" for name, why in _MARKS.items() if night[name]]:
            hours = ", ".join(marks)
            yield "Taken out", f"{hours}. The tables of sleep and oximetry do not follow the review's marks"
        if primary["calibrated_on"]:
            yield "Automatic estimate", _index_by_rule(primary)
            yield from _calibration_facts(primary)

    def _detectors_facts(self) -> Iterator[Fact]:
        row = self.row
        if row["events_per_hour_low"] is not None:
            yield "Range", f"{wording.index_range(row)}, {_range_origin(row, self.night)}"
        text = _events_in_time(row["event_count"], row, with_signals=True)
        if row["counted_per_hour"] is not None:
            text += f", or {number(row['counted_per_hour'])} an hour"
        yield "Counted", text
        if row["calibrated_on"]:
            yield from _calibration_facts(row)
        if row["channel"] != ON_THERAPY:
            yield from _scorers_index(self.night)

    def _night_facts(self) -> Iterator[Fact]:
        night, row = self.night, self.row
        sleep = sentence_case(wording.basis(night, row))
        if night["staging"] == "estimated" and row["staging"] != "estimated" and not self.is_wake_out:
            sleep += "; this index does not use the estimated sleep"
        yield "Sleep", sleep
        if row["channel"] == HOME:  # The other facts describe the PSG.
            return
        if not is_of_earlier_release(night):
            yield "Lights", f"Off: {_lights_time(night, 'off')}; on: {_lights_time(night, 'on')}"
        if night["population"] == "child":
            yield "Class", "By a child's cuts, without central apneas"
        if row["channel"] == ON_THERAPY:
            return
        origin = "As found automatically. " if night["review_marked_unusable_s"] else ""
        yield "Signal quality", origin + _signal_quality(self.parent.channels)
        yield "Pulse", _pulse(night, self.parent.channels)
        for other in self.parent.indices:
            if other["channel"] == ON_THERAPY:
                from_min = night["therapy_from_s"] / 60
                yield "On therapy", f"{_index_by_rule(other)}, from minute {from_min:.0f}; automatic"


def _whose(night: Row) -> str:
    """Say who stands behind the final result."""
    signature = wording.signature(night)
    if differs_from_signed(night):
        signed = number(night["signed_events_per_hour"])
        return f"Needs a new signature: it has changed from the {signed} that was signed by {signature}"
    if night["final_source"] == "review":
        return f"Reviewed and signed by {signature}"
    if night["final_source"] == "automatic":
        return "Automatic: scored by software, and not reviewed by a person"
    is_named = not re.fullmatch(r"scorer_\d+", night["reference_scorer"])
    return "Scored by the lab's scorer" + (f", {night['reference_scorer']}" if is_named else "")


def _name(row: Row) -> str:
    return row.get("person") or f"{row['detector']} on {wording.words(row['channel']).removeprefix('on ')}"


def _index_by_rule(row: Row) -> str:
    rule = rule_name(row["hypopnea_rule"], row["uses_arousals"])
    return graded_index(row["events_per_hour"], row["severity"]) + (f" ({rule})" if rule else "")


def _events_in_time(count: int, row: Row, with_signals: bool) -> str:
    events = wording.counted(count, "event")
    if row["hours"] is None:
        return events
    time = f"{number(row['hours'], 2)} h of {row['denominator']}"
    return f"{events} in {time}{' with usable signals' if with_signals else ''}"


def _scorers_index(night: Row) -> Iterator[Fact]:
    if (index := night["reference_events_per_hour"]) is not None:
        owner = wording.reference_name(night).capitalize()
        yield f"{owner}'s index", graded_index(index, night["reference_severity"])


def _calibration_facts(row: Row) -> Iterator[Fact]:
    yield "Calibrated on", row["calibrated_on"]
    yield "Uncalibrated", f"REI {number(row['uncalibrated_per_hour'])}, with the events in estimated wake"


def _range_origin(row: Row, night: Row) -> str:
    if row["has_measured_range"]:
        return f"which holds the scorer's index on about {RANGE_SHARE:.0%} of nights like the lab's"
    origin = "with stricter and looser thresholds"
    if row["calibrated_on"]:
        origin = "which is the uncalibrated range, widened to hold this estimate"
    elif row["index_name"] == "REI" and not is_of_earlier_release(night):
        origin += f", and with {LEAST_SLEEP_SHARE:.0%} to 100% of the time asleep"
    return f"{origin}; not a confidence interval"


def _lights_time(night: Row, switch: str) -> str:
    if (time_s := night[f"lights_{switch}_s"]) is None:
        return "not given"
    return wording.clock_time(night, time_s) + ("" if night["start_time"] else " from the start")


def _signal_quality(channels: list[Row]) -> str:
    losses = []
    for channel in channels:
        if channel["unusable_s"] > _SHORTEST_LOSS_S:
            loss = f"{channel_name(channel['channel'])} {channel['unusable_s'] / 60:.0f} min"
            asleep_s = channel["unusable_asleep_s"]
            losses.append(loss if asleep_s is None else f"{loss} ({asleep_s / 60:.0f} min of it in sleep)")
    faults = losses and f"Unusable: {', '.join(losses)}"
    if any(channel["channel"] == "spo2" for channel in channels):
        return faults or "No breathing sensor or oximeter had a fault"
    return f"{faults or 'No breathing sensor had a fault'}. There was no oximeter"


def _pulse(night: Row, channels: list[Row]) -> str:
    mean, lowest, highest = (night[f"pulse_{name}_bpm"] for name in ("mean", "lowest", "highest"))
    if mean is not None:
        return f"Mean {mean:.0f} a minute, lowest {lowest:.0f}, highest {highest:.0f}"
    for channel in channels:
        if channel["heart_rate_bpm"] is not None:
            return f"{channel['heart_rate_bpm']:.0f} a minute, from the {channel_name(channel['channel'])}"
    return "Not available"
