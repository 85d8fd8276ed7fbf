"""What `run --dry-run` prints."""

from collections.abc import Sequence
from pathlib import Path

from typer import Exit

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


def _show_plan(
    specs: Sequence[NightSpec], left_over: Sequence[str], changes: Sequence[str], config: Config
) -> Exit:
    failing = 0
    for spec in specs:
        say(spec.name + (f" (excluded: {spec.exclude})" if spec.exclude else ""))
        for kind, value in dict.fromkeys(item for row in spec.rows for item in vars(row).items() if item[1]):
            say(f"  {kind:10} {value}")
        problems = [] if spec.exclude else list(night_problems(spec, config))
        failing += any(is_fatal for is_fatal, _ in problems)
        for is_fatal, problem in problems:
            say(f"  {'FAILS' if is_fatal else 'warning':10} {problem}")
    for line in left_over:
        say(f"note: {line}")
    for line in renamed_column_warnings(specs):
        say(f"warning: {line}")
    if changes:
        say("\n  ".join(["In the results, a run would do this:", *changes]))
    say(f"{len(specs)} night(s), of which {failing} would fail. Nothing was scored or written.")
    return Exit(1 if failing else 0)


def preview(source: Path, out: Path | None, config: Config, prune: bool) -> Exit:
    """With a results folder, also the nights that would be renamed or deleted in it."""
    if prune and out is None:
        raise UsageError("to see what --prune would delete, give the results folder with --out DIR.")
    with progress():
        specs, left_over = find_nights(source, config)
        changes = []
        if out and (out / RESULTS_MARKER).exists():
            request = Request("run", specs, out, config, prune=prune, source=source.absolute())
            plan = plan_run(request, Results.existing(out))
            specs, changes = plan.specs, plan.remarks
            changes += [
                partial_removal(spec.name, plan.may_lose[spec.key])
                for spec in specs
                if spec.key in plan.may_lose
            ]
            changes += [str(outcome) for outcome in plan.outcomes if outcome.verdict == "removed"]
    return _show_plan(specs, left_over, changes, config)
