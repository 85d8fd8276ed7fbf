version: 4
scope: cohort
one_row_a: subject in the cohort, or two if their age passes into another population
columns:
  subject_id:
    type: string
    nullable: false
    meaning: The subject, as in the manifest.
  population:
    type: string
    nullable: false
    values: [adult, child, infant]
    meaning: Whose rules and severity cuts apply. Populations are never pooled.
  source:
    type: string
    nullable: false
    values: [home, lab]
    meaning: "`home` takes home results, and nights without a scorer or the lab's stages. `lab` takes the other nights' final results, if the subject has none of those."
  simulated:
    type: bool
    nullable: false
    meaning: Whether the nights are simulated.
  n_nights:
    type: int
    nullable: false
    min: 0
    meaning: Nights with an index. The figures below are of these.
  n_nights_without_index:
    type: int
    nullable: false
    min: 0
    meaning: The other nights, with those that failed.
  n_nights_estimated:
    type: int
    nullable: true
    since: 4
    min: 0
    meaning: Those of `n_nights` whose index is by a calibration. If only some are, the figures below mix two scales.
  hours:
    type: float
    nullable: true
    unit: h
    min: 0
    meaning: Their counted time.
  events_per_hour:
    type: float
    nullable: true
    unit: 1/h
    min: 0
    meaning: The pooled index, in which each night counts by its hours.
  severity:
    type: string
    nullable: true
    values: [normal, mild, moderate, severe]
    meaning: Its class.
  n_nights_in_other_class:
    type: int
    nullable: true
    min: 0
    meaning: Nights that by themselves have another class.
  mean_per_hour:
    type: float
    nullable: true
    unit: 1/h
    min: 0
    meaning: Mean of the nights' indices.
  sd_per_hour:
    type: float
    nullable: true
    unit: 1/h
    min: 0
    meaning: Their SD.
  lowest_per_hour:
    type: float
    nullable: true
    unit: 1/h
    min: 0
    meaning: The lowest.
  highest_per_hour:
    type: float
    nullable: true
    unit: 1/h
    min: 0
    meaning: The highest.
