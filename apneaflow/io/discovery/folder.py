"""Infer a manifest from an export folder: a file's content gives its type, and its name gives its subject."""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from fnmatch import fnmatchcase
from itertools import zip_longest
from pathlib import Path

from apneaflow.config.names import RESULTS_MARKER
from apneaflow.config.schema import Config
from apneaflow.io.discovery import bids, resmed
from apneaflow.io.discovery.file_types import OXIMETER_WORDS, SENSOR_WORDS, Kind, file_kind
from apneaflow.io.discovery.manifest import DEFAULT_NIGHT, FileRow, NightSpec
from apneaflow.io.discovery.reviews import reviews_beside
from apneaflow.io.wfdb.files import is_header, passed_over_reason, signal_files
from apneaflow.model.findings import Note, finding
from apneaflow.system.progress import with_progress
from apneaflow.system.text import fold

_PLACE_OF_A_REVIEW = (
    "Put it beside its recording, as AP1_review.csv for AP1.edf; if the night is archived, put the recording "
    "back for one run. Remove it only if the night's page shows this review"
)
_FITS_NO_ONE = "but its name fits no recording or several"
_SENSOR = f"(?P<sensor>{'|'.join(SENSOR_WORDS)})"
_ENDING = re.compile(rf"(?i)(?:^|[\s_.-]+)(?:psg|eeg|{OXIMETER_WORDS}|{_SENSOR}|part[\s_-]?\d+)$|\s*\[\d+\]$")
_OXIMETER = re.compile(rf"[\W_]({OXIMETER_WORDS})$", re.IGNORECASE)
_GENERIC_FOLDERS = ("edf", "edfs", "psg", "data", "recordings", "eeg", *SENSOR_WORDS)
_OTHER_NIGHT = re.compile(r"(night|visit|session|ses)[\s_-]?\d")
_FURTHER_ID = re.compile(r"[\W_]+(\d{1,3}[a-z]?([\W_]|$)|[a-z]\d{0,2}[\W_])")
_UNDECODED = re.compile("[\udc80-\udcff]")  # what Python makes of bytes in another code page
_UNFINISHED = (".part", ".partial", ".tmp", ".crdownload", ".filepart")

Key = tuple[str, str]


def _walk(root: Path, own_folders: Collection[str], left_over: list[str]) -> Iterator[Path]:
    """Visible files, leaving out the tables and reports of any results folder within. Links are followed."""

    def note(error: OSError) -> None:
        left_over.append(f"{error.filename}: this folder cannot be read ({error.strerror}), so not scored")

    seen = [root.resolve()]
    for folder, subfolders, names in os.walk(root, onerror=note, followlinks=True):
        skipped = own_folders if RESULTS_MARKER in names else ()
        if "dataset_description.json" in names or any(name.startswith("sub-") for name in subfolders):
            others = [name for name in subfolders if name.lower() in bids.OTHER_FOLDERS]
            left_over += [f"{Path(folder, name)}: BIDS keeps no raw data here, not used" for name in others]
            skipped = (*skipped, *others)
        subfolders[:] = sorted(name for name in subfolders if name[0] != "." and name not in skipped)
        for link in (Path(folder, name) for name in list(subfolders) if Path(folder, name).is_symlink()):
            target = link.resolve()
            if any(target.is_relative_to(known) or known.is_relative_to(target) for known in seen):
                subfolders.remove(link.name)
                left_over.append(f"{link}: a link to a folder that is searched already, not followed")
            else:
                seen.append(target)
        for name in sorted(names):
            if name.startswith((".", "~$")) or name.endswith((*_UNFINISHED, RESULTS_MARKER)):
                continue
            if _UNDECODED.search(folder + name):  # no table could hold it
                left_over.append(f"{Path(folder, name)}: its path is not UTF-8, so it is not used. Rename it")
            else:
                yield Path(folder, name)


def _is_ignored(path: Path, root: Path, patterns: Collection[str]) -> bool:
    endings = ("/".join(path.parts[first:]).casefold() for first in range(len(root.parts), len(path.parts)))
    is_listed = any(fnmatchcase(end, pattern.casefold()) for end in endings for pattern in patterns)
    return is_listed or bids.is_sidecar(path)


def _identify(root: Path, recording: Path) -> tuple[Key, str | None]:
    """Subject, night and sensor. They depend on this path alone, so later arrivals rename nothing."""
    if key := bids.night_of(recording):
        return key, None
    subject_id = re.sub(r"(?i)\.(edf|bdf|rec)$", "", recording.stem)  # of `night.edf.gz`
    folders = list(recording.parent.relative_to(root).parts)
    sensor = next((SENSOR_WORDS[fold(name)] for name in folders if fold(name) in SENSOR_WORDS), None)
    while ending := _ENDING.search(subject_id):
        sensor = SENSOR_WORDS.get(fold(ending["sensor"] or ""), sensor)
        subject_id = subject_id[: ending.start()]
    folders = [name for name in folders if fold(name) not in _GENERIC_FOLDERS]
    if fold(subject_id) in ("", "recording", "signals"):
        subject_id = folders[0] if folders else recording.stem
    night = "-".join(name for name in folders if fold(name) != fold(subject_id))
    return (subject_id, night or DEFAULT_NIGHT), sensor


def sensor_in_name(recording: Path) -> str | None:
    return _identify(recording.parent, recording)[1]


def _of_same_visit(keys: set[Key], folder: Path) -> set[Key]:
    """A folder with a digit in its name is a date or a visit, which the night must share."""
    dated = [name for name in folder.parts if any(map(str.isdigit, name))]
    sharing = {key for key in keys if all(f"-{name}-" in f"-{key[0]}-{key[1]}-" for name in dated)}
    return sharing or {key for key in keys if key[1] == DEFAULT_NIGHT}


def _owner(
    side: Path, by_name: dict[str, set[Key]], by_folder: dict[Path, set[Key]], root: Path
) -> Key | None:
    """The night whose name is the longest start of the file's, ending where a word does."""
    key = bids.night_of(side, is_side_file=True)
    if key and key in by_name.get(key[0].casefold(), ()):
        return key
    if key and key[0].casefold() in by_name and key[1] != DEFAULT_NIGHT:  # another session's or task's
        return None
    name = side.stem.casefold()
    beside = by_folder.get(side.parent, set())
    for end in range(len(name), 0, -1):
        if not name[end : end + 1].isalnum() and (keys := by_name.get(name[:end])):
            if _OTHER_NIGHT.search(name[end:]):
                return None
            keys = keys & beside or _of_same_visit(keys, side.parent.relative_to(root))
            return next(iter(keys)) if len(keys) == 1 else None
    if len(beside) == 1 and side.parent != root:
        (key,) = beside
        if fold(key[0]) == fold(side.parent.name) or not any(map(str.isdigit, name)):
            return key
    return None


def _prefix_notes(key: Key, rows: list[FileRow], sides: list[list[Path]]) -> Iterator[Note]:
    """`P1_2_events.csv` starts with `P1`, but may well be of a recording `P1_2` that has not arrived."""
    stems = [row.recording.stem.casefold() for row in rows if row.recording]
    for side in (side for paths in sides for side in paths):
        name = side.stem.casefold()
        start = max(filter(name.startswith, (key[0].casefold(), *stems)), key=len, default=None)
        if start and _FURTHER_ID.match(name.removeprefix(start)):
            yield finding("paired_by_start_of_name", file=side)


def _psg_first(row: FileRow) -> tuple[bool, bool]:
    return bool(row.recording and _OXIMETER.search(row.recording.stem)), bool(row.sensor)


def _without_record_parts(paths: list[Path], left_over: list[str]) -> list[Path]:
    """Without WFDB signal files, for which their header stands, and the records that are no nights."""
    if not (headers := list(filter(is_header, paths))):
        return paths
    reasons = {header: reason for header in headers if (reason := passed_over_reason(header))}
    left_over += [f"{header}: {reason}, not used" for header, reason in reasons.items()]
    parts = {file for header in headers for file in signal_files(header)}
    return [path for path in paths if path not in parts and path.with_suffix(".hea") not in reasons]


def pair_folder(
    root: Path, config: Config, own_folders: Collection[str], known_kinds: Mapping[Path, Kind]
) -> tuple[list[NightSpec], list[str]]:
    """The nights in a folder, and a sentence for each file that belongs to none."""
    root = root.absolute()
    left_over: list[str] = []
    paths = [p for p in _walk(root, own_folders, left_over) if not _is_ignored(p, root, config.input.ignore)]
    cards, paths = resmed.pair_cards(root, paths, left_over)
    paths = _without_record_parts(paths, left_over)
    kinds = {path: known_kinds.get(path) for path in paths}
    for path in with_progress([path for path, kind in kinds.items() if not kind], "looking into {} files"):
        kinds[path] = file_kind(path, config)
    of_cards = [row.recording for spec in cards for row in spec.rows if row.recording]
    recordings: dict[Key, list[FileRow]] = defaultdict(list)
    by_name: dict[str, set[Key]] = defaultdict(set)
    by_folder: dict[Path, set[Key]] = defaultdict(set)
    recording_paths = [path for path, kind in kinds.items() if kind == "recording"]
    for path in recording_paths:
        key, sensor = _identify(root, path)
        recordings[key].append(FileRow(path, sensor))
        by_name[key[0].casefold()].add(key)
        by_folder[path.parent].add(key)
    reviews = reviews_beside(of_cards + recording_paths, kinds)
    paired_reviews = {path for paths in reviews.values() for path in paths}
    sides: dict[tuple[Key, str | None], list[Path]] = defaultdict(list)
    for path, kind in kinds.items():
        if kind in ("scoring", "hypnogram") and (owner := _owner(path, by_name, by_folder, root)):
            sides[owner, kind].append(path)
        elif kind == "manifest":
            left_over.append(f"{path}: a manifest, not used because a folder was given")
        elif kind == "archive":
            left_over.append(f"{path}: a compressed file, not used; unpack it if it holds a night")
        elif kind == "review":
            if path not in paired_reviews:
                left_over.append(f"{path}: a review without its recording, not used. {_PLACE_OF_A_REVIEW}")
        elif kind != "recording":
            reason = f"a {kind}, {_FITS_NO_ONE}" if kind else "no recording or scoring"
            left_over.append(f"{path}: {reason}, not used")
    specs = [spec.with_reviews(reviews) for spec in cards]
    for key, rows in recordings.items():
        rows.sort(key=_psg_first)
        found = []
        for kind in ("scoring", "hypnogram"):
            paths = sides[key, kind]
            found.append([path for path in paths if key in by_folder.get(path.parent, ())] or paths)
            others = (path for path in paths if path not in found[-1])
            left_over += [f"{path}: not used, as another {kind} lies beside the recording" for path in others]
        in_bids = [row.recording for row in rows if row.recording and bids.night_of(row.recording)]
        names = bids.nights_within(key, in_bids, config.input) if in_bids else {}
        nights = {row: names.get((row.recording or root).name, key[1]) for row in rows}
        owners = {side: _row_of(side, nights) for side in found[0] + found[1]}
        left_over += [f"{side}: a scoring, {_FITS_NO_ONE}, not used" for side in owners if not owners[side]]
        notes = tuple(_prefix_notes(key, rows, found))
        for night in dict.fromkeys(nights.values()):
            own = (filled for r in rows if nights[r] == night for filled in _with_sides(r, found, owners))
            is_named = night != DEFAULT_NIGHT and bool(in_bids)  # a session is a night's own name
            spec = NightSpec(key[0], night, tuple(own), notes=notes, is_named=is_named)
            specs.append(spec.with_signal_files().with_reviews(reviews))
    return bids.with_participants(specs, config.input), left_over


def _row_of(side: Path, nights: dict[FileRow, str]) -> FileRow | None:
    """A side file goes with the part that its name starts with, since its seconds count from there."""

    def fit(recording: Path) -> tuple[int, int]:
        stem = recording.stem.casefold().removesuffix("_eeg")
        is_start = re.match(rf"{re.escape(stem)}(?![^\W_])", side.stem.casefold())
        return bids.shared_entities(side, recording), len(stem) if is_start else 0

    fits = {row: fit(row.recording) for row in nights if row.recording}
    best = [row for row in fits if fits[row] == max(fits.values()) and fits[row][0] >= 0]
    return best[0] if len({nights[row] for row in best}) == 1 else None


def _with_sides(row: FileRow, found: list[list[Path]], owners: dict[Path, FileRow | None]) -> list[FileRow]:
    pairs = zip_longest(*([side for side in sides if owners[side] == row] for sides in found))
    return [replace(row, scoring=events, hypnogram=stages) for events, stages in pairs] or [row]
