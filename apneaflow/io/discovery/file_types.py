"""Tell a recording from a scoring by the start of the file, so that a large inbox is sorted quickly."""

import re
from pathlib import Path
from typing import Literal

from apneaflow.config.names import EVENT_TYPES, SENSOR_KINDS, STAGES
from apneaflow.config.schema import Config
from apneaflow.io.discovery.reviews import is_named_as_review
from apneaflow.io.edf.header import RECORDING_SUFFIXES, is_edf, read_header
from apneaflow.io.parsed import ScoringFile
from apneaflow.io.scorings import is_signed_review, read_scoring_table
from apneaflow.io.scorings.labels import meaning_of
from apneaflow.io.tabular.sensor_layout import find_layout
from apneaflow.io.tabular.table import is_packed, open_table
from apneaflow.io.wfdb.annotations import read_annotations
from apneaflow.io.wfdb.files import is_annotation_file, is_header
from apneaflow.system.errors import InputError
from apneaflow.system.text import fold

Kind = Literal["recording", "scoring", "hypnogram", "review", "manifest", "archive"]
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx")
_HYPNOGRAM_NAME = re.compile("hypno|stag(e|ing)|profile", re.IGNORECASE)
_XML_ROOTS = re.compile(r"<(\w+:)?(PSGAnnotation|CMPStudyConfig|PatientStudy|EventExport)\b")
_HEAD_BYTES = 8192
SENSOR_WORDS = {kind: kind for kind in SENSOR_KINDS} | dict.fromkeys(("mat", "bed", "pbs"), "mattress")
OXIMETER_WORDS = "spo2|oximeter|oximetry|oxi|o2ring|ring"
_SENSORS_NAME = re.compile(rf".[\s_.-]({'|'.join(SENSOR_WORDS)}|{OXIMETER_WORDS})$", re.IGNORECASE)


def file_kind(path: Path, config: Config) -> Kind | None:
    """Tell what a file holds, or return None for a file that is of no use.

    A damaged file keeps the kind that its name suggests, so that its night fails or is flagged.
    """
    if is_named_as_review(path):
        return "review"
    by_name: Kind = "hypnogram" if _HYPNOGRAM_NAME.search(path.stem) else "scoring"
    if path.suffix.lower() in _TABLE_SUFFIXES and _SENSORS_NAME.search(path.stem):
        by_name = "recording"
    is_named_edf = path.suffix.lower() in RECORDING_SUFFIXES
    if is_header(path):
        return "recording"
    try:
        if is_annotation_file(path):
            return _scoring_kind(read_annotations(path), config, "scoring")
        if is_edf(path):
            is_named_edf = True
            header = read_header(path)
            has_signals = header.record_s and any(not signal.is_annotations for signal in header.signals)
            return "recording" if has_signals else by_name
        if is_packed(path):  # a packed EDF is a night that fails, so that it is not overlooked
            is_recording = is_named_edf or Path(path.stem).suffix.lower() in RECORDING_SUFFIXES
            return "recording" if is_recording and not path.with_suffix("").is_file() else "archive"
        return "recording" if is_named_edf else _text_kind(path, config, by_name)
    except (InputError, OSError):
        if is_named_edf and by_name == "scoring":
            return "recording"
        return by_name if is_named_edf or path.suffix.lower() in _TABLE_SUFFIXES else None


def _text_kind(path: Path, config: Config, by_name: Kind) -> Kind | None:
    table = open_table(path, config.input, head_bytes=_HEAD_BYTES)
    if table.text.lstrip().startswith("<"):
        return by_name if _XML_ROOTS.search(table.text) else None
    start = fold(table.text[:1000])
    if "subjectid" in start and "recording" in start and "onset" not in start:
        return "manifest"
    if is_signed_review(table) or ("review" in fold(path.stem) and "reviewer" in start):
        return "review"
    try:
        scoring = read_scoring_table(table, config)
    except InputError:
        return by_name
    if scoring is None:
        return "recording" if by_name == "recording" or find_layout(table) else None
    return _scoring_kind(scoring, config, by_name)


def _scoring_kind(scoring: ScoringFile, config: Config, by_name: Kind) -> Kind:
    meanings = {meaning_of(label, config.scoring.labels) for label in {mark.label for mark in scoring.marks}}
    if meanings.intersection(EVENT_TYPES):
        return "scoring"
    return "hypnogram" if meanings.intersection(STAGES) or scoring.counts_epochs else by_name
