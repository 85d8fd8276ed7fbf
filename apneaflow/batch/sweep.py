"""A grid of settings over stored nights. Each night is read once, and its events are found at every point."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from apneaflow.batch.rerun import rerun_request
from apneaflow.config.loading import flatten, load_config
from apneaflow.config.schema import Config
from apneaflow.errors import UsageError
from apneaflow.io.discovery.manifest import NightSpec
from apneaflow.store.contracts import contracts
from apneaflow.store.layout import Results
from apneaflow.store.states import read_states

Point = dict[str, Any]  # a value for each varied setting
_SECTIONS = ("envelope", "adaptive", "aasm", "movement", "matching")  # these act after a night is read
_MOST_POINTS = 1000


@dataclass(frozen=True)
class SweptNight:
    spec: NightSpec
    config: Config
    points: list[Point]
    eeg_memory: Path


@dataclass(frozen=True)
class SweepResult:
    table_file: Path
    figure_file: Path
    remarks: list[str]  # inputs and versions that have changed
    failures: list[str]


def _values_in(config: Config) -> dict[str, Any]:
    return dict(flatten(config.model_dump(mode="json")))


def _at(config: Config, point: Point) -> Config:
    return load_config(
        config, [f"{key}={'null' if value is None else value}" for key, value in point.items()]
    )


def grid(config: Config, vary: Sequence[str]) -> list[Point]:
    """Every combination. The stored values are always among them, and are the first point."""
    stored, axes = _values_in(config), {}
    for text in vary:
        key, _, listed = (part.strip() for part in text.partition("="))
        if not listed or isinstance(stored.get(key), list):
            raise UsageError(
                f"--vary {text}: give a setting and single values, as in envelope.threshold=0.4,0.6."
            )
        values = [_values_in(_at(config, {key: value.strip()})).get(key) for value in listed.split(",")]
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
) -> tuple[list[SweptNight], list[str]]:
    """The scored nights, and a sentence for each input or version that has changed since."""
    request, changes = rerun_request(results, out / "sweep.parquet", (), inputs)
    stems = {state.key: state.file_stem for state in read_states(results) if state.status == "ok"}
    points = grid(request.config, vary)
    specs = [spec for spec in request.specs if spec.key in stems and not spec.exclude]
    if not specs:
        raise UsageError(f"{results.root}: it holds no scored night. Run apneaflow on some first.")
    return [
        SweptNight(spec, request.config, points, results.eeg_memory(stems[spec.key])) for spec in specs
    ], changes


def sweep_night(swept: SweptNight) -> list[dict[str, Any]]:
    """The rows of `agreement` at each point. A night without a scorer gives its index alone."""
    # Imported late: the coordinator imports this module too, and has no use for SciPy.
    from apneaflow.batch.stages import channel_envelopes, detect_events
    from apneaflow.evaluation import agreement
    from apneaflow.evaluation.indices import index_row
    from apneaflow.ingest.night import ingest_night

    study, rows = ingest_night(swept.spec, swept.config, swept.eeg_memory), []
    about = {"subject_id": swept.spec.subject_id, "night": swept.spec.night, "simulated": study.simulated}
    for point in swept.points:
        config = _at(swept.config, point)
        findings = detect_events(channel_envelopes(study, config), study, config)
        for found in findings.detections:
            index = index_row(found, findings.night, config.quality)
            row = {**dict.fromkeys(contracts()["agreement"].columns), **about, **point}
            row |= {"detector": found.detector, "channel": found.channel, "event_count": index["event_count"]}
            row |= {"is_primary": found is findings.primary, "is_stored": point is swept.points[0]}
            if not study.references:
                rows.append(row | {name: index.get(name) for name in ("events_per_hour", "severity")})
            for scorer, reference in study.references.items():
                partners = agreement.partners_of(reference, found.events, config.matching)
                compared = agreement.agreement_row(reference, found, partners, index, findings.night, config)
                scored = agreement.reference_columns(reference, findings.night, config)
                rows.append({**row, "scorer": scorer, **compared, **scored})
    return rows


def save_sweep(rows: list[dict[str, Any]], points: list[Point], out: Path) -> tuple[Path, Path]:
    from apneaflow.report.sweep_figure import sweep_figure

    table = pa.Table.from_pylist(sorted(rows, key=lambda row: (row["subject_id"], row["night"])))
    # A column that is null throughout has no type of its own.
    types = {field.name: field.type for field in contracts()["agreement"].schema}
    table = table.cast(
        pa.schema([field.with_type(types.get(field.name, field.type)) for field in table.schema])
    )
    out.mkdir(parents=True, exist_ok=True)
    pq.write_table(table, out / "sweep.parquet")
    first_scorer = table.to_pandas().drop_duplicates(
        ["subject_id", "night", "detector", "channel", *points[0]]
    )
    sweep_figure(first_scorer, points[0]).savefig(out / "sweep.png", dpi=150)
    return out / "sweep.parquet", out / "sweep.png"
