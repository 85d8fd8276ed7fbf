"""A night's results in words: the index, whose it is, and what it rests on. For its page and its PDF."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import pyarrow as pa
import pyarrow.compute as pc

from apneaflow.config.names import HOME, LEAST_SLEEP_SHARE, ON_THERAPY, RANGE_SHARE, rule_name
from apneaflow.config.schema import Config
from apneaflow.model.night_time import HOUR_S
from apneaflow.model.types import Row
from apneaflow.report.night_sections import Section, result_sections, rule_names
from apneaflow.report.rule_facts import Fact, rule_facts
from apneaflow.report.wording import (
    basis,
    channel_name,
    class_difference,
    clock_time,
    counted,
    final_kind,
    graded_index,
    has_wake_taken_out,
    number,
    reference_name,
    sentence_case,
    therapy_words,
    whose,
    words,
)
from apneaflow.store.final_result import final_events, final_figures, is_of_earlier_release

_SHORTEST_LOSS_S = 30  # less would be shown as 0 min
_MARKS = {
    "review_marked_awake_s": "marked as awake",
    "review_estimated_wake_s": "of estimated wake",
    "review_marked_unusable_s": "marked as unusable",
}


@dataclass(frozen=True)
class ResultSummary:
    """Its index and all its sections are of the same events."""

    row: Row  # of `indices`, or with its columns
    title: str  # AHI or REI, and whether on therapy
    whose: str
    cautions: list[str]
    facts: list[Fact]
    sections: list[Section]

    @property
    def name(self) -> str:
        return _name(self.row)

    @property
    def index(self) -> str:
        return number(self.row["events_per_hour"])

    @property
    def grade(self) -> str:
        if self.row["events_per_hour"] is None:
            return "no index"
        return (self.row["severity"] or "no class") + (", borderline" if self.row["is_borderline"] else "")


class NightSummary:
    def __init__(self, tables: Mapping[str, pa.Table], config: Config) -> None:
        self.tables, self.indices, self.config = tables, tables["indices"].to_pylist(), config
        (self.night,), self.primary = tables["nights"].to_pylist(), self.indices[0]
        self.channels = tables["channels"].to_pylist()
        sources = tables["arousals"]["source"].unique().to_pylist()
        self.severity_cuts = config.rules_for(self.night["population"]).severity_cuts or ()
        self.has_arousals = any(map(config.linking.allows_arousals, sources))

    @cached_property
    def final(self) -> ResultSummary:
        night, events = self.night, final_events(self.tables)
        if night["final_source"] == "automatic":
            return self._summary(self.primary, events, whose(night), list(self._detector_facts(self.primary)))
        named = final_kind(night, self.primary)
        kind = {name: named[name] for name in ("index_name", "denominator", "detector", "staging")}
        row = {**dict.fromkeys(self.primary), **kind, **final_figures(night), "person": night["final_source"]}
        if is_of_earlier_release(night):  # it stored a person's rule elsewhere
            rule = night["signed_hypopnea_rule"] if night["signed_by"] else self.config.scoring.reference_rule
            row["hypopnea_rule"] = None if rule == "all" else rule
        summary = self._summary(row, events, whose(night), list(self._persons_facts(row, events)))
        if difference := class_difference(night, self.primary):
            summary.cautions.insert(0, f"The classes differ: {difference}.")
        return summary

    def detected(self, row: Row) -> ResultSummary:
        events = self.tables["events"]
        is_chosen = pc.and_(*(pc.equal(events[name], row[name]) for name in ("detector", "channel")))
        about = f"This is not the final result, but the automatic one of {_name(row)}"
        if row["channel"] == HOME:
            about = (
                "This is not the final result, but what the home sensors give without the PSG. "
                "A home test's own signals are not drawn on this page"
            )
        return self._summary(row, events.filter(is_chosen), about, list(self._detector_facts(row)))

    def _summary(self, row: Row, events: pa.Table, about: str, own_facts: list[Fact]) -> ResultSummary:
        if row["uses_arousals"] is None:  # an earlier release did not store it
            row = {**row, "uses_arousals": self.has_arousals}
        facts = [("Why no index", row["reason"])] if row["reason"] else []
        facts += [
            *own_facts,
            *rule_facts(row, self.night, self.channels, self.config),
            *self._night_facts(row),
        ]
        sections = result_sections(self.night, row, events)
        title = " ".join(filter(None, (sentence_case(row["index_name"]), therapy_words(self.night, row))))
        cautions = [
            *_sleep_cautions(row, self.night, self.primary),
            *self._cut_cautions(row),
            *self._rule_cautions(row),
        ]
        return ResultSummary(row, title, about, cautions, facts, sections)

    def _cut_cautions(self, row: Row) -> Iterator[str]:
        """Rounded, an index may look like the first of the next class."""
        index = row["events_per_hour"]
        for cut in self.severity_cuts if index is not None else ():
            if round(index, 9) < cut == round(index, 1):
                yield f"Before rounding, the index is just under {cut:g}."

    def _rule_cautions(self, row: Row) -> Iterator[str]:
        if _is_scaled(row):  # the rules' rates are not
            return
        rules_by_class = defaultdict(list)
        for name, rule in rule_names(row["uses_arousals"]).items():
            if row["severity"] and row[f"{name}_severity"] not in (row["severity"], None):
                rules_by_class[row[f"{name}_severity"]].append(f"by the {rule}")
        if others := [f"{severity} {' and '.join(rules)}" for severity, rules in rules_by_class.items()]:
            yield f"The class depends on the hypopnea rule: it would be {' and '.join(others)}."

    def _scorers_index(self) -> Iterator[Fact]:
        if (index := self.night["reference_events_per_hour"]) is not None:
            owner = reference_name(self.night).capitalize()
            yield f"{owner}'s index", graded_index(index, self.night["reference_severity"])

    def _persons_facts(self, row: Row, events: pa.Table) -> Iterator[Fact]:
        is_review = self.night["final_source"] == "review"
        if self.night["signed_comment"]:
            yield "Comment", self.night["signed_comment"]
        if not self.primary["calibrated_on"]:
            yield "Automatic index", _index_by_rule(self.primary)
        if is_review:
            yield from self._scorers_index()
        has_scorers_time = not is_review or self.night["review_began_as"] == "scorer"
        text = _counted(len(events), row, with_signals=not has_scorers_time)
        if is_review and (unseen := events["is_seen"].to_pylist().count(False)):
            text += f"; the reviewer did not look at {unseen} of them"
        if has_scorers_time and (in_wake := events["stage"].to_pylist().count("wake")):
            text += f"; {in_wake} of them lie in epochs of wake"
        if others := len(self.tables["review_events"]) - len(events) if is_review else 0:
            text += f"; {others} more lie in time that is not counted"
        yield "Counted", text
        if marked := [f"{s / HOUR_S:.2f} h {why}" for name, why in _MARKS.items() if (s := self.night[name])]:
            yield (
                "Taken out",
                f"{', '.join(marked)}. The tables of sleep and oximetry do not follow the review's marks",
            )
        if self.primary["calibrated_on"]:
            yield "Automatic estimate", _index_by_rule(self.primary)
            yield from _calibration_facts(self.primary)

    def _range_origin(self, row: Row) -> str:
        if row["has_measured_range"]:
            return f"which holds the scorer's index on about {RANGE_SHARE:.0%} of nights like the lab's"
        origin = "with stricter and looser thresholds"
        if row["calibrated_on"]:
            origin = "which is the uncalibrated range, widened to hold this estimate"
        elif row["index_name"] == "REI" and not is_of_earlier_release(self.night):
            origin += f", and with {LEAST_SLEEP_SHARE:.0%} to 100% of the time asleep"
        return f"{origin}; not a confidence interval"

    def _detector_facts(self, row: Row) -> Iterator[Fact]:
        if row["events_per_hour_low"] is not None:
            ends = f"{number(row['events_per_hour_low'])} to {number(row['events_per_hour_high'])}"
            yield "Range", f"{ends}, {self._range_origin(row)}"
        own_rate = (
            "" if row["counted_per_hour"] is None else f", or {number(row['counted_per_hour'])} an hour"
        )
        yield "Counted", _counted(row["event_count"], row, with_signals=True) + own_rate
        if row["calibrated_on"]:
            yield from _calibration_facts(row)
        if row["channel"] != ON_THERAPY:
            yield from self._scorers_index()

    def _night_facts(self, row: Row) -> Iterator[Fact]:
        night = self.night
        is_estimate_unused = night["staging"] == "estimated" and row["staging"] != "estimated"
        is_estimate_unused &= not (row.get("person") and has_wake_taken_out(night))
        unused = "; this index does not use the estimated sleep" if is_estimate_unused else ""
        yield "Sleep", sentence_case(basis(night, row)) + unused
        if row["channel"] == HOME:  # the other facts are the PSG's
            return
        if not is_of_earlier_release(night):
            yield "Lights", self._lights()
        if night["population"] == "child":
            yield "Class", "By a child's cuts, without central apneas"
        if row["channel"] == ON_THERAPY:
            return
        found = "As found automatically. " if night["review_marked_unusable_s"] else ""
        yield "Signal quality", found + self._signal_quality()
        yield "Pulse", self._pulse()
        for treated in (other for other in self.indices if other["channel"] == ON_THERAPY):
            index = _index_by_rule(treated)
            yield "On therapy", f"{index}, from minute {night['therapy_from_s'] / 60:.0f}; automatic"

    def _lights(self) -> str:
        origin, told = "" if self.night["start_time"] else " from the start", []
        for edge in ("off", "on"):
            time_s = self.night[f"lights_{edge}_s"]
            when = "not given" if time_s is None else f"{clock_time(self.night, time_s)}{origin}"
            told.append(f"{edge}: {when}")
        return "; ".join(told).capitalize()

    def unusable_s(self, channel: Row) -> float:
        """An older release stored only the valid time."""
        stored_s = channel["unusable_s"]
        return float(self.night["duration_s"] - channel["valid_s"] if stored_s is None else stored_s)

    def _signal_quality(self) -> str:
        losses = []
        for channel in (channel for channel in self.channels if self.unusable_s(channel) > _SHORTEST_LOSS_S):
            loss = f"{channel_name(channel['channel'])} {self.unusable_s(channel) / 60:.0f} min"
            asleep_s = channel["unusable_asleep_s"]
            losses.append(loss if asleep_s is None else f"{loss} ({asleep_s / 60:.0f} min of it in sleep)")
        faults = f"Unusable: {', '.join(losses)}" if losses else "No breathing sensor or oximeter had a fault"
        if any(channel["channel"] == "spo2" for channel in self.channels):
            return faults
        return f"{faults if losses else 'No breathing sensor had a fault'}. There was no oximeter"

    def _pulse(self) -> str:
        mean, lowest, highest = (self.night[f"pulse_{name}_bpm"] for name in ("mean", "lowest", "highest"))
        if mean is not None:
            return f"Mean {mean:.0f} a minute, lowest {lowest:.0f}, highest {highest:.0f}"
        for channel in self.channels:
            if channel["heart_rate_bpm"] is not None:
                return (
                    f"{channel['heart_rate_bpm']:.0f} a minute, from the {channel_name(channel['channel'])}"
                )
        return "Not available"


def _is_scaled(row: Row) -> bool:
    return row["counted_per_hour"] not in (None, row["events_per_hour"])


def _calibration_facts(row: Row) -> Iterator[Fact]:
    yield "Calibrated on", row["calibrated_on"]
    yield "Uncalibrated", f"REI {number(row['uncalibrated_per_hour'])}, with the events in estimated wake"


def _sleep_cautions(row: Row, night: Row, primary: Row) -> Iterator[str]:
    is_wake_out = row.get("person") and has_wake_taken_out(night)
    if is_wake_out and row["index_name"] == "REI":
        yield "Sleep was not measured: this REI leaves out the time that the review takes for wake."
    if row.get("person") and primary["counted_per_hour"] is not None:
        low, high = number(primary["events_per_hour_low"]), number(primary["events_per_hour_high"])
        awake = "" if is_wake_out else "time awake, and "
        yield (
            f"This REI is not scaled by the calibration: it counts {awake}only the events that the sensors "
            f"show. The automatic estimate's range is {low} to {high}."
        )
        return
    if row["counted_per_hour"] is not None:
        scale = " It is scaled to the lab's scorer, but the rates in the tables below are not."
        yield "This is an estimate: sleep was not measured." + (scale if _is_scaled(row) else "")
    if row["index_name"] == "REI" and not is_wake_out and (index := row["events_per_hour"]) is not None:
        low, high = row["events_per_hour_low"], row["events_per_hour_high"]
        if high is None:  # a person's result has no range
            low, high = index, index / LEAST_SLEEP_SHARE
        elif is_of_earlier_release(night):  # its range took all the time for sleep
            high /= LEAST_SLEEP_SHARE
        yield (
            f"Sleep was not measured, so the AHI could be {number(low)} to {number(high)}; "
            "it is higher if the sensors miss events, and lower if uneven breathing in wake was counted."
        )


def _index_by_rule(row: Row) -> str:
    rule = rule_name(row["hypopnea_rule"], row["uses_arousals"])
    return graded_index(row["events_per_hour"], row["severity"]) + (f" ({rule})" if rule else "")


def _name(row: Row) -> str:
    return str(row.get("person") or f"{row['detector']} on {words(row['channel']).removeprefix('on ')}")


def _counted(count: int, row: Row, with_signals: bool) -> str:
    events = counted(count, "event")
    if row["hours"] is None:
        return events
    time = f"{number(row['hours'], 2)} h of {row['denominator']}"
    return f"{events} in {time}{' with usable signals' if with_signals else ''}"
