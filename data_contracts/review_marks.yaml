version: 4
scope: night
one_row_a: stretch of time that the review takes out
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
  type:
    type: string
    nullable: false
    values: [marked_awake, estimated_wake, marked_unusable]
    meaning: Why. `estimated_wake` came from a calibration, and the reviewer left it as it was.
