version: 1
scope: night
one_row_a: run of one sleep stage
columns:
  subject_id:
    type: string
    nullable: false
    meaning: The subject, as in the manifest.
  night:
    type: string
    nullable: false
    meaning: The night; "1" unless the manifest names it.
  onset_s:
    type: float
    nullable: false
    unit: s
    meaning: Start, from the night's first sample.
  duration_s:
    type: float
    nullable: false
    unit: s
    min: 0
    meaning: Length.
  stage:
    type: string
    nullable: false
    values: [wake, n1, n2, n3, nrem, rem, sleep, unscored]
    meaning: Scored, automatic or estimated, as `nights.staging` says. Stage 4 is `n3`.
  confidence:
    type: float
    nullable: true
    min: 0
    max: 1
    since: 3
    meaning: The probability that YASA or the calibration gives this stage, as a mean over the run's epochs. Null for scored stages.
