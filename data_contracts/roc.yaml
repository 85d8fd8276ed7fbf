version: 4
scope: cohort
one_row_a: point of an ROC curve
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
  cut_per_hour:
    type: float
    nullable: false
    unit: 1/h
    min: 0
    meaning: A night is positive if its severity class begins at or above it.
  threshold_per_hour:
    type: float
    nullable: false
    unit: 1/h
    min: 0
    meaning: A night is called positive from this index on.
  sensitivity:
    type: float
    nullable: false
    min: 0
    max: 1
    meaning: Positive nights found.
  specificity:
    type: float
    nullable: false
    min: 0
    max: 1
    meaning: Negative nights cleared.
