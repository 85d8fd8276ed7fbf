"""Names in the Brain Imaging Data Structure, such as `sub-01_ses-2_task-sleep_eeg.edf`."""

import re
from pathlib import Path

from apneaflow.io.discovery.manifest import DEFAULT_NIGHT

_NAME = re.compile(r"(?P<subject>sub-[^\W_]+)(?P<entities>(_[a-z]+-[^\W_]+)*)_(?P<suffix>[a-z]+)")
_DATA_SUFFIXES = ("eeg", "psg", "events")
_DESCRIPTIONS = ("channels", "electrodes", "coordsystem", "scans", "sessions")
_TOP_LEVEL = ("dataset_description.json", "participants.tsv", "participants.json")


def night_of(path: Path) -> tuple[str, str] | None:
    """Subject and night. A session is a night; its runs and acquisitions are parts of that night."""
    name = _NAME.fullmatch(path.name.partition(".")[0])
    if not name or name["suffix"] not in _DATA_SUFFIXES or not name["entities"]:
        return None
    entities = dict(entity.split("-") for entity in name["entities"].split("_")[1:])
    parts = [f"ses-{entities['ses']}"] if "ses" in entities else []
    if not re.search("sleep|psg|night", entities.get("task", "sleep"), re.IGNORECASE):
        parts.append(entities["task"])
    return name["subject"], "-".join(parts) or DEFAULT_NIGHT


def is_sidecar(path: Path) -> bool:
    """A file that only describes the data."""
    name = _NAME.fullmatch(path.stem)
    return path.name in _TOP_LEVEL or bool(
        name and (path.suffix == ".json" or name["suffix"] in _DESCRIPTIONS)
    )
