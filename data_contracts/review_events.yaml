version: 3
scope: night
one_row_a: event of the review
columns:
  subject_id:
    type: string
    nullable: false
    meaning: The subject, as in the manifest.
  night:
    type: string
    nullable: false
    meaning: The night; "1" unless the manifest names it.
  reviewer:
    type: string
    nullable: false
    meaning: Who signed it.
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
    values: [obstructive_apnea, central_apnea, mixed_apnea, apnea, hypopnea]
    meaning: The type that the reviewer left.
  is_counted:
    type: bool
    nullable: false
    meaning: Whether it lies in counted time, and so enters the final index.
  is_seen:
    type: bool
    nullable: true
    meaning: False if it was signed as detected, without a look. Null if the review's file does not say.
  stage:
    type: string
    nullable: true
    values: [wake, n1, n2, n3, nrem, rem, sleep, unscored]
    meaning: The sleep stage that it lies in.
  position:
    type: string
    nullable: true
    values: [supine, not_supine]
    meaning: The body's position, if it is known.
  desaturation_percent:
    type: float
    nullable: true
    since: 4
    unit: "%"
    min: 0
    meaning: As in `events`.
  has_arousal:
    type: bool
    nullable: true
    since: 4
    meaning: As in `events`.
  aasm_type:
    type: string
    nullable: true
    since: 4
    values: [obstructive_apnea, central_apnea, mixed_apnea, apnea, hypopnea]
    meaning: As in `events`, for a graded event that stayed an apnea or a hypopnea. Else the reviewer's type.
