"""The cohort tables sorted by result, for the validation page and the print figures alike."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from apneaflow.config.names import HOME, OTHER_DEVICE
from apneaflow.model.types import Row
from apneaflow.report.rendering import channel_rank
from apneaflow.report.wording import channel_name, words
from apneaflow.store.cohort import Cohort
from apneaflow.store.study_sums import RESULT, compared_nights

_TYPE_COLUMNS = ["apnea_as_apnea", "apnea_as_hypopnea", "hypopnea_as_apnea", "hypopnea_as_hypopnea"]


def display_order(row: Row) -> tuple[str, bool, bool, bool, str, int]:
    detector, channel = row["detector"], row["channel"]
    is_device = detector == OTHER_DEVICE
    rank = 0 if is_device else channel_rank(channel)
    return row["population"], is_device, channel != HOME, detector != "adaptive", detector, rank


@dataclass(frozen=True)
class StudyResult:
    """One detector on one channel, or another device, in one population."""

    population: str
    detector: str
    channel: str
    nights: pd.DataFrame  # its rows of `Cohort.results`, each with the night's `name`
    tables: dict[str, list[Row]]  # its rows of each cohort table
    leads: bool = False  # the first of its population, or another device; the others are folded away

    @property
    def is_device(self) -> bool:
        return self.detector == OTHER_DEVICE

    @property
    def is_home(self) -> bool:
        return self.channel == HOME and not self.is_device

    @property
    def home_sensors(self) -> list[str]:
        """Each choice of them. A night whose file is unread may not know its own."""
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
        """Its row of `index_agreement`, if any night was compared."""
        return next(iter(self.tables["index_agreement"]), None)

    def step(self, name: str) -> Row:
        """Its row of `flow`, for any step but `left_out`."""
        return next(row for row in self.tables["flow"] if row["step"] == name)

    def count_of(self, scored: tuple[str, ...], found: tuple[str, ...]) -> int:
        """The nights that have one of these classes by the scorer, and one of those by this result."""
        cells = self.tables["confusion"]
        return sum(
            c["n_nights"] for c in cells if c["reference_severity"] in scored and c["severity"] in found
        )

    @property
    def type_counts(self) -> dict[str, int]:
        """Matched events, by the scorer's type and then this result's."""
        return {name: int(count) for name, count in self.nights[_TYPE_COLUMNS].sum().items()}


def study_results(cohort: Cohort) -> list[StudyResult]:
    """Those that were held against a scorer."""
    tables: dict[tuple[str, ...], dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for name, table in cohort.tables.items():
        for row in table.to_pylist() if "detector" in table.column_names else ():
            tables[row["population"], row["detector"], row["channel"]][name].append(row)
    names = {state.key: state.spec.name for state in cohort.pooled.states}
    keys = zip(cohort.results["subject_id"], cohort.results["night"], strict=True)
    nights = cohort.results.assign(name=[names[key] for key in keys])
    found = [
        StudyResult(population, detector, channel, rows, tables[population, detector, channel])
        for (population, detector, channel), rows in nights.groupby(RESULT)
        if (population, detector, channel) in tables
    ]
    found.sort(key=lambda result: display_order(vars(result)))
    firsts = {result.population: result for result in reversed(found)}
    return [replace(one, leads=one.is_device or one is firsts[one.population]) for one in found]
