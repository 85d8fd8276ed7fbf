"""A night that fails, or has lost one of its files, keeps its last good results."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from apneaflow.io.discovery.manifest import FILE_COLUMNS, NIGHT_COLUMNS, NightSpec
from apneaflow.io.edf.header import is_edf, read_header
from apneaflow.model.findings import Note, finding
from apneaflow.store.states import InputFile, NightState
from apneaflow.system.errors import InputError


def is_gone(path: Path) -> bool:
    """Whether a file is known to be gone. One that cannot be reached, as for lack of permission, is not."""
    try:
        path.stat()
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return True
    except OSError:
        return False
    return False


def _roles(spec: NightSpec) -> dict[Path, str]:
    roles = {path: "marks" for row in spec.rows for path in (row.scoring, row.hypnogram) if path}
    return roles | dict.fromkeys([*spec.signal_files, *spec.recordings], "recording")


def _kinds(spec: NightSpec) -> set[str]:
    """What a night's files offer. A mattress does not stand in for a PSG, nor a hypnogram for a scoring."""
    kinds = {row.sensor or "psg" for row in spec.rows if row.recording}
    return kinds | {name for row in spec.rows for name in ("scoring", "hypnogram") if getattr(row, name)}


def _is_cut_short(file: InputFile) -> bool:
    with suppress(InputError, OSError):
        has_shrunk = file.path.stat().st_size < (file.size or 0)
        return has_shrunk and is_edf(file.path) and read_header(file.path).is_cut_short
    return False


def lost_files(state: NightState, spec: NightSpec, may_drop_intact: bool) -> list[Path]:
    """The files that a stored result came from, and that the night now lacks without a replacement.

    A file may change in place, or move. Another may take its place if it is still intact, so that the result
    can be made again; and a new scoring or hypnogram may take the place of an old one.
    """
    before, now = _roles(state.spec), {path: role for path, role in _roles(spec).items() if not is_gone(path)}
    unclaimed = [path for path in now if path not in before]
    unread = set(state.spec.recordings) - {file.path for file in state.recordings}
    # A review has no role here, since the results have a copy of it.
    inputs = [file for file in state.inputs if file.path in before and file.path not in unread]
    lost = [file.path for file in inputs if file.path in now and _is_cut_short(file)]
    unlisted = []
    for file in (file for file in inputs if file.path not in now):
        marks_name = file.path.name if before[file.path] == "marks" else None
        moved = (path for path in unclaimed if file.matching(path) or path.name == marks_name)
        if place := next(moved, None):
            unclaimed.remove(place)
        else:
            unlisted.append(file)
    spare = Counter(now[path] for path in unclaimed)
    for file in unlisted:
        role, is_intact = before[file.path], bool(file.matching(file.path))
        if spare[role] and (is_intact or role == "marks") and _kinds(state.spec) <= _kinds(spec):
            spare[role] -= 1
        elif not (is_intact and may_drop_intact):
            lost.append(file.path)
    return lost


def is_archived(state: NightState, spec: NightSpec) -> bool:
    """Whether all files of a listed night have gone, but for a review that was read already."""
    return all(
        is_gone(path) or (path not in spec.scored_files and any(file.matching(path) for file in state.inputs))
        for path in spec.files
    )


def with_own_columns(state: NightState, spec: NightSpec, source: Path | None) -> NightState:
    """A kept night with the lab's columns as they are listed now. Only a manifest can drop a column."""
    is_manifest = source is not None and source.is_file()
    extras = spec.extras if is_manifest else state.spec.extras | spec.extras
    return replace(state, spec=replace(state.spec, extras=extras))


def unapplied_change(stored: NightSpec, spec: NightSpec) -> Note | None:
    """A finding if an archived night is now listed with values that only scoring it again could apply."""

    def values(night: NightSpec) -> set[tuple[str, object]]:
        of_files = ((name, getattr(row, name)) for row in night.rows for name in FILE_COLUMNS)
        cells = (*of_files, *((name, getattr(night, name)) for name in NIGHT_COLUMNS))
        return {(name, value) for name, value in cells if value is not None and not isinstance(value, Path)}

    if changed := sorted({name for name, _ in values(spec) - values(stored)}):
        return finding("change_needs_files", columns=" and ".join(changed))
    return None


def without_read_reviews(left_over: Sequence[str], states: Iterable[NightState]) -> list[str]:
    """Drop the lines on reviews that were read, and stayed in the inbox when their night was archived."""
    if not left_over:
        return []
    reviews = (file for state in states for file in state.inputs if file.path not in state.spec.scored_files)
    read = {str(file.path) for file in reviews if file.matching(file.path)}

    def is_about_one(line: str) -> bool:
        """A line is `path: cause`, and the path may have a colon too."""
        return any(line[: colon.start()] in read for colon in re.finditer(": ", line))

    return [line for line in left_over if not is_about_one(line)]
