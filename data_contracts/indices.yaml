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
    meaning: A role, a sensor kind (`belt_2` for a second device), `combined`, `home` for the [home result](home.md), or `on_therapy` for a split night's second part.
  is_primary:
    type: bool
    nullable: false
    meaning: Whether this is the detector and channel to read for this night.
  events_per_hour:
    type: float
    nullable: true
    unit: 1/h
    min: 0
    meaning: The index; null if `reason` is given. It is `event_count` over `hours`, unless a calibration has put it on the scorer's scale.
  hours:
    type: float
    nullable: false
    unit: h
    min: 0
    meaning: Valid, counted time on this channel.
  denominator:
    type: string
    nullable: false
    values: [sleep, monitoring, estimated sleep]
    meaning: What `hours` are of.
  index_name:
    type: string
    nullable: false
    values: [AHI, REI, estimated AHI]
    meaning: AHI for hours of sleep, REI for hours of monitoring, and estimated AHI for a calibrated result.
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
    meaning: Desaturation area after all events, whether or not the hypopnea rule confirms them; `combined` only. It uses no calibration.
  events_per_hour_low:
    type: float
    nullable: true
    since: 2
    unit: 1/h
    min: 0
    meaning: The lowest index over plausible thresholds (`quality.threshold_spread`). It is not a confidence interval, but see `has_measured_range`.
  events_per_hour_high:
    type: float
    nullable: true
    since: 2
    unit: 1/h
    min: 0
    meaning: The highest index over the same thresholds, or for `adaptive` without SpO2, with half its margin against chance dips. Without stages it is doubled, since half of the time may have been wake.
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
    meaning: The index by rule 1A, over the hours with SpO2. See `uses_arousals`; where that is null, an earlier release counted drops by the graded thresholds.
  ahi4_per_hour:
    type: float
    nullable: true
    since: 2
    unit: 1/h
    min: 0
    meaning: The same by rule 1B. Null for children, who have no such rule.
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
    values: [scored, automatic, estimated]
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
  uses_arousals:
    type: bool
    nullable: true
    since: 4
    meaning: Whether arousals could confirm hypopneas. If not, an index by rule 1A and `ahi3_per_hour` rest on desaturations alone, and read low.
  ahi3_without_arousals_per_hour:
    type: float
    nullable: true
    since: 4
    unit: 1/h
    min: 0
    meaning: As `ahi3_per_hour`, when only a 3% desaturation confirms a hypopnea.
  rem_hours:
    type: float
    nullable: true
    since: 4
    unit: h
    min: 0
    meaning: Counted time in REM.
  rem_count:
    type: int
    nullable: true
    since: 4
    min: 0
    meaning: Events in REM.
  non_rem_hours:
    type: float
    nullable: true
    since: 4
    unit: h
    min: 0
    meaning: Counted time in non-REM.
  non_rem_count:
    type: int
    nullable: true
    since: 4
    min: 0
    meaning: Events in non-REM.
  supine_hours:
    type: float
    nullable: true
    since: 4
    unit: h
    min: 0
    meaning: Counted time on the back.
  supine_count:
    type: int
    nullable: true
    since: 4
    min: 0
    meaning: Events on the back.
  non_supine_hours:
    type: float
    nullable: true
    since: 4
    unit: h
    min: 0
    meaning: Counted time in any other known position.
  non_supine_count:
    type: int
    nullable: true
    since: 4
    min: 0
    meaning: Events in any other known position.
  other_stage_count:
    type: int
    nullable: true
    since: 4
    min: 0
    meaning: "The remaining events: a scorer's in epochs of wake, and those in sleep of no stated stage."
  other_position_count:
    type: int
    nullable: true
    since: 4
    min: 0
    meaning: Events in an unknown position.
  obstructive_apnea_mean_s:
    type: float
    nullable: true
    since: 4
    unit: s
    min: 0
    meaning: Mean length of the events of type `obstructive_apnea`. Events without a length are left out.
  obstructive_apnea_longest_s:
    type: float
    nullable: true
    since: 4
    unit: s
    min: 0
    meaning: The longest of them.
  central_apnea_mean_s:
    type: float
    nullable: true
    since: 4
    unit: s
    min: 0
    meaning: Mean length of the events of type `central_apnea`.
  central_apnea_longest_s:
    type: float
    nullable: true
    since: 4
    unit: s
    min: 0
    meaning: The longest of them.
  mixed_apnea_mean_s:
    type: float
    nullable: true
    since: 4
    unit: s
    min: 0
    meaning: Mean length of the events of type `mixed_apnea`.
  mixed_apnea_longest_s:
    type: float
    nullable: true
    since: 4
    unit: s
    min: 0
    meaning: The longest of them.
  apnea_mean_s:
    type: float
    nullable: true
    since: 4
    unit: s
    min: 0
    meaning: Mean length of the events of type `apnea`.
  apnea_longest_s:
    type: float
    nullable: true
    since: 4
    unit: s
    min: 0
    meaning: The longest of them.
  hypopnea_mean_s:
    type: float
    nullable: true
    since: 4
    unit: s
    min: 0
    meaning: Mean length of the events of type `hypopnea`.
  hypopnea_longest_s:
    type: float
    nullable: true
    since: 4
    unit: s
    min: 0
    meaning: The longest of them.
  home_sensors:
    type: string
    nullable: true
    since: 4
    meaning: The roles that the home result is made of, as in `thorax, spo2`. `home` stands for a home test's file that gave no signal. Null on other channels.
  calibrated_on:
    type: string
    nullable: true
    since: 4
    meaning: The subjects, sensors and parts of the [calibration](calibration.md) that was used. This and the next four are null without one.
  counted_per_hour:
    type: float
    nullable: true
    since: 4
    unit: 1/h
    min: 0
    meaning: The events' own rate, `event_count` over `hours`. The rates by type, position and rule are on this scale, not the scorer's.
  uncalibrated_per_hour:
    type: float
    nullable: true
    since: 4
    unit: 1/h
    min: 0
    meaning: The REI that it has without the calibration.
  has_measured_range:
    type: bool
    nullable: true
    since: 4
    meaning: Whether `events_per_hour_low` and `_high` are 90% limits from the calibration's held-out errors.
  was_learned_from:
    type: bool
    nullable: true
    since: 4
    meaning: Whether the calibration learned from this very recording.
