"""What a run prints: each night as it ends, then the severity table and what needs attention."""

from collections import Counter
from pathlib import Path

from apneaflow.batch.outcomes import RunSummary
from apneaflow.cli.display import complain, say, show_table
from apneaflow.config.names import REI_CAUTION, SEVERITIES, rule_name
from apneaflow.config.snippets import config_text
from apneaflow.evaluation.tuning import settings_without_effect
from apneaflow.report.study_results import display_order
from apneaflow.report.wording import basis, reference_name
from apneaflow.research.tune import TuningResult

_MOST_LISTED = 20
_TOLD_ELSEWHERE = ("failed", "excluded", "table_lost", "other_settings")
_MEASURES = ("recall", "precision", "concordance")


def _percent(share: float | None) -> str:
    return "-" if share is None else f"{100 * share:.0f}"


def _show_severity(summary: RunSummary) -> None:
    rows = summary.cohort_tables["severity"].to_pylist()
    for population in dict.fromkeys(row["population"] for row in rows):
        shown = [row for row in rows if row["population"] == population]
        groups = {
            group: [r for r in shown if r["reference_severity"] == group] for group in (*SEVERITIES, None)
        }
        groups = {group: members for group, members in groups.items() if members}
        cells = {}
        for row in shown:
            figures = "/".join(_percent(row[f"{measure}_mean"]) for measure in _MEASURES)
            cells[row["detector"], row["channel"], row["reference_severity"]] = figures
        lines = dict.fromkeys((row["detector"], row["channel"]) for row in sorted(shown, key=display_order))
        simulated = ", SIMULATED" if any(row["simulated"] for row in shown) else ""
        title = "Recall/precision/concordance in % by reference severity"
        say(f"\n{title} ({population}, mean over subjects{simulated})")
        names = [
            f"{group or 'no class'}\nn={max(r['n_subjects'] for r in members)}"
            for group, members in groups.items()
        ]
        show_table(
            ["detector", "channel", *names],
            ([*key, *(cells.get((*key, g)) for g in groups)] for key in lines),
        )


def _show_nights(summary: RunSummary) -> None:
    references = {
        (row["subject_id"], row["night"]): row for row in summary.night_tables["nights"].to_pylist()
    }
    indices = summary.night_tables["indices"]
    primary = indices.filter(indices["is_primary"]).to_pylist()
    if not primary:
        return
    simulated = [references[row["subject_id"], row["night"]]["simulated"] for row in primary]
    say("\nResults" + (" (SIMULATED)" if all(simulated) else " (some SIMULATED)" if any(simulated) else ""))
    if any(row["index_name"] == "REI" and row["events_per_hour"] is not None for row in primary):
        say(REI_CAUTION)
    if len(primary) > _MOST_LISTED:
        if automatic := sum(night["staging"] == "automatic" for night in references.values()):
            say(f"{automatic} of these nights have automatic stages.")
        scored_nights = (references[row["subject_id"], row["night"]] for row in primary)
        counts = Counter((night["population"], night["final_severity"]) for night in scored_nights)
        groups = ((p, s) for p in dict.fromkeys(key[0] for key in counts) for s in (*SEVERITIES, None))
        show_table(
            ["population", "final severity", "nights"],
            ([p, s or "no class", counts[p, s]] for p, s in groups if counts[p, s]),
        )
        return

    def index(value: float | None, severity: str | None) -> str | None:
        return None if value is None else f"{value:5.1f} {severity or ''}"

    rows = []
    for row in primary:
        night = references[row["subject_id"], row["night"]]
        found = index(row["events_per_hour"], row["severity"])
        scored = index(night["reference_events_per_hour"], night["reference_severity"])
        if scored and reference_name(night) == "machine":
            scored += " (machine)"
        spread = None
        if row["events_per_hour_low"] is not None:
            spread = f"{row['events_per_hour_low']:.1f} to {row['events_per_hour_high']:.1f}"
            spread += ", borderline" if row["is_borderline"] else ""
        final = index(night["final_events_per_hour"], night["final_severity"]) or "no index"
        final += f" ({night['final_source']})"
        rule = rule_name(row["hypopnea_rule"], row["uses_arousals"])
        kind = ", ".join(filter(None, (row["index_name"], basis(night, row), rule)))
        rows.append([row["subject_id"], row["night"], row["event_count"], kind, found, spread, scored, final])
    show_table(["subject", "night", "events", "index", "detected", "range", "reference", "final"], rows)


def _list(lines: list[str]) -> None:
    for line in lines[:_MOST_LISTED]:
        complain(line)
    if lines[_MOST_LISTED:]:
        complain(f"... and {len(lines) - _MOST_LISTED} more")


def _show_config(summary: RunSummary) -> None:
    """The lines that would settle the unknown labels and channels of the flagged nights."""
    if not (lines := summary.config_lines):
        return
    complain("Their names and signals agree on these. Check them, and paste them into your --config file:")
    complain(f"\n{config_text(lines[:_MOST_LISTED])}\n")
    if lines[_MOST_LISTED:]:
        complain("The others are in the column config of the table notes.")


def show_summary(summary: RunSummary, out: Path, verbose: bool) -> int:
    """Returns the exit code."""
    _show_nights(summary)
    _show_severity(summary)
    say()
    removals = [line for line in summary.remarks if line.startswith("removed")]
    _list([line for line in summary.remarks if line not in removals])
    for line in (*removals, *map(str, summary.with_verdict("removed"))):  # all of them, however many
        say(line)
    _list([f"warning: {line}" for line in summary.night_warnings()])
    _show_config(summary)
    members = summary.cohort_tables["members"].to_pylist()
    remarks = Counter(
        (row["remark"], row["included"]) for row in members if row["code"] not in _TOLD_ELSEWHERE
    )
    for (remark, included), count in remarks.items():
        if remark:
            complain(
                f"note: {count} stored night(s) {remark} are {'in' if included else 'left out of'} the cohort"
            )
    failed = summary.with_verdict("failed")
    _list(summary.unfinished())
    _list([outcome.trace for outcome in failed if outcome.trace and verbose])
    say(f"Nights: {summary.tally()}. Tables: {out}")
    if summary.has_report:
        say(f"Report: {out / 'report' / 'index.html'}")
    return 1 if failed else 0


def show_tuning(result: TuningResult, detector: str) -> None:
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
