version: 1
scope: night
one_row_a: channel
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
  label:
    type: string
    nullable: false
    meaning: The signal's label, or those of all its inputs.
  rate_hz:
    type: float
    nullable: false
    unit: Hz
    min: 0
    meaning: Sampling rate in the file.
  valid_s:
    type: float
    nullable: false
    unit: s
    min: 0
    meaning: Time that is not masked.
  quality:
    type: float
    nullable: true
    min: 0
    max: 1
    meaning: Mean clarity of the breathing rhythm while valid.
  breath_rate_bpm:
    type: float
    nullable: true
    unit: 1/min
    min: 0
    meaning: Median rate of the breaths.
  method_rate_bpm:
    type: float
    nullable: true
    unit: 1/min
    min: 0
    meaning: "Rate by the sensor's paper: zero crossings for an IMU, the spectrum for a radar."
  mother_rate_bpm:
    type: float
    nullable: true
    unit: 1/min
    min: 0
    meaning: The mother's breathing, from an infant's IMU.
  heart_rate_bpm:
    type: float
    nullable: true
    unit: 1/min
    min: 0
    meaning: From a mattress or a radar.
  displacement_mm:
    type: float
    nullable: true
    unit: mm
    min: 0
    meaning: Median of the breaths' `displacement_mm`.
  clock_offset_s:
    type: float
    nullable: true
    unit: s
    meaning: How late the device showed the night's start, where that was corrected.
  clock_drift_ppm:
    type: float
    nullable: true
    unit: ppm
    meaning: How fast its clock ran.
  clipped_share:
    type: float
    nullable: true
    since: 2
    min: 0
    max: 1
    meaning: "For airflow: the share of breaths that are cut off at the signal's limit."
  unusable_s:
    type: float
    nullable: true
    since: 3
    unit: s
    min: 0
    meaning: Masked time within the main recording; of a split night, before therapy.
  unusable_asleep_s:
    type: float
    nullable: true
    since: 3
    unit: s
    min: 0
    meaning: The part of that which is sleep with the lights out; null without stages.
