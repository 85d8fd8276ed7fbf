version: 2
scope: cohort
one_row_a: group, population, detector, channel and reference severity
columns:
  group_by:
    type: string
    nullable: false
    meaning: The manifest column that `cohort.group_by` names.
  subgroup:
    type: string
    nullable: false
    meaning: Its value, or the range that `cohort.group_cuts` gives.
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
    meaning: Mean of the subjects' recall.
  recall_mean_low:
    type: float
    nullable: true
    min: 0
    max: 1
    meaning: Lower end of its 95% bootstrap interval.
  recall_mean_high:
    type: float
    nullable: true
    min: 0
    max: 1
    meaning: Upper end.
  recall_pooled:
    type: float
    nullable: true
    min: 0
    max: 1
    meaning: Recall of the summed counts.
  recall_pooled_low:
    type: float
    nullable: true
    min: 0
    max: 1
    meaning: Lower end of its 95% bootstrap interval.
  recall_pooled_high:
    type: float
    nullable: true
    min: 0
    max: 1
    meaning: Upper end.
  precision_mean:
    type: float
    nullable: true
    min: 0
    max: 1
    meaning: Mean of the subjects' precision.
  precision_mean_low:
    type: float
    nullable: true
    min: 0
    max: 1
    meaning: Lower end of its 95% bootstrap interval.
  precision_mean_high:
    type: float
    nullable: true
    min: 0
    max: 1
    meaning: Upper end.
  precision_pooled:
    type: float
    nullable: true
    min: 0
    max: 1
    meaning: Precision of the summed counts.
  precision_pooled_low:
    type: float
    nullable: true
    min: 0
    max: 1
    meaning: Lower end of its 95% bootstrap interval.
  precision_pooled_high:
    type: float
    nullable: true
    min: 0
    max: 1
    meaning: Upper end.
  concordance_mean:
    type: float
    nullable: true
    min: 0
    max: 1
    meaning: Mean of the subjects' concordance.
  concordance_mean_low:
    type: float
    nullable: true
    min: 0
    max: 1
    meaning: Lower end of its 95% bootstrap interval.
  concordance_mean_high:
    type: float
    nullable: true
    min: 0
    max: 1
    meaning: Upper end.
  concordance_pooled:
    type: float
    nullable: true
    min: 0
    max: 1
    meaning: Concordance of the summed counts.
  concordance_pooled_low:
    type: float
    nullable: true
    min: 0
    max: 1
    meaning: Lower end of its 95% bootstrap interval.
  concordance_pooled_high:
    type: float
    nullable: true
    min: 0
    max: 1
    meaning: Upper end.
  coverage_mean:
    type: float
    nullable: true
    min: 0
    max: 1
    meaning: Mean over these nights of the share that the channel saw.
