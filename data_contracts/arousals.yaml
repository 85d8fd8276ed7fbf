version: 2
scope: night
one_row_a: arousal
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
  source:
    type: string
    nullable: false
    values: [scored, automatic]
    meaning: From the EEG if `sleep.arousals` is set, else from the scoring.
  is_counted:
    type: bool
    nullable: false
    meaning: Whether it interrupts counted time, and so enters the arousal index.
