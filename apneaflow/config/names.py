"""The fixed vocabulary of roles, sensors, event types and stages."""

from typing import Literal, get_args

SensorKind = Literal["mattress", "belt", "imu", "radar", "capacitive"]
AirflowRole = Literal["nasal_pressure", "thermistor", "flow"]
EffortRole = Literal["thorax", "abdomen"]
SleepRole = Literal["eeg", "eog", "emg", "mastoid"]
TherapyRole = Literal["mask_flow", "mask_pressure"]
Role = Literal[
    AirflowRole, EffortRole, SensorKind, "activity", "spo2", "pulse", "position", SleepRole, TherapyRole
]
EventType = Literal["obstructive_apnea", "central_apnea", "mixed_apnea", "apnea", "hypopnea"]
SleepStage = Literal["n1", "n2", "n3", "nrem", "rem", "sleep"]  # `sleep` is of no stated stage
Stage = Literal["wake", SleepStage, "unscored"]
Meaning = Literal[
    EventType, Stage, "arousal", "desaturation", "supine", "not_supine", "lights_off", "lights_on", "ignore"
]
DetectorName = Literal["envelope", "adaptive", "aasm", "pause"]
PopulationName = Literal["adult", "child", "infant"]

SENSOR_KINDS: tuple[str, ...] = get_args(SensorKind)
AIRFLOW_ROLES: tuple[str, ...] = get_args(AirflowRole)
EFFORT_ROLES: tuple[str, ...] = get_args(EffortRole)
PSG_ROLES = AIRFLOW_ROLES + EFFORT_ROLES
BREATHING_ROLES = PSG_ROLES + SENSOR_KINDS
SLEEP_ROLES: tuple[str, ...] = get_args(SleepRole)
THERAPY_ROLES: tuple[str, ...] = get_args(TherapyRole)
EVENT_TYPES: tuple[str, ...] = get_args(EventType)
SLEEP_STAGES: tuple[str, ...] = get_args(SleepStage)
STAGES: tuple[str, ...] = get_args(Stage)
USUAL_EVENT_S = (5, 120)  # nearly all respiratory events last this long
LONGEST_EVENT_S = 600  # apneas and hypopneas last a few minutes at most
SEVERITIES = ("normal", "mild", "moderate", "severe")
COMBINED = "combined"
ON_THERAPY = "on_therapy"  # the channel of a split night's second result
GRADED = "graded"  # the hypopnea rule of `adaptive`, which weighs depth and desaturation together
RULES_WITH_AROUSALS = ("1A", "chicago")
RULES_THAT_NEED_SPO2 = ("1A", "1B", "chicago")
# The columns of `indices` that `nights` has for the final result, each with `final_` before it.
FINAL_FIGURES = (
    "events_per_hour",
    "severity",
    "hours",
    "reason",
    "rem_per_hour",
    "non_rem_per_hour",
    "supine_per_hour",
    "non_supine_per_hour",
    "ahi3_per_hour",
    "ahi3_severity",
    "ahi4_per_hour",
    "ahi4_severity",
    "hypoxic_burden_percent_min_per_hour",
)
REI_CAUTION = (
    "Without sleep stages, time awake is counted too. So an REI can be in the wrong severity class, "
    "too low or too high."
)
RESULTS_MARKER = "apneaflow-results.json"
SIMULATOR_MARK = "apneaflow-simulator"
