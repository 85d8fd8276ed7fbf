version: 1
scope: night
one_row_a: stretch that a channel lost
columns:
  subject_id:
    type: string
    nullable: false
    meaning: The subject, as in the manifest.
  night:
    type: string
    nullable: false
    meaning: The night; "1" unless the manifest names it.
  channel:
    type: string
    nullable: false
    meaning: A role, a sensor kind or `spo2`.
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
  reason:
    type: string
    nullable: false
    values: [missing, flat, clipped, sensor_off, empty_bed, too_fast, unrelated, unsettled, restless, dropout, frozen]
    meaning: Why; see methods.md. Restless time is valid signal, but does not count towards the index.
