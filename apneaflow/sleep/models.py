"""Run the models on a night's EEG, and keep what they found, so that the same EEG is analysed once."""

import hashlib
import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from inspect import getsource
from pathlib import Path
from typing import Any

from apneaflow.sleep import arousals, staging
from apneaflow.sleep.leads import LeadSet
from apneaflow.system.errors import StorageError
from apneaflow.system.machine import available_threads
from apneaflow.system.output import write_whole
from apneaflow.system.progress import long_step


@dataclass(frozen=True)
class EegModels:
    """The staging and the arousal model for one night, each behind a cache on disk."""

    night_name: str
    cache: Path | None  # the start of the names of this night's files

    def stages(self, lead_sets: Sequence[LeadSet]) -> Any:
        def stage() -> object:
            with long_step(f"staging sleep in {self.night_name}"):
                return staging.stage_epochs(lead_sets)

        return self._cached("stages", version("yasa") + getsource(staging), stage, lead_sets)

    def arousals(self, lead_sets: Sequence[LeadSet]) -> Any:
        def find() -> object:
            with long_step(f"finding arousals in {self.night_name}") as tell_share_done:
                return arousals.find_arousals(lead_sets, available_threads(), tell_share_done)

        return self._cached("arousals", version("psgscoring") + getsource(arousals), find, lead_sets)

    def _cached(self, name: str, method: str, model: Callable[[], Any], lead_sets: Sequence[LeadSet]) -> Any:
        """Return `model()`, or what it gave before for the same samples and method."""
        if self.cache is None:
            return model()
        digest = hashlib.sha256(method.encode())
        for lead_set in lead_sets:
            digest.update(lead_set.is_chosen.data)
            for role, lead in lead_set.leads.items():
                digest.update(f"{role} {lead.rate_hz}".encode())
                digest.update(lead.samples_uv.tobytes())
                digest.update(lead.is_usable.data)
        path = self.cache.with_name(f"{self.cache.name}.{name}.json")
        with suppress(OSError, ValueError, KeyError, TypeError):  # missing or damaged
            return json.loads(path.read_bytes())[digest.hexdigest()]
        value = model()
        with suppress(StorageError):  # it only saves time
            write_whole(path, json.dumps({digest.hexdigest(): value}))
        return value
