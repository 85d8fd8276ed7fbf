"""How many nights are scored at once: one for each core, as far as the free memory allows."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import accumulate
from pathlib import Path

from apneaflow.batch.job import Work
from apneaflow.config.schema import Config
from apneaflow.io.discovery.manifest import NightSpec
from apneaflow.io.edf.header import is_edf, read_header
from apneaflow.system.errors import InputError
from apneaflow.system.machine import available_cores, free_memory_bytes
from apneaflow.system.progress import tell

# These parts of the estimate add up to more than each peak that `benchmarks/speed.py memory` measures.
_WORKER_BYTES = 370e6  # Prefect takes 70 MB of this, if it shows the steps
_BYTES_AN_HOUR = 10e6
_BYTES_A_SAMPLE = 12  # the fastest signal is held whole while its rate is reduced
_MODELS_BYTES = 250e6
_MODELS_BYTES_AN_HOUR = 40e6
_BYTES_A_FILE_BYTE = 8  # a table or a WFDB record is judged by its size, as its samples are not counted
_SLOWEST_EEG_HZ = 50  # a file without so fast a signal has no EEG, so the models are not loaded


def _recording_bytes(path: Path, may_use_eeg: bool) -> float:
    with suppress(InputError, OSError, ValueError):  # its night fails at once
        if not (path.is_file() and is_edf(path)):  # opening a pipe would hang the whole run
            return _BYTES_A_FILE_BYTE * path.stat().st_size
        header = read_header(path)
        hours = header.record_count * header.record_s / 3600
        most_per_record = max(s.samples_per_record for s in header.signals if not s.is_annotations)
        needed = hours * _BYTES_AN_HOUR + _BYTES_A_SAMPLE * most_per_record * header.record_count
        if may_use_eeg and most_per_record >= _SLOWEST_EEG_HZ * header.record_s:
            needed += _MODELS_BYTES + hours * _MODELS_BYTES_AN_HOUR
        return needed
    return 0


def night_bytes(spec: NightSpec, config: Config) -> float:
    """The memory that scoring a night needs, estimated on the safe side from its headers alone."""
    wants_stages = config.sleep.staging and not any(row.hypnogram for row in spec.rows)
    paths = {*(row.recording for row in spec.rows if row.recording), *spec.signal_files}
    needs = (_recording_bytes(path, wants_stages or config.sleep.arousals) for path in paths)
    return _WORKER_BYTES + (0 if spec.exclude else sum(needs))


def worker_count(nights: Sequence[Work], asked_for: int | None) -> int:
    """The user's number of workers, or else one a core, as far as the largest nights fit into memory."""
    count = max(1, min(asked_for or available_cores(), len(nights)))
    if asked_for or count == 1:
        return count
    largest = sorted((night_bytes(night.spec, night.config) for night in nights), reverse=True)
    free = free_memory_bytes()
    fitting = max(1, sum(together <= free for together in accumulate(largest[:count])))
    if fitting < count:
        cause = f"{free / 1e9:.1f} GB of memory are free, and a night may need {largest[0] / 1e9:.1f} GB"
        tell(f"scoring {fitting} at a time, not {count}: {cause}")
    return fitting
