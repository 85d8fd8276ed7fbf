"""What a run prints as it ends (results, the severity table, what needs attention), and what `tune` does."""

from collections import Counter, defaultdict
from itertools import product
from pathlib import Path

from apneaflow.batch.outcomes import RunSummary
from apneaflow.cli.display import complain, say, show_table
from apneaflow.config.names import COMBINED, REI_CAUTION, SEVERITIES, rule_name
from apneaflow.config.snippets import config_text
from apneaflow.evaluation.tuning import settings_without_effect
from apneaflow.model.types import Row
from apneaflow.report.study_results import display_order
from apneaflow.report.wording import basis, index_range, reference_name
from apneaflow.research.tune import TuningResult

_MOST_LISTED = 20
_TOLD_ELSEWHERE = ("failed", "excluded", "table_lost", "other_settings")  # these have lines of their own
_CLASSES = (*SEVERITIES, None)
_MEASURES = ("recall", "precision", "concordance")


def _percent(share: float | None) -> str:
    return "-" if share is None else f"{100 * share:.0f}"


def _show_severity(rows: list[Row]) -> None:
    """Print one population's rows of `severity`, with a column for each severity class."""
    subjects: dict[str | None, int] = {}
    cells: dict[tuple[str, str], dict[str | None, str]] = defaultdict(dict)
    for row in sorted(rows, key=display_order):
        severity = row["reference_severity"]
        subjects[severity] = max(subjects.get(severity, 0), row["n_subjects"])
        figures = "/".join(_percent(row[f"{measure}_mean"]) for measure in _MEASURES)
        cells[row["detector"], row["channel"]][severity] = figures
    simulated = ", SIMULATED" if any(row["simulated"] for row in rows) else ""
    title = "Recall/precision/concordance in % by reference severity"
    say(f"\n{title} ({rows[0]['population']}, mean over subjects{simulated})")
    classes = [severity for severity in _CLASSES if severity in subjects]
    names = [f"{severity or 'no class'}\nn={subjects[severity]}" for severity in classes]
    lines = [[*result, *map(by_class.get, classes)] for result, by_class in cells.items()]
    show_table(["detector", "channel", *names], lines)


def _index_text(per_hour: float | None, severity: str | None) -> str | None:
    return None if per_hour is None else f"{per_hour:5.1f} {severity or ''}"


def _night_cells(night: Row, primary: Row) -> list[object]:
    """A night's line of the results, from its row of `nights` and its primary row of `indices`."""
    detected = _index_text(primary["events_per_hour"], primary["severity"])
    scored = _index_text(night["reference_events_per_hour"], night["reference_severity"])
    if scored and reference_name(night) == "machine":
        scored += " (machine)"
    spread = None
    if primary["events_per_hour_low"] is not None:
        spread = index_range(primary)
        spread += ", borderline" if primary["is_borderline"] else ""
    final = _index_text(night["final_events_per_hour"], night["final_severity"]) or "no index"
    final += f" ({night['final_source']})"
    rule = rule_name(primary["hypopnea_rule"], primary["uses_arousals"])
    name = primary["index_name"] + ("" if primary["channel"] == COMBINED else f" on {primary['channel']}")
    kind = ", ".join(filter(None, (name, basis(night, primary), rule)))
    return [
        night["subject_id"],
        night["night"],
        primary["event_count"],
        kind,
        detected,
        spread,
        scored,
        final,
    ]


def _show_nights(summary: RunSummary) -> None:
    """Print a line for each scored night, or for many nights only the number in each severity class."""
    by_key = {(row["subject_id"], row["night"]): row for row in summary.night_tables["nights"].to_pylist()}
    indices = summary.night_tables["indices"]
    primary = indices.filter(indices["is_primary"]).to_pylist()
    if not primary:
        return
    nights = [by_key[row["subject_id"], row["night"]] for row in primary]
    simulated = [night["simulated"] for night in nights]
    say("\nResults" + (" (SIMULATED)" if all(simulated) else " (some SIMULATED)" if any(simulated) else ""))
    if any(row["index_name"] == "REI" and row["events_per_hour"] is not None for row in primary):
        say(REI_CAUTION)
    if len(nights) <= _MOST_LISTED:
        names = ["subject", "night", "events", "index", "detected", "range", "reference", "final"]
        show_table(names, map(_night_cells, nights, primary))
        return
    if automatic := sum(night["staging"] == "automatic" for night in by_key.values()):
        say(f"{automatic} of these nights have automatic stages.")
    counts = Counter((night["population"], night["final_severity"]) for night in nights)
    lines = []
    for population, severity in product(dict.fromkeys(night["population"] for night in nights), _CLASSES):
        if count := counts[population, severity]:
            lines.append([population, severity or "no class", count])
    show_table(["population", "final severity", "nights"], lines)


def _warn_of_first(lines: list[str]) -> None:
    for line in lines[:_MOST_LISTED]:
        complain(line)
    if lines[_MOST_LISTED:]:
        complain(f"... and {len(lines) - _MOST_LISTED} more")


def _show_config(lines: list[str]) -> None:
    """Print the lines of config that would settle the unknown labels and channels of the flagged nights."""
    complain("Their names and signals agree on these. Check them, and paste them into your --config file:")
    complain(f"\n{config_text(lines[:_MOST_LISTED])}\n")
    if lines[_MOST_LISTED:]:
        complain("The others are in the column config of the table notes.")


def show_summary(summary: RunSummary, out: Path, verbose: bool) -> int:
    """Print how a run ended, and return the exit code."""
    _show_nights(summary)
    severity = summary.cohort_tables["severity"].to_pylist()
    for population in dict.fromkeys(row["population"] for row in severity):
        _show_severity([row for row in severity if row["population"] == population])
    say()
    removals = [line for line in summary.remarks if line.startswith("removed")]
    _warn_of_first([line for line in summary.remarks if line not in removals])
    for line in (*removals, *map(str, summary.with_verdict("removed"))):  # all of them, however many
        say(line)
    _warn_of_first([f"warning: {line}" for line in summary.night_warnings()])
    if summary.config_lines:
        _show_config(summary.config_lines)
    members = [row for row in summary.cohort_tables["members"].to_pylist() if row["remark"]]
    notes = Counter((row["remark"], row["included"]) for row in members if row["code"] not in _TOLD_ELSEWHERE)
    for (remark, is_included), count in notes.items():
        where = "in" if is_included else "left out of"
        complain(f"note: {count} stored night(s) {remark} are {where} the cohort")
    failed = summary.with_verdict("failed")
    _warn_of_first(summary.unfinished())
    _warn_of_first([outcome.trace for outcome in failed if outcome.trace and verbose])
    say(f"Nights: {summary.tally()}. Tables: {out}")
    if summary.has_report:
        say(f"Report: {out / 'report' / 'index.html'}")
    return 1 if failed else 0


def show_tuning(result: TuningResult, detector: str) -> None:
    """Print the F1 at each point of the grid, and whether tuning helped on held-out subjects."""
    fit = result.fit
    for reason in result.left_out:
        complain(f"left out: {reason}")
    down, across = fit.best
    cells = {(candidate[down], candidate[across]): f1 for candidate, f1 in fit.grid}
    firsts, seconds = (sorted(set(values)) for values in zip(*cells, strict=True))
    say(f"Mean F1 over {result.subjects}, by {detector}.{down} (rows) and {across} (columns)")
    show_table(
        [down, *(f"{value:g}" for value in seconds)],
        ([f"{a:g}", *(cells.get((a, b)) for b in seconds)] for a in firsts),
    )
    for name in settings_without_effect(fit):
        say(f"{detector}.{name} changes nothing on these nights: every value gives the same F1.")
    say()
    rows = [
        ("default", fit.default_f1),
        (f"tuned, held-out ({fit.folds} folds)", fit.held_out_f1),
        ("tuned, on the nights it was fitted to", fit.fitted_f1),
    ]
    show_table(["settings", f"mean F1 over {result.subjects}"], rows)
    chosen = ", ".join(f"{detector}.{name}={value:g}" for name, value in fit.best.items())
    say(f"\nWrote {result.config_file}: {chosen}")
    if fit.held_out_f1 <= fit.default_f1:
        say("Tuning did not help on held-out subjects: keep the default.")
