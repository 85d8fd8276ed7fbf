version: 1
scope: cohort
one_row_a: population and pair of scorers
columns:
  population:
    type: string
    nullable: false
    values: [adult, child, infant]
    meaning: Whose rules and severity cuts apply. Populations are never pooled.
  scorer:
    type: string
    nullable: false
    meaning: Taken as the reference.
  other_scorer:
    type: string
    nullable: false
    meaning: Taken as the detector.
  n_nights:
    type: int
    nullable: false
    min: 0
    meaning: Nights that both scored.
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
  concordance_mean:
    type: float
    nullable: true
    min: 0
    max: 1
    meaning: Mean over nights.
  concordance_pooled:
    type: float
    nullable: true
    min: 0
    max: 1
    meaning: Of the summed counts.
  bias_per_hour:
    type: float
    nullable: true
    unit: 1/h
    meaning: Mean difference of their indices.
  icc:
    type: float
    nullable: true
    meaning: ICC(2,1) of their indices.
