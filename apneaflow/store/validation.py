"""Check every table of a results folder against its contract, and the tables against each other."""

import math
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from apneaflow.config.names import HOME
from apneaflow.store.catalog import Catalog, read_cache
from apneaflow.store.cohort import build_cohort
from apneaflow.store.contracts import FORMAT_VERSION, contracts, file_version, table_names
from apneaflow.store.final_result import final_events, own_rate_per_hour
from apneaflow.store.layout import Results, stems_in
from apneaflow.store.reading import is_newer_than_folder, read_file, same_rows
from apneaflow.store.reviews import DAMAGED_COPY, lost_review, valid_copies
from apneaflow.store.runs import RunRecord
from apneaflow.store.states import NightState, code_hash, read_states
from apneaflow.store.writing import unfinished_changes
from apneaflow.system.errors import InputError, UsageError
from apneaflow.system.progress import with_progress

_END_TOLERANCE_S = 1.0  # an event is found by the second, and a night may end within one


def _checked(results: Results, name: str, file_stem: str, problems: list[str]) -> pa.Table | None:
    """A table if it keeps its contract. Otherwise its faults are added to `problems`."""
    path, contract = results.table(name, file_stem), contracts()[name]
    if is_newer_than_folder(results, name, file_stem):
        return contract.schema.empty_table()
    try:
        table = read_file(path)
    except (OSError, pa.ArrowException):
        problems.append(f"{path}: missing, or not a readable Parquet file")
        return None
    version = file_version(table)
    if version and version > FORMAT_VERSION:
        raise UsageError(f"{path}: its format version {version} is newer than this apneaflow's. Upgrade it.")
    if not results.has_current_columns():
        table = contract.upgraded(table)
    faults = contract.faults(table) + ([] if version else ["it has no format version"])
    problems += [f"{path}: {fault}" for fault in faults]
    return None if faults else table


def _tally(table: pa.Table, *columns: str) -> Counter[tuple[object, ...]]:
    return Counter(zip(*(table[column].to_pylist() for column in columns), strict=True))


def _night_faults(state: NightState, tables: dict[str, pa.Table]) -> Iterator[str]:
    for name, table in tables.items():
        subject_ids, names = (set(table[column].unique().to_pylist()) for column in ("subject_id", "night"))
        if subject_ids - {state.spec.subject_id} or names - {state.spec.night}:
            yield f"{name} has rows of another night"
    if len(nights := tables["nights"].to_pylist()) != 1:
        yield f"nights has {len(nights)} rows, not one"
        return
    indices = tables["indices"].to_pylist()
    if sum(row["is_primary"] for row in indices) != (nights[0]["status"] == "ok"):
        yield "a scored night needs exactly one primary row in indices, and any other night none"
    events = _tally(tables["events"], "detector", "channel")
    scored = _tally(tables["reference_events"], "scorer", "is_counted")
    identity = ("detector", "channel", "is_primary")
    if _tally(tables["events"], *identity).keys() - _tally(tables["indices"], *identity).keys():
        yield "events has a detector, channel or primary flag that indices lacks"
    for row in indices:
        count, index = events[row["detector"], row["channel"]], own_rate_per_hour(row)
        if count != row["event_count"] or (
            index is not None and not math.isclose(index * row["hours"], count)
        ):
            yield f"the index of {row['detector']}/{row['channel']} does not follow from its {count} events"
    for row in tables["agreement"].filter(pc.field("tp").is_valid()).to_pylist():
        counted = scored[row["scorer"], True] + scored[row["scorer"], None]
        # Detected events outside the compared time are in no count.
        detected = events[row["detector"], row["channel"]]
        if row["tp"] + row["fp"] > detected or row["tp"] + row["fn"] != counted:
            yield f"the agreement of {row['detector']} on {row['channel']} does not add up to the events"
    index, hours = nights[0]["final_events_per_hour"], nights[0]["final_hours"]
    for row in indices:
        if row["is_primary"] and nights[0]["final_source"] == "automatic" and index == row["events_per_hour"]:
            index = own_rate_per_hour(row)
    if index is not None and hours and not math.isclose(index * hours, len(final_events(tables))):
        yield f"the final index does not follow from the events of its source, {nights[0]['final_source']}"
    # A home sensor's own clock may run on past the night's end.
    within = tables["events"].filter(pc.field("channel") != HOME)
    ends_s = within["onset_s"].to_numpy() + within["duration_s"].to_numpy()
    if ends_s.max(initial=0) > (nights[0]["duration_s"] or 0) + _END_TOLERANCE_S:
        yield "an event ends after the night"


def _review_faults(results: Results, states: Sequence[NightState]) -> list[str]:
    """One problem for each night's folder that has a lost or damaged copy of a review."""
    lost = [review.path for state in states if (review := lost_review(results, state))]
    for file_stem in stems_in(results.reviews):
        for copy in valid_copies(results, file_stem):
            try:
                copy.read()
            except InputError:
                lost.append(copy.path)
    by_folder = {path.parent: path for path in lost}
    return [f"{path}: {DAMAGED_COPY}" for path in by_folder.values()]


def _is_cache_true(from_files: Catalog) -> bool:
    cached = Catalog(from_files.results)
    if read_cache(cached.results) is None or cached.states != from_files.states:
        return False
    for catalog in (cached, from_files):
        catalog.read_summaries()
    return cached.summaries(cached.states) == from_files.summaries(cached.states)


def validate(results: Results) -> list[str]:
    """A sentence for each problem of a results folder. A folder that may not be read is a problem too."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        problems = _problems(results)
    unread = (str(warning.message) for warning in caught or () if warning.category is UserWarning)
    return [*dict.fromkeys(unread), *problems]


def _problems(results: Results) -> list[str]:
    problems = []
    if unfinished_changes(results):
        problems.append("a run is writing, or was killed while it did; the next run completes it")
    states = list(read_states(results))
    for name in table_names("night"):
        strays = set(results.table_files(name)) - {results.table(name, state.file_stem) for state in states}
        problems += [f"{path}: belongs to no recorded night" for path in sorted(strays)]
    for state in with_progress(states, "checking {} nights"):
        tables = {name: _checked(results, name, state.file_stem, problems) for name in table_names("night")}
        if all(table is not None for table in tables.values()):
            problems += [f"{state.spec.name}: {fault}" for fault in _night_faults(state, tables)]
    problems += _review_faults(results, states)
    for path in results.table_files("runs"):
        _checked(results, "runs", path.stem, problems)
    stored = {name: _checked(results, name, "", problems) for name in table_names("cohort")}
    if problems:
        return problems
    record, catalog = RunRecord.latest(results), Catalog(results, use_cache=False)
    if not _is_cache_true(catalog):
        problems.append(
            f"{results.catalog}: damaged, or not a true copy of the nights; delete it and run again"
        )
    # Another version may have summed the cohort in another way, so only this version's sums are checked.
    if record.versions().get("apneaflow source") == code_hash():
        expected = build_cohort(catalog, record.config()).tables
        del expected["members"]  # its remarks depend on the version that looks at it
        stale = (name for name, table in expected.items() if not same_rows(table, stored[name]))
        problems += [f"{results.table(name)}: does not follow from the nights; run again" for name in stale]
    return problems
