version: 4
scope: cohort
one_row_a: population and source, over the subjects with two indices or more
columns:
  population:
    type: string
    nullable: false
    values: [adult, child, infant]
    meaning: Whose rules and severity cuts apply. Populations are never pooled.
  source:
    type: string
    nullable: false
    values: [home, lab]
    meaning: As in `subjects`.
  simulated:
    type: bool
    nullable: false
    meaning: Whether the nights are simulated.
  n_subjects:
    type: int
    nullable: false
    min: 0
    meaning: Such subjects.
  n_nights:
    type: int
    nullable: false
    min: 0
    meaning: Their nights with an index.
  icc:
    type: float
    nullable: true
    meaning: "ICC(1,1): how well one night's index stands for the subject's."
    interval_since: 4
  within_sd_per_hour:
    type: float
    nullable: true
    unit: 1/h
    min: 0
    meaning: The SD of one subject's nights.
    interval_since: 4
  other_class_share:
    type: float
    nullable: true
    min: 0
    max: 1
    meaning: Nights whose class is not their subject's pooled one.
    interval_since: 4
