version: 1
scope: cohort
one_row_a: cell of a severity confusion matrix that is not empty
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
  reference_severity:
    type: string
    nullable: false
    values: [normal, mild, moderate, severe]
    meaning: The scorer's class.
  severity:
    type: string
    nullable: false
    values: [normal, mild, moderate, severe]
    meaning: The detector's class.
  n_nights:
    type: int
    nullable: false
    min: 0
    meaning: Nights.
