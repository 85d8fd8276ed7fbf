"""Each scorer's respiratory events as a reference: their time, and the rule that confirms hypopneas."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from apneaflow.checks.drops import BreathingDrops
from apneaflow.config.names import CONFIRMING_FALL_PERCENT, EVENT_TYPES, LEAST_FALL_PERCENT, PSG_ROLES
from apneaflow.config.schema import Config
from apneaflow.config.snippets import config_line
from apneaflow.detection.desaturations import with_desaturations
from apneaflow.detection.hypopnea_rules import meets_rule, with_arousals
from apneaflow.dsp.intervals import Array, cover, runs
from apneaflow.ingest.annotations import Annotations
from apneaflow.ingest.placing import PlacedScoring
from apneaflow.ingest.scorers import Merged, Scorer
from apneaflow.io.scorings.labels import may_be_an_apnea, meaning_of
from apneaflow.io.scorings.marks import Marks
from apneaflow.model.findings import Note, finding
from apneaflow.model.night_time import NightTime, lie_within
from apneaflow.model.study import Reference
from apneaflow.model.types import Arousals, Events, Night, any_valid
from apneaflow.system.text import fold

_TYPE_WORDS = {"apnea": "apn", "hypopnea": "popn"}  # as most European languages spell them
_MUCH_NOT_COMPARED = 0.1  # a share of the hours that an unscored epoch here and there does not reach
_MANY_IN_WAKE = 0.25  # scorers mark up to a tenth of their events in epochs of wake


def _with_falls(events: Events, scorer: Scorer, night: Night, rule: str, config: Config) -> Events:
    """Give each event the fall of SpO2 that the scorer marked. A mark belongs to the last event before it.

    An event without a mark has the signal's fall, unless `rule` chooses the events by the scorer's marks.
    """
    events = with_desaturations(events, night, config)
    if not scorer.desaturations or not len(events):
        return events
    marks, measured = scorer.desaturations.marks, events.evidence["desaturation_percent"]
    owners = np.searchsorted(events.onset_s, marks.onset_s, side="right") - 1
    is_linked = (owners >= 0) & (marks.onset_s <= events.end_s[owners] + config.scoring.desaturation_within_s)
    # Files state falls between whole percents that are calibrated to 94.9 or 96.1.
    stated = np.round(marks.fall_percent, 1 if night.spo2 and not night.spo2.is_whole else 0)
    # A mark without a depth met the scorer's own criterion. Only where SpO2 is unknown is that taken for 4%.
    least = LEAST_FALL_PERCENT.get(rule, CONFIRMING_FALL_PERCENT)
    unstated = np.maximum(np.nan_to_num(measured[owners], nan=least), CONFIRMING_FALL_PERCENT)
    falls = np.full(len(events), np.nan)
    np.fmax.at(falls, owners[is_linked], np.where(np.isnan(stated), unstated, stated)[is_linked])
    unmarked = measured if rule == "all" else 0
    return events.with_evidence({"desaturation_percent": np.where(np.isnan(falls), unmarked, falls)})


def _applied_rule(rule: str, scorer: Scorer, night: Night, config: Config, notes: list[Note]) -> str | None:
    """The rule that chooses the scorer's hypopneas, or None if all count, as they do without SpO2."""
    if rule == "all":
        return None
    if not scorer.desaturations:
        if not night.time.has_spo2_for(config.quality.min_relative_hours):
            notes.append(finding("reference_rule_not_applied"))
            return None
        ignored = (label for label, meaning in config.scoring.labels.items() if meaning == "ignore")
        is_chosen = any(meaning_of(label, {}) == "desaturation" for label in ignored)
        notes.append(finding("desaturations_ignored" if is_chosen else "desaturations_not_marked"))
    return rule


def _reference(
    scorer: Scorer, merged: Merged, night: Night, arousals: Arousals | None, config: Config, notes: list[Note]
) -> Reference:
    """A scorer's `merged` events as a reference. The night's `arousals` serve if this scorer marked none."""
    marks, wanted = merged.marks, night.rule_for(config.scoring.reference_rule)
    rule, arousals = _applied_rule(wanted, scorer, night, config, notes), scorer.marked_arousals or arousals
    if rule and rule != config.scoring.reference_rule:
        notes.append(finding("rule_not_for_children"))
    if rule == "1A" and not arousals:
        notes.append(finding("reference_without_arousals"))
    events = Events(marks.onset_s, marks.duration_s, marks.meaning.astype(object))
    events = _with_falls(events, scorer, night, wanted, config)
    events = with_arousals(events, arousals, config, from_s=events.onset_s)  # a scorer may begin one early
    is_confirmed = meets_rule(rule, events) if rule else np.ones(len(events), dtype=bool)
    time = _scorers_time(events.take(is_confirmed), merged.scored_seconds, night)
    if rule and not scorer.desaturations:
        time = time.with_spo2()  # no hypopnea can be confirmed in a dropout
    is_by_epoch = any(file.is_by_epoch and len(file.marks) for file in merged.files)
    return Reference(events, time, is_confirmed, rule, arousals is not None, is_by_epoch=is_by_epoch)


def _scorers_time(counted: Events, scored_seconds: Array, night: Night) -> NightTime:
    """The scored time. Without stages, time with the sensors off counts only if it has events."""
    time = night.time.scored_in(scored_seconds)
    if time.stages is not None:
        return time
    starts, stops = runs(~any_valid(night.with_roles(*PSG_ROLES) or night.channels))
    middles_s = np.sort(counted.middle_s[time.rate(counted.moments_s).is_counted])
    is_empty = np.searchsorted(middles_s, starts) == np.searchsorted(middles_s, stops)
    return time.valid_in(~cover(starts[is_empty], stops[is_empty], night.seconds))


def _coverage_notes(scorer: str, reference: Reference, night: Night) -> Iterator[Note]:
    """Report a scoring that does not fit the hypnogram, or that covers only a part of the recording."""
    time, moments_s = reference.time, reference.events.moments_s
    is_compared, count = time.rate(moments_s).is_counted, len(reference.events)
    is_expected = lie_within(moments_s, night.time.lights_out & night.time.period)
    if left_out := np.count_nonzero(is_expected & ~is_compared):
        share = left_out / count
        yield finding("events_not_compared", scorer=scorer, count=left_out, total=count, share=share)
    if (hours := time.unmasked().hours) < (1 - _MUCH_NOT_COMPARED) * night.time.hours:
        yield finding("partly_scored", scorer=scorer, hours=hours, total_hours=night.time.hours)
    in_wake = np.count_nonzero(is_compared & ~lie_within(moments_s, time.unmasked().counted))
    if in_wake > _MANY_IN_WAKE * count:
        yield finding("events_in_wake", scorer=scorer, count=in_wake, total=count)


def _shift_s(events: Merged, drops: BreathingDrops, notes: list[Note]) -> float | None:
    """What the manifest's `scoring_shift_s` should be, if it is not. A 0 there accepts the times."""
    files = [file for file in events.files if len(file.marks)]
    if any(file.is_by_epoch or file.shift_s == 0 for file in files):
        return None
    if not (misfit := drops.misfit(events.marks)):
        return None
    names = ", ".join(dict.fromkeys(file.name for file in files))
    if misfit.shift_s is None:
        notes.append(finding("scoring_fits_nowhere", files=names))
        return None
    shift_s = misfit.shift_s + (files[0].shift_s or 0)
    direction = "later" if misfit.shift_s > 0 else "earlier"
    facts = {"files": names, "seconds": abs(misfit.shift_s), "direction": direction}
    if misfit.span_s:
        first_min, last_min = (at_s / 60 for at_s in misfit.span_s)
        notes.append(finding("scoring_partly_shifted", None, first_min=first_min, last_min=last_min, **facts))
    else:
        notes.append(finding("scoring_shifted", None, shift_s=shift_s, **facts))
    return shift_s


def _with_true_lengths(file: PlacedScoring, drops: BreathingDrops, notes: list[Note]) -> PlacedScoring:
    """Lengths from a guessed column are dropped if the breathing contradicts them. The events still count."""
    if not file.are_lengths_guessed or drops.bear_out_lengths(file.marks):
        return file
    notes.append(finding("lengths_not_borne_out", file=file.name))
    return replace(file, marks=replace(file.marks, duration_s=np.zeros(len(file.marks))))


def _unread_apnea_notes(file: PlacedScoring, on_drops: list[str]) -> Iterator[Note]:
    """Report the unknown labels that are spelt like an apnea, or whose marks lie on drops in breathing."""
    for label in file.unknown_labels:
        if label in on_drops or may_be_an_apnea(label):
            reason = "whose marks lie on drops in breathing" if label in on_drops else "which may be an apnea"
            named = [kind for kind, word in _TYPE_WORDS.items() if word in fold(label)]
            is_agreed = label in on_drops and len(named) == 1  # by its name and by the signal
            setting = config_line({"scoring": {"labels": {label: named[0]}}}) if is_agreed else None
            yield finding("label_may_be_apnea", setting, file=file.name, label=label, reason=reason)


def references(
    annotations: Annotations, night: Night, arousals: Arousals | None, config: Config, notes: list[Note]
) -> dict[str, Reference]:
    """Each scorer's reference. Doubts that the signals raise go first in `notes`, as they decide the most."""
    has_events = any(scorer.events for scorer in annotations.scorers)
    if not has_events and not any(len(file.unknown) for file in annotations.files):
        return {}
    drops, by_scorer = BreathingDrops.of(night), {}
    doubts: list[Note] = []
    for scorer in annotations.scorers:
        if scorer.name and scorer.events:
            events = Merged([_with_true_lengths(file, drops, doubts) for file in scorer.events.files])
            reference = _reference(scorer, events, night, arousals, config, notes)
            by_scorer[scorer.name] = replace(reference, shift_s=_shift_s(events, drops, doubts))
            notes += _coverage_notes(scorer.name, reference, night)
    unread: list[Note] = []
    shift_s = next((reference.shift_s for reference in by_scorer.values() if reference.shift_s), None)
    known = Marks.joined([file.marks.of(*EVENT_TYPES) for file in annotations.files])
    for file in annotations.files:
        late_s = shift_s - (file.shift_s or 0) if shift_s else 0
        unread += _unread_apnea_notes(file, drops.labels_on_drops(file.unknown, known, late_s))
        if len(file.in_doubt) > len(known) and drops.labels_on_drops(file.in_doubt, known, late_s):
            unread.append(finding("automatic_events_on_drops", file=file.name))
    notes[:0] = doubts + unread
    return {name: replace(reference, is_complete=not unread) for name, reference in by_scorer.items()}
