"""Whether a stored night counts as scored with today's settings, when it cannot be scored again.

A lab adds labels and patterns to its config for years. That must not empty the cohort of its archived nights.
So a changed setting is passed over where the night's record shows that it cannot affect it.
"""

from collections.abc import Mapping, Sequence

from apneaflow.config.loading import flatten, load_config
from apneaflow.config.schema import Config
from apneaflow.io.discovery.file_types import RECORDING_SUFFIXES
from apneaflow.io.scorings.labels import meaning_of, numbered_stages
from apneaflow.model.types import Contents
from apneaflow.store.layout import Results
from apneaflow.store.runs import RunRecord, changed_defaults
from apneaflow.store.states import NEVER_AFFECT_A_NIGHT, NightState, SettingsHashes, code_hash
from apneaflow.system.errors import UsageError
from apneaflow.system.text import fold

_OF_SENSOR_TABLES = ("input.rate_hz", "input.time_column", "input.time_unit")
_OF_TEXT_FILES = ("input.encoding", "input.decimal", "input.timezone")
_NEEDS_ROLE = {"sleep": "eeg", "oximetry": "spo2", "input.supine_codes": "position"}


def _meanings(labels: Sequence[str], overrides: Mapping[str, str]) -> list[str]:
    """An unknown label gives no mark, just as an ignored one."""
    known = {**numbered_stages(labels), **overrides}
    return [meaning_of(label, known) or "ignore" for label in labels]


def _names_other_signals(contents: Contents, role: str, then: Config, now: Config) -> bool:
    if contents.signal_labels is None:
        return True
    own, chosen = set(map(fold, contents.signal_labels)), []
    for config in (then, now):
        labels = {str(name): labels for name, labels in config.channels.items()}.get(role)
        present = [label for label in labels or () if fold(label) in own or label.startswith("#")]
        chosen.append((labels == (), present))  # an empty list turns the role off
    return chosen[0] != chosen[1]


def _can_affect(state: NightState, key: str, then: Config, now: Config) -> bool:
    (section, _, name), contents = key.partition("."), state.contents
    if section in (*NEVER_AFFECT_A_NIGHT, *state.unused_sections) or key == "input.ignore":
        return False
    if key in _OF_SENSOR_TABLES + _OF_TEXT_FILES:
        files = state.spec.scored_files if key in _OF_TEXT_FILES else [r.recording for r in state.spec.rows]
        return any(path and path.suffix.lower() not in RECORDING_SUFFIXES for path in files)
    if contents is None:  # an earlier release recorded none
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


class StoredSettings:
    def __init__(self, results: Results, config: Config) -> None:
        self._results, self._config, self._hashes = results, config, SettingsHashes(config)
        self._by_run: dict[str, tuple[Config, list[str]] | None] = {}

    def _changes_since(self, state: NightState) -> tuple[Config, list[str]] | None:
        """Its run's config, and the keys that differ. Another release's defaults count as today's."""
        try:
            stored = RunRecord(self._results, state.run_id).config()
        except UsageError:
            return None
        if state.code_hash != code_hash():
            stored = load_config(stored, changed_defaults(stored, self._config))
        then, now = (dict(flatten(config.model_dump(mode="json"))) for config in (stored, self._config))
        return stored, [key for key in then | now if then.get(key) != now.get(key)]

    def differences(self, state: NightState) -> list[str]:
        """The settings that have changed since it was scored, and that can affect it."""
        if self._hashes.fit(state):
            return []
        if state.run_id not in self._by_run:
            self._by_run[state.run_id] = self._changes_since(state)
        if not (changes := self._by_run[state.run_id]):
            return ["the lost config of an earlier run"]
        stored, keys = changes
        named = ("scoring.labels" if key.startswith("scoring.labels") else key for key in keys)
        return [key for key in dict.fromkeys(named) if _can_affect(state, key, stored, self._config)]
