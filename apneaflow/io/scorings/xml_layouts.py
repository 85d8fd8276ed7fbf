"""XML scorings: NSRR, Compumedics Profusion, Alice RML and RemLogic. Entities are refused, never expanded."""

import re
from collections.abc import Callable, Iterator
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from apneaflow.config.schema import Config
from apneaflow.errors import InputError
from apneaflow.io.clock import ClockTime, parse_clock, seconds_between
from apneaflow.io.parsed import Mark, ScoringFile
from apneaflow.io.tabular.table import Table, parse_field

_PROFUSION_STAGES = {"0": "W", "1": "N1", "2": "N2", "3": "N3", "4": "N4", "5": "REM", "6": "MT", "9": "?"}


def _path(*tags: str) -> str:
    return ".//" + "/".join(f"{{*}}{tag}" for tag in tags)


def _seconds(text: str | None, what: str) -> float:
    if (value := parse_field(text or "")) is None or (value < 0 and what != "Start"):
        raise ValueError(f"an entry has no usable {what}")
    return value


def _fall_percent(event: Element) -> float | None:
    """Profusion states a desaturation's depth, and NSRR its two ends."""
    fall, baseline, nadir = (
        parse_field(event.findtext(f"{{*}}{tag}", ""))
        for tag in ("Desaturation", "SpO2Baseline", "SpO2Nadir")
    )
    return fall if baseline is None or nadir is None else baseline - nadir


def _stated_recording(root: Element) -> tuple[ClockTime | None, float | None]:
    """NSRR's first entry gives the recording's start and length."""
    event = root.find(_path("ScoredEvent", "ClockTime") + "/..")
    if event is None:
        return None, None
    time_of_day = ["", *event.findtext("{*}ClockTime", "").split()][-1]
    return parse_clock(time_of_day), parse_field(event.findtext("{*}Duration", "")) or None


def _scored_events(root: Element, label_tag: str) -> Iterator[Mark]:
    for event in root.iterfind(_path("ScoredEvents", "ScoredEvent")):
        onset_s, duration_s = (_seconds(event.findtext(f"{{*}}{tag}"), tag) for tag in ("Start", "Duration"))
        label = event.findtext(f"{{*}}{label_tag}", "").strip()
        yield Mark(label, onset_s, duration_s, fall_percent=_fall_percent(event))


def _nsrr(root: Element, epoch_s: float) -> Iterator[Mark]:
    return _scored_events(root, "EventConcept")


def _profusion(root: Element, epoch_s: float) -> Iterator[Mark]:
    yield from _scored_events(root, "Name")
    epoch_s = _seconds(root.findtext("{*}EpochLength", str(epoch_s)), "EpochLength")
    for index, stage in enumerate(root.iterfind(_path("SleepStages", "SleepStage"))):
        code = (stage.text or "").strip()
        yield Mark(_PROFUSION_STAGES.get(code, code), index * epoch_s, epoch_s)


def _alice(root: Element, epoch_s: float) -> Iterator[Mark]:
    for event in root.iterfind(_path("ScoringData", "Events", "Event")):
        duration_s = _seconds(event.get("Duration", "0"), "Duration")
        yield Mark(event.get("Type", ""), _seconds(event.get("Start"), "Start"), duration_s)
    for stage in root.iterfind(_path("UserStaging", "*", "Stage")):
        yield Mark(stage.get("Type", ""), _seconds(stage.get("Start"), "Start"))
    for item in root.iterfind(_path("BodyPositionState", "*")):
        yield Mark(item.get("Position", ""), _seconds(item.get("Start"), "Start"))
    for tag in ("LightsOff", "LightsOn"):
        if time_s := parse_field(root.findtext(_path("Session", tag), "")):
            yield Mark(tag, time_s, 0.0)


def _remlogic(root: Element, epoch_s: float) -> Iterator[Mark]:
    for event in root.iterfind(_path("Events", "Event")):
        onset, end = (parse_clock(event.findtext(f"{{*}}{tag}", "")) for tag in ("StartTime", "StopTime"))
        if onset is None:
            raise ValueError("an entry has no usable StartTime")
        yield Mark(event.findtext("{*}Type", "").strip(), onset, seconds_between(onset, end))


_LAYOUTS: dict[str, tuple[str, Callable[[Element, float], Iterator[Mark]]]] = {
    "PSGAnnotation": ("NSRR XML", _nsrr),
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
        marks = list(layout[1](root, float(config.scoring.epoch_s)))
        start, duration_s = _stated_recording(root)
        return ScoringFile(table.path, layout[0], marks, stated_start=start, stated_duration_s=duration_s)
    except DefusedXmlException:
        raise InputError(table.path, "it defines XML entities", "Remove its DOCTYPE") from None
    except ParseError as error:
        raise InputError(table.path, f"broken XML on line {error.position[0]}", "Export it again") from None
    except ValueError as error:
        raise InputError(table.path, str(error), "Export the scoring again") from None
