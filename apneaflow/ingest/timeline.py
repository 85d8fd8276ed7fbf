"""Put a night's recordings on one time line, joining the parts of a split recording."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from apneaflow.config.names import PSG_ROLES, SENSOR_KINDS, THERAPY_ROLES
from apneaflow.dsp.filters import resample
from apneaflow.dsp.intervals import Array
from apneaflow.ingest.roles import Roles
from apneaflow.io.clock import ClockTime
from apneaflow.io.discovery.manifest import FileRow, NightSpec
from apneaflow.io.parsed import Recording, Source
from apneaflow.io.review import identity_of
from apneaflow.model.findings import Note, finding
from apneaflow.model.identity import Identity
from apneaflow.model.types import Signal
from apneaflow.system.text import Limit, check_limit

_OVERLAP_SHARE = 0.25  # a recorder's clock may step back between the parts of a night
_OTHER_GAIN = 5  # a part this many times larger or smaller has another gain; a turn in bed gives about 3
_SEAM_S = 180  # the sizes beside a seam are taken over longer than an apnea


@dataclass(frozen=True, eq=False)
class Part:
    """One recording of a night, with its signals' roles and its place on the time line."""

    recording: Recording
    roles: Roles
    offset_s: float

    @property
    def end_s(self) -> float:
        return self.offset_s + self.recording.duration_s

    @property
    def device(self) -> str | None:
        """What recorded this part: `psg` or a sensor kind, or None for an oximeter or an EEG alone."""
        if self.roles.sources.keys() & {*PSG_ROLES, *THERAPY_ROLES}:
            return "psg"
        return next((kind for kind in SENSOR_KINDS if kind in self.roles.sources), None)

    def with_only(self, roles: Collection[str]) -> "Part":
        """This part with the signals of these roles alone, and without its marks."""
        sources = {role: signals for role, signals in self.roles.sources.items() if role in roles}
        return Part(
            replace(self.recording, annotations=None), replace(self.roles, sources=sources), self.offset_s
        )

    def follows(self, other: "Part") -> bool:
        """Whether this part begins after the other has ended, or overlaps only a little of it."""
        shorter_s = min(self.recording.duration_s, other.recording.duration_s)
        return other.end_s - self.offset_s <= _OVERLAP_SHARE * shorter_s


@dataclass(frozen=True)
class Timeline:
    """A night's recordings, or some of them, with their offsets from a common start."""

    parts: list[Part]  # in the manifest's order
    start: ClockTime | None
    notes: list[Note]
    first_s: int = 0  # where it begins within the night, if it holds only some of the files
    home_test: tuple[Part, ...] = ()  # the files that the manifest gives the sensor `home`

    @property
    def duration_s(self) -> float:
        return max(part.end_s for part in self.parts)

    @property
    def seconds(self) -> int:
        return int(self.duration_s + 1e-6)

    @property
    def labels(self) -> list[str]:
        return [source.label for part in self.parts for source in part.recording.sources]

    def part_of(self, path: Path | None) -> Part:
        """The part with this path, or else the first."""
        return next((part for part in self.parts if part.recording.path == path), self.parts[0])

    def rows_read(self, spec: NightSpec) -> list[FileRow]:
        """The manifest's rows whose recording was read. Other rows' marks have no known place in time."""
        read = {part.recording.path for part in self.parts}
        return [row for row in spec.rows if (row.recording or spec.recordings[0]) in read]

    @cached_property
    def identities(self) -> dict[str, Identity]:
        """The identity of each recording that is a file, by its path."""
        recordings = (part.recording for part in self.parts if part.recording.path.is_file())
        return {str(recording.path): identity_of(recording) for recording in recordings}

    def having(self, *roles: str) -> list[Part]:
        return [part for part in self.parts if part.roles.sources.keys() & set(roles)]

    def recording_of(self, part: Part) -> list[Part]:
        """The part, and those that the same device recorded before or after it."""
        return [
            other
            for other in self.parts
            if other is part or (other.device == part.device and (other.follows(part) or part.follows(other)))
        ]

    def only(self, parts: Sequence[Part]) -> "Timeline":
        """These parts on a time line of their own, so that no other file affects what is read from them."""
        first_s = int(min(part.offset_s for part in parts))
        moved = [replace(part, offset_s=part.offset_s - first_s) for part in parts]
        return Timeline(moved, self.start and self.start.plus(first_s), [], first_s)

    @property
    def psg_parts(self) -> list[Part]:
        return [part for part in self.parts if part.device == "psg"]

    @property
    def main_part(self) -> Part:
        """The PSG's first file, or else the night's first."""
        return (self.psg_parts or self.parts)[0]

    @property
    def psg(self) -> "Timeline":
        """The PSG's files alone, or all files in a night without one."""
        return self.only(self.psg_parts or self.parts)

    @property
    def span(self) -> slice:
        """The seconds of the night that this time line covers."""
        return slice(self.first_s, self.first_s + self.seconds)

    def seconds_spanned(self, parts: Sequence[Part]) -> Array:
        """Mark the seconds from the start of the first of these parts to the end of the last."""
        spanned = np.zeros(self.seconds, dtype=bool)
        spanned[self.only(parts).span] = True
        return spanned

    def tracks(self, role: str) -> list[list[Part]]:
        """The parts that have a role, chained where one follows another. Simultaneous ones stay apart."""
        tracks: list[list[Part]] = []
        having = self.having(role)
        for part in sorted(having, key=lambda part: part.offset_s):
            track = next((t for t in tracks if part.follows(t[-1])), None)
            if track is None:
                tracks.append([part])
            else:
                track.append(part)
        return sorted(tracks, key=lambda track: having.index(track[0]))

    def read_all(self, role: str) -> list[Signal]:
        """Read every signal of a role, each joined across its parts."""
        return [signal for track in self.tracks(role) for signal in self.read_each(role, track)]

    def read_each(self, role: str, track: Sequence[Part]) -> Iterator[Signal]:
        """Read a track's signals from the time line's start on, matching its parts by label or place."""
        first = max((part.roles.sources[role] for part in track), key=len)
        for index, source in enumerate(first):
            matches = [(part, _same_source(source, index, part.roles.sources[role])) for part in track]
            pieces = [(part, match.read()) for part, match in matches if match]
            if role in PSG_ROLES:
                for place, (part, signal) in enumerate(pieces[1:], 1):
                    pieces[place] = part, _at_gain_of(pieces[0][1], pieces[place - 1][1], signal)
            yield self._joined(pieces)

    def _joined(self, pieces: list[tuple[Part, Signal]]) -> Signal:
        part, first = pieces[0]
        if len(pieces) == 1 and part.offset_s == 0:
            return first
        length = int(np.ceil(self.duration_s * first.rate_hz))
        check_limit(part.recording.path, "the night's number of samples", length, Limit.SAMPLES)
        samples = np.full(length, np.nan, dtype=first.samples.dtype)
        for part, signal in pieces:
            values = signal.samples
            if abs(signal.rate_hz / first.rate_hz - 1) > 1e-9:
                count = round(len(values) * first.rate_hz / signal.rate_hz)
                gaps = np.isnan(values)[(np.arange(count) * len(values) // max(count, 1))]
                values = np.where(gaps, np.nan, resample(values, signal.rate_hz, first.rate_hz, count))
            target = samples[round(part.offset_s * first.rate_hz) :][: len(values)]
            target[:] = values[: len(target)]
        notes = tuple(note for _, signal in pieces for note in signal.notes)
        return Signal(first.label, samples, first.rate_hz, first.unit, notes)


def _size(signal: Signal, seconds: slice = slice(None)) -> float:
    steps = np.abs(np.diff(signal.samples[:: max(1, round(signal.rate_hz))][seconds]))
    return float(np.percentile(np.nan_to_num(np.append(steps, 0)), 75))


def _at_gain_of(first: Signal, previous: Signal, later: Signal) -> Signal:
    """Scale a later part to the first. Otherwise the quieter part would be masked as a removed sensor."""
    sizes = _size(first), _size(later)
    at_seam = _size(previous, slice(-_SEAM_S, None)), _size(later, slice(_SEAM_S))
    if min(sizes) == 0 or any(max(pair) < _OTHER_GAIN * min(pair) for pair in (sizes, at_seam)):
        return later
    note = finding("part_rescaled", label=later.label, factor=sizes[0] / sizes[1])
    return replace(later, samples=later.samples * (sizes[0] / sizes[1]), notes=(*later.notes, note))


def _same_source(source: Source, index: int, others: list[Source]) -> Source | None:
    if index < len(others) and (others[index].label == source.label or len(others) == 1):
        return others[index]
    return next((other for other in others if other.label == source.label), None)
