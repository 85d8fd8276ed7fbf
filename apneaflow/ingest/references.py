"""Each scorer's respiratory events, the time in which they count, and the rule that confirms hypopneas."""

from dataclasses import dataclass

import numpy as np

from apneaflow.config.schema import Config
from apneaflow.dsp.intervals import Array
from apneaflow.ingest.placing import PlacedScoring
from apneaflow.io.scorings.anchoring import Marks
from apneaflow.model import Events, Night, Note, Reference
from apneaflow.names import EVENT_TYPES, STAGES

_LEAST_FALL_PERCENT = {"1A": 3, "1B": 4}
_ROUNDING_PERCENT = 0.5  # files state falls between readings that are calibrated to 94.9 or 96.1
_DOUBLE_OVERLAP = 0.5  # of the shorter event
_USUAL_FALL_S = 15


@dataclass(frozen=True)
class ScorersEvents:
    events: Events
    scored_seconds: Array


def events_by_scorer(scorings: list[PlacedScoring], notes: list[Note]) -> dict[str, ScorersEvents]:
    with_events = [placed for placed in scorings if len(placed.marks.of(*EVENT_TYPES))]
    given = [placed for placed in scorings if placed.column == "scoring"]
    chosen = [placed for placed in given if placed in with_events or placed.scorer] or with_events
    for placed in given[:1] if not chosen else ():
        # A scoring without events may be a healthy night's, unless it has unread labels or only stages.
        if placed.has_unknown_labels or len(placed.marks.of(*STAGES)):
            notes.append(Note("scoring", f"{placed.name}: no known respiratory event, so no reference", True))
        else:
            chosen = [placed]
    by_scorer: dict[str, list[Marks]] = {}
    scored_seconds: dict[str, Array] = {}
    for placed in chosen:
        events = placed.marks.of(*EVENT_TYPES)
        for named in dict.fromkeys(events.scorer.tolist() or [""]):
            own = events.take(events.scorer == named)
            if not (named or placed.scorer) and any(
                _is_copy(own, m) for ms in by_scorer.values() for m in ms
            ):
                notes.append(
                    Note("scoring", f"{placed.name}: a copy of another scoring, so not a second scorer")
                )
                continue
            scorer = named or placed.scorer or _unnamed(own, by_scorer)
            if scorer in by_scorer:
                notes.append(Note("scoring", f"{placed.name}: its events were added to those of {scorer}"))
            by_scorer.setdefault(scorer, []).append(own)
            scored_seconds[scorer] = placed.scored_seconds | scored_seconds.get(scorer, False)
    return {
        scorer: ScorersEvents(_without_doubles(_as_events(pieces), scorer, notes), scored_seconds[scorer])
        for scorer, pieces in by_scorer.items()
    }


def _is_copy(first: Marks, second: Marks) -> bool:
    return np.array_equal([first.onset_s, first.duration_s], [second.onset_s, second.duration_s])


def _unnamed(events: Marks, by_scorer: dict[str, list[Marks]]) -> str:
    """Files whose events never overlap are one scorer's: parts of a night, or one file an event type."""
    for scorer, pieces in by_scorer.items():
        earlier = _as_events(pieces)
        before = np.searchsorted(earlier.onset_s, events.onset_s + events.duration_s) - 1
        overlaps = len(earlier) and np.any((before >= 0) & (earlier.end_s[before] > events.onset_s))
        if scorer.startswith("scorer_") and not overlaps:
            return scorer
    return f"scorer_{len(by_scorer) + 1}"


def _as_events(pieces: list[Marks]) -> Events:
    rows = sorted(
        {row for m in pieces for row in zip(m.onset_s, m.duration_s, m.meaning.tolist(), strict=True)}
    )
    onset_s, duration_s, types = zip(*rows, strict=True) if rows else ((), (), ())
    return Events(np.array(onset_s, float), np.array(duration_s, float), np.array(types, object))


def _without_doubles(events: Events, scorer: str, notes: list[Note]) -> Events:
    """One event that was marked on two channels counts once: as the first mark, or as the apnea."""
    kept: list[int] = []
    end_s = events.end_s
    for index in range(len(events)):
        last = kept[-1] if kept else None
        shorter_s = min(events.duration_s[index], events.duration_s[last]) if last is not None else 0
        if (
            last is None
            or min(end_s[last], end_s[index]) - events.onset_s[index] <= _DOUBLE_OVERLAP * shorter_s
        ):
            kept.append(index)
        elif events.type[last] in ("hypopnea", "apnea") and events.type[index] != "hypopnea":
            kept[-1] = index
    if doubles := len(events) - len(kept):
        notes.append(
            Note("scoring", f"{scorer}: {doubles} events lie on top of another, and were counted once")
        )
    return events.take(np.array(kept, dtype=int))


def _falls(scorings: list[PlacedScoring], night: Night, notes: list[Note]) -> tuple[Array, Array] | None:
    """The onset and depth of each desaturation: as marked, or else from the signal."""
    marked = [placed.marks.of("desaturation") for placed in scorings]
    if any(map(len, marked)):
        onsets_s, falls = (
            np.concatenate([getattr(own, name) for own in marked]) for name in ("onset_s", "fall_percent")
        )
        return onsets_s, np.nan_to_num(
            falls, nan=np.inf
        )  # one without a depth met the scorer's own criterion
    if night.desaturations is None or not night.has_spo2:
        notes.append(
            Note("scoring", "scoring.reference_rule was not applied: no desaturations are known", True)
        )
        return None
    notes.append(
        Note("scoring", "the scoring marks no desaturations, so its rule used those of the signal", True)
    )
    return night.desaturations.nadir_s - _USUAL_FALL_S, night.desaturations.fall_percent


def _confirmed(events: Events, falls: tuple[Array, Array], arousals_s: Array, config: Config) -> Array:
    """A desaturation or arousal confirms one event: the last that began before it."""
    rule, is_confirmed = config.scoring.reference_rule, events.type != "hypopnea"
    links = [
        (
            falls[0][falls[1] >= _LEAST_FALL_PERCENT[rule] - _ROUNDING_PERCENT],
            config.scoring.desaturation_within_s,
        )
    ]
    if rule == "1A":
        links.append((arousals_s, config.linking.arousal_within_s))
    for times_s, within_s in links if len(events) else ():
        owners = np.searchsorted(events.onset_s, times_s, side="right") - 1
        is_confirmed[owners[(owners >= 0) & (times_s <= events.end_s[owners] + within_s)]] = True
    return np.asarray(is_confirmed)


def references(
    by_scorer: dict[str, ScorersEvents],
    scorings: list[PlacedScoring],
    night: Night,
    config: Config,
    notes: list[Note],
) -> dict[str, Reference]:
    falls = _falls(scorings, night, notes) if by_scorer and config.scoring.reference_rule != "all" else None
    arousals_s = np.concatenate([[], *(placed.marks.of("arousal").onset_s for placed in scorings)])
    unread = [placed.name for placed in scorings if placed.may_hide_events]
    if unread and by_scorer:
        notes.append(
            Note(
                "scoring",
                f"{unread[0]}: no reference index while a label that may be an apnea is unknown",
                True,
            )
        )
    return {
        scorer: Reference(
            own.events,
            own.scored_seconds & night.scored_time,
            _confirmed(own.events, falls, arousals_s, config) if falls else np.ones(len(own.events), bool),
            is_complete=not unread,
        )
        for scorer, own in by_scorer.items()
    }
