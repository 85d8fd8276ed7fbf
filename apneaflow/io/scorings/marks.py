"""A scoring's marks as arrays."""

from dataclasses import dataclass, replace

import numpy as np

from apneaflow.dsp.intervals import Array


@dataclass(frozen=True)
class Marks:
    """Marks in order of time, with one entry for each in every array."""

    meaning: Array
    onset_s: Array
    duration_s: Array
    scorer: Array
    fall_percent: Array
    row: Array  # the mark's place among those of its file
    label: Array  # as the file writes it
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
        """Join the marks in order of time. Identical marks are kept once."""
        marks = cls(*map(np.concatenate, zip(*(vars(piece).values() for piece in pieces), strict=True)))
        keys = np.rec.fromarrays([marks.onset_s, marks.duration_s, marks.meaning])
        return marks.take(np.unique(keys, return_index=True)[1])

    def is_of(self, *meanings: str) -> Array:
        """Which marks have one of these meanings."""
        return np.isin(self.meaning, meanings)

    def of(self, *meanings: str) -> "Marks":
        return self.take(self.is_of(*meanings))

    def outside(self, duration_s: float) -> Array:
        """Which marks lie wholly outside a night of this length."""
        return np.asarray((self.onset_s >= duration_s) | (self.end_s < 0))

    def shifted(self, seconds: float) -> "Marks":
        return replace(self, onset_s=self.onset_s + seconds)
