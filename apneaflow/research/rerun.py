"""The nights and settings of a results folder, as a request to make them again."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from apneaflow.batch.request import Request
from apneaflow.config.loading import load_config
from apneaflow.store.layout import Results
from apneaflow.store.reviews import lost_review
from apneaflow.store.runs import RunRecord, current_versions
from apneaflow.store.standing import Standing
from apneaflow.store.states import InputFile, NightState, read_states
from apneaflow.system.errors import UsageError


def _moved(state: NightState, by_name: dict[str, list[Path]]) -> dict[Path, Path]:
    """Find where each file is now. Of those with its name, take the one whose path ends most like the old.

    A subject's recordings may share one name, so one with the stored content comes first.
    """
    stored = {file.path: file for file in state.recordings}

    def shared_ending(old: Path, new: Path) -> int:
        pairs = zip(reversed(old.parts), reversed(new.parts), strict=False)
        return next((count for count, (ours, theirs) in enumerate(pairs) if ours != theirs), len(old.parts))

    def place(old: Path) -> Path:
        ranked = sorted(by_name[old.name], key=lambda new: shared_ending(old, new), reverse=True) or [old]
        if old in stored and len(ranked) > 1:
            return next(filter(stored[old].matching, ranked), ranked[0])  # the first match ends the hashing
        return ranked[0]

    return {old: place(old) for old in state.spec.files}


def rerun_request(
    earlier: Results, out: Path, overrides: Sequence[str], inputs: Path | None
) -> tuple[Request, list[str]]:
    """Return the request, and a sentence for each input or version that is no longer what it was."""
    if out.resolve() == earlier.root.resolve():
        raise UsageError(f"{out}: a rerun needs a folder of its own, to be compared with the first.")
    if inputs and not inputs.is_dir():
        raise UsageError(f"{inputs}: no such folder. Give the folder to which the recordings have moved.")
    record = RunRecord.latest(earlier)
    config, then, now = record.config(), record.versions(), current_versions()
    changes = [
        f"version changed: {name} {version} -> {now.get(name, 'not installed')}"
        for name, version in then.items()
        if version != now.get(name)
    ]
    outdated = record.outdated_defaults()
    changes += [f"default changed with the detector: {override}" for override in outdated]
    by_name: dict[str, list[Path]] = defaultdict(list)
    for path in sorted(inputs.absolute().rglob("*")) if inputs else ():
        by_name[path.name].append(path)
    standing, specs = Standing(earlier, config), []
    for state in read_states(earlier):
        if standing.changed_settings(state):
            changes.append(f"left out: {state.spec.name} was scored with other settings than the last run's")
            continue
        if lost := lost_review(earlier, state):
            changes.append(f"review lost or damaged: {lost.path}")
        places = _moved(state, by_name)
        for file in state.inputs:
            place = places.get(file.path, file.path)
            is_missing = file.size is not None and InputFile.as_it_is(place).size is None
            if is_missing and file.path not in state.spec.scored_files:
                continue  # a review, whose stored copy serves
            if is_missing:
                changes.append(f"input missing: {place}; if it has moved, give its folder with --inputs")
            elif file.size is not None and not file.matching(place):
                changes.append(f"input changed: {place}")
        spec = state.spec.with_paths(places.__getitem__)
        rows = (row if row.review and row.review.exists() else replace(row, review=None) for row in spec.rows)
        specs.append(replace(spec, rows=tuple(rows), is_named=True, listed_night=None))
    eeg_caches_from = earlier if overrides else None  # a rerun as it was repeats every step
    config = load_config(config, [*outdated, *overrides])
    return Request("rerun", specs, out, config, eeg_caches_from=eeg_caches_from, reviewed_in=earlier), changes
