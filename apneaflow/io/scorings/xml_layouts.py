"""XML scorings: NSRR, Compumedics Profusion, Alice RML and RemLogic. Entities are refused, never expanded."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from apneaflow.config.schema import Config
from apneaflow.io.clock import ClockTime, parse_clock, seconds_between
from apneaflow.io.parsed import Mark, ScoringFile
from apneaflow.io.scorings.bad_rows import BadRowError, read_rows
from apneaflow.io.tabular.table import Table, TableRow, parse_field
from apneaflow.system.errors import InputError

Entry = list[str]  # a label, a start, and a length or an end; a desaturation's depth may follow
_PROFUSION_STAGES = {"0": "W", "1": "N1", "2": "N2", "3": "N3", "4": "N4", "5": "REM", "6": "MT", "9": "?"}


def _path(*tags: str) -> str:
    return ".//" + "/".join(f"{{*}}{tag}" for tag in tags)


def _seconds(text: str | None, what: str) -> float:
    if (value := parse_field(text or "")) is None or (value < 0 and what != "Start"):
        raise BadRowError(f"it has no usable {what}")
    return value


def _fall_percent(event: Element) -> float | None:
    """A desaturation's depth. Profusion states it, and NSRR states the SpO2 before it and at its nadir."""
    fall, baseline, nadir = map(parse_field, _texts(event, "Desaturation", "SpO2Baseline", "SpO2Nadir"))
    return fall if baseline is None or nadir is None else baseline - nadir


def _stated_recording(root: Element) -> tuple[ClockTime | None, float | None]:
    """The start and length of the recording that was scored: NSRR's first entry, or Alice's session."""
    if (entry := root.find(_path("ScoredEvent", "ClockTime") + "/..")) is not None:
        start = ["", *entry.findtext("{*}ClockTime", "").split()][-1]
    elif (entry := root.find(_path("Session", "RecordingStart") + "/..")) is not None:
        start = entry.findtext("{*}RecordingStart", "")
    else:
        return None, None
    return parse_clock(start), parse_field(entry.findtext("{*}Duration", "")) or None


def _texts(entry: Element, *tags: str) -> list[str]:
    return [entry.findtext(f"{{*}}{tag}", "").strip() for tag in tags]


def _scored_events(root: Element, label_tag: str) -> Iterator[Entry]:
    for event in root.iterfind(_path("ScoredEvents", "ScoredEvent")):
        yield [*_texts(event, label_tag, "Start", "Duration"), str(_fall_percent(event) or "")]


def _profusion(root: Element, epoch_s: float) -> Iterator[Entry]:
    yield from _scored_events(root, "Name")
    epoch_s = _seconds(root.findtext("{*}EpochLength", str(epoch_s)), "EpochLength")
    for index, stage in enumerate(root.iterfind(_path("SleepStages", "SleepStage"))):
        code = (stage.text or "").strip()
        yield [_PROFUSION_STAGES.get(code, code), str(index * epoch_s), str(epoch_s)]


def _alice(root: Element, epoch_s: float) -> Iterator[Entry]:
    """An event with Machine="true" counts: a scorer deletes those that are wrong, and keeps the others."""
    for event in root.iterfind(_path("ScoringData", "Events", "Event")):
        label = event.findtext("{*}BodyPosition") or event.get("Type", "")  # as the scorer corrected it
        yield [label, event.get("Start", ""), event.get("Duration", "0")]
    for stage in root.iterfind(_path("UserStaging", "*", "Stage")):
        yield [stage.get("Type", ""), stage.get("Start", ""), "0"]
    for item in root.iterfind(_path("BodyPositionState", "*")):
        yield [item.get("Position", "") + ",Automatic", item.get("Start", ""), "0"]
    for tag in ("LightsOff", "LightsOn"):
        if parse_field(time_s := root.findtext(_path("Session", tag), "")):
            yield [tag, time_s, "0"]


def _remlogic(root: Element, epoch_s: float) -> Iterator[Entry]:
    return (_texts(e, "Type", "StartTime", "StopTime") for e in root.iterfind(_path("Events", "Event")))


def _marks(row: TableRow) -> list[Mark]:
    label, start, length = row.cells[:3]
    if onset := parse_clock(start):
        return [Mark(label, onset, seconds_between(onset, parse_clock(length)))]
    onset_s, duration_s = _seconds(start, "Start"), _seconds(length, "Duration")
    return [Mark(label, onset_s, duration_s, fall_percent=parse_field(row.cell(3)))]


# For the name of each root element: the layout's name, and the reader of its entries.
_LAYOUTS: dict[str, tuple[str, Callable[[Element, float], Iterator[Entry]]]] = {
    "PSGAnnotation": ("NSRR XML", lambda root, _: _scored_events(root, "EventConcept")),
    "CMPStudyConfig": ("Profusion XML", _profusion),
    "PatientStudy": ("Alice RML", _alice),
    "EventExport": ("RemLogic XML", _remlogic),
}


def read(table: Table, config: Config) -> ScoringFile | None:
    if not table.text.lstrip().startswith("<"):
        return None
    try:
        # The text is decoded already, so a declared encoding no longer applies.
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*\?>", "", table.text))
        if (layout := _LAYOUTS.get(root.tag.rpartition("}")[2])) is None:
            raise ValueError("this XML is not an NSRR, Profusion, Alice or RemLogic scoring")
        name, entries = layout
        rows = (TableRow(*entry) for entry in enumerate(entries(root, float(config.scoring.epoch_s)), 1))
        scoring = read_rows(table.path, name, rows, _marks, "entry")
        start, duration_s = _stated_recording(root)
        return replace(scoring, stated_start=start, stated_duration_s=duration_s)
    except DefusedXmlException:
        raise InputError(table.path, "it defines XML entities", "Remove its DOCTYPE") from None
    except ParseError as error:
        raise InputError(table.path, f"broken XML on line {error.position[0]}", "Export it again") from None
    except (ValueError, BadRowError) as error:
        raise InputError(table.path, str(error), "Export the scoring again") from None
