version: 1
scope: cohort
one_row_a: population, detector, channel and reference severity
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
    meaning: A role, a sensor kind (`belt_2` for a second device), `combined` or `home`.
  reference_severity:
    type: string
    nullable: true
    values: [normal, mild, moderate, severe]
    meaning: Null for infants and for nights too short for an index.
  simulated:
    type: bool
    nullable: false
    meaning: Whether any of these nights is simulated.
  n_subjects:
    type: int
    nullable: false
    min: 0
    meaning: Subjects; one's nights in a group are summed first.
  n_nights:
    type: int
    nullable: false
    min: 0
    meaning: Nights.
  tp:
    type: int
    nullable: false
    min: 0
    meaning: Matched pairs.
  fp:
    type: int
    nullable: false
    min: 0
    meaning: Detected events without a match.
  fn:
    type: int
    nullable: false
    min: 0
    meaning: Scored events without a match.
  recall_mean:
    type: float
    nullable: true
    min: 0
    max: 1
    meaning: Mean of the subjects' recall. The mattress paper appears to use such means.
    interval_since: 1
  recall_pooled:
    type: float
    nullable: true
    min: 0
    max: 1
    meaning: Recall of the summed counts.
    interval_since: 1
  precision_mean:
    type: float
    nullable: true
    min: 0
    max: 1
    meaning: Mean of the subjects' precision.
    interval_since: 1
  precision_pooled:
    type: float
    nullable: true
    min: 0
    max: 1
    meaning: Precision of the summed counts.
    interval_since: 1
  concordance_mean:
    type: float
    nullable: true
    min: 0
    max: 1
    meaning: Mean of the subjects' concordance.
    interval_since: 1
  concordance_pooled:
    type: float
    nullable: true
    min: 0
    max: 1
    meaning: Concordance of the summed counts.
    interval_since: 1
  coverage_mean:
    type: float
    nullable: true
    since: 2
    min: 0
    max: 1
    meaning: Mean over these nights of the share that the channel saw.
