"""How often the check of a scoring's clock finds a shift, and how often a false one, on real nights."""

from dataclasses import replace

import numpy as np

from apneaflow import load_config
from apneaflow.checks.drops import BreathingDrops
from apneaflow.io.discovery.manifest import FileRow, one_night_spec
from apneaflow.io.scorings.marks import Marks
from apneaflow.pipeline.study import ingest_night
from benchmarks.real_nights import DATA, PSG_NIGHTS, side_files

MONTAGES = {"all": [], "belt alone": ["channels.flow=[]", "channels.thermistor=[]", "channels.spo2=[]"]}
SHIFTS_S = [sign * shift_s for shift_s in range(45, 1201, 5) for sign in (1, -1)]
DRAWS = 200


def read(name: str, overrides: list[str]) -> tuple[BreathingDrops, Marks]:
    spec = one_night_spec([FileRow(DATA / "psg" / f"{name}.edf", None, **side_files(DATA, name))])
    study = ingest_night(spec, load_config(None, overrides))
    events = next(iter(study.references.values())).events
    blank = np.zeros(len(events))
    unused = dict.fromkeys(("scorer", "fall_percent", "row", "label", "is_automatic"), blank)
    return BreathingDrops.of(study.night), Marks(events.type, events.onset_s, events.duration_s, **unused)


def found_shift_s(drops: BreathingDrops, marks: Marks) -> float | None:
    misfit = drops.misfit(marks.take(~marks.outside(len(drops.evidence))))
    return misfit.shift_s if misfit else None


def share_found(drops: BreathingDrops, marks: Marks, is_moved: np.ndarray) -> float:
    found_s = [found_shift_s(drops, replace(marks, onset_s=marks.onset_s + s * is_moved)) for s in SHIFTS_S]
    return float(np.mean(np.abs(np.array(found_s, dtype=float) - SHIFTS_S) <= 5))


def false_shifts(drops: BreathingDrops, marks: Marks, random: np.random.Generator) -> int:
    """Among runs of 10 to 60 of the scorer's events, left where they are."""
    count = 0
    for _ in range(DRAWS):
        length = min(len(marks), random.integers(10, 61))
        first = random.integers(len(marks) - length + 1)
        count += found_shift_s(drops, marks.take(np.arange(first, first + length))) is not None
    return count


def main() -> None:
    print(f"night, signals, events, shifts found, last 40% shifted and found, false shifts in {DRAWS} runs")
    random = np.random.default_rng(0)
    for name in PSG_NIGHTS:
        for montage, overrides in MONTAGES.items():
            drops, marks = read(name, overrides)
            places = np.arange(len(marks))
            whole, part = (share_found(drops, marks, places >= share * len(marks)) for share in (0, 0.6))
            false = false_shifts(drops, marks, random)
            print(f"{name}, {montage}, {len(marks)}, {whole:.0%}, {part:.0%}, {false}")


if __name__ == "__main__":
    main()
