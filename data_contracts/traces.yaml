version: 2
scope: night
one_row_a: channel, measure and moment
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
    meaning: A mattress, a radar, an infant's IMU, `spo2` or `home`.
  measure:
    type: string
    nullable: false
    values: [breath_rate_bpm, heart_rate_bpm, displacement_mm, spo2_percent, wake_chance]
    meaning: A rate has a value a minute where it is clear, and the displacement eight a second. SpO2 has one for each second in which it changes; its gaps are in `masks`. A calibrated home result has its chance of wake at the middle of each epoch; over 0.5 is wake.
  time_s:
    type: float
    nullable: false
    unit: s
    meaning: From the night's first sample.
  value:
    type: float
    nullable: false
    meaning: In the unit that the measure names.
