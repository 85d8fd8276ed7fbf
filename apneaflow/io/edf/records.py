"""An EDF's data records through a memory map, so that only the signals asked for are touched."""

import errno
import mmap
from collections.abc import Iterator

import numpy as np

from apneaflow.dsp.intervals import Array
from apneaflow.io.edf.header import Header, SignalHeader

_BLOCK_BYTES = 16 << 20


class Records:
    """The data records of the EDF file that was opened, even if another file then takes its name."""

    def __init__(self, header: Header) -> None:
        self._header = header
        with header.path.open("rb") as file:
            self._map = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)

    def blocks(self, signal: SignalHeader) -> Iterator[tuple[slice, Array]]:
        """Yield some records at a time: which they are, and a row of this signal's bytes for each."""
        header = self._header
        size = header.record_count * header.record_bytes
        self._check_size(header.header_bytes + size)
        records = np.frombuffer(self._map, np.uint8, size, header.header_bytes)
        records = records.reshape(header.record_count, header.record_bytes)
        at_once = max(1, _BLOCK_BYTES // header.record_bytes)
        for first in range(0, header.record_count, at_once):
            self._check_size(header.header_bytes + size)
            rows = slice(first, first + at_once)
            yield rows, records[rows, signal.columns]
            self._map.madvise(mmap.MADV_DONTNEED)  # else the whole file ends up in this process's memory

    def _check_size(self, least_bytes: int) -> None:
        """Touching a mapped page that is no longer in the file would kill the process."""
        if min(len(self._map), self._map.size()) < least_bytes:
            raise OSError(errno.EIO, "the file shrank while it was read", str(self._header.path))

    def bytes_of(self, signal: SignalHeader) -> Array:
        return np.concatenate([block.copy() for _, block in self.blocks(signal)])
