version: 1
scope: night
one_row_a: night. Further manifest columns follow, as text
columns:
  subject_id:
    type: string
    nullable: false
    meaning: The subject, as in the manifest.
  night:
    type: string
    nullable: false
    meaning: The night; "1" unless the manifest names it.
  status:
    type: string
    nullable: false
    values: [ok, failed, excluded]
    meaning: Whether the night was scored.
  message:
    type: string
    nullable: true
    meaning: Why it failed or was excluded, or what needs attention.
  duration_s:
    type: float
    nullable: true
    unit: s
    min: 0
    meaning: From the first sample of any file to the last.
  start_time:
    type: string
    nullable: true
    meaning: Time of day of the first sample. The date is never stored.
  population:
    type: string
    nullable: true
    values: [adult, child, infant]
    meaning: Whose rules and severity cuts apply.
  age_years:
    type: float
    nullable: true
    unit: years
    min: 0
    meaning: From the manifest.
  simulated:
    type: bool
    nullable: false
    meaning: Whether the simulator wrote a recording of this night.
  sleep_s:
    type: float
    nullable: true
    unit: s
    min: 0
    meaning: Sleep with the lights out; null without a hypnogram.
  reference_scorer:
    type: string
    nullable: true
    meaning: The first scorer, who gives the reference.
  reference_events_per_hour:
    type: float
    nullable: true
    unit: 1/h
    min: 0
    meaning: That scorer's counted events, over the hours of sleep or else of monitoring in the compared time.
  reference_severity:
    type: string
    nullable: true
    values: [normal, mild, moderate, severe]
    meaning: Class of the reference index.
  odi3_per_hour:
    type: float
    nullable: true
    unit: 1/h
    min: 0
    meaning: Desaturations of 3% or more.
  odi4_per_hour:
    type: float
    nullable: true
    unit: 1/h
    min: 0
    meaning: Desaturations of 4% or more.
  spo2_hours:
    type: float
    nullable: true
    unit: h
    min: 0
    meaning: "Counted time with valid SpO2: the denominator of both."
  under_90_s:
    type: float
    nullable: true
    unit: s
    min: 0
    meaning: Counted time with SpO2 under 90%.
  periodic_breathing_s:
    type: float
    nullable: true
    unit: s
    min: 0
    meaning: Counted time in periodic breathing; children and infants only.
  kept_reason:
    type: string
    nullable: true
    since: 2
    meaning: "Why these results are from an earlier run: the night has failed or lost files since, or has left the inbox."
