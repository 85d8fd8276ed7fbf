"""Spans that a person marked as unusable, such as MNE's `BAD_`, become gaps in their recording's signals."""

from dataclasses import replace
from functools import partial

import numpy as np

from apneaflow.dsp.intervals import cover
from apneaflow.ingest.placing import PlacedScoring
from apneaflow.ingest.timeline import Part, Timeline
from apneaflow.io.parsed import Source
from apneaflow.io.scorings.marks import Marks
from apneaflow.model.findings import Note, finding
from apneaflow.model.types import Signal


def _with_gaps(source: Source, files: list[Marks]) -> Signal:
    """Read a signal with the marks as gaps. A label such as `BAD_loose@@Thorax` is for one channel."""
    signal = source.read()
    is_gap = np.zeros(len(signal.samples), dtype=bool)
    for marks in files:
        applies = np.isin([label.partition("@@")[2] for label in marks.label], ("", source.label))
        starts, stops = marks.onset_s[applies] * signal.rate_hz, marks.end_s[applies] * signal.rate_hz
        is_gap |= cover(starts, stops, len(is_gap))
    return replace(signal, samples=np.where(is_gap, np.nan, signal.samples))


def _masked(part: Part, files: list[PlacedScoring]) -> Part:
    if not (marks := [file.marks.shifted(-part.offset_s) for file in files if part in file.recording]):
        return part
    sources = {
        role: [replace(source, read=partial(_with_gaps, source, marks)) for source in of_role]
        for role, of_role in part.roles.sources.items()
    }
    return replace(part, roles=replace(part.roles, sources=sources))


def without_unusable(timeline: Timeline, files: list[PlacedScoring], notes: list[Note]) -> Timeline:
    if not (files := [file.with_only(("unusable",)) for file in files if file.has("unusable")]):
        return timeline
    for file in files:
        if seconds := cover(file.marks.onset_s, file.marks.end_s, timeline.seconds).sum():
            notes.append(finding("marked_as_bad", file=file.name, count=len(file.marks), seconds=seconds))
    return replace(timeline, parts=[_masked(part, files) for part in timeline.parts])
