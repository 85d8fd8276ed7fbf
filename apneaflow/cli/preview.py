"""What `run --dry-run` prints."""

from pathlib import Path

from apneaflow.batch.outcomes import partial_removal
from apneaflow.batch.planning import plan_run
from apneaflow.batch.request import Request, find_nights
from apneaflow.cli.display import say
from apneaflow.cli.progress import progress
from apneaflow.config.names import RESULTS_MARKER
from apneaflow.config.schema import Config
from apneaflow.io.discovery.manifest import NightSpec
from apneaflow.pipeline.inspection import night_problems
from apneaflow.store.layout import Results
from apneaflow.store.night_tables import renamed_column_warnings
from apneaflow.system.errors import UsageError


def _show_night(spec: NightSpec, config: Config) -> bool:
    """Print a night's files and problems, and return whether it would fail."""
    say(spec.name + (f" (excluded: {spec.exclude})" if spec.exclude else ""))
    for column, value in dict.fromkeys(cell for row in spec.rows for cell in vars(row).items()):
        if value:
            say(f"  {column:10} {value}")
    problems = [] if spec.exclude else list(night_problems(spec, config))
    for is_fatal, problem in problems:
        say(f"  {'FAILS' if is_fatal else 'warning':10} {problem}")
    return any(is_fatal for is_fatal, _ in problems)


def preview(source: Path, out: Path | None, config: Config, prune: bool) -> int:
    """Print each night, and what a run would rename or delete in `out`. Return the exit code."""
    if prune and out is None:
        raise UsageError("to see what --prune would delete, give the results folder with --out DIR.")
    with progress():
        specs, left_over = find_nights(source, config)
        changes = []
        if out and (out / RESULTS_MARKER).exists():
            request = Request("run", specs, out, config, prune=prune, source=source.absolute())
            plan = plan_run(request, Results.existing(out))
            specs, changes = plan.specs, plan.remarks
            for spec in specs:
                if spec.key in plan.may_lose:
                    changes.append(partial_removal(spec.name, plan.may_lose[spec.key]))
            changes += [str(outcome) for outcome in plan.outcomes if outcome.verdict == "removed"]
    failing = sum(_show_night(spec, config) for spec in specs)
    for line in left_over:
        say(f"note: {line}")
    for line in renamed_column_warnings(specs):
        say(f"warning: {line}")
    if changes:
        say("\n  ".join(["In the results, a run would do this:", *changes]))
    say(f"{len(specs)} night(s), of which {failing} would fail. Nothing was scored or written.")
    return 1 if failing else 0
