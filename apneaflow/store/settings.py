"""Whether a stored night was scored with the same settings as a config, even by an older release."""

from apneaflow.config.loading import flatten, load_config
from apneaflow.config.schema import Config
from apneaflow.errors import UsageError
from apneaflow.store.layout import Results
from apneaflow.store.runs import RunRecord
from apneaflow.store.states import NightState, SettingsHashes, code_hash

# Defaults that have changed. A night scored with a release's defaults counts as scored with today's, so
# that an upgrade does not drop a lab's archived nights from its cohort tables.
_FORMER_DEFAULTS = {
    "adaptive.drops.nasal_pressure": 0.55,
    "adaptive.drops.thermistor": 0.33,
    "adaptive.desaturation_weight": 0.8,
    "adaptive.drops.effort": 0.35,
    "adaptive.lone_event_margin": 0.15,
    "envelope.long_segment_baseline": "moving",
    "infant.heart_band_hz": [1.7, 3.5],
    "radar.infant_heart_band_hz": [1.7, 3.5],
    "imu.infant_band_hz": [0.5, 0.9],
}


def _with_todays_defaults(config: Config) -> Config:
    stored, defaults = (dict(flatten(own.model_dump(mode="json"))) for own in (config, Config()))
    former = [key for key, value in _FORMER_DEFAULTS.items() if stored[key] == value]
    return load_config(config, [f"{key}={defaults[key]}" for key in former])


class StoredSettings:
    def __init__(self, results: Results, config: Config) -> None:
        self._results, self._hashes = results, SettingsHashes(config)
        self._by_run: dict[str, list[SettingsHashes]] = {}

    def _of_run(self, run_id: str) -> list[SettingsHashes]:
        if run_id not in self._by_run:
            try:
                config = RunRecord(self._results, run_id).config()
                self._by_run[run_id] = [
                    SettingsHashes(own) for own in (config, _with_todays_defaults(config))
                ]
            except UsageError:  # its record is gone or damaged
                self._by_run[run_id] = []
        return self._by_run[run_id]

    def match(self, state: NightState) -> bool:
        if self._hashes.fit(state):
            return True
        # Another release's hash covers other keys, so its saved config is read and hashed as today's.
        earlier = self._of_run(state.run_id) if state.code_hash != code_hash() else []
        unused = state.unused_sections
        return any(own.without(unused) == self._hashes.without(unused) for own in earlier)
