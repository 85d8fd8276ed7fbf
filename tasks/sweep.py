"""Find one night's events at every point of a grid, and save all nights' rows."""

from pathlib import Path
from typing import Any

from apneaflow.batch.sweep import Point, SweptNight, save_sweep, sweep_night
from apneaflow.batch.workers import POOL
from tasks.stage import stage


@stage("sweep-night", "sweep, {swept.spec.name}", of_night=False)
def try_grid(swept: SweptNight) -> list[dict[str, Any]]:
    return POOL.call(sweep_night, swept, swept.config.run.timeout_s + 10 * len(swept.points))


@stage("write-sweep", "write table and figure", of_night=False)
def write_sweep(rows: list[dict[str, Any]], points: list[Point], out: Path) -> tuple[Path, Path]:
    return save_sweep(rows, points, out)
