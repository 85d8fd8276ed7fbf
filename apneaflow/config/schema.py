"""The whole config. Defaults and the reference in the docs both come from here."""

import codecs
from collections.abc import Collection
from typing import Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from apneaflow.config.calibration import Calibration
from apneaflow.config.detectors import Aasm, Adaptive, BreathSettings, Envelope, Linking
from apneaflow.config.names import (
    BREATHING_ROLES,
    GRADED,
    DetectorName,
    Meaning,
    PopulationName,
    Role,
    SensorKind,
)
from apneaflow.config.section import (
    Band,
    Cuts,
    Frequency,
    ListOf,
    NotNegative,
    Positive,
    Seconds,
    Section,
    UpToOne,
)
from apneaflow.config.sensors import Belt, Capacitive, Imu, Mattress, Movement, Quality, Radar
from apneaflow.config.sleep import CheyneStokes, Oximetry, Sleep, Therapy


class Input(Section):
    """Facts about the input that its files do not state."""

    sensor: SensorKind | None = Field(None, description="Sensor assumed where a manifest names none.")
    rate_hz: Positive | None = Field(None, description="Sampling rate of tables without a time column.")
    time_column: str | None = Field(None, description="Name of a sensor table's time column, if not found.")
    time_unit: Literal["s", "ms", "us", "ns"] | None = Field(None, description="Unit of a numeric time.")
    timezone: str = Field(
        "UTC", description="Zone of the PSG's clock, to place Unix times and times with a zone on it."
    )
    encoding: str | None = Field(None, description="Code page of text that is not Unicode. Empty guesses it.")
    decimal: Literal[".", ","] | None = Field(None, description="Decimal mark, where a table is ambiguous.")
    ignore: ListOf[str] = Field(
        (),
        description="Files in a folder that are passed over, as patterns such as `*_lifecard.edf` or "
        "`datasets/*`.",
    )
    supine_codes: ListOf[float] = Field(
        (), description="Values of the position channel that mean supine. Never guessed."
    )

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError("not a time zone such as Europe/Helsinki") from None
        return name

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            return name and codecs.lookup(name).name
        except LookupError:
            raise ValueError("not an encoding such as cp1250") from None


class Scoring(Section):
    """Scorings and hypnograms."""

    labels: dict[str, Meaning] = Field(
        {}, description="The meaning of each label. It overrides the built-in vocabulary."
    )
    label_column: str | None = Field(None, description="Column of a table that holds the labels.")
    stamped_at: Literal["start", "end"] = Field("start", description="Which end of an event its time marks.")
    count_automatic: bool | None = Field(
        None,
        description="Whether events that a file marks as a program's count as the scorer's. "
        "Empty means no, with a flag.",
    )
    scorers: ListOf[str] = Field(
        (), description="The order of the scorers. The first of them who scored a night is its reference."
    )
    reference_rule: Literal["all", "1A", "1B"] = Field(
        "all",
        description="Which scored hypopneas count: all, those that the file marks with a 3% desaturation "
        "or an arousal (`1A`), or with a 4% desaturation (`1B`; children then get `1A`).",
    )
    desaturation_within_s: NotNegative = Field(
        30,
        description="A desaturation that the scorer marked belongs to a scored event if it starts within "
        "this time after its end.",
    )
    max_mismatch_s: Positive = Field(
        300, description="A scoring that starts or ends farther than this from its recording is flagged."
    )
    epoch_s: Seconds = Field(30, description="Length of an epoch, where the file gives none.")


class Population(Section):
    """The rules that depend on age."""

    breathing_band_hz: Band = Field(
        description="The range of breathing rates, which separates breathing from the heartbeat."
    )
    heart_band_hz: Band = Field(description="Where the heart rate is looked for.")
    heartbeat_filter_hz: Frequency = Field(
        description="Low-pass that keeps heartbeats out of the breath size. It is raised for a fast breather."
    )
    min_event_s: Seconds | None = Field(description="Shortest event. Empty means two breaths.")
    severity_cuts: Cuts | None = Field(description="Events an hour at which mild, moderate and severe begin.")
    central_apnea_s: Seconds | None = Field(
        description="A shorter central apnea needs an arousal, a 3% desaturation or bradycardia."
    )
    bradycardia: bool = Field(description="Whether bradycardia confirms a central apnea.")
    periodic_breathing: bool = Field(description="Whether periodic breathing is measured.")
    severity_counts_central: bool = Field(
        True, description="Whether central apneas count towards the severity class."
    )

    def shortest_event_s(self, breath_period_s: float) -> float:
        return self.min_event_s or 2 * breath_period_s


class Matching(Section):
    """When a detected event and a scored one are the same."""

    rule: Literal["iou", "overlap"] = Field(
        "iou", description="`iou` needs the overlap in `min_iou`; `overlap` takes any."
    )
    min_iou: UpToOne = Field(
        0.2, description="The overlap that two events need, as a share of the time that they cover together."
    )
    min_coverage: float = Field(
        0.1,
        ge=0,
        le=1,
        description="A channel that saw less of the compared time than this has null agreement.",
    )
    reference_device: Role | None = Field(
        None, description="Channel that the others' breaths are compared with. Empty means the first."
    )

    def reference_among(self, channels: Collection[str]) -> str:
        """The channel that the others are compared with: `reference_device` if present, else the first."""
        chosen = self.reference_device
        return chosen if chosen and chosen in channels else next(iter(channels), "")


class HomeSettings(Section):
    """A lab night's [home result](home.md)."""

    sensors: ListOf[Role] = Field(
        (),
        description="The roles that are worn at home, such as `[mattress]` or `[thermistor, thorax, spo2]`. "
        "Empty means the manifest's rows with the sensor `home`, or else the first sensor beside the PSG.",
    )

    @field_validator("sensors")
    @classmethod
    def _has_breathing_sensor(cls, roles: tuple[Role, ...]) -> tuple[Role, ...]:
        if roles and not set(roles) & set(BREATHING_ROLES):
            raise ValueError(f"add a breathing sensor: {', '.join(BREATHING_ROLES)}")
        return roles


class CohortSettings(Section):
    """Cohort tables. Changing these scores no night again."""

    bootstrap_samples: int = Field(
        2000, ge=100, le=100_000, description="How often the subjects are resampled for the 95% intervals."
    )
    seed: int = Field(0, ge=0, description="Seed of the bootstrap, and of the folds of a cross-validation.")
    group_by: str | None = Field(
        None, description="A manifest column, for the tables that end in `_by_group`."
    )
    group_cuts: ListOf[float] = Field(
        (), description="Where a numeric column is cut into groups. Empty: each value is a group."
    )
    other_devices: ListOf[str] = Field(
        (), description="Manifest columns that hold another device's index, to be held against the scorer's."
    )


class ReportSettings(Section):
    """Pages and PDFs. Changing these scores no night again."""

    lab_name: str | None = Field(None, description="The name at the top of each night's page and PDF.")
    columns: ListOf[str] = Field(
        (), description="The manifest's own columns, or `age_years`, that each PDF prints: `[name, bmi]`."
    )
    with_dates: bool = Field(False, description="Print the study's date in each PDF, as `--with-dates` does.")
    outbox: ListOf[Literal["pdf", "edf"]] = Field(
        (), description="What a run leaves in `DIR/outbox` for each night that it scores: `[pdf, edf]`."
    )


class RunSettings(Section):
    """How a batch runs. Changing these scores no night again."""

    timeout_s: Positive = Field(900, description="A night that takes longer is stopped and fails.")
    retries: int = Field(2, ge=0, description="Further tries after a transient I/O error.")
    retry_delay_s: NotNegative = Field(5, description="Wait before each further try.")
    settle_s: NotNegative = Field(
        2, description="A file that changes within this time is still being copied."
    )
    stalled_copy_s: NotNegative = Field(
        3600, description="A scheduled run waits this long for an EDF that is shorter than its header says."
    )
    track_stages: Literal["auto", "always", "never"] = Field(
        "auto",
        description="Whether each step of a night is a Prefect task of its own. `auto` does so "
        "for up to `max_tracked_nights`. The results are the same.",
    )
    max_tracked_nights: int = Field(
        50,
        ge=0,
        description="A batch with more nights to score runs each night as one task, which is faster.",
    )
    lock_wait_s: NotNegative = Field(30, description="Wait for another run on the same folder to end.")


class Config(Section):
    """Top-level keys."""

    detectors: ListOf[DetectorName] = Field(
        ("adaptive", "aasm", "envelope", "pause"), min_length=1, description="The detectors to run."
    )
    population: Literal["auto", PopulationName] = Field(
        "auto", description="`auto` goes by `age_years`: infant under 1, child under 18, else adult."
    )
    channels: dict[Role, ListOf[str]] = Field(
        {}, description="Each role's labels. They override the built-in ones, and `[]` turns a role off."
    )
    input: Input = Input()
    scoring: Scoring = Scoring()
    sleep: Sleep = Sleep()
    therapy: Therapy = Therapy()
    oximetry: Oximetry = Oximetry()
    cheyne_stokes: CheyneStokes = CheyneStokes()
    quality: Quality = Quality()
    movement: Movement = Movement()
    adaptive: Adaptive = Adaptive()
    aasm: Aasm = Aasm()
    envelope: Envelope = Envelope()
    linking: Linking = Linking()
    breaths: BreathSettings = BreathSettings()
    matching: Matching = Matching()
    home: HomeSettings = HomeSettings()
    mattress: Mattress = Mattress()
    belt: Belt = Belt()
    imu: Imu = Imu()
    radar: Radar = Radar()
    capacitive: Capacitive = Capacitive()
    adult: Population = Population(
        breathing_band_hz=(0.1, 0.7),
        heart_band_hz=(0.7, 2.2),
        heartbeat_filter_hz=0.6,
        min_event_s=10,
        severity_cuts=(5, 15, 30),
        central_apnea_s=None,
        bradycardia=False,
        periodic_breathing=False,
    )
    child: Population = Population(
        breathing_band_hz=(0.15, 0.9),
        heart_band_hz=(1.0, 2.8),
        heartbeat_filter_hz=0.9,
        min_event_s=None,
        severity_cuts=(1, 5, 10),
        severity_counts_central=False,
        central_apnea_s=20,
        bradycardia=False,
        periodic_breathing=True,
    )
    infant: Population = Population(
        breathing_band_hz=(0.4, 1.5),
        heart_band_hz=(1.2, 3.5),
        heartbeat_filter_hz=1.8,
        min_event_s=None,
        severity_cuts=None,
        central_apnea_s=20,
        bradycardia=True,
        periodic_breathing=True,
    )
    cohort: CohortSettings = CohortSettings()
    report: ReportSettings = ReportSettings()
    run: RunSettings = RunSettings()
    calibration: Calibration | None = Field(
        None, description="What [`apneaflow calibrate`](calibration.md) learned. Do not edit it."
    )

    @property
    def adaptive_hypopnea_rule(self) -> str:
        """The rule that `adaptive` uses. It follows that of `aasm`, unless that is at its default of 1A."""
        inherited = GRADED if self.aasm.hypopnea_rule == "1A" else self.aasm.hypopnea_rule
        return self.adaptive.hypopnea_rule or inherited

    def without_calibration(self) -> Self:
        return self.model_copy(update={"calibration": None})

    def population_name(self, age_years: float | None) -> PopulationName:
        if self.population != "auto":
            return self.population
        if age_years is None or age_years >= 18:
            return "adult"
        return "infant" if age_years < 1 else "child"

    def rules_for(self, name: PopulationName) -> Population:
        return {"adult": self.adult, "child": self.child, "infant": self.infant}[name]
