version: 4
scope: cohort
one_row_a: population, detector, channel, and step of the patient flow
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
  step:
    type: string
    nullable: false
    values: [given, failed, left_out, without_index, compared]
    meaning: "`given` is every stored night. Each is also in one of the other steps."
  reason:
    type: string
    nullable: true
    meaning: Why these nights are left out.
  n_nights:
    type: int
    nullable: false
    min: 0
    meaning: Nights.
  n_subjects:
    type: int
    nullable: false
    min: 0
    meaning: Subjects with such a night. One with several nights can be in several steps.
  failure_rate:
    type: float
    nullable: true
    min: 0
    max: 1
    meaning: In the step `without_index`, its share of the nights that are in it or compared.
    interval_since: 4
