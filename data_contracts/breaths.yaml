version: 1
scope: night
one_row_a: breath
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
    meaning: A role or a sensor kind.
  peak_s:
    type: float
    nullable: false
    unit: s
    meaning: End of inspiration.
  inspiration_s:
    type: float
    nullable: true
    unit: s
    min: 0
    meaning: From the start of the rise to the peak.
  expiration_s:
    type: float
    nullable: true
    unit: s
    min: 0
    meaning: From the peak to the next rise, any rest included.
  amplitude:
    type: float
    nullable: true
    meaning: Height of the rise, in the breathing signal's own unit.
  rate_bpm:
    type: float
    nullable: true
    unit: 1/min
    min: 0
    meaning: 60 over the time since the breath before.
  mean_rate_bpm:
    type: float
    nullable: true
    unit: 1/min
    min: 0
    meaning: The rate over the last `breaths.rate_period_s`.
  displacement_mm:
    type: float
    nullable: true
    since: 3
    unit: mm
    min: 0
    meaning: Peak-to-trough movement, from a radar, an infant's IMU, or a `belt` signal in mm, cm or m.
