"""Where things are in a results folder."""

import hashlib
import json
import os
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from apneaflow.config.names import RESULTS_MARKER
from apneaflow.store.contracts import FORMAT_VERSION, columns_hash, contracts, table_names
from apneaflow.system.errors import UsageError
from apneaflow.system.text import caseless

OUTBOX_KINDS = ("pdf", "edf")
_LONGEST_NAME_BYTES = 100
_WINDOWS_DEVICES = {"con", "prn", "aux", "nul", *(f"{port}{n}" for port in ("com", "lpt") for n in range(10))}


def own_folders() -> list[str]:
    """The folders that a run writes. They hold no recordings, even if the results lie in the inbox."""
    return [*table_names("night"), "runs", "cohort", "provenance", "report", "export", "outbox"]


def marker_text(is_migrating: bool = False) -> str:
    """The content of the file that marks a results folder, and says which columns its tables have."""
    columns = "being migrated" if is_migrating else columns_hash()
    return json.dumps({"format_version": FORMAT_VERSION, "columns": columns}) + "\n"


def file_name(text: str, distinct: bool = False) -> str:
    """A name that is safe on any file system and that Parquet readers neither skip nor read as a partition.

    Whatever had to change gets a hash of the text, so two texts never share a name.
    """
    name = "".join(char if char.isalnum() or char in "-_." else "-" for char in text)
    name = name.encode()[:_LONGEST_NAME_BYTES].decode(errors="ignore").lstrip("_.-").rstrip(".")
    if name and name == text and not distinct and name.lower().partition(".")[0] not in _WINDOWS_DEVICES:
        return name
    digest = hashlib.sha256(text.encode(errors="replace")).hexdigest()[:10]
    return f"{name.replace('.', '-') or 'id'}~{digest}"


def mailing_name(file_stem: str, kind: str) -> str:
    """A file name that says whose night it is. No stem has a space, so no two nights share such a name."""
    return f"{file_stem.replace('/', ' night ')}.{kind}"


def _visible_names(folder: str) -> list[str]:
    try:  # macOS writes a hidden `._1.parquet` beside each file on a share
        return sorted(name for name in os.listdir(folder) if not name.startswith("."))  # noqa: PTH208
    except PermissionError:
        warnings.warn(f"{folder}: you may not read this folder, so its nights are left out", stacklevel=1)
    except (FileNotFoundError, NotADirectoryError):
        pass
    return []


def stems_in(folder: Path, suffix: str = "") -> list[str]:
    """The `<subject>/<night>` of each such file in a folder. Globbing would take several times as long."""
    stems = []
    for subject in _visible_names(str(folder)):
        names = _visible_names(f"{folder}/{subject}")
        stems += [f"{subject}/{name.removesuffix(suffix)}" for name in names if name.endswith(suffix)]
    return stems


class FileStems:
    """Gives each night its `<subject>/<night>` path. No two differ only in case, which a disk may ignore."""

    def __init__(self, stored: dict[tuple[str, str], str]) -> None:
        self._stored = stored
        self._owners: dict[str, str] = {}  # the subject or night that has each path
        self._folders: dict[str, str] = {}  # by subject
        for (subject_id, night), file_stem in stored.items():
            folder = self._folders[subject_id] = file_stem.partition("/")[0]
            self._owners |= {caseless(folder): subject_id, caseless(file_stem): night}

    def _claim(self, prefix: str, text: str) -> str:
        is_taken = self._owners.setdefault(caseless(prefix + file_name(text)), text) != text
        return prefix + file_name(text, distinct=is_taken)

    def of(self, subject_id: str, night: str) -> str:
        folder = self._folders.get(subject_id) or self._claim("", subject_id)
        return self._stored.get((subject_id, night)) or self._claim(f"{folder}/", night)


@dataclass
class Results:
    """The paths of one results folder."""

    root: Path

    def __post_init__(self) -> None:
        provenance = self.root / "provenance"
        self.marker = self.root / RESULTS_MARKER
        self.report = self.root / "report"
        # Changes wait here for their commit. An older release may have left one under this name.
        self.pending = self.root / ".staging"
        self.states = provenance / "nights"
        self.run_records = provenance / "runs"
        self.manifest = provenance / "manifest.csv"  # all nights of the last folder or manifest that was run
        self.reviews = provenance / "reviews"  # a copy of each review, which nothing could make again
        # These three are safe to delete.
        self.not_scored = provenance / "not_scored.json"  # the files that the last run could not use
        self.catalog = provenance / "catalog.cache"  # a copy of the nights' records and summary rows
        self.eeg_caches = provenance / "eeg"  # automatic stages and arousals, so that they are computed once

    @classmethod
    def existing(cls, root: Path) -> Self:
        results = cls(root.absolute())
        if not results.marker.is_file():
            raise UsageError(f"{root}: not a results folder. Give the --out folder of a run.")
        results.check_version()
        return results

    def check_version(self) -> None:
        try:
            version = int(json.loads(self.marker.read_bytes())["format_version"])
        except (ValueError, KeyError, TypeError):
            raise UsageError(f"{self.marker}: unreadable. Restore it, or use another folder.") from None
        if version > FORMAT_VERSION:
            raise UsageError(
                f"{self.root}: its format version {version} is newer than this apneaflow's {FORMAT_VERSION}. "
                "Upgrade apneaflow to open it."
            )

    def has_current_columns(self) -> bool:
        """Whether the tables have today's columns, which they lack if an older release wrote them last."""
        return self.marker.is_file() and self.marker.read_text() == marker_text()

    def is_migrating(self) -> bool:
        return self.marker.read_text() == marker_text(is_migrating=True)

    def table(self, name: str, file_stem: str = "") -> Path:
        """A night's or a run's file of a table, or a cohort table."""
        if contracts()[name].scope == "cohort":
            return self.root / "cohort" / f"{name}.parquet"
        return self.root / name / f"{file_stem}.parquet"

    def table_files(self, name: str) -> list[Path]:
        if contracts()[name].scope == "cohort":
            return [path for path in [self.table(name)] if path.is_file()]
        if contracts()[name].scope == "night":
            return [self.table(name, file_stem) for file_stem in stems_in(self.root / name, ".parquet")]
        return sorted((self.root / name).glob("[!.]*.parquet"))

    def file_stems(self) -> list[str]:
        """The stems of the nights that have a record."""
        return stems_in(self.states, ".json")

    def state(self, file_stem: str) -> Path:
        return self.states / f"{file_stem}.json"

    def eeg_cache(self, file_stem: str) -> Path:
        return self.eeg_caches / file_stem

    def outbox_file(self, file_stem: str, kind: str) -> Path:
        return self.root / "outbox" / mailing_name(file_stem, kind)

    def page(self, file_stem: str) -> Path:
        return self.report / "nights" / f"{file_stem}.html"

    def made_files(self, file_stem: str) -> list[Path]:
        """The files that a night may have beside its tables, its record and its reviews."""
        return [
            self.page(file_stem),
            *(self.eeg_cache(f"{file_stem}.{name}.json") for name in ("stages", "arousals")),
            *(self.outbox_file(file_stem, kind) for kind in OUTBOX_KINDS),
        ]

    def night_files(self, file_stem: str) -> list[Path]:
        """All files of a night but its reviews, which are never deleted."""
        tables = (self.table(name, file_stem) for name in table_names("night"))
        return [*tables, *self.made_files(file_stem), self.state(file_stem)]
