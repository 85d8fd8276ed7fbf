version: 1
scope: night
one_row_a: pair of scorers
columns:
  subject_id:
    type: string
    nullable: false
    meaning: The subject, as in the manifest.
  night:
    type: string
    nullable: false
    meaning: The night; "1" unless the manifest names it.
  scorer:
    type: string
    nullable: false
    meaning: Taken as the reference.
  other_scorer:
    type: string
    nullable: false
    meaning: Taken as the detector.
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
  concordance:
    type: float
    nullable: true
    min: 0
    max: 1
    meaning: Their F1.
  events_per_hour:
    type: float
    nullable: true
    unit: 1/h
    min: 0
    meaning: Index of `scorer`.
  other_events_per_hour:
    type: float
    nullable: true
    unit: 1/h
    min: 0
    meaning: Index of `other_scorer`.
