"""Infer a manifest from an export folder: a file's content gives its type, and its name gives its subject."""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from fnmatch import fnmatchcase
from itertools import zip_longest
from pathlib import Path

from apneaflow.config.names import RESULTS_MARKER
from apneaflow.config.schema import Config
from apneaflow.io.discovery import bids, resmed
from apneaflow.io.discovery.file_types import OXIMETER_WORDS, SENSOR_WORDS, Kind, file_kind
from apneaflow.io.discovery.manifest import DEFAULT_NIGHT, FileRow, NightSpec
from apneaflow.io.discovery.reviews import reviews_above, reviews_beside
from apneaflow.io.wfdb.files import is_header, passed_over_reason, signal_files
from apneaflow.model.findings import finding
from apneaflow.system.progress import with_progress
from apneaflow.system.text import fold

_FITS_NO_ONE = "but its name fits no recording or several, not used"
# What is said of a file of each kind, if no night takes it.
_LEFT_OVER = {
    "scoring": f"a scoring, {_FITS_NO_ONE}",
    "hypnogram": f"a hypnogram, {_FITS_NO_ONE}",
    "manifest": "a manifest, not used because a folder was given",
    "archive": "a compressed file, not used; unpack it if it holds a night",
    "review": "a review without its recording, not used. Put it beside its recording, as AP1_review.csv for "
    "AP1.edf; if the night is archived, put the recording back for one run. Remove it only if the night's "
    "page shows this review",
    None: "no recording or scoring, not used",
}
_SIDE_KINDS = ("scoring", "hypnogram")  # of the side files, which hold marks on a recording
_SENSOR = f"(?P<sensor>{'|'.join(SENSOR_WORDS)})"
_ENDING = re.compile(rf"(?i)(?:^|[\s_.-]+)(?:psg|eeg|{OXIMETER_WORDS}|{_SENSOR}|part[\s_-]?\d+)$|\s*\[\d+\]$")
_OXIMETER = re.compile(rf"[\W_]({OXIMETER_WORDS})$", re.IGNORECASE)
_GENERIC_FOLDERS = ("edf", "edfs", "psg", "data", "recordings", "eeg", *SENSOR_WORDS)
_OTHER_NIGHT = re.compile(r"(night|visit|session|ses)[\s_-]?\d")
_FURTHER_ID = re.compile(r"[\W_]+(\d{1,3}[a-z]?([\W_]|$)|[a-z]\d{0,2}[\W_])")
_UNDECODED = re.compile("[\udc80-\udcff]")  # what Python makes of bytes in another code page
_UNFINISHED = (".part", ".partial", ".tmp", ".crdownload", ".filepart")

Key = tuple[str, str]  # subject and night


def _walk(root: Path, own_folders: Collection[str], left_over: list[str]) -> Iterator[Path]:
    """Yield the visible files, but not the outputs of any results folder within. Links are followed."""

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
            if _UNDECODED.search(folder + name):  # no table could store such a path
                left_over.append(f"{Path(folder, name)}: its path is not UTF-8, so it is not used. Rename it")
            else:
                yield Path(folder, name)


def _is_ignored(path: Path, root: Path, patterns: Collection[str]) -> bool:
    endings = ("/".join(path.parts[first:]).casefold() for first in range(len(root.parts), len(path.parts)))
    is_listed = any(fnmatchcase(end, pattern.casefold()) for end in endings for pattern in patterns)
    return is_listed or bids.is_sidecar(path)


def _identify(root: Path, recording: Path) -> tuple[Key, str | None]:
    """Take a recording's night and sensor from its path alone, so that later arrivals rename nothing."""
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
    """Keep the nights that share a side file's visit: a folder with a digit in its name is a visit."""
    dated = [name for name in folder.parts if any(map(str.isdigit, name))]
    sharing = {key for key in keys if all(f"-{name}-" in f"-{key[0]}-{key[1]}-" for name in dated)}
    return sharing or {key for key in keys if key[1] == DEFAULT_NIGHT}


def _owner(
    side: Path, by_name: dict[str, set[Key]], by_folder: dict[Path, set[Key]], root: Path
) -> Key | None:
    """Find a side file's night: the one whose subject is the longest start of its name, in whole words."""
    key = bids.night_of(side, is_side_file=True)
    if key and key in by_name.get(key[0].casefold(), ()):
        return key
    if key and key[0].casefold() in by_name and key[1] != DEFAULT_NIGHT:
        return None  # it is of another session or task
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


def _may_be_anothers(side: Path, names: list[str]) -> bool:
    """Whether an id follows the name: `P1_2_events.csv` may be of a recording `P1_2` that has not arrived."""
    stem = side.stem.casefold()
    start = max(filter(stem.startswith, map(str.casefold, names)), key=len, default=None)
    return bool(start and _FURTHER_ID.match(stem.removeprefix(start)))


def _without_record_parts(paths: list[Path], left_over: list[str]) -> list[Path]:
    """Leave out WFDB signal files, for which their header stands, and the records that are no nights."""
    if not (headers := list(filter(is_header, paths))):
        return paths
    reasons = {header: reason for header in headers if (reason := passed_over_reason(header))}
    left_over += [f"{header}: {reason}, not used" for header, reason in reasons.items()]
    parts = {file for header in headers for file in signal_files(header)}
    return [path for path in paths if path not in parts and path.with_suffix(".hea") not in reasons]


def pair_folder(
    root: Path, config: Config, own_folders: Collection[str], known_kinds: Mapping[Path, Kind]
) -> tuple[list[NightSpec], list[str]]:
    """Return the nights in a folder, and a sentence for each file that belongs to none.

    `own_folders` are those of a results folder, and a file among `known_kinds` need not be opened.
    """
    root = root.absolute()
    left_over: list[str] = []
    paths = [p for p in _walk(root, own_folders, left_over) if not _is_ignored(p, root, config.input.ignore)]
    specs, paths = resmed.pair_cards(root, paths, left_over)
    paths = _without_record_parts(paths, left_over)
    kinds = {path: known_kinds.get(path) for path in paths}
    for path in with_progress([path for path, kind in kinds.items() if not kind], "looking into {} files"):
        kinds[path] = file_kind(path, config)

    sensors: dict[Key, dict[Path, str | None]] = defaultdict(dict)  # of each night's recordings
    by_name: dict[str, set[Key]] = defaultdict(set)
    by_folder: dict[Path, set[Key]] = defaultdict(set)
    recordings = [path for path, kind in kinds.items() if kind == "recording"]
    for path in recordings:
        key, sensor = _identify(root, path)
        sensors[key][path] = sensor
        by_name[key[0].casefold()].add(key)
        by_folder[path.parent].add(key)
    reviews = reviews_beside([*(path for spec in specs for path in spec.recordings), *recordings], kinds)
    paired_reviews = {path for paths in reviews.values() for path in paths}
    for paths in reviews_above(path for path in recordings if path.parent == root).values():
        kinds |= dict.fromkeys(paths, "review")  # these lie outside the folder, and are only reported

    sides: dict[Key, dict[Path, Kind | None]] = defaultdict(dict)
    for path, kind in kinds.items():
        if kind in _SIDE_KINDS and (owner := _owner(path, by_name, by_folder, root)):
            sides[owner][path] = kind
        elif kind != "recording" and path not in paired_reviews:
            left_over.append(f"{path}: {_LEFT_OVER[kind]}")
    for key in sensors:
        specs += _night_specs(key, sensors[key], sides[key], config, left_over)
    return bids.with_participants((spec.with_reviews(reviews) for spec in specs), config.input), left_over


def _night_specs(
    key: Key,
    sensors: dict[Path, str | None],
    sides: dict[Path, Kind | None],
    config: Config,
    left_over: list[str],
) -> Iterator[NightSpec]:
    """Give each recording its side files. They make one night, unless a BIDS session has several."""
    subject_id, default_night = key
    psg_first = sorted(sensors, key=lambda path: (bool(_OXIMETER.search(path.stem)), bool(sensors[path])))
    in_bids = list(filter(bids.night_of, psg_first))
    names = bids.nights_within(key, in_bids, config.input) if in_bids else {}
    nights = {path: names.get(path.name, default_night) for path in psg_first}
    owned, notes = defaultdict(list), []
    for kind in _SIDE_KINDS:
        of_kind = [side for side in sides if sides[side] == kind]
        beside = [side for side in of_kind if any(side.parent == path.parent for path in nights)]
        for side in of_kind:
            if beside and side not in beside:
                left_over.append(f"{side}: not used, as another {kind} lies beside the recording")
            elif recording := _recording_of(side, nights):
                owned[recording, kind].append(side)
                if _may_be_anothers(side, [subject_id, *(path.stem for path in nights)]):
                    notes.append(finding("paired_by_start_of_name", file=side))
            else:
                left_over.append(f"{side}: {_LEFT_OVER['scoring']}")
    rows: dict[str, list[FileRow]] = defaultdict(list)
    for path, night in nights.items():
        pairs = list(zip_longest(owned[path, "scoring"], owned[path, "hypnogram"])) or [(None, None)]
        rows[night] += [FileRow(path, sensors[path], scoring, hypnogram) for scoring, hypnogram in pairs]
    for night in rows:
        is_named = night != DEFAULT_NIGHT and bool(in_bids)  # a session is a night's own name
        spec = NightSpec(subject_id, night, tuple(rows[night]), notes=tuple(notes), is_named=is_named)
        yield spec.with_signal_files()


def _recording_of(side: Path, nights: dict[Path, str]) -> Path | None:
    """Find the part that a side file's name starts with, since its seconds count from there.

    Return None if it fits recordings of several nights equally well.
    """

    def fit(recording: Path) -> tuple[int, int]:
        stem = recording.stem.casefold().removesuffix("_eeg")
        is_start = re.match(rf"{re.escape(stem)}(?![^\W_])", side.stem.casefold())
        return bids.shared_entities(side, recording), len(stem) if is_start else 0

    fits = {recording: fit(recording) for recording in nights}
    best_fit = max(fits.values())
    best = [recording for recording in fits if fits[recording] == best_fit and best_fit[0] >= 0]
    return best[0] if len({nights[recording] for recording in best}) == 1 else None
