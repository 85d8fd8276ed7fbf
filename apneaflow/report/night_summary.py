"""A night's figures as titled lists of words and numbers, the same on its page and in its PDF."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from apneaflow.model import Row
from apneaflow.names import COMBINED, EVENT_TYPES, ON_THERAPY, REI_CAUTION
from apneaflow.report.wording import HYPOPNEA_RULES, basis, minutes, number, percent, words


@dataclass(frozen=True)
class Section:
    title: str
    rows: list[tuple[str, ...]]
    header: tuple[str, ...] = ()


@dataclass(frozen=True)
class ResultSummary:
    """One row of `indices`."""

    row: Row
    index: str
    grade: str
    facts: list[tuple[str, str]]
    sections: list[Section]


def _known(title: str, rows: list[tuple[str, float | None, str]]) -> list[Section]:
    shown = [(label, text) for label, value, text in rows if value is not None]
    return [Section(title, [*shown])] if shown else []


def _rate(label: str, events_per_hour: float | None) -> tuple[str, float | None, str]:
    return label, events_per_hour, f"{number(events_per_hour)} /h"


def _time(label: str, time_s: float | None) -> tuple[str, float | None, str]:
    return label, time_s, f"{minutes(time_s)} min"


def _share(label: str, share: float | None) -> tuple[str, float | None, str]:
    return label, share, f"{percent(share)} %"


def sleep_sections(night: Row) -> list[Section]:
    parts_s = [night[name] for name in ("sleep_s", "sleep_latency_s", "wake_after_onset_s")]
    unscored_s = None if None in parts_s else night["in_bed_s"] - sum(parts_s)
    rows = [
        _time("Time in bed", night["in_bed_s"]),
        _time("Sleep time", night["sleep_s"]),
        _share("Sleep efficiency", night["sleep_efficiency"]),
        _time("Sleep latency", night["sleep_latency_s"]),
        _time("REM latency", night["rem_latency_s"]),
        _time("Awake after sleep onset", night["wake_after_onset_s"]),
        _time("Unscored after sleep onset", unscored_s or None),
        *(_share(stage.upper(), night[f"{stage}_share"]) for stage in ("n1", "n2", "n3", "rem")),
        _rate("Arousal index", night["arousals_per_hour"]),
    ]
    return _known("Sleep", rows)


def _oximetry(night: Row, row: Row) -> list[Section]:
    mean, lowest = night["spo2_mean_percent"], night["spo2_lowest_percent"]
    burden = row["hypoxic_burden_percent_min_per_hour"]
    odi = {"mean": "ODI, from the mean", "peak": "ODI, from the peak"}.get(night["odi_baseline"], "ODI")
    rows = [
        ("Mean SpO2", mean, f"{number(mean)} %"),
        ("Lowest SpO2", lowest, f"{number(lowest, 0)} %"),
        _time("Time under 90%", night["under_90_s"]),
        _rate(f"Falls of 3% ({odi})", night["odi3_per_hour"]),
        _rate(f"Falls of 4% ({odi})", night["odi4_per_hour"]),
        ("Hypoxic burden", burden, f"{number(burden)} %·min/h"),
    ]
    return [] if row["channel"] == ON_THERAPY else _known("Oximetry", rows)


def _by_type(row: Row, types: np.ndarray, lengths_s: np.ndarray) -> Section:
    rows: list[tuple[str, ...]] = []
    for kind in EVENT_TYPES:
        of_type_s = lengths_s[types == kind]
        if len(of_type_s) or kind == "hypopnea":
            name = "Apnea, type unknown" if kind == "apnea" else words(kind).capitalize()
            lengths = (of_type_s.mean(), of_type_s.max()) if len(of_type_s) else (None, None)
            rows.append(
                (name, str(len(of_type_s)), number(row[f"{kind}_per_hour"]), *(number(s, 0) for s in lengths))
            )
    return Section("Events", rows, ("Type", "Count", "Per hour", "Mean (s)", "Max (s)"))


def _parts(night: Row, row: Row) -> list[Section]:
    names = {"rem": "In REM", "non_rem": "In non-REM", "supine": "Supine", "non_supine": "Not supine"}
    rules = [
        _rate("By rule 1A (3% or arousal)", row["ahi3_per_hour"]),
        _rate("By rule 1B (4%)", row["ahi4_per_hour"]),
    ]
    patterns = [
        _time("Cheyne-Stokes breathing", night["cheyne_stokes_s"] or None),
        _time("Periodic breathing", night["periodic_breathing_s"]),
    ]
    parts = [_rate(label, row[f"{name}_per_hour"]) for name, label in names.items()]
    titled = {"Stage and position": parts, "Only confirmed hypopneas": rules, "Patterns": patterns}
    return [section for title, rows in titled.items() for section in _known(title, rows)]


def _facts(night: Row, row: Row, sensors: list[str]) -> list[tuple[str, str]]:
    facts = []
    if row["reason"]:
        facts.append(("Why no index", row["reason"]))
    if row["events_per_hour_low"] is not None:
        spread = f"{number(row['events_per_hour_low'])} to {number(row['events_per_hour_high'])}"
        facts.append(("Range", f"{spread}, with stricter and looser scoring"))
    facts.append(
        ("Counted", f"{row['event_count']} events in {number(row['hours'], 2)} h of {row['denominator']}")
    )
    facts.append(("Sleep", REI_CAUTION if row["index_name"] == "REI" else basis(night, row).capitalize()))
    if row["hypopnea_rule"]:
        facts.append(("Hypopneas", HYPOPNEA_RULES[row["hypopnea_rule"]]))
    if row["channel"] != ON_THERAPY:
        facts.append(("Sensors", ", ".join(sensors) if row["channel"] == COMBINED else words(row["channel"])))
    if night["population"] == "child":
        facts.append(("Class", "By a child's cuts, without central apneas"))
    if night["reference_events_per_hour"] is not None and row["channel"] != ON_THERAPY:
        grade = f", {night['reference_severity']}" if night["reference_severity"] else ""
        facts.append(("Scorer's index", f"{number(night['reference_events_per_hour'])}{grade}"))
    return facts


def grade(row: Row) -> str:
    if row["events_per_hour"] is None:
        return "no index"
    return (row["severity"] or "no class") + (", borderline" if row["is_borderline"] else "")


def result_summaries(tables: Mapping[str, pa.Table]) -> list[ResultSummary]:
    """In the order of `indices`, so the primary one first."""
    (night,), indices = tables["nights"].to_pylist(), tables["indices"].to_pylist()
    channels = tables["channels"].select(["channel", "valid_s"]).to_pylist()
    sensors = [
        words(channel["channel"]).replace("spo2", "SpO2") for channel in channels if channel["valid_s"]
    ]
    detectors, names, types, lengths_s = (
        tables["events"][name].to_numpy() for name in ("detector", "channel", "type", "duration_s")
    )
    treated = [row for row in indices if row["channel"] == ON_THERAPY]
    summaries = []
    for row in indices:
        is_chosen = (detectors == row["detector"]) & (names == row["channel"])
        facts = _facts(night, row, sensors)
        for other in treated if row["channel"] != ON_THERAPY else ():
            began = f"from minute {night['therapy_from_s'] / 60:.0f}"
            facts.append(("On therapy", f"{number(other['events_per_hour'])}, {grade(other)}, {began}"))
        sections = [
            _by_type(row, types[is_chosen], lengths_s[is_chosen]),
            *_parts(night, row),
            *_oximetry(night, row),
        ]
        summaries.append(ResultSummary(row, number(row["events_per_hour"]), grade(row), facts, sections))
    return summaries
