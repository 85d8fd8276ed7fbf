"""A night's figures as small titled tables, which are the same on its page and in its PDF."""

import pyarrow as pa

from apneaflow.config.names import EVENT_TYPES, HOME, ON_THERAPY
from apneaflow.dsp.intervals import mean_and_longest
from apneaflow.model.night_time import HOUR_S
from apneaflow.model.types import Row
from apneaflow.report.wording import DASH, TitledTable, has_time_taken_out, minutes, number, percent, words
from apneaflow.store.final_result import is_of_earlier_release, own_rate_per_hour

_PARTS = {
    "rem": "In REM",
    "non_rem": "In non-REM",
    "other_stage": "Wake or no stage",
    "supine": "Supine",
    "non_supine": "Not supine",
    "other_position": "No position",
}


def _known_figures(title: str, figures: dict[str, str]) -> list[TitledTable]:
    """Make a table of the figures that the night has, or no table. A missing figure begins with a dash."""
    rows = [(label, text) for label, text in figures.items() if not text.startswith(DASH)]
    return [TitledTable(title, rows)] if rows else []


def sleep_sections(night: Row, arousals: pa.Table) -> list[TitledTable]:
    """Return the table of the night's sleep, or none if nothing is known of it."""
    parts_s = [night[name] for name in ("sleep_s", "sleep_latency_s", "wake_after_onset_s")]
    unscored_s = None if None in parts_s else night["in_bed_s"] - sum(parts_s)
    arousal_index = f"{number(night['arousals_per_hour'])} /h"
    if night["arousals_per_hour"] and (count := arousals["is_counted"].to_pylist().count(True)):
        # This index has hours of its own, which leave out the time without working leads.
        arousal_index += f" ({count} in {count / night['arousals_per_hour']:.2f} h)"
    figures = {
        "Time in bed": f"{minutes(night['in_bed_s'])} min",
        "Sleep time": f"{minutes(night['sleep_s'])} min",
        "Sleep efficiency": f"{percent(night['sleep_efficiency'])} %",
        "Sleep latency": f"{minutes(night['sleep_latency_s'])} min",
        "REM latency": f"{minutes(night['rem_latency_s'])} min",
        "Awake after sleep onset": f"{minutes(night['wake_after_onset_s'])} min",
        "Unscored after sleep onset": f"{minutes(unscored_s or None)} min",
        **{stage.upper(): f"{percent(night[f'{stage}_share'])} %" for stage in ("n1", "n2", "n3", "rem")},
        "Arousal index": arousal_index,
    }
    title = "Sleep, estimated without EEG" if night["staging"] == "estimated" else "Sleep"
    return _known_figures(f"{title}, in the whole night" if night["therapy_from_s"] else title, figures)


def _oximetry(night: Row, row: Row) -> list[TitledTable]:
    is_marked = row.get("person") and has_time_taken_out(night)
    share = "" if night["under_90_share"] is None else f" ({percent(night['under_90_share'])} %)"
    odi = {"mean": "ODI, from the mean", "peak": "ODI, from the peak"}.get(night["odi_baseline"], "ODI")
    burden = "Hypoxic burden, in counted time" if is_marked else "Hypoxic burden"
    figures = {
        "Mean SpO2": f"{number(night['spo2_mean_percent'])} %",
        "Lowest SpO2": f"{number(night['spo2_lowest_percent'], 0)} %",
        "Time under 90%": f"{minutes(night['under_90_s'])} min{share}",
        f"Falls of 3% ({odi})": f"{number(night['odi3_per_hour'])} /h",
        f"Falls of 4% ({odi})": f"{number(night['odi4_per_hour'])} /h",
        burden: f"{number(row['hypoxic_burden_percent_min_per_hour'])} %·min/h",
    }
    title = "Oximetry in sleep" if row["denominator"] == "sleep" else "Oximetry"
    if night["staging"] == "estimated":
        title = "Oximetry, in all monitored time"
    elif is_marked:
        title += ", with the time that is taken out"
    return _known_figures(f"{title}, before therapy" if night["therapy_from_s"] else title, figures)


def _by_type(index: float | None, events: pa.Table) -> TitledTable:
    types, lengths_s = events["type"].to_numpy(), events["duration_s"].to_numpy()
    rows = []
    for kind in EVENT_TYPES:
        if len(of_type_s := lengths_s[types == kind]):
            name = "Apnea, type unknown" if kind == "apnea" else words(kind).capitalize()
            per_hour = None if index is None else index * len(of_type_s) / len(events)
            mean_s, longest_s = mean_and_longest(of_type_s)
            rows.append(
                (name, str(len(of_type_s)), number(per_hour), number(mean_s, 0), number(longest_s, 0))
            )
    rows.append(("All", str(len(events)), number(index), "", ""))
    return TitledTable("Events", rows, ("Type", "Count", "Per hour", "Mean (s)", "Max (s)"))


def _by_part(row: Row) -> list[TitledTable]:
    """Tabulate the events by stage and position. An earlier release stored only the rates of these."""
    rows = []
    for name, label in _PARTS.items():
        count, hours, index = (row.get(f"{name}_{figure}") for figure in ("count", "hours", "per_hour"))
        if count or hours is not None or index is not None:
            rows.append((label, number(count, 0), minutes(hours and hours * HOUR_S), number(index)))
    return [TitledTable("Stage and position", rows, ("", "Count", "Minutes", "Per hour"))] if rows else []


def rule_names(uses_arousals: bool) -> dict[str, str]:
    """Name the two hypopnea rules of every result. The keys are the prefixes of their columns."""
    return {"ahi3": f"3% rule {'with' if uses_arousals else 'without'} arousals", "ahi4": "4% rule"}


def _by_rule(night: Row, row: Row) -> list[TitledTable]:
    rules = rule_names(row["uses_arousals"])
    label = "Counted" if row["calibrated_on"] else row["index_name"]
    figures = {f"{label}, {rule}": f"{number(row[f'{name}_per_hour'])} /h" for name, rule in rules.items()}
    if is_of_earlier_release(night):
        return _known_figures("By rule, with an earlier release's graded drops", figures)
    is_filtered_scoring = row.get("person") == "scorer" and row["hypopnea_rule"]
    time = "" if is_filtered_scoring else ", in the time with SpO2"
    return _known_figures(f"By hypopnea rule{time}", figures)


def _patterns(night: Row) -> list[TitledTable]:
    time_s, verdict = night["cheyne_stokes_s"], "not assessed"
    if time_s is not None:
        verdict = f"present, {time_s / 60:.0f} min" if time_s else "absent"
    periodic = f"{minutes(night['periodic_breathing_s'])} min"
    figures = {"Cheyne-Stokes breathing": verdict, "Periodic breathing": periodic}
    return _known_figures("Patterns, found automatically", figures)


def result_sections(night: Row, row: Row, events: pa.Table) -> list[TitledTable]:
    """Return the tables of one result, whose `row` has the columns of `indices`."""
    sections = [_by_type(own_rate_per_hour(row), events), *_by_part(row), *_by_rule(night, row)]
    if row["channel"] in (ON_THERAPY, HOME):  # The night's oximetry and patterns are the diagnostic PSG's.
        return sections
    return [*sections, *_oximetry(night, row), *_patterns(night)]
