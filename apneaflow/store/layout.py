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
    return [*table_names("night"), "runs", "cohort", "provenance", "report", "export", "outbox"]


def marker_text(is_migrating: bool = False) -> str:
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
    return (
        f"{name.replace('.', '-') or 'id'}~{hashlib.sha256(text.encode(errors='replace')).hexdigest()[:10]}"
    )


def mailing_name(file_stem: str, kind: str) -> str:
    """Says whose night it is without its folder. No stem has a space, so no two nights share a name."""
    return f"{file_stem.replace('/', ' night ')}.{kind}"


def _stems_in(folder: Path, suffix: str) -> list[str]:
    """Each visible `<subject>/<night>`. Globbing would take several times as long."""

    def names(path: str) -> list[str]:
        try:  # macOS writes a hidden `._1.parquet` beside each file on a share
            return sorted(name for name in os.listdir(path) if not name.startswith("."))  # noqa: PTH208
        except PermissionError:
            warnings.warn(f"{path}: you may not read this folder, so its nights are left out", stacklevel=1)
        except (FileNotFoundError, NotADirectoryError):
            pass
        return []

    files = (f"{subject}/{name}" for subject in names(str(folder)) for name in names(f"{folder}/{subject}"))
    return [file.removesuffix(suffix) for file in files if file.endswith(suffix)]


class FileStems:
    """Gives each night its `<subject>/<night>` path, distinct even where case is not."""

    def __init__(self, stored: dict[tuple[str, str], str]) -> None:
        self._file_stems = dict(stored)
        self._owners: dict[str, str] = {}
        for (subject_id, night), file_stem in stored.items():
            self._owners |= {caseless(file_stem.partition("/")[0]): subject_id, caseless(file_stem): night}
        self._folders = {
            subject_id: file_stem.partition("/")[0] for (subject_id, _), file_stem in stored.items()
        }

    def _claim(self, prefix: str, text: str) -> str:
        is_taken = self._owners.setdefault(caseless(prefix + file_name(text)), text) != text
        return prefix + file_name(text, distinct=is_taken)

    def of(self, subject_id: str, night: str) -> str:
        if (subject_id, night) not in self._file_stems:
            folder = self._folders.get(subject_id) or self._claim("", subject_id)
            self._file_stems[subject_id, night] = self._claim(f"{folder}/", night)
        return self._file_stems[subject_id, night]


@dataclass(frozen=True)
class Results:
    root: Path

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
        """False for a folder that an older release wrote last."""
        return self.marker.is_file() and self.marker.read_text() == marker_text()

    def is_migrating(self) -> bool:
        return self.marker.read_text() == marker_text(is_migrating=True)

    @property
    def marker(self) -> Path:
        return self.root / RESULTS_MARKER

    @property
    def staging(self) -> Path:
        return self.root / ".staging"

    @property
    def report(self) -> Path:
        return self.root / "report"

    @property
    def states(self) -> Path:
        return self.root / "provenance" / "nights"

    @property
    def run_records(self) -> Path:
        return self.root / "provenance" / "runs"

    @property
    def manifest(self) -> Path:
        """All nights of the last folder or manifest that was run."""
        return self.root / "provenance" / "manifest.csv"

    @property
    def not_scored(self) -> Path:
        """The files that the last run could not use, for the worklist. Safe to delete."""
        return self.root / "provenance" / "not_scored.json"

    @property
    def catalog(self) -> Path:
        """A copy of the nights' records and summary rows. Safe to delete."""
        return self.root / "provenance" / "catalog.cache"

    def table(self, name: str, file_stem: str = "") -> Path:
        """A night's or a run's file of a table, or a cohort table."""
        if contracts()[name].scope == "cohort":
            return self.root / "cohort" / f"{name}.parquet"
        return self.root / name / f"{file_stem}.parquet"

    def table_files(self, name: str) -> list[Path]:
        if contracts()[name].scope == "cohort":
            return [path for path in [self.table(name)] if path.is_file()]
        if contracts()[name].scope == "night":
            return [self.table(name, file_stem) for file_stem in self.file_stems_of(name)]
        return sorted((self.root / name).glob("[!.]*.parquet"))

    def file_stems(self) -> list[str]:
        return _stems_in(self.states, ".json")

    def file_stems_of(self, table_name: str) -> list[str]:
        return _stems_in(self.root / table_name, ".parquet")

    def state(self, file_stem: str) -> Path:
        return self.states / f"{file_stem}.json"

    @property
    def eeg_caches(self) -> Path:
        """Automatic stages and arousals, kept so that they are computed once. Safe to delete."""
        return self.root / "provenance" / "eeg"

    def eeg_cache(self, file_stem: str) -> Path:
        return self.eeg_caches / file_stem

    @property
    def reviews(self) -> Path:
        """A copy of each review that a run has read. Nothing else could make them again."""
        return self.root / "provenance" / "reviews"

    def reviewed_stems(self) -> list[str]:
        return _stems_in(self.reviews, "")

    def outbox_file(self, file_stem: str, kind: str) -> Path:
        return self.root / "outbox" / mailing_name(file_stem, kind)

    def page(self, file_stem: str) -> Path:
        return self.report / "nights" / f"{file_stem}.html"

    def made_files(self, file_stem: str) -> list[Path]:
        """What a night may have beside its tables, its record and its reviews."""
        return [
            self.page(file_stem),
            *(self.eeg_cache(f"{file_stem}.{name}.json") for name in ("stages", "arousals")),
            *(self.outbox_file(file_stem, kind) for kind in OUTBOX_KINDS),
        ]

    def night_files(self, file_stem: str) -> list[Path]:
        """All but its reviews, which are never deleted."""
        tables = (self.table(name, file_stem) for name in table_names("night"))
        return [*tables, *self.made_files(file_stem), self.state(file_stem)]
