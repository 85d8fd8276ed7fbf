version: 1
scope: cohort
one_row_a: population, detector, channel and severity cut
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
  cut_per_hour:
    type: float
    nullable: false
    unit: 1/h
    min: 0
    meaning: A night is positive if its severity class begins at or above it.
  n_positive:
    type: int
    nullable: false
    min: 0
    meaning: Nights that are positive by the reference class.
  n_negative:
    type: int
    nullable: false
    min: 0
    meaning: The other nights.
  sensitivity:
    type: float
    nullable: true
    min: 0
    max: 1
    meaning: Positive nights found.
  specificity:
    type: float
    nullable: true
    min: 0
    max: 1
    meaning: Negative nights cleared.
