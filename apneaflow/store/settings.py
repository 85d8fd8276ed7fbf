"""Whether a stored night was scored with the same settings as a config, even by an older release."""

from apneaflow.config.schema import Config
from apneaflow.errors import UsageError
from apneaflow.store.layout import Results
from apneaflow.store.runs import RunRecord
from apneaflow.store.states import NightState, SettingsHashes, code_hash


class StoredSettings:
    def __init__(self, results: Results, config: Config) -> None:
        self._results, self._hashes = results, SettingsHashes(config)
        self._by_run: dict[str, SettingsHashes | None] = {}

    def _of_run(self, run_id: str) -> SettingsHashes | None:
        if run_id not in self._by_run:
            try:
                self._by_run[run_id] = SettingsHashes(RunRecord(self._results, run_id).config())
            except UsageError:  # its record is gone or damaged
                self._by_run[run_id] = None
        return self._by_run[run_id]

    def match(self, state: NightState) -> bool:
        if self._hashes.fit(state):
            return True
        # Another release's hash covers other keys, so its saved config is read and hashed as today's.
        earlier = self._of_run(state.run_id) if state.code_hash != code_hash() else None
        unused = state.unused_sections
        return earlier is not None and earlier.without(unused) == self._hashes.without(unused)
