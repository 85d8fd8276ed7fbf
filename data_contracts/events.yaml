version: 1
scope: night
one_row_a: detected event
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
    meaning: "`apnea` is one that could not be typed."
  confidence:
    type: float
    nullable: true
    min: 0
    max: 1
    meaning: "`adaptive`: 0.5 with just the evidence that it needed, 0.75 with twice that. It ranks events and is no probability."
  evidence:
    type: float
    nullable: true
    meaning: "`adaptive`: the event's score, which reached `adaptive.threshold`."
  drop:
    type: float
    nullable: true
    meaning: Fall in breath size, from 0 to 1; of an apnea, in its silence. A hypopnea's is against the breaths beside it, so between large recovery breaths it can be as high as an apnea's. (Format version 1 could store negative values.)
  recovery:
    type: float
    nullable: true
    min: 0
    meaning: "`adaptive`: breath size just after the dip or silence, over that within it."
  channels_agreeing:
    type: int
    nullable: true
    min: 0
    meaning: "`adaptive` on `combined`: channels that show the dip."
  desaturation_percent:
    type: float
    nullable: true
    unit: "%"
    min: 0
    meaning: The desaturation that belongs to it, from the level that SpO2 held before. 0 for none, and null where SpO2 is unknown.
  sensor:
    type: string
    nullable: true
    since: 2
    meaning: "For `adaptive` on `combined`: the channel that decided, which `drop` and `recovery` are from."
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
    meaning: Whether it was matched with an event of the first scorer. Null if it was not compared.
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
  has_arousal:
    type: bool
    nullable: true
    since: 4
    meaning: Whether an arousal starts in its second half or within `linking.arousal_within_s` after it. Null where none were looked for. It includes scored arousals that the detector did not use.
  aasm_type:
    type: string
    nullable: true
    since: 4
    values: [obstructive_apnea, central_apnea, mixed_apnea, apnea, hypopnea]
    meaning: "For `adaptive` with several signals: its type by the AASM's thresholds and sensors, before any confirmation. Null if breathing drops too little."
  aasm_drop:
    type: float
    nullable: true
    since: 4
    meaning: The fall in breath size by the AASM's measure, on its sensor for a hypopnea.
