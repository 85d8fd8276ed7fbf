"""A night's figures as small titled tables, the same on its page and in its PDF."""

from dataclasses import dataclass

import pyarrow as pa

from apneaflow.config.names import EVENT_TYPES, HOME, ON_THERAPY
from apneaflow.dsp.intervals import mean_and_longest
from apneaflow.model.night_time import HOUR_S
from apneaflow.model.types import Row
from apneaflow.report.wording import has_time_taken_out, minutes, number, percent, type_name
from apneaflow.store.final_result import is_of_earlier_release, own_rate_per_hour

Line = tuple[str, float | None, str]  # a label, its figure, and that figure as text
_PARTS = {
    "rem": "In REM",
    "non_rem": "In non-REM",
    "other_stage": "Wake or no stage",
    "supine": "Supine",
    "non_supine": "Not supine",
    "other_position": "No position",
}


@dataclass(frozen=True)
class Section:
    title: str
    rows: list[tuple[str, ...]]
    header: tuple[str, ...] = ()


def _known(title: str, lines: list[Line]) -> list[Section]:
    shown = [(label, text) for label, value, text in lines if value is not None]
    return [Section(title, [*shown])] if shown else []


def _rate(label: str, events_per_hour: float | None) -> Line:
    return label, events_per_hour, f"{number(events_per_hour)} /h"


def _time(label: str, time_s: float | None) -> Line:
    return label, time_s, f"{minutes(time_s)} min"


def _share(label: str, share: float | None) -> Line:
    return label, share, f"{percent(share)} %"


def _arousal_index(per_hour: float | None, arousals: pa.Table) -> Line:
    """With its own hours, which leave out the time without working leads."""
    label, value, text = _rate("Arousal index", per_hour)
    if per_hour and (count := arousals["is_counted"].to_pylist().count(True)):
        text += f" ({count} in {count / per_hour:.2f} h)"
    return label, value, text


def sleep_sections(night: Row, arousals: pa.Table) -> list[Section]:
    parts_s = [night[name] for name in ("sleep_s", "sleep_latency_s", "wake_after_onset_s")]
    unscored_s = None if None in parts_s else night["in_bed_s"] - sum(parts_s)
    lines = [
        _time("Time in bed", night["in_bed_s"]),
        _time("Sleep time", night["sleep_s"]),
        _share("Sleep efficiency", night["sleep_efficiency"]),
        _time("Sleep latency", night["sleep_latency_s"]),
        _time("REM latency", night["rem_latency_s"]),
        _time("Awake after sleep onset", night["wake_after_onset_s"]),
        _time("Unscored after sleep onset", unscored_s or None),
        *(_share(stage.upper(), night[f"{stage}_share"]) for stage in ("n1", "n2", "n3", "rem")),
        _arousal_index(night["arousals_per_hour"], arousals),
    ]
    title = "Sleep, estimated without EEG" if night["staging"] == "estimated" else "Sleep"
    return _known(f"{title}, in the whole night" if night["therapy_from_s"] else title, lines)


def _oximetry(night: Row, row: Row) -> list[Section]:
    mean, lowest = night["spo2_mean_percent"], night["spo2_lowest_percent"]
    burden = row["hypoxic_burden_percent_min_per_hour"]
    is_marked = row.get("person") and has_time_taken_out(night)
    under_90_s = night["under_90_s"]
    share = "" if night["under_90_share"] is None else f" ({percent(night['under_90_share'])} %)"
    odi = {"mean": "ODI, from the mean", "peak": "ODI, from the peak"}.get(night["odi_baseline"], "ODI")
    lines = [
        ("Mean SpO2", mean, f"{number(mean)} %"),
        ("Lowest SpO2", lowest, f"{number(lowest, 0)} %"),
        ("Time under 90%", under_90_s, f"{minutes(under_90_s)} min{share}"),
        _rate(f"Falls of 3% ({odi})", night["odi3_per_hour"]),
        _rate(f"Falls of 4% ({odi})", night["odi4_per_hour"]),
        (f"Hypoxic burden{', in counted time' if is_marked else ''}", burden, f"{number(burden)} %·min/h"),
    ]
    title = "Oximetry in sleep" if row["denominator"] == "sleep" else "Oximetry"
    if night["staging"] == "estimated":
        title = "Oximetry, in all monitored time"
    elif is_marked:
        title += ", with the time that is taken out"
    title += ", before therapy" if night["therapy_from_s"] else ""
    return _known(title, lines)


def _by_type(index: float | None, events: pa.Table) -> Section:
    types, lengths_s = (events[name].to_numpy() for name in ("type", "duration_s"))
    rows: list[tuple[str, ...]] = []
    for kind in EVENT_TYPES:
        if len(of_type_s := lengths_s[types == kind]):
            share_of_index = None if index is None else index * len(of_type_s) / len(events)
            lengths = (number(length_s, 0) for length_s in mean_and_longest(of_type_s))
            rows.append((type_name(kind), str(len(of_type_s)), number(share_of_index), *lengths))
    rows.append(("All", str(len(events)), number(index), "", ""))
    return Section("Events", rows, ("Type", "Count", "Per hour", "Mean (s)", "Max (s)"))


def _by_part(row: Row) -> list[Section]:
    """An earlier release stored only the indices."""
    rows: list[tuple[str, ...]] = []
    for name, label in _PARTS.items():
        count, hours, index = (row.get(f"{name}_{figure}") for figure in ("count", "hours", "per_hour"))
        if count or hours is not None or index is not None:
            rows.append((label, number(count, 0), minutes(hours and hours * HOUR_S), number(index)))
    return [Section("Stage and position", rows, ("", "Count", "Minutes", "Per hour"))] if rows else []


def rule_names(uses_arousals: bool) -> dict[str, str]:
    """By the start of their columns."""
    return {"ahi3": f"3% rule {'with' if uses_arousals else 'without'} arousals", "ahi4": "4% rule"}


def _by_rule(night: Row, row: Row) -> list[Section]:
    rules = rule_names(row["uses_arousals"])
    index_name = "Counted" if row["calibrated_on"] else row["index_name"]
    lines = [_rate(f"{index_name}, {rule}", row[f"{name}_per_hour"]) for name, rule in rules.items()]
    if is_of_earlier_release(night):
        return _known("By rule, with an earlier release's graded drops", lines)
    is_filtered_scoring = row.get("person") == "scorer" and row["hypopnea_rule"]
    return _known("By hypopnea rule" + ("" if is_filtered_scoring else ", in the time with SpO2"), lines)


def _patterns(night: Row) -> list[Section]:
    time_s = night["cheyne_stokes_s"]
    verdict = "not assessed" if time_s is None else f"present, {time_s / 60:.0f} min" if time_s else "absent"
    lines = [
        ("Cheyne-Stokes breathing", 1, verdict),
        _time("Periodic breathing", night["periodic_breathing_s"]),
    ]
    return _known("Patterns, found automatically", lines)


def result_sections(night: Row, row: Row, events: pa.Table) -> list[Section]:
    """`row` is one of `indices`, or has its columns."""
    sections = [_by_type(own_rate_per_hour(row), events), *_by_part(row), *_by_rule(night, row)]
    if row["channel"] in (ON_THERAPY, HOME):  # the night's oximetry and patterns are not theirs
        return sections
    return [*sections, *_oximetry(night, row), *_patterns(night)]
