"""The stored nights' records and summary rows, without opening the files of each.

One file keeps a copy of them. It is only a cache: a night is taken from it while the sizes and times of the
night's own files are as they were, and is read from those files otherwise.
"""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from operator import attrgetter
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from apneaflow.model.findings import LATER_KIND
from apneaflow.store.contracts import contracts, table_names
from apneaflow.store.layout import Results
from apneaflow.store.reading import LostTableError, lost_tables, read_night
from apneaflow.store.states import Key, NightState, code_hash, parse_state
from apneaflow.store.writing import Change
from apneaflow.system.progress import with_progress

SUMMARY_TABLES = ("nights", "indices", "agreement", "scorer_agreement", "channels", "notes")
_NIGHTS_AT_ONCE = 200  # limits memory, since each tiny table takes far more than its rows
_SIZE_AND_TIMES = attrgetter("st_size", "st_mtime_ns", "st_ctime_ns")
_CODE, _EXTRA_COLUMNS = b"code", b"extra_columns"  # keys of the cache's metadata


def _schema() -> pa.Schema:
    """The cache has one row a night, with its rows of each summary table in one cell."""
    lists = [(name, pa.list_(pa.struct(list(contracts()[name].schema)))) for name in SUMMARY_TABLES]
    return pa.schema([("file_stem", pa.string()), ("stamp", pa.int64()), ("state", pa.binary()), *lists])


def read_cache(results: Results, columns: list[str] | None = None) -> pa.Table | None:
    """The cache, or None if it is damaged. It is empty if there is none, or another version wrote it."""
    try:
        with pq.ParquetFile(results.catalog, page_checksum_verification=True) as file:
            if (file.schema_arrow.metadata or {}).get(_CODE) != code_hash().encode():
                return _schema().empty_table()
            return file.read(columns) if file.schema_arrow.equals(_schema()) else None
    except FileNotFoundError:
        return _schema().empty_table()
    except (OSError, ValueError, pa.ArrowException):
        return None


def cached_states(results: Results) -> list[NightState]:
    """The records as the last run left them. They are not checked against the folder, so are only hints."""
    cached = read_cache(results, ["state"])
    return list(filter(None, map(parse_state, cached["state"].to_pylist()))) if cached else []


@dataclass
class _Entry:
    state: NightState
    stamp: int | None  # a hash of its files' sizes and times before they were read; None if one is missing
    lost_table: Path | None
    row: int | None = None  # its place in the cache's table, once its summary is read


class Catalog:
    """The records of a folder's nights. `read_summaries` adds their rows of the `SUMMARY_TABLES`."""

    def __init__(self, results: Results, use_cache: bool = True) -> None:
        self.results = results
        self._paths = [(f"{results.states}/", ".json")]
        self._paths += [(f"{results.root / name}/", ".parquet") for name in table_names("night")]
        self._rows = (read_cache(results) if use_cache else None) or _schema().empty_table()
        self._extra_columns = (self._rows.schema.metadata or {}).get(_EXTRA_COLUMNS)
        self._saved_count = len(self._rows)
        self._entries: dict[Key, _Entry] = {}
        stems, stamps, texts = (self._rows[name].to_pylist() for name in ("file_stem", "stamp", "state"))
        row_of = {stem_and_stamp: row for row, stem_and_stamp in enumerate(zip(stems, stamps, strict=True))}
        for file_stem in results.file_stems():
            row = row_of.get((file_stem, self._stamp(file_stem)))
            if row is not None and (state := parse_state(texts[row])):
                self._entries[state.key] = _Entry(state, stamps[row], None, row)
            else:
                self.read_again(file_stem)

    def _stamp(self, file_stem: str) -> int | None:
        try:  # the paths are plain text, since making `Path` objects would take longer than the calls
            stats = [os.stat(folder + file_stem + suffix) for folder, suffix in self._paths]  # noqa: PTH116
        except OSError:
            return None
        return hash(tuple(map(_SIZE_AND_TIMES, stats)))

    def read_again(self, file_stem: str) -> None:
        """Take a night from its own files. A damaged record is skipped: its night is then scored again."""
        stamp = self._stamp(file_stem)
        if state := parse_state(self.results.state(file_stem).read_bytes()):
            lost = lost_tables(self.results, state.file_stem)
            self._entries[state.key] = _Entry(state, stamp, lost[0] if lost else None)

    def forget(self, key: Key) -> None:
        del self._entries[key]

    @property
    def states(self) -> dict[Key, NightState]:
        return {key: entry.state for key, entry in self._entries.items()}

    def lost_table(self, key: Key) -> Path | None:
        """A missing or damaged file of this night. Damage inside one shows only after `read_summaries`."""
        return self._entries[key].lost_table

    def _summary_of(self, entry: _Entry) -> dict[str, pa.Table] | None:
        state, tables = entry.state, {"notes": contracts()["notes"].schema.empty_table()}
        # Only a night with a message has flagged notes.
        names = [name for name in SUMMARY_TABLES if name != "notes" or state.message]
        try:
            tables |= {name: read_night(self.results, name, state.file_stem) for name in names}
        except LostTableError as error:
            entry.lost_table = error.path
            return None
        notes = tables["notes"].filter(pc.field("needs_attention") & (pc.field("kind") != LATER_KIND))
        return tables | {"notes": notes}

    def _add_rows(self, entries: Sequence[_Entry]) -> None:
        whole = [(entry, tables) for entry in entries if (tables := self._summary_of(entry))]
        if not whole:
            return
        columns = {
            "file_stem": [entry.state.file_stem for entry, _ in whole],
            "stamp": [entry.stamp for entry, _ in whole],
            "state": [entry.state.to_json() for entry, _ in whole],
        }
        for name in SUMMARY_TABLES:
            parts = [tables[name] for _, tables in whole]
            cells = [column.combine_chunks() for column in pa.concat_tables(parts).columns]
            rows = pa.StructArray.from_arrays(cells, fields=list(contracts()[name].schema))
            columns[name] = pa.ListArray.from_arrays(np.cumsum([0, *map(len, parts)]), rows)
        for row, (entry, _) in enumerate(whole, len(self._rows)):
            entry.row = row
        self._rows = pa.concat_tables([self._rows, pa.table(columns, _schema())])

    def read_summaries(self) -> None:
        """Read the summary rows of the nights that the cache lacks."""
        unread = [entry for entry in self._entries.values() if entry.row is None and not entry.lost_table]
        entries = with_progress(unread, "reading the summaries of {} nights")
        while some := list(islice(entries, _NIGHTS_AT_ONCE)):
            self._add_rows(some)

    def summaries(self, keys: Iterable[Key]) -> dict[str, pa.Table]:
        """These nights' rows, without the manifest's own columns. `notes` has only the flags of scoring."""
        rows = self._rows.take(pa.array([self._entries[key].row for key in keys], pa.int64()))
        return {
            name: pa.table(pc.list_flatten(rows[name]).flatten(), schema=contracts()[name].schema)
            for name in SUMMARY_TABLES
        }

    def may_lack(self, extra_columns: bytes) -> list[NightState]:
        """The nights that are not known to have these columns of the manifest."""
        is_same = extra_columns == self._extra_columns
        return [entry.state for entry in self._entries.values() if entry.row is None or not is_same]

    def save(self, change: Change, extra_columns: bytes) -> None:
        """Write the cache if it has changed. It records that every night has these manifest columns."""
        rows = sorted(entry.row for entry in self._entries.values() if entry.row is not None and entry.stamp)
        if rows == list(range(self._saved_count)) and extra_columns == self._extra_columns:
            return
        table = self._rows.take(pa.array(rows, pa.int64()))
        table = table.replace_schema_metadata({_CODE: code_hash(), _EXTRA_COLUMNS: extra_columns})
        sink = pa.BufferOutputStream()
        pq.write_table(table, sink, write_statistics=False, write_page_checksum=True)
        change.put(self.results.catalog, sink.getvalue().to_pybytes())
