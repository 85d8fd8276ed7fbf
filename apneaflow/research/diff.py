"""What differs between two results folders."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from apneaflow.config.loading import flatten
from apneaflow.evaluation.statistics import Counts
from apneaflow.model.findings import LATER_KIND
from apneaflow.model.types import Row
from apneaflow.store.contracts import table_names
from apneaflow.store.layout import Results
from apneaflow.store.reading import read_file, read_night, same_rows
from apneaflow.store.runs import RunRecord
from apneaflow.store.states import read_states

_MOST_LISTED = 5
_EVENT_FACTS = ("onset_s", "duration_s", "type")
# For each table, the figures that are compared one by one: their title, and the digits that must agree.
_FIGURES = {
    "indices": {"events_per_hour": ("events_per_hour", 2), "severity": ("severity", 0)},
    "agreement": {"concordance": ("F1", 3)},
    "severity": {"pooled_concordance": ("F1", 3)},
}


def _settings(results: Results) -> dict[str, Any]:
    config = RunRecord.latest(results).config()
    return dict(flatten(config.model_dump(mode="json", exclude={"run", "report"})))


@dataclass(frozen=True)
class Difference:
    """One difference: `text` and `details` tell a person of it, and `facts` a program."""

    text: str
    facts: dict[str, Any]
    details: tuple[str, ...] = ()


def _shown(value: object, digits: int) -> str:
    return f"{value:.{digits}f}" if isinstance(value, float) else "none" if value is None else str(value)


def _figure_differences(table: str, first: Sequence[Row], second: Sequence[Row]) -> Iterator[Difference]:
    old, new = ({(r["detector"], r["channel"], r.get("scorer")): r for r in rows} for rows in (first, second))
    for key in dict.fromkeys([*old, *new]):
        for column, (title, digits) in _FIGURES[table].items():
            values = [rows.get(key, {}).get(column) for rows in (old, new)]
            before, after = (_shown(value, digits) for value in values)
            if before != after:
                facts = {"kind": column, "detector": key[0], "channel": key[1]}
                facts |= {"first": values[0], "second": values[1]} | ({"scorer": key[2]} if key[2] else {})
                yield Difference(f"{key[0]} on {key[1]}: {title} {before} -> {after}", facts)


def _listed(events: list[dict[str, Any]]) -> str:
    onsets = ", ".join(f"{event['onset_s']:.0f}" for event in events[:_MOST_LISTED])
    return f"{onsets}{', ...' if events[_MOST_LISTED:] else ''} s"


def _events_by_result(table: pa.Table) -> dict[tuple[str, str], set[tuple[float, float, str]]]:
    events = defaultdict(set)
    for row in table.to_pylist():
        event = round(row["onset_s"], 3), round(row["duration_s"], 3), row["type"]
        events[row["detector"], row["channel"]].add(event)
    return events


def _event_differences(first: pa.Table, second: pa.Table) -> Iterator[Difference]:
    old, new = _events_by_result(first), _events_by_result(second)
    for key in sorted(key for key in old | new if old[key] != new[key]):
        lost = [dict(zip(_EVENT_FACTS, event, strict=True)) for event in sorted(old[key] - new[key])]
        gained = [dict(zip(_EVENT_FACTS, event, strict=True)) for event in sorted(new[key] - old[key])]
        # An event that only changed its edges or type overlaps itself in the other folder.
        gone, added = _without_overlap(lost, gained), _without_overlap(gained, lost)
        text = f"{key[0]} on {key[1]}: {len(lost)} events only in the first, {len(gained)} only in the second"
        details = [f"{len(lost) - len(gone)} changed their edges or type"] if len(lost) > len(gone) else []
        details += [
            f"{what} at {_listed(events)}" for what, events in (("gone", gone), ("new", added)) if events
        ]
        facts = {"kind": "events", "detector": key[0], "channel": key[1], "first": lost, "second": gained}
        yield Difference(text, facts | {"gone": gone, "new": added}, tuple(details))


def _without_overlap(events: list[dict[str, Any]], others: list[dict[str, Any]]) -> list[dict[str, Any]]:
    onsets_s = np.array([other["onset_s"] for other in others])
    ends_s = onsets_s + [other["duration_s"] for other in others]
    return [
        e for e in events if not np.any((onsets_s < e["onset_s"] + e["duration_s"]) & (ends_s > e["onset_s"]))
    ]


def _table_differences(name: str, old: pa.Table, new: pa.Table) -> Iterator[Difference]:
    if name == "events":
        yield from _event_differences(old, new)
    elif name in _FIGURES:
        yield from _figure_differences(name, old.to_pylist(), new.to_pylist())
    elif name == "nights" and old["status"] != new["status"]:
        before, after = old["status"][0].as_py(), new["status"][0].as_py()
        yield Difference(f"status {before} -> {after}", {"kind": "status", "first": before, "second": after})


def _night_differences(
    first: Results, first_stem: str, second: Results, second_stem: str
) -> Iterator[Difference]:
    for name in table_names("night"):
        old, new = read_night(first, name, first_stem), read_night(second, name, second_stem)
        if name == "notes":  # what became of the files later is no result
            old, new = (table.filter(pc.field("kind") != LATER_KIND) for table in (old, new))
        if not same_rows(old, new):
            unexplained = Difference(f"the table {name} differs", {"kind": "table", "table": name})
            yield from list(_table_differences(name, old, new)) or [unexplained]


def _pooled_f1(results: Results) -> list[Row]:
    """Give each detector and channel its F1, pooled over all compared nights."""
    sums: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    for path in results.table_files("severity"):
        for row in read_file(path).to_pylist():
            sums[row["detector"], row["channel"]].update({name: row[name] for name in ("tp", "fp", "fn")})
    return [
        {"detector": detector, "channel": channel, "pooled_concordance": Counts(**counts).concordance}
        for (detector, channel), counts in sums.items()
    ]


def differences(first: Results, second: Results) -> Iterator[Difference]:
    """Yield what differs in the settings, in each night's tables, and in the pooled F1."""
    old, new = _settings(first), _settings(second)
    for name in dict.fromkeys([*old, *new]):
        if old.get(name) != new.get(name):
            facts = {"kind": "setting", "setting": name, "first": old.get(name), "second": new.get(name)}
            yield Difference(f"setting {name}: {old.get(name)} -> {new.get(name)}", facts)
    ours, theirs = ({state.key: state for state in read_states(results)} for results in (first, second))
    for key, state in sorted((ours | theirs).items()):
        night = {"subject_id": key[0], "night": key[1]}
        if key in ours and key in theirs:
            for one in _night_differences(first, ours[key].file_stem, second, theirs[key].file_stem):
                yield Difference(f"{state.spec.name}: {one.text}", night | one.facts, one.details)
        else:
            facts = {**night, "kind": "presence", "first": key in ours, "second": key in theirs}
            yield Difference(f"{state.spec.name}: only in {(first if key in ours else second).root}", facts)
    for one in _figure_differences("severity", _pooled_f1(first), _pooled_f1(second)):
        yield Difference(f"all nights: {one.text}", one.facts)
