"""A grid of settings over stored nights, as a table and a figure."""

from collections.abc import Sequence
from dataclasses import dataclass
from io import BytesIO
from itertools import product
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from apneaflow.config.loading import accepted_settings
from apneaflow.config.schema import Config
from apneaflow.research.rerun import rerun_request
from apneaflow.research.trials import Point, Trial, TrialResult, as_cohort, config_at
from apneaflow.store.contracts import contracts
from apneaflow.store.layout import Results
from apneaflow.store.states import read_states
from apneaflow.system.errors import UsageError
from apneaflow.system.output import write_together
from apneaflow.system.progress import tell

_SECTIONS = ("envelope", "adaptive", "aasm", "movement", "matching")  # these act after a night is read
_MOST_POINTS = 1000


@dataclass(frozen=True)
class SweepResult:
    table_file: Path
    figure_file: Path
    remarks: list[str]  # on changed inputs and versions, nights left out, and settings that do not act
    failures: list[str]


def grid(config: Config, vary: Sequence[str]) -> list[Point]:
    """List every combination of the varied values. The stored values are added, and make the first point."""
    stored, axes = accepted_settings(config), {}
    for text in vary:
        key, _, listed = (part.strip() for part in text.partition("="))
        if not listed or isinstance(stored.get(key), list):
            raise UsageError(
                f"--vary {text}: give a setting and single values, as in envelope.threshold=0.4,0.6."
            )
        values = [
            accepted_settings(config_at(config, {key: value.strip()})).get(key) for value in listed.split(",")
        ]
        if key not in stored or key.partition(".")[0] not in _SECTIONS:
            raise UsageError(
                f"--vary {key}: a sweep takes settings of {', '.join(_SECTIONS)}. Use rerun --set."
            )
        axes[key] = list(dict.fromkeys([stored[key], *values]))
    points = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
    if not axes or len(points) > _MOST_POINTS:
        raise UsageError(f"give --vary KEY=A,B,C, for a grid of at most {_MOST_POINTS} points.")
    return points


def nights_to_sweep(
    results: Results, out: Path, vary: Sequence[str], inputs: Path | None
) -> tuple[list[Trial], list[str]]:
    """Return a trial for each scored night, and a sentence for each input or version that has changed."""
    request, changes = rerun_request(results, out / "sweep.parquet", (), inputs)
    stems = {state.key: state.file_stem for state in read_states(results) if state.status == "ok"}
    points = grid(request.config, vary)
    tell(f"Trying {len(points)} combinations of settings on each night.")
    if request.config.calibration:
        changes.append(
            "The calibration was made for the stored settings. It is used at the other points too, but not "
            "with another hypopnea rule. Compare only rows that agree in is_calibrated."
        )
    trials = [
        Trial(spec, request.config, points, results.eeg_cache(stems[spec.key]))
        for spec in request.specs
        if spec.key in stems
    ]
    if not trials:
        raise UsageError(f"{results.root}: it holds no scored night. Run apneaflow on some first.")
    return trials, changes


def save_sweep(
    results: Sequence[TrialResult], points: list[Point], out: Path, changes: list[str]
) -> SweepResult:
    """Write the sweep's table and figure into `out`. `changes` come first among the remarks."""
    from apneaflow.report.print_figures import figure_bytes
    from apneaflow.report.sweep_figure import sweep_figure
    from apneaflow.research.effects import RESULT, effect_of

    results = as_cohort(results)
    failures = [night.remark for night in results if night.has_failed]
    remarks = [f"left out: {night.remark}" for night in results if not night.rows and not night.has_failed]
    if not (rows := [row for night in results for at_point in night.rows for row in at_point]):
        raise UsageError("\n".join(["no night is left to sweep.", *failures, *remarks]))
    table = pa.Table.from_pylist(rows)
    # A column that is null throughout has no type of its own.
    types = {field.name: field.type for field in contracts()["agreement"].schema}
    fields = [field.with_type(types.get(field.name, field.type)) for field in table.schema]
    table = table.cast(pa.schema(fields))
    first_scorer = table.to_pandas().drop_duplicates([*RESULT, *points[0]])
    pq.write_table(table, buffer := BytesIO())
    effects = [effect_of(key, first_scorer, points) for key in points[0]]
    remarks += [effect.remark for effect in effects if effect.remark]
    figure = figure_bytes(sweep_figure(effects, points[0]), "png", dpi=150)
    write_together({out / "sweep.parquet": buffer.getvalue(), out / "sweep.png": figure})
    return SweepResult(out / "sweep.parquet", out / "sweep.png", [*changes, *remarks], failures)
