"""The manifest: a table with one row a file, grouped into nights."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from pathlib import Path, PureWindowsPath
from typing import Self

from apneaflow.config.names import HOME, SENSOR_KINDS
from apneaflow.config.schema import Input
from apneaflow.io.discovery.reviews import ReviewsByRecording, reviews_above, reviews_beside
from apneaflow.io.recording import channel_table
from apneaflow.io.tabular.spreadsheet import csv_text, unguarded
from apneaflow.io.tabular.table import Table, TableRow, open_table, parse_field
from apneaflow.io.wfdb.files import header_of, signal_files
from apneaflow.model.findings import Note, finding
from apneaflow.system.errors import InputError, UsageError
from apneaflow.system.text import caseless, fold

DEFAULT_NIGHT = "1"
_OLDEST_YEARS = 130
_SHIFT_COLUMNS = ("scoring_shift_s", "hypnogram_shift_s")
FILE_COLUMNS = ("recording", "sensor", "scoring", "hypnogram", "scorer", "review", *_SHIFT_COLUMNS)
NIGHT_COLUMNS = ("age_years", "exclude", "lights_off", "lights_on", "therapy_from")
COLUMNS = {fold(name): name for name in ("subject_id", "night", *FILE_COLUMNS, *NIGHT_COLUMNS)}
_NO_VALUE = re.compile(r"|n/?a|nan", re.IGNORECASE)
_MAY_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d?[.,]\d{3}")
_TABLE_NAME = re.compile(r"\.(csv|tsv|txt|xlsx)$", re.IGNORECASE)
_NO_WORDS = "no|n|false|f|none|null|#?n/?a|<na>|nan|nein|non|falsch|faux"
_NOT_EXCLUDED = re.compile(rf"{_NO_WORDS}|[-\u2013\u2014.\u2610]|0+([.,]0+)?|", re.IGNORECASE)


@dataclass(frozen=True)
class FileRow:
    """A row of the manifest: a recording, and the files whose seconds count from its start."""

    recording: Path | None
    sensor: str | None = None
    scoring: Path | None = None
    hypnogram: Path | None = None
    scorer: str | None = None
    review: Path | None = None
    scoring_shift_s: float | None = None  # how much too late the scoring's marks are
    hypnogram_shift_s: float | None = None


@dataclass(frozen=True)
class NightSpec:
    """One subject's simultaneous files. A night with a `problem` fails, and the others go on."""

    subject_id: str
    night: str
    rows: tuple[FileRow, ...]
    age_years: float | None = None
    exclude: str | None = None
    lights_off: str | None = None
    lights_on: str | None = None
    extras: dict[str, str] = field(default_factory=dict)
    problem: str | None = None
    notes: tuple[Note, ...] = ()  # what was doubtful when its files were paired
    therapy_from: str | None = None
    signal_files: tuple[Path, ...] = ()  # the files that its WFDB headers name, and BIDS's `channels.tsv`
    is_named: bool = False  # the night has a name of its own, and not only its subject
    listed_night: str | None = None  # the name that it was listed under, if another recording has that name

    @property
    def key(self) -> tuple[str, str]:
        return self.subject_id, self.night

    @property
    def listed_key(self) -> tuple[str, str]:
        return self.subject_id, self.listed_night or self.night

    @property
    def span(self) -> tuple[str | None, str | None]:
        """Lights off and on, which tell apart several nights that are cut from one long recording."""
        return self.lights_off, self.lights_on

    def stored_as(self, night: str) -> Self:
        """Rename the night, and remember the name that it was listed under."""
        listed_night = self.listed_key[1]
        return replace(self, night=night, listed_night=None if night == listed_night else listed_night)

    @property
    def recordings(self) -> list[Path]:
        return list(dict.fromkeys(row.recording for row in self.rows if row.recording))

    @property
    def has_home_test_beside_psg(self) -> bool:
        sensors = {row.sensor for row in self.rows if row.recording}
        return HOME in sensors and not sensors.isdisjoint((None, "psg"))

    @property
    def name(self) -> str:
        return self.subject_id if self.night == DEFAULT_NIGHT else f"{self.subject_id} night {self.night}"

    @property
    def scored_files(self) -> list[Path]:
        """The files that are needed to score the night again. A review is not, as the results keep a copy."""
        paths = (path for row in self.rows for path in (row.recording, row.scoring, row.hypnogram) if path)
        return list(dict.fromkeys([*paths, *self.signal_files]))

    @property
    def files(self) -> list[Path]:
        return list(dict.fromkeys([*self.scored_files, *(row.review for row in self.rows if row.review)]))

    def in_memory(self, path: Path) -> object:
        """Return what a Python caller gave in the place of this file, if anything."""
        return None

    def with_paths(self, changed: Callable[[Path], Path]) -> Self:
        rows = (
            replace(
                row,
                recording=row.recording and changed(row.recording),
                scoring=row.scoring and changed(row.scoring),
                hypnogram=row.hypnogram and changed(row.hypnogram),
                review=row.review and changed(row.review),
            )
            for row in self.rows
        )
        return replace(self, rows=tuple(rows), signal_files=tuple(map(changed, self.signal_files)))

    def with_signal_files(self) -> Self:
        """List a WFDB record by its header, and add the files that are read with each recording."""
        rows = tuple(replace(row, recording=row.recording and header_of(row.recording)) for row in self.rows)
        paths = (row.recording for row in rows if row.recording)
        files = (file for path in paths for file in signal_files(path) + channel_table(path))
        return replace(self, rows=rows, signal_files=tuple(dict.fromkeys(files)))

    def with_reviews(self, found: ReviewsByRecording) -> Self:
        """Add the reviews that were found by name, each in a row of its own, unless the night names one."""
        if any(row.review for row in self.rows):
            beside = (path for recording in self.recordings for path in found.get(recording, ()))
            named = {path.resolve() for path in self.files}
            unused = (finding("review_not_named", file=p) for p in beside if p.resolve() not in named)
            return replace(self, notes=(*self.notes, *unused))
        rows, taken = [], set(self.scored_files)
        for row in self.rows:
            reviews = [path for path in found.get(row.recording or Path(), ()) if path not in taken]
            taken.update(reviews)
            rows.append(replace(row, review=next(iter(reviews), None)))
            rows += [FileRow(row.recording, row.sensor, review=path) for path in reviews[1:]]
        return replace(self, rows=tuple(rows))


def is_age(years: float | None) -> bool:
    return years is not None and 0 <= years < _OLDEST_YEARS


def _with_files_beside(specs: list[NightSpec]) -> list[NightSpec]:
    """Add the reviews and signal files that are found by their recordings' names."""
    specs = [spec.with_signal_files() for spec in specs]
    # A relative path only names something in memory, which has no folder.
    recordings = [path for spec in specs for path in spec.recordings if path.is_absolute()]
    beside, above = reviews_beside(recordings), reviews_above(recordings)
    specs = [spec.with_reviews(beside) for spec in specs]
    used = {os.path.normpath(row.review) for spec in specs for row in spec.rows if row.review}
    return [replace(spec, notes=(*spec.notes, *_misplaced_reviews(spec, above, used))) for spec in specs]


def _misplaced_reviews(spec: NightSpec, above: ReviewsByRecording, used: set[str]) -> Iterator[Note]:
    remedy = "If it is this night's, move it beside the recording; otherwise move it elsewhere"
    for recording in spec.recordings:
        for path in above.get(recording, ()):
            if os.path.normpath(path) not in used:
                cause = f"it lies in the folder above {recording.name}"
                yield finding("review_refused", file=path, cause=cause, remedy=remedy)


def one_night_spec(
    rows: Sequence[FileRow], age_years: float | None = None, subject_id: str | None = None
) -> NightSpec:
    """Make a night without a manifest. By default its subject is the first recording's stem."""
    for row in rows:
        if row.sensor not in (None, *SENSOR_KINDS):
            raise UsageError(f"sensor '{row.sensor}' is not one of {', '.join(SENSOR_KINDS)}.")
    if age_years is not None and not is_age(age_years):
        raise UsageError(f"{age_years} is not an age in years.")
    assert rows[0].recording
    spec = NightSpec(subject_id or rows[0].recording.stem, DEFAULT_NIGHT, tuple(rows), age_years)
    return _with_files_beside([spec])[0]


def recording_path(path: str | os.PathLike[str]) -> Path:
    """Make a user's path absolute, and refuse a folder."""
    if Path(path).is_dir():
        raise UsageError(f"{path}: this is a folder. Name one recording, or use `apneaflow run`.")
    return Path(path).absolute()


def read_manifest(path: Path, settings: Input) -> list[NightSpec]:
    table = open_table(path, settings)
    names, rows = _split_header(table)
    nights: dict[tuple[str, str], list[dict[str, str]]] = {}
    has_blank_night = "night" in names and not all(row.cell(names.index("night")) for row in rows)
    for row in rows:
        cells = {name: unguarded(row.cell(index)) for index, name in enumerate(names) if name}
        if len(row.cells) > len(names):
            cause = f"line {row.line} has more cells than the header"
            raise InputError(path, cause, "Quote text with commas")
        if not cells["subject_id"]:
            raise InputError(path, f"line {row.line} has no subject_id", "Fill it in or remove the line")
        night = cells.get("night") or DEFAULT_NIGHT
        if has_blank_night:  # pandas then writes 1 as 1.0, which would part the rows of one night
            night = re.sub(r"^(\d+)\.0$", r"\1", night)
        nights.setdefault((cells["subject_id"], night), []).append(cells)
    if not nights:
        raise InputError(path, "it lists no recordings", "Add one row a file")
    # A lab may have had a column of its own called `review`, with words such as "done" in it.
    reviews = [cells["review"] for rows in nights.values() for cells in rows if cells.get("review")]
    has_reviews = not reviews or any(map(_TABLE_NAME.search, reviews))
    file_columns = [name for name in FILE_COLUMNS if name != "review" or has_reviews]
    scorers = [*dict.fromkeys(cells.get("scorer", "") for rows in nights.values() for cells in rows)]
    nights = {key: _by_scorer(rows, scorers) for key, rows in nights.items()}
    return _with_files_beside([_night_spec(table, *key, rows, file_columns) for key, rows in nights.items()])


def _by_scorer(rows: list[dict[str, str]], scorers: list[str]) -> list[dict[str, str]]:
    """Sort a night's rows by the order of `scorers`. A row without a scorer keeps its place."""
    named = [cells for cells in rows if cells.get("scorer")]
    named.sort(key=lambda cells: scorers.index(cells["scorer"]))
    return [named.pop(0) if cells.get("scorer") else cells for cells in rows]


def _split_header(table: Table) -> tuple[list[str], list[TableRow]]:
    rows = [row for row in table.rows() if not row.cells[0].startswith(("# ", "```"))]
    for index, row in enumerate(rows):
        names = [COLUMNS.get(fold(cell), cell) for cell in row.cells]
        if {"subject_id", "recording"} <= set(names):
            if twice := [name for name in names if name and list(map(fold, names)).count(fold(name)) > 1]:
                raise InputError(table.path, f"the column '{twice[0]}' occurs twice", "Rename or remove one")
            return names, [other for other in rows[index + 1 :] if other.cells != row.cells]
    cause = "no header row has the columns subject_id and recording"
    raise InputError(table.path, cause, "Add one, or give the folder of recordings instead")


def _locate(folder: Path, text: str) -> Path:
    """Find the file that a cell names. The path may be one of Windows, where case does not matter."""
    windows = PureWindowsPath(text)
    if windows.drive and os.name != "nt":  # look for the longest ending that exists beside the manifest
        guesses = [folder.joinpath(*windows.parts[first:]) for first in range(1, len(windows.parts))]
    else:
        guesses = [folder / text, folder / text.replace("\\", "/")]
    for guess in guesses:
        if found := _in_any_case(guess):
            return Path(os.path.normpath(found.absolute()))
    return (folder / text).absolute()


def _in_any_case(path: Path) -> Path | None:
    try:
        if path.exists():
            return path
        parent = _in_any_case(path.parent) if path.parent != path else None
        twins = [p for p in parent.iterdir() if caseless(p.name) == caseless(path.name)] if parent else []
    except (OSError, ValueError):
        return None
    return twins[0] if len(twins) == 1 else None


def _night_spec(
    table: Table, subject_id: str, night: str, rows: list[dict[str, str]], file_columns: list[str]
) -> NightSpec:
    path, problems, files = table.path, [], []
    for cells in rows:
        recording, scoring, hypnogram, review = (
            _locate(path.parent, cells[name]) if name in file_columns and cells.get(name) else None
            for name in ("recording", "scoring", "hypnogram", "review")
        )
        sensor = cells.get("sensor", "").lower()
        if sensor not in ("", "psg", HOME, *SENSOR_KINDS):
            problems.append(f"sensor '{sensor}' is not one of psg, home, {', '.join(SENSOR_KINDS)}")
        shifts_s = []
        for name in _SHIFT_COLUMNS:
            text = cells.get(name, "").replace("\u2212", "-")
            shifts_s.append(None if _MAY_BE_THOUSANDS.fullmatch(text) else parse_field(text))
            if shifts_s[-1] is None and not _NO_VALUE.fullmatch(cells.get(name, "")):
                problems.append(f"{name} '{cells[name]}' is not a plain number of seconds")
        scorer = cells.get("scorer") or None
        files.append(FileRow(recording, sensor or None, scoring, hypnogram, scorer, review, *shifts_s))
    if not any(row.recording for row in files):
        problems.append("no recording is named")
    names = [name for name in rows[0] if name not in ("subject_id", "night", *file_columns)]
    shared = {name: "; ".join(dict.fromkeys(cells[name] for cells in rows if cells[name])) for name in names}
    age, exclude, lights_off, lights_on, therapy_from = (shared.pop(name, "") for name in NIGHT_COLUMNS)
    age_years = parse_field(age)
    if not _NO_VALUE.fullmatch(age) and not is_age(age_years):
        problems.append(f"age_years '{age}' is not one age in years")
        age_years = None
    return NightSpec(
        subject_id=subject_id,
        night=night,
        rows=tuple(dict.fromkeys(files)),
        age_years=age_years,
        exclude=None if _NOT_EXCLUDED.fullmatch(exclude) else exclude,
        lights_off=lights_off or None,
        lights_on=lights_on or None,
        therapy_from=therapy_from or shared.get("therapy_from_s") or None,
        extras=shared,
        notes=() if str(rows).isascii() else table.notes,
        is_named=any(cells.get("night") for cells in rows),
        problem=str(InputError(path, problems[0], "Correct this night's rows")) if problems else None,
    )


def misspelt_column_notes(spec: NightSpec) -> Iterator[Note]:
    """Flag the lab's columns that were probably meant as ours, and would be carried along unnoticed."""
    for name, value in spec.extras.items():
        meant = get_close_matches(fold(name), COLUMNS, n=1, cutoff=0.85)
        if fold(name) == "age" and spec.age_years is None and (parse_field(value) or 0) < 18:
            meant = ["ageyears"]
        if meant and value and name != "therapy_from_s" and not fold(name).startswith("review"):
            yield finding("column_misspelt", name=name, meant=COLUMNS[meant[0]])


def manifest_text(specs: Iterable[NightSpec]) -> str:
    """Write a manifest that reads back as these nights."""
    rows = []
    for spec in specs:
        of_night = {name: getattr(spec, name) for name in ("subject_id", "night", *NIGHT_COLUMNS)}
        rows += [of_night | vars(row) | spec.extras for row in spec.rows]
    names = list(dict.fromkeys([*COLUMNS.values(), *(name for row in rows for name in row)]))
    return csv_text(names, ([row.get(name) for name in names] for row in rows))
