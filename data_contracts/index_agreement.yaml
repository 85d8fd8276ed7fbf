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
    values: [envelope, adaptive, aasm, pause]
    meaning: The detector.
  channel:
    type: string
    nullable: false
    meaning: A role, a sensor kind (`belt_2` for a second device) or `combined`.
  simulated:
    type: bool
    nullable: false
    meaning: Whether any of these nights is simulated.
  n_nights:
    type: int
    nullable: false
    min: 0
    meaning: Nights with both indices.
  bias_per_hour:
    type: float
    nullable: true
    unit: 1/h
    meaning: Mean of detected minus reference.
  lower_limit_per_hour:
    type: float
    nullable: true
    unit: 1/h
    meaning: Bias minus 1.96 SD.
  upper_limit_per_hour:
    type: float
    nullable: true
    unit: 1/h
    meaning: Bias plus 1.96 SD.
  slope:
    type: float
    nullable: true
    meaning: Of the detected index regressed on the reference.
  intercept_per_hour:
    type: float
    nullable: true
    unit: 1/h
    meaning: Of that line.
  pearson_r:
    type: float
    nullable: true
    meaning: Correlation of the two.
  icc:
    type: float
    nullable: true
    meaning: "ICC(2,1): two-way random, absolute agreement, single measure."
  kappa:
    type: float
    nullable: true
    meaning: Cohen's kappa of the severity classes.
