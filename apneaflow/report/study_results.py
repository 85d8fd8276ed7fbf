"""The cohort tables sorted by result, for the validation page and the print figures alike."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from apneaflow.config.names import HOME, OTHER_DEVICE
from apneaflow.model.types import Row
from apneaflow.report.rendering import channel_rank
from apneaflow.report.wording import channel_name, words
from apneaflow.store.cohort import Cohort
from apneaflow.store.layout import file_name
from apneaflow.store.study_sums import RESULT, compared_nights

_TYPE_COLUMNS = ["apnea_as_apnea", "apnea_as_hypopnea", "hypopnea_as_apnea", "hypopnea_as_hypopnea"]


def display_order(row: Row) -> tuple[str, bool, bool, bool, str, int]:
    """Sort by population, then the home result, `adaptive`, the other detectors and other devices."""
    detector, channel = row["detector"], row["channel"]
    is_device = detector == OTHER_DEVICE
    rank = 0 if is_device else channel_rank(channel)
    return row["population"], is_device, channel != HOME, detector != "adaptive", detector, rank


@dataclass
class StudyResult:
    """One detector on one channel, or another device, in one population."""

    population: str
    detector: str
    channel: str
    nights: pd.DataFrame  # These are its rows of `Cohort.results`, each with the night's `name`.
    tables: dict[str, list[Row]]  # These are its rows of each cohort table.
    leads: bool = False  # A population's first result and other devices lead; the rest are folded away.

    @property
    def file_stem(self) -> str:
        return f"{self.population}_{self.detector}_{file_name(self.channel)}"

    @property
    def is_device(self) -> bool:
        return self.detector == OTHER_DEVICE

    @property
    def is_home(self) -> bool:
        return self.channel == HOME and not self.is_device

    @property
    def home_sensors(self) -> list[str]:
        """List the sets of sensors. Nights with an index are preferred: an unread file may hide sensors."""
        scored = self.nights.dropna(subset="own_per_hour")
        return sorted((scored if len(scored) else self.nights)["home_sensors"].unique())

    @property
    def title(self) -> str:
        if self.is_device:
            return f"Another device ({self.channel})"
        title = f"{self.detector} on {words(self.channel)}"
        if self.is_home:
            title = f"Home result ({', or '.join(map(channel_name, self.home_sensors))})"
        if self.agreement and self.agreement["n_nights_estimated"]:
            learned = self.agreement["n_nights_learned_from"]
            title += f", calibrated on {learned} of these very nights" if learned else ", calibrated"
        return title

    @property
    def is_simulated(self) -> bool:
        return bool(self.nights["simulated"].any())

    @cached_property
    def pairs(self) -> pd.DataFrame:
        return compared_nights(self.nights)

    @property
    def agreement(self) -> Row | None:
        """Return its row of `index_agreement`, or None if no night was compared."""
        return next(iter(self.tables["index_agreement"]), None)

    def step(self, name: str) -> Row:
        """Return its row of `flow` for this step, which may be any but `left_out`."""
        return next(row for row in self.tables["flow"] if row["step"] == name)

    def count_of(self, scored: tuple[str, ...], measured: tuple[str, ...]) -> int:
        """Count the nights with a class in `scored` by the scorer, and one in `measured` by this result."""
        cells = (cell for cell in self.tables["confusion"] if cell["reference_severity"] in scored)
        return sum(cell["n_nights"] for cell in cells if cell["severity"] in measured)

    @property
    def type_counts(self) -> dict[str, int]:
        """Count the matched events by the scorer's type, and then by this result's."""
        return {name: int(count) for name, count in self.nights[_TYPE_COLUMNS].sum().items()}


def study_results(cohort: Cohort) -> list[StudyResult]:
    """Return the results that were held against a scorer, in the order in which they are shown."""
    tables: dict[tuple[str, str, str], dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for name, table in cohort.tables.items():
        for row in table.to_pylist() if "detector" in table.column_names else ():
            tables[row["population"], row["detector"], row["channel"]][name].append(row)
    names = {state.key: state.spec.name for state in cohort.pooled.states}
    keys = zip(cohort.results["subject_id"], cohort.results["night"], strict=True)
    nights = cohort.results.assign(name=[names[key] for key in keys])
    by_result: dict[tuple[str, str, str], pd.DataFrame] = dict(list(nights.groupby(RESULT)))
    studied = [StudyResult(*key, rows, tables[key]) for key, rows in by_result.items() if key in tables]
    studied.sort(key=lambda result: display_order(vars(result)))
    for place, result in enumerate(studied):
        result.leads = result.is_device or place == 0 or result.population != studied[place - 1].population
    return studied
