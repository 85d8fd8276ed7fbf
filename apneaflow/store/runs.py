"""The record of each run (config, manifest, input hashes, versions)."""

import json
import uuid
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache, cached_property
from importlib import metadata
from pathlib import Path
from platform import python_version
from typing import Self

from apneaflow import __version__
from apneaflow.config.loading import (
    Settings,
    changed_keys,
    dump_changes,
    dump_config,
    flat_settings,
    flatten,
    load_config,
    read_settings,
)
from apneaflow.config.retired import RetiredSettingWarning
from apneaflow.config.schema import Config
from apneaflow.io.discovery.manifest import NightSpec, manifest_text
from apneaflow.store.contracts import contracts
from apneaflow.store.layout import Results
from apneaflow.store.states import NightState, code_hash
from apneaflow.store.writing import Change
from apneaflow.system.errors import UsageError

_NEXT_DUE = "next_due.txt"
_PACKAGES = ("numpy", "scipy", "pandas", "pyarrow", "duckdb", "pyedflib", "prefect")
_EEG_PACKAGES = ("yasa", "mne", "antropy", "lightgbm", "psgscoring", "onnxruntime")
_CHOSEN = "chosen.yaml"
# The first three releases did not record what the user chose. It is whatever differs from their own defaults,
# which were today's but for these. The third release's were the same as today's.
_FIRST_DEFAULTS = {
    "adaptive.drops.nasal_pressure": 0.55,
    "adaptive.drops.thermistor": 0.33,
    "adaptive.drops.effort": 0.35,
    "adaptive.apnea_drop": 0.75,
    "adaptive.desaturation_weight": 0.8,
    "adaptive.lone_event_margin": 0.15,
    "oximetry.baseline": "peak",
    "envelope.long_segment_baseline": "moving",
    "infant.heart_band_hz": [1.7, 3.5],
    "radar.infant_heart_band_hz": [1.7, 3.5],
    "imu.infant_band_hz": [0.5, 0.9],
}
_SECOND_DEFAULTS = {
    "adaptive.apnea_drop": 0.75,
    "adaptive.least_breathing_evidence": 0.2,
    "adaptive.desaturation_weight": 0.6,
    "adaptive.lone_event_margin": 0.42,
    "adaptive.fidgeting_margin": 1,
    "adaptive.clear_event_margin": 0.35,
    "oximetry.baseline": "mean",
    "cheyne_stokes.cycle_s": [40, 150],
}


@cache
def current_versions() -> dict[str, str]:
    """The versions of all that can change a result."""
    versions = {"apneaflow": __version__, "apneaflow source": code_hash(), "python": python_version()}
    for name in (*_PACKAGES, *_EEG_PACKAGES):
        with suppress(metadata.PackageNotFoundError):  # an extra that is not installed
            versions[name] = metadata.version(name)
    return versions


def _keys_in(path: Path) -> set[str]:
    return {key for key, _ in flatten(read_settings(path))}


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


@dataclass(frozen=True)
class RunRecord:
    """Reads what one run has recorded in `provenance/runs`."""

    results: Results
    run_id: str

    @classmethod
    def latest(cls, results: Results) -> Self:
        run_ids = sorted(path.parent.name for path in results.run_records.glob("*/config.yaml"))
        if not run_ids:
            raise UsageError(f"{results.root}: no run is recorded here. Run apneaflow on it first.")
        return cls(results, run_ids[-1])

    @classmethod
    def of_night(cls, results: Results, state: NightState) -> Self:
        """The run that scored a night, or the latest if that record is gone."""
        record = cls(results, state.run_id)
        return record if (record.folder / "config.yaml").is_file() else cls.latest(results)

    @property
    def folder(self) -> Path:
        return self.results.run_records / self.run_id

    def config(self) -> Config:
        # A saved config lists every setting of its release, not only those that the user chose.
        with warnings.catch_warnings(action="ignore", category=RetiredSettingWarning):
            return load_config(self.folder / "config.yaml")

    @cached_property
    def _saved_keys(self) -> set[str]:
        return _keys_in(self.folder / "config.yaml")

    def _former_defaults(self) -> Settings:
        """The defaults that differed in this run's release, which is known by a setting that came with it."""
        if "adaptive.hypopnea_rule" in self._saved_keys:
            return {}
        return _SECOND_DEFAULTS if "oximetry.baseline" in self._saved_keys else _FIRST_DEFAULTS

    @cached_property
    def settings(self) -> Settings:
        """The run's settings by dotted key. One that its release lacked has the value that it acted on."""
        former = self._former_defaults()
        unsaved = {key: value for key, value in former.items() if key not in self._saved_keys}
        return flat_settings(self.config()) | unsaved

    @cached_property
    def chosen_keys(self) -> set[str]:
        """The keys of the settings that the user set to something else than that release's default."""
        if (self.folder / _CHOSEN).is_file():
            return _keys_in(self.folder / _CHOSEN)
        return changed_keys(flat_settings(Config()) | self._former_defaults(), self.settings)

    def outdated_defaults(self) -> list[str]:
        """Overrides for the defaults of an earlier `adaptive`, which mean something else to today's."""
        unchosen, today = self._former_defaults().keys() - self.chosen_keys, flat_settings(Config())
        return [f"{key}={today[key]}" for key in sorted(unchosen) if key.startswith("adaptive.")]

    def odi_baseline(self) -> str | None:
        """The baseline that this run's ODI used, or None if its record is gone."""
        with suppress(OSError, UsageError):
            return str(self.settings["oximetry.baseline"])
        return None

    def next_due(self) -> str | None:
        """When the run after this one should start, if it was scheduled."""
        path = self.folder / _NEXT_DUE
        return path.read_text() if path.is_file() else None

    def versions(self) -> dict[str, str]:
        return dict(json.loads((self.folder / "versions.json").read_bytes()))


class RunLog:
    """Writes a run's record as the run starts, so that an interrupted run leaves its config behind too.

    It lists only the nights that it sets out to score, so that the records do not grow with the archive.
    """

    def __init__(
        self,
        results: Results,
        command: str,
        config: Config,
        config_hash: str,
        specs: Sequence[NightSpec],
        next_due: datetime | None = None,
    ) -> None:
        earlier = results.run_records.glob("[0-9]" * 6 + "-*")
        number = 1 + max((int(path.name[:6]) for path in earlier), default=0)
        self.record = RunRecord(results, f"{number:06}-{uuid.uuid4().hex[:8]}")
        self._row = {
            "run_id": self.record.run_id,
            "command": command,
            "started_at": _now(),
            "apneaflow_version": __version__,
            "code_hash": code_hash(),
            "config_hash": config_hash,
        }
        change = Change(results)
        change.put(self.record.folder / "manifest.csv", manifest_text(specs))
        change.put(self.record.folder / "versions.json", json.dumps(current_versions(), indent=1))
        if next_due:
            change.put(self.record.folder / _NEXT_DUE, next_due.isoformat())
        change.put(self.record.folder / "config.yaml", dump_config(config))
        change.put(self.record.folder / _CHOSEN, dump_changes(config))
        change.put_table("runs", contracts()["runs"].from_rows([self._row]), self.record.run_id)
        change.commit()

    def finish(self, counts: Mapping[str, int], states: Iterable[NightState]) -> None:
        """Add the counts of the nights' outcomes, and the hashes of the files that this run scored."""
        scored = (state for state in states if state.run_id == self.record.run_id)
        hashes = {str(file.path): file.sha256 for state in scored for file in state.inputs}
        row = {**self._row, **counts, "finished_at": _now()}
        change = Change(self.record.results)
        change.put(self.record.folder / "input_sha256.json", json.dumps(hashes, indent=1))
        change.put_table("runs", contracts()["runs"].from_rows([row]), self.record.run_id)
        change.commit()
