"""The fixed vocabulary of roles, sensors, event types and stages, and constants that many steps share."""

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
SleepStage = Literal["n1", "n2", "n3", "nrem", "rem", "sleep"]  # `sleep` is sleep of no stated stage
Stage = Literal["wake", SleepStage, "unscored"]
Circumstance = Literal["supine", "not_supine", "lights_off", "lights_on", "therapy_on", "therapy_off"]
Meaning = Literal[EventType, Stage, "arousal", "desaturation", Circumstance, "unusable", "ignore"]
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
EPOCH_S = 30
USUAL_EVENT_S = (5, 120)  # nearly all respiratory events last this long
LONGEST_EVENT_S = 600  # apneas and hypopneas last a few minutes at most
LEAST_FALL_PERCENT = {"1A": 3, "1B": 4}  # the fall of SpO2 that confirms a hypopnea under each AASM rule
CONFIRMING_FALL_PERCENT = LEAST_FALL_PERCENT["1A"]
# These list the sensor that the AASM's manual recommends first, and then its alternatives.
APNEA_SENSORS = ("thermistor", "nasal_pressure", "flow")
MEASURING_FLOW = ("nasal_pressure", "flow")  # where one of these works, a hypopnea must show on it
HYPOPNEA_SENSORS = (*MEASURING_FLOW, "thermistor")
SEVERITIES = ("normal", "mild", "moderate", "severe")
SERIOUS = SEVERITIES[2:]  # a night of these classes must never pass for normal
COMBINED = "combined"
HOME = "home"  # the channel of what a lab night's home sensors give by themselves
OTHER_DEVICE = "device"  # the detector of an index that a manifest's column holds
ON_THERAPY = "on_therapy"  # the channel of a split night's second result
RESMED, OTHER_PROGRAM = "ResMed machine", "automatic scoring"
# A machine's events are compared with ours, but are never the final result.
MACHINE_SCORERS = (RESMED, OTHER_PROGRAM)
UNSTATED_RULE = "an unstated rule"  # names the rule of a scoring in which every hypopnea counts
GRADED = "graded"  # the hypopnea rule of `adaptive`, which weighs depth and desaturation together
RULES_WITH_AROUSALS = ("1A", "chicago")
RULES_THAT_NEED_SPO2 = ("1A", "1B", "chicago")
PARTS_OF_SLEEP = ("rem", "non_rem", "supine", "non_supine")  # each has an index of its own
# The columns of `indices` that `nights` has for the final result, each with `final_` before it.
FINAL_FIGURES = (
    *("events_per_hour", "severity", "hours", "reason", "event_count", "hypopnea_rule", "uses_arousals"),
    *(f"{kind}_{figure}" for kind in EVENT_TYPES for figure in ("per_hour", "mean_s", "longest_s")),
    *(f"{part}_{figure}" for part in PARTS_OF_SLEEP for figure in ("per_hour", "hours", "count")),
    *(f"{rule}_{figure}" for rule in ("ahi3", "ahi4") for figure in ("per_hour", "severity")),
    *("other_stage_count", "other_position_count", "ahi3_without_arousals_per_hour"),
    "hypoxic_burden_percent_min_per_hour",
)
# Of 4957 patients in a sleep lab, 92% slept for more than this share of the night (Harrison et al., J Clin
# Sleep Med 2021, doi 10.5664/jcsm.9252).
LEAST_SLEEP_SHARE = 0.5
# An index's errors grow in proportion to the index plus this, so that even a normal night has some.
ERROR_OFFSET_PER_HOUR = 5
RANGE_SHARE = 0.9  # a calibration's measured range holds the scorer's index on this share of nights
# The reasons for which a review excludes time. None is plain "awake", which would be read as a sleep stage.
REVIEW_MARKS = ("marked_awake", "estimated_wake", "marked_unusable")
REI_NAMES = {"index_name": "REI", "denominator": "monitoring"}  # labels an index without sleep stages
REI_CAUTION = (
    "Without sleep stages, time awake is counted too. So an REI can be in the wrong severity class, "
    "too low or too high."
)
RESULTS_MARKER = "apneaflow-results.json"  # this file makes a folder a results folder
SIMULATOR_MARK = "apneaflow-simulator"  # the equipment that a simulated EDF's header names


def rule_name(rule: str | None, uses_arousals: bool | None) -> str | None:
    """A hypopnea rule in words. `uses_arousals` is None in results that were stored without it."""
    name = rule and {GRADED: "graded rule", "chicago": "Chicago rule"}.get(rule, f"rule {rule}")
    return f"{name} without arousals" if rule in RULES_WITH_AROUSALS and uses_arousals is False else name
