version: 1
scope: night
one_row_a: scored event
columns:
  subject_id:
    type: string
    nullable: false
    meaning: The subject, as in the manifest.
  night:
    type: string
    nullable: false
    meaning: The night; "1" unless the manifest names it.
  scorer:
    type: string
    nullable: false
    meaning: From the manifest or the scoring, else `scorer_1`, `scorer_2`.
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
    meaning: The scored type.
  is_counted:
    type: bool
    nullable: true
    since: 2
    meaning: Whether it enters the reference index and the agreement.
  not_counted_reason:
    type: string
    nullable: true
    since: 2
    values: [outside_window, unconfirmed]
    meaning: It lies outside the compared time, or `scoring.reference_rule` does not confirm it.
  stage:
    type: string
    nullable: true
    since: 2
    values: [wake, n1, n2, n3, nrem, rem, sleep, unscored]
    meaning: The sleep stage that it lies in.
  position:
    type: string
    nullable: true
    since: 2
    values: [supine, not_supine]
    meaning: The body's position, if it is known.
  is_matched:
    type: bool
    nullable: true
    since: 2
    meaning: Whether it was matched with an event of the primary result. Null if it was not compared.
  matched_onset_s:
    type: float
    nullable: true
    since: 2
    unit: s
    meaning: The `onset_s` of that event, to join the two tables on.
  matched_type:
    type: string
    nullable: true
    since: 2
    values: [obstructive_apnea, central_apnea, mixed_apnea, apnea, hypopnea]
    meaning: The type of that event.
  desaturation_percent:
    type: float
    nullable: true
    since: 4
    unit: "%"
    min: 0
    meaning: "The desaturation that belongs to it: the one that the scorer marked, else the signal's, or 0 if `scoring.reference_rule` goes by the marks. A mark without a depth gets the signal's, and at least 3; without SpO2, that of the rule."
  has_arousal:
    type: bool
    nullable: true
    since: 4
    meaning: As in `events`, but from the event's start, and by this scorer's arousals if there are any.
