"""What differs between two results folders."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from apneaflow.config.loading import flatten
from apneaflow.store.contracts import table_names
from apneaflow.store.layout import Results
from apneaflow.store.reading import read_nights
from apneaflow.store.runs import RunRecord
from apneaflow.store.states import read_states

_TOLERANCE = 1e-6  # another processor may round the last digits differently


def same_rows(first: pa.Table, second: pa.Table) -> bool:
    if first.shape != second.shape:
        return False
    for name in first.column_names:
        if pa.types.is_floating(first[name].type):
            if not np.allclose(first[name].to_numpy(), second[name].to_numpy(), _TOLERANCE, _TOLERANCE, True):
                return False
        elif name != "message" and not first[name].equals(second[name]):  # messages name files, which move
            return False
    return True


def _settings(results: Results) -> dict[str, Any]:
    return dict(flatten(RunRecord.latest(results).config().model_dump(mode="json", exclude={"run"})))


def _shown(value: object) -> str:
    return f"{value:.2f}" if isinstance(value, float) else "none" if value is None else str(value)


def _index_differences(first: pa.Table, second: pa.Table) -> Iterator[str]:
    old, new = ({(r["detector"], r["channel"]): r for r in table.to_pylist()} for table in (first, second))
    for key in dict.fromkeys([*old, *new]):
        for column in ("events_per_hour", "severity"):
            before, after = (_shown(rows.get(key, {}).get(column)) for rows in (old, new))
            if before != after:
                yield f"{key[0]} on {key[1]}: {column} {before} -> {after}"


def _event_differences(first: pa.Table, second: pa.Table) -> Iterator[str]:
    old, new = (
        {
            (r["detector"], r["channel"], round(r["onset_s"], 3), round(r["duration_s"], 3), r["type"])
            for r in t.to_pylist()
        }
        for t in (first, second)
    )
    lost, gained = (Counter(event[:2] for event in events) for events in (old - new, new - old))
    for key in sorted(lost | gained):
        yield f"{key[0]} on {key[1]}: {lost[key]} events only in the first, {gained[key]} only in the second"


def _night_differences(first: Results, first_stem: str, second: Results, second_stem: str) -> Iterator[str]:
    for name in table_names("night"):
        old, new = read_nights(first, name, [first_stem]), read_nights(second, name, [second_stem])
        if not same_rows(old, new):
            explain = {"events": _event_differences, "indices": _index_differences}.get(name)
            if name == "nights" and old["status"] != new["status"]:
                yield f"status {old['status'][0]} -> {new['status'][0]}"
            else:
                yield from (list(explain(old, new)) if explain else []) or [f"{name} differs"]


def differences(first: Results, second: Results) -> Iterator[str]:
    old, new = _settings(first), _settings(second)
    for name in dict.fromkeys([*old, *new]):
        if old.get(name) != new.get(name):
            yield f"setting {name}: {old.get(name)} -> {new.get(name)}"
    ours, theirs = ({state.key: state for state in read_states(results)} for results in (first, second))
    for key, state in sorted((ours | theirs).items()):
        if key in ours and key in theirs:
            found = _night_differences(first, ours[key].file_stem, second, theirs[key].file_stem)
            yield from (f"{state.spec.name}: {difference}" for difference in found)
        else:
            yield f"{state.spec.name}: only in {(first if key in ours else second).root}"
