version: 1
scope: night
one_row_a: detector and channel
columns:
  subject_id:
    type: string
    nullable: false
    meaning: The subject, as in the manifest.
  night:
    type: string
    nullable: false
    meaning: The night; "1" unless the manifest names it.
  detector:
    type: string
    nullable: false
    values: [envelope, adaptive, aasm, pause]
    meaning: The detector.
  channel:
    type: string
    nullable: false
    meaning: A role, a sensor kind (`belt_2` for a second device), `combined`, or `on_therapy` for a split night's second part.
  is_primary:
    type: bool
    nullable: false
    meaning: Whether this is the detector and channel to read for this night.
  events_per_hour:
    type: float
    nullable: true
    unit: 1/h
    min: 0
    meaning: The index; null if `reason` is given.
  hours:
    type: float
    nullable: false
    unit: h
    min: 0
    meaning: Valid, counted time on this channel.
  denominator:
    type: string
    nullable: false
    values: [sleep, monitoring]
    meaning: "`sleep` with a hypnogram, else `monitoring`."
  index_name:
    type: string
    nullable: false
    values: [AHI, REI]
    meaning: AHI for hours of sleep, REI for hours of monitoring.
  severity:
    type: string
    nullable: true
    values: [normal, mild, moderate, severe]
    meaning: Null without an index, for infants, and for `pause`, which sees no hypopneas.
  reason:
    type: string
    nullable: true
    meaning: Why there is no index.
  event_count:
    type: int
    nullable: false
    min: 0
    meaning: Rows in `events`.
  obstructive_apnea_per_hour:
    type: float
    nullable: true
    unit: 1/h
    min: 0
    meaning: Events of type `obstructive_apnea`.
  central_apnea_per_hour:
    type: float
    nullable: true
    unit: 1/h
    min: 0
    meaning: Events of type `central_apnea`.
  mixed_apnea_per_hour:
    type: float
    nullable: true
    unit: 1/h
    min: 0
    meaning: Events of type `mixed_apnea`.
  apnea_per_hour:
    type: float
    nullable: true
    unit: 1/h
    min: 0
    meaning: Events of type `apnea`.
  hypopnea_per_hour:
    type: float
    nullable: true
    unit: 1/h
    min: 0
    meaning: Events of type `hypopnea`.
  rem_per_hour:
    type: float
    nullable: true
    unit: 1/h
    min: 0
    meaning: The index in REM. This and the next three are null if that stage or position lasts under 10 min.
  non_rem_per_hour:
    type: float
    nullable: true
    unit: 1/h
    min: 0
    meaning: In other sleep.
  supine_per_hour:
    type: float
    nullable: true
    unit: 1/h
    min: 0
    meaning: Lying on the back.
  non_supine_per_hour:
    type: float
    nullable: true
    unit: 1/h
    min: 0
    meaning: In any other known position.
  hypoxic_burden_percent_min_per_hour:
    type: float
    nullable: true
    unit: "%·min/h"
    min: 0
    meaning: Desaturation area after these events; `combined` only.
  events_per_hour_low:
    type: float
    nullable: true
    since: 2
    unit: 1/h
    min: 0
    meaning: The lowest index over plausible thresholds (`quality.threshold_spread`). It is not a confidence interval.
  events_per_hour_high:
    type: float
    nullable: true
    since: 2
    unit: 1/h
    min: 0
    meaning: The highest index over the same thresholds, or for `adaptive` without SpO2, with half its margin against chance dips; see methods.md.
  is_borderline:
    type: bool
    nullable: true
    since: 2
    meaning: Whether that range crosses a severity cut.
  hypopnea_rule:
    type: string
    nullable: true
    since: 2
    values: [graded, 1A, 1B, chicago]
    meaning: The rule behind `events_per_hour`. `graded` weighs depth and desaturation together.
  ahi3_per_hour:
    type: float
    nullable: true
    since: 2
    unit: 1/h
    min: 0
    meaning: The index when a hypopnea needs a 3% desaturation or an allowed arousal (rule 1A), over the hours with SpO2.
  ahi4_per_hour:
    type: float
    nullable: true
    since: 2
    unit: 1/h
    min: 0
    meaning: The same when it needs a 4% desaturation (rule 1B).
  restless_hours:
    type: float
    nullable: true
    since: 2
    unit: h
    min: 0
    meaning: Time left out of `hours` for sustained movement. Zero with a hypnogram.
  staging:
    type: string
    nullable: true
    since: 2
    values: [scored, automatic]
    meaning: Where the stages behind an AHI came from, as in `nights`.
  ahi3_severity:
    type: string
    nullable: true
    since: 3
    values: [normal, mild, moderate, severe]
    meaning: The class of `ahi3_per_hour`.
  ahi4_severity:
    type: string
    nullable: true
    since: 3
    values: [normal, mild, moderate, severe]
    meaning: The class of `ahi4_per_hour`.
