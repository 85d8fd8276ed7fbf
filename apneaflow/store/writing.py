"""Changes to a results folder that happen whole or not at all.

Files are written to a hidden pending folder. A journal then lists the renames, so that after a crash the
next writer either finishes them or throws the folder away.
"""

import json
import os
import shutil
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from apneaflow.store.contracts import ContractError, contracts
from apneaflow.store.layout import Results
from apneaflow.system.errors import StorageError
from apneaflow.system.output import storage_errors, write_whole

_JOURNAL = "journal.json"


def parquet_bytes(name: str, table: pa.Table) -> bytes:
    """The content of a table's file. Raises `ContractError` if the table breaks its contract."""
    is_blank = not len(table) and table.schema.equals(contracts()[name].schema)
    return _blank_table(name, tuple(table.column_names)) if is_blank else _encoded(name, table)


@cache
def _blank_table(name: str, columns: tuple[str, ...]) -> bytes:
    """About half of a night's tables are empty, so each empty table is encoded only once."""
    return _encoded(name, contracts()[name].schema.empty_table().select(columns))


def _encoded(name: str, table: pa.Table) -> bytes:
    if faults := contracts()[name].faults(table):
        raise ContractError(f"{name}: {'; '.join(faults)}")
    sink = pa.BufferOutputStream()
    text_columns = [field.name for field in table.schema if field.type == pa.string()]
    pq.write_table(table, sink, use_dictionary=text_columns, write_statistics=text_columns)
    return bytes(sink.getvalue())


class Change:
    """Files to add, replace or remove together. Any process may prepare one; the lock's holder commits it."""

    def __init__(self, results: Results) -> None:
        self.results = results
        self._folder = results.pending / uuid.uuid4().hex
        self._moves: dict[str, str | None] = {}  # each target's pending file, or None to remove it
        self._unflushed: list[str] = []

    def put(self, path: Path, content: bytes | str) -> None:
        pending = f"{uuid.uuid4().hex}.tmp"
        with storage_errors(self.results.root):
            self._folder.mkdir(parents=True, exist_ok=True)
            raw = content.encode(errors="replace") if isinstance(content, str) else content
            (self._folder / pending).write_bytes(raw)
        self._unflushed.append(pending)
        self._moves[path.relative_to(self.results.root).as_posix()] = pending

    def put_table(self, name: str, table: pa.Table, file_stem: str = "") -> None:
        self.put(self.results.table(name, file_stem), parquet_bytes(name, table))

    def remove(self, path: Path) -> None:
        """Remove a file, unless this change puts one there afterwards."""
        self._moves[path.relative_to(self.results.root).as_posix()] = None

    def flush(self) -> None:
        """Wait until the pending files are on the disk, which is faster for all together than for each."""
        with storage_errors(self.results.root):
            while self._unflushed:
                with (self._folder / self._unflushed.pop()).open("r+b", buffering=0) as file:
                    os.fsync(file.fileno())

    def discard(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)

    def commit(self) -> None:
        if not self._moves:
            return
        self.flush()
        with storage_errors(self.results.root):
            added = {target: pending for target, pending in self._moves.items() if pending}
            if not all((self._folder / pending).exists() for pending in added.values()):
                raise StorageError(
                    f"{self.results.root}: the files that a worker wrote are not here, so its night was not "
                    "stored. Mount this folder at the same path on every worker, then run again."
                )
            # Whatever needs space comes before the journal, so that a full disk cannot split a night.
            for target in added:
                (self.results.root / target).parent.mkdir(parents=True, exist_ok=True)
            write_whole(self._folder / _JOURNAL, json.dumps(self._moves))
            _replay(self.results, self._folder)


def _replay(results: Results, folder: Path) -> None:
    moves = json.loads((folder / _JOURNAL).read_bytes())
    # Removals come last, since they may remove a folder that a new file needs.
    for target, pending in sorted(moves.items(), key=lambda move: move[1] is None):
        path = results.root / target
        if pending is None:
            path.unlink(missing_ok=True)
            with suppress(OSError):  # the subject may have other nights
                path.parent.rmdir()
        elif (folder / pending).exists():  # else it was moved before a crash
            (folder / pending).replace(path)
    shutil.rmtree(folder)


def unfinished_changes(results: Results) -> list[Path]:
    return [journal.parent for journal in results.pending.glob(f"*/{_JOURNAL}")]


def recover(results: Results) -> None:
    """Finish the changes that have a journal, and throw the others away."""
    for folder in unfinished_changes(results):
        _replay(results, folder)
    shutil.rmtree(results.pending, ignore_errors=True)
