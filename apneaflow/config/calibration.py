"""What `apneaflow calibrate` learned from a lab's nights, as plain numbers in a config."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from apneaflow.config.names import DetectorName, PopulationName
from apneaflow.config.section import NotNegative, Positive, Section

# A stored weight means nothing if its feature is measured in another way: a changed one needs a new name.
_OF_BREATHING = ("rate", "size", "rate_change", "size_change", "inspiration", "cycling")
AVERAGED_FEATURES = (
    *(f"{place}_{name}" for place in ("airflow", "chest") for name in _OF_BREATHING),
    *("movement", "events", "spo2", "desaturations", "heart_rate"),
)
WINDOWS_S = (90, 450)  # features are averaged over three epochs, and over the span of several apneas
CLOCK_FEATURES = ("since_start", "until_end")
FEATURES = (*(f"{name}_{window_s}s" for name in AVERAGED_FEATURES for window_s in WINDOWS_S), *CLOCK_FEATURES)
ANY_SETTINGS = ("any",)  # as `detector_settings`, this matches every night's


class NightKind(Section):
    """The kind of night that a calibration was made for. It applies only to nights of the same kind."""

    sensors: tuple[str, ...]
    population: PopulationName
    detector: DetectorName
    hypopnea_rule: str | None
    detector_settings: tuple[str, ...]  # the settings that are not at their defaults, as KEY=VALUE


class WakeModel(Section):
    """A logistic regression for the chance that an epoch is wake."""

    intercept: float
    features: dict[str, tuple[float, Positive, float]]  # each feature's mean, SD and weight

    @model_validator(mode="after")
    def _known_features(self) -> Self:
        if unknown := self.features.keys() - set(FEATURES):
            raise ValueError(f"{min(unknown)} is no feature of this version; run apneaflow calibrate again")
        return self


class IndexLine(Section):
    """The square root of the scorer's index, as a straight line in that of the counted rate."""

    intercept: float
    slope: NotNegative
    lowest_per_hour: Positive  # the line was fitted to counted rates from this to `highest_per_hour`
    highest_per_hour: Positive


class Calibration(Section):
    """Estimates sleep, the scorer's index and its range, for a night that has no stages."""

    made_for: NightKind
    subjects: int
    simulated: bool
    scorers_rule: str | None  # the hypopnea rule of the scorings that it learned from
    is_better_than_none: bool = False  # whether it beat the uncalibrated index on held-out subjects
    wake: WakeModel
    line: IndexLine | None = None
    range_factor: Annotated[float, Field(ge=1)] | None = None  # see `measured_range`
    recordings: tuple[int, ...] = ()  # the check numbers of the recordings that it learned from

    def for_any_settings(self) -> Self:
        """A copy that applies under any detector settings, so that all points of a sweep are calibrated."""
        made_for = self.made_for.model_copy(update={"detector_settings": ANY_SETTINGS})
        return self.model_copy(update={"made_for": made_for})

    @property
    def origin(self) -> str:
        """What it learned from, in words: `12 adult subjects, with mattress`."""
        kind, simulated = self.made_for, "SIMULATED " if self.simulated else ""
        return f"{self.subjects} {simulated}{kind.population} subjects, with {', '.join(kind.sensors)}"
