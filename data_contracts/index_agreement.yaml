version: 1
scope: cohort
one_row_a: population, detector and channel
columns:
  population:
    type: string
    nullable: false
    values: [adult, child, infant]
    meaning: Whose rules and severity cuts apply. Populations are never pooled.
  detector:
    type: string
    nullable: false
    values: [envelope, adaptive, aasm, pause, device]
    meaning: The detector, or `device` for one of `cohort.other_devices`.
  channel:
    type: string
    nullable: false
    meaning: A role, a sensor kind (`belt_2` for a second device), `combined` or `home`; or that device's column.
  simulated:
    type: bool
    nullable: false
    meaning: Whether any of these nights is simulated.
  n_nights:
    type: int
    nullable: false
    min: 0
    meaning: Nights with both indices.
  n_nights_estimated:
    type: int
    nullable: true
    since: 4
    min: 0
    meaning: Those whose index is by a [calibration](calibration.md).
  n_nights_learned_from:
    type: int
    nullable: true
    since: 4
    min: 0
    meaning: Those that it learned from. If there are any, every figure of this result looks better than it will on new patients.
  bias_per_hour:
    type: float
    nullable: true
    unit: 1/h
    meaning: Mean of detected minus reference.
    interval_since: 4
  lower_limit_per_hour:
    type: float
    nullable: true
    unit: 1/h
    meaning: Bias minus 1.96 SD.
    interval_since: 4
  upper_limit_per_hour:
    type: float
    nullable: true
    unit: 1/h
    meaning: Bias plus 1.96 SD.
    interval_since: 4
  slope:
    type: float
    nullable: true
    meaning: Of the detected index regressed on the reference.
    interval_since: 4
  intercept_per_hour:
    type: float
    nullable: true
    unit: 1/h
    meaning: Of that line.
    interval_since: 4
  pearson_r:
    type: float
    nullable: true
    meaning: Correlation of the two.
    interval_since: 4
  icc:
    type: float
    nullable: true
    meaning: "ICC(2,1): two-way random, absolute agreement, single measure."
    interval_since: 4
  kappa:
    type: float
    nullable: true
    meaning: Cohen's kappa of the severity classes.
    interval_since: 4
  weighted_kappa:
    type: float
    nullable: true
    since: 4
    meaning: The same with linear weights, so that a miss by two classes counts twice.
    interval_since: 4
  same_class_share:
    type: float
    nullable: true
    since: 4
    min: 0
    max: 1
    meaning: Nights that get the scorer's class.
    interval_since: 4
  mae_per_hour:
    type: float
    nullable: true
    since: 4
    unit: 1/h
    min: 0
    meaning: Mean absolute error.
    interval_since: 4
  bias_intercept_per_hour:
    type: float
    nullable: true
    since: 4
    unit: 1/h
    meaning: Of the difference regressed on the mean of the two indices. Null under six nights.
    interval_since: 4
  bias_slope:
    type: float
    nullable: true
    since: 4
    meaning: Of that line. It is the proportional bias.
    interval_since: 4
  limit_intercept_per_hour:
    type: float
    nullable: true
    since: 4
    unit: 1/h
    min: 0
    meaning: The sloped limits of agreement lie this far on each side of that line, plus `limit_slope` times the mean.
    interval_since: 4
  limit_slope:
    type: float
    nullable: true
    since: 4
    min: 0
    meaning: How the limits widen with the mean.
    interval_since: 4
  in_range_share:
    type: float
    nullable: true
    since: 4
    min: 0
    max: 1
    meaning: Nights whose range holds the scorer's index.
    interval_since: 4
  n_subjects:
    type: int
    nullable: true
    since: 4
    min: 0
    meaning: Subjects of these nights.
  hypopnea_rule:
    type: string
    nullable: true
    since: 4
    meaning: The rules by which these indices count hypopneas, in words.
  reference_hypopnea_rule:
    type: string
    nullable: true
    since: 4
    meaning: The scorer's. It is `an unstated rule` unless `scoring.reference_rule` applied one.
