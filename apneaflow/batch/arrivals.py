"""Whether a night's files are still being copied into the inbox."""

import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from apneaflow.config.schema import Config
from apneaflow.errors import InputError
from apneaflow.io.discovery.manifest import NightSpec
from apneaflow.io.edf.header import is_edf, read_header
from apneaflow.store.states import InputFile


def _age_s(path: Path) -> float:
    """Since the content or name last changed: a copy may keep the original's modification time."""
    try:
        return max(0, time.time() - path.stat().st_ctime)
    except (OSError, ValueError):
        return float("inf")


def _is_stalled(path: Path, config: Config) -> bool:
    if _age_s(path) >= config.run.stalled_copy_s or not path.is_file():
        return False
    with suppress(InputError, OSError):
        return is_edf(path) and read_header(path).is_cut_short
    return True  # not even its header has arrived


def being_copied(specs: Sequence[NightSpec], config: Config, is_scheduled: bool) -> list[bool]:
    """Files that changed just now are watched for `run.settle_s`, all at once."""
    ages_s = {path: _age_s(path) for spec in specs for path in spec.files}
    fresh = {path: InputFile.as_it_is(path) for path, age_s in ages_s.items() if age_s < config.run.settle_s}
    if fresh:
        time.sleep(config.run.settle_s - min(ages_s.values()))
    moving = {path for path, before in fresh.items() if InputFile.as_it_is(path) != before}
    moving |= {path for path in ages_s if is_scheduled and _is_stalled(path, config)}
    return [not moving.isdisjoint(spec.files) for spec in specs]
