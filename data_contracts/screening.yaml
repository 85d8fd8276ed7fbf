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
    interval_since: 4
  specificity:
    type: float
    nullable: true
    min: 0
    max: 1
    meaning: Negative nights cleared.
    interval_since: 4
  n_true_positive:
    type: int
    nullable: true
    since: 4
    min: 0
    meaning: Positive nights that are called positive.
  n_true_negative:
    type: int
    nullable: true
    since: 4
    min: 0
    meaning: Negative nights that are called negative.
  ppv:
    type: float
    nullable: true
    since: 4
    min: 0
    max: 1
    meaning: Of the nights called positive, those that are. It holds only where as many are ill as here.
    interval_since: 4
  npv:
    type: float
    nullable: true
    since: 4
    min: 0
    max: 1
    meaning: Of the nights called negative, those that are.
    interval_since: 4
  lr_positive:
    type: float
    nullable: true
    since: 4
    min: 0
    meaning: Sensitivity / (1 - specificity). Null where that is infinite; its lower end is still given.
    interval_since: 4
  lr_negative:
    type: float
    nullable: true
    since: 4
    min: 0
    meaning: (1 - sensitivity) / specificity.
    interval_since: 4
  auc:
    type: float
    nullable: true
    since: 4
    min: 0
    max: 1
    meaning: Area under the ROC curve of the index.
    interval_since: 4
  best_cut_per_hour:
    type: float
    nullable: true
    since: 4
    unit: 1/h
    min: 0
    meaning: The index that best parts positive from negative nights (Youden), fitted to all of them. Null under six subjects.
  best_cut_sensitivity:
    type: float
    nullable: true
    since: 4
    min: 0
    max: 1
    meaning: With each subject judged by the best cut of other subjects.
    interval_since: 4
  best_cut_specificity:
    type: float
    nullable: true
    since: 4
    min: 0
    max: 1
    meaning: Likewise.
    interval_since: 4
