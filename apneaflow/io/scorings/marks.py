"""A scoring's marks as arrays."""

from dataclasses import dataclass, replace

import numpy as np

from apneaflow.dsp.intervals import Array


@dataclass(frozen=True)
class Marks:
    """Marks with a known meaning, in order of time."""

    meaning: Array
    onset_s: Array
    duration_s: Array
    scorer: Array
    fall_percent: Array
    row: Array  # its place in its file
    label: Array  # as written
    is_automatic: Array

    def __len__(self) -> int:
        return len(self.meaning)

    @property
    def end_s(self) -> Array:
        return np.asarray(self.onset_s + self.duration_s)

    def take(self, chosen: Array) -> "Marks":
        return Marks(*(values[chosen] for values in vars(self).values()))

    @classmethod
    def joined(cls, pieces: "list[Marks]") -> "Marks":
        """In order of time, and with identical marks once."""
        marks = cls(*map(np.concatenate, zip(*(vars(piece).values() for piece in pieces), strict=True)))
        keys = np.rec.fromarrays([marks.onset_s, marks.duration_s, marks.meaning])
        return marks.take(np.unique(keys, return_index=True)[1])

    def of(self, *meanings: str) -> "Marks":
        return self.take(np.isin(self.meaning, meanings))

    def outside(self, duration_s: float) -> Array:
        return np.asarray((self.onset_s >= duration_s) | (self.end_s < 0))

    def shifted(self, seconds: float) -> "Marks":
        return replace(self, onset_s=self.onset_s + seconds)
