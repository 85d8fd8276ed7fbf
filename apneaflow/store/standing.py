"""Is a stored night current, and is it in the cohort? Both are answered here, and nowhere else.

A night that is not current is scored again. An archived one cannot be, and a lab adds labels and patterns to
its config for years. So a changed setting takes it out of the cohort only if that setting can affect it.
"""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

from apneaflow.config.loading import changed_keys, flat_settings
from apneaflow.config.names import HOME, PSG_ROLES, SENSOR_KINDS
from apneaflow.config.schema import Config
from apneaflow.io.discovery.manifest import NightSpec, misspelt_column_notes
from apneaflow.io.edf.header import RECORDING_SUFFIXES
from apneaflow.io.scorings.labels import meanings_of
from apneaflow.model.findings import Note, codes
from apneaflow.model.study import Contents, Study
from apneaflow.store.catalog import Catalog
from apneaflow.store.layout import Results
from apneaflow.store.reviews import has_its_copy, is_withdrawn
from apneaflow.store.runs import RunRecord
from apneaflow.store.states import Key, NightState, code_hash
from apneaflow.system.errors import UsageError
from apneaflow.system.installation import has_eeg_extra
from apneaflow.system.text import fold

_NEVER_AFFECT_A_NIGHT = ("run", "cohort", "report")
_OPTIONAL_SECTIONS = (*SENSOR_KINDS, "child", "infant", "envelope", "adaptive", "aasm", "home", "calibration")
_SENSOR_TABLE_KEYS = ("input.rate_hz", "input.time_column", "input.time_unit")
_TEXT_FILE_KEYS = ("input.decimal", "input.timezone")
_NEEDS_ROLE = {"sleep": "eeg", "oximetry": "spo2", "input.supine_codes": "position"}


def _meanings(labels: Sequence[str], overrides: Mapping[str, str]) -> list[str]:
    """What a config makes of a night's labels, as a list that differs only if the night's marks may differ.

    An unknown label gives no mark, just as an ignored one. A label that the config names is never taken
    for a typed note, so naming it counts too.
    """
    meanings = meanings_of(labels, overrides)
    named = [label for label in labels if overrides.get(label, "ignore") != "ignore"]
    return [meanings[label] or "ignore" for label in labels] + named


def _names_other_signals(contents: Contents, role: str, then: Config, now: Config) -> bool:
    """Whether two configs' labels for a role pick different signals of a night."""
    if contents.signal_labels is None:
        return True
    night_labels, chosen = set(map(fold, contents.signal_labels)), []
    for config in (then, now):
        labels = {str(name): labels for name, labels in config.channels.items()}.get(role)
        present = [label for label in labels or () if fold(label) in night_labels or label.startswith("#")]
        chosen.append((labels == (), present))  # an empty list turns the role off
    return chosen[0] != chosen[1]


def _can_affect(state: NightState, key: str, then: Config, now: Config) -> bool:
    """Whether a setting that differs between two configs can change this night's result."""
    (section, _, name), contents = key.partition("."), state.contents
    if section in (*_NEVER_AFFECT_A_NIGHT, *state.unused_sections) or key == "input.ignore":
        return False
    if key in _SENSOR_TABLE_KEYS + _TEXT_FILE_KEYS:
        files = state.spec.scored_files if key in _TEXT_FILE_KEYS else state.spec.recordings
        return any(path.suffix.lower() not in RECORDING_SUFFIXES for path in files)
    if section == "home":  # a night without a home result has none that could be wrong
        if not (contents and contents.home_sensors):
            return False
        if not now.home.sensors and any(row.sensor == HOME for row in state.spec.rows):
            return True  # the record does not say which roles the home test has
        # By default the home sensor is the night's first kind, which is known only if it has just one.
        wanted = {*contents.roles, *contents.home_sensors} & set(now.home.sensors or SENSOR_KINDS)
        return wanted != set(contents.home_sensors)
    if section == "calibration" and not (contents and contents.home_sensors):
        # An earlier release did not record that a night with a hypnogram has no use for a calibration.
        return bool(then.calibration) or not any(row.hypnogram for row in state.spec.rows)
    if contents is None:  # an earlier release did not record what a night holds
        return True
    if section == "channels":
        return bool(name) and _names_other_signals(contents, name, then, now)
    if section == "scoring" and contents.mark_labels is not None:
        if name != "labels":
            return bool(contents.mark_labels) or any(r.scoring or r.hypnogram for r in state.spec.rows)
        before, after = (_meanings(contents.mark_labels, config.scoring.labels) for config in (then, now))
        return before != after
    role = _NEEDS_ROLE.get(section) or _NEEDS_ROLE.get(key)
    return role is None or role in contents.roles


def _what_scores(spec: NightSpec) -> tuple[NightSpec, list[Note]]:
    """What of a spec can change a result. Neither the files' folders nor the manifest's own columns can."""
    without_folders = spec.with_paths(lambda path: Path(path.name))
    bare = replace(without_folders, extras={}, is_named=False, listed_night=None)
    return bare, list(misspelt_column_notes(spec))


def unused_sections(study: Study, config: Config) -> tuple[str, ...]:
    """The config's sections that cannot affect this night, so that changing them does not score it again."""
    used: set[str] = {study.population_name, *config.detectors}
    used.update(channel.role for night in study.to_score for channel in night.channels)
    if used & {"envelope", "adaptive"}:
        used.add("aasm")  # its apnea depth types the envelope's events, and its hypopnea rule binds adaptive
    if study.is_scored_or_staged or set(study.contents.roles) & set(PSG_ROLES):
        used.add("home")
    if study.home or not study.staging:
        used.add("calibration")
    if study.night.population.periodic_breathing:
        used.add("adaptive")  # its baseline finds the pauses
    return tuple(name for name in _OPTIONAL_SECTIONS if name not in used)


def settings_hash(config: Config, unused: Sequence[str] = ()) -> str:
    """A fingerprint of the config without the sections that a night did not use."""
    used = config.model_dump(mode="json", exclude={*_NEVER_AFFECT_A_NIGHT, *unused})
    return hashlib.sha256(json.dumps(used, sort_keys=True).encode()).hexdigest()[:16]


class Standing:
    """Judges a folder's nights under the config of its latest run or of the one that is planned."""

    def __init__(self, results: Results, config: Config) -> None:
        self._results, self._config = results, config
        self._hash_without = cache(lambda unused: settings_hash(config, unused))
        self._latest = cache(lambda: RunRecord.latest(results))
        self._changes_since = cache(self._read_changes)

    def has_same_method(self, state: NightState) -> bool:
        """Whether this source and these settings scored the night."""
        has_same_settings = state.settings_hash == self._hash_without(state.unused_sections)
        return has_same_settings and state.code_hash == code_hash()

    def current(
        self, state: NightState, spec: NightSpec, catalog: Catalog, needs_page: bool
    ) -> NightState | None:
        """The night's record, with its files' present paths and times; None if it must be scored again."""
        if not state.is_repeatable or not self.has_same_method(state) or catalog.lost_table(state.key):
            return None
        if needs_page and state.status == "ok" and not self._results.page(state.file_stem).exists():
            return None
        is_unsigned = state.review_copy and is_withdrawn(self._results, state.file_stem)
        if is_unsigned or not has_its_copy(self._results, state):
            return None
        if state.lacks_eeg_extra and has_eeg_extra():
            return None
        # A failure's message names the file, so a moved one is tried again.
        if state.spec != spec and (state.status != "ok" or _what_scores(state.spec) != _what_scores(spec)):
            return None
        inputs = [file.matching(path) for file, path in zip(state.inputs, spec.files, strict=False)]
        return replace(state, spec=spec, inputs=tuple(filter(None, inputs))) if all(inputs) else None

    def _read_changes(self, run_id: str) -> tuple[Config, set[str]]:
        """A run's config, and the keys in which ours differs. A default that a release changed is none."""
        record = RunRecord(self._results, run_id)
        chosen = record.chosen_keys | self._latest().chosen_keys
        keys = changed_keys(record.settings, flat_settings(self._config)) & chosen
        keys = {"scoring.labels" if key.startswith("scoring.labels") else key for key in keys}
        return record.config(), keys

    def changed_settings(self, state: NightState) -> list[str]:
        """The settings that the user has changed since the night was scored, and that can affect it."""
        if state.settings_hash == self._hash_without(state.unused_sections):
            return []
        try:
            stored, keys = self._changes_since(state.run_id)
        except UsageError:
            return ["the lost config of an earlier run"]
        return [key for key in keys if _can_affect(state, key, stored, self._config)]


def left_out_code(spec: NightSpec, finding_codes: Iterable[str | None] = ()) -> str | None:
    """Why a night is not pooled with the others. This is the one test for the cohort, `sweep` and `tune`."""
    for code in filter(None, [spec.exclude and "excluded", *finding_codes]):
        if code in codes() and codes()[code].left_out:  # another version may have stored an unknown code
            return code
    return None


def simulated_beside_real(nights: Mapping[Key, tuple[bool, bool]]) -> list[Key]:
    """The simulated nights to leave out. `nights` says of each whether it is simulated, and has a scorer.

    They stay only if there is no real night, or if they are the only ones to hold against a scorer.
    """
    real_scored = [is_scored for is_simulated, is_scored in nights.values() if not is_simulated]
    simulated_scored = [is_scored for is_simulated, is_scored in nights.values() if is_simulated]
    if not real_scored or (any(simulated_scored) and not any(real_scored)):
        return []
    return [key for key, (is_simulated, _) in nights.items() if is_simulated]


def left_out_remark(code: str, spec: NightSpec) -> str:
    return str(codes()[code].left_out).format(reason=spec.exclude)
