version: 1
scope: night
one_row_a: detector, channel and scorer
columns:
  subject_id:
    type: string
    nullable: false
    meaning: The subject, as in the manifest.
  night:
    type: string
    nullable: false
    meaning: The night; "1" unless the manifest names it.
  detector:
    type: string
    nullable: false
    values: [envelope, adaptive, aasm, pause]
    meaning: The detector.
  channel:
    type: string
    nullable: false
    meaning: A role, a sensor kind (`belt_2` for a second device), `combined` or `home`.
  is_primary:
    type: bool
    nullable: false
    meaning: Whether this is the detector and channel to read for this night.
  scorer:
    type: string
    nullable: false
    meaning: Whose events are the reference.
  tp:
    type: int
    nullable: true
    min: 0
    meaning: Matched pairs.
  fp:
    type: int
    nullable: true
    min: 0
    meaning: Detected events without a match.
  fn:
    type: int
    nullable: true
    min: 0
    meaning: Scored events without a match.
  recall:
    type: float
    nullable: true
    min: 0
    max: 1
    meaning: TP / (TP + FN).
  precision:
    type: float
    nullable: true
    min: 0
    max: 1
    meaning: TP / (TP + FP).
  concordance:
    type: float
    nullable: true
    min: 0
    max: 1
    meaning: TP / (TP + (FP + FN) / 2), which is F1.
  reference_events_per_hour:
    type: float
    nullable: true
    unit: 1/h
    min: 0
    meaning: This scorer's index.
  reference_severity:
    type: string
    nullable: true
    values: [normal, mild, moderate, severe]
    meaning: Its class.
  coverage:
    type: float
    nullable: true
    since: 2
    min: 0
    max: 1
    meaning: Share of the compared time that this channel saw. Under `matching.min_coverage`, the figures are null. So they are for a calibrated result, if the scorer's index is an REI.
  events_per_hour:
    type: float
    nullable: true
    since: 2
    unit: 1/h
    min: 0
    meaning: The detected index within the compared time, which the cohort tables compare with the reference. For `home` it is over its own hours, and null in a split night or under that coverage.
  severity:
    type: string
    nullable: true
    since: 2
    values: [normal, mild, moderate, severe]
    meaning: Its class.
  apnea_as_apnea:
    type: int
    nullable: true
    since: 2
    min: 0
    meaning: Matched events that the scorer called apnea and the detector apnea.
  apnea_as_hypopnea:
    type: int
    nullable: true
    since: 2
    min: 0
    meaning: Matched events that the scorer called apnea and the detector hypopnea.
  hypopnea_as_apnea:
    type: int
    nullable: true
    since: 2
    min: 0
    meaning: Matched events that the scorer called hypopnea and the detector apnea.
  hypopnea_as_hypopnea:
    type: int
    nullable: true
    since: 2
    min: 0
    meaning: Matched events that the scorer called hypopnea and the detector hypopnea.
