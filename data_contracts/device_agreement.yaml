version: 1
scope: night
one_row_a: channel and measure, against a simultaneous channel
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
    meaning: The device under test.
  reference_channel:
    type: string
    nullable: false
    meaning: The device it is compared with.
  measure:
    type: string
    nullable: false
    values: [rate_bpm, inspiration_s, expiration_s, displacement_mm]
    meaning: Column of `breaths`; it gives the errors their unit.
  n_breaths:
    type: int
    nullable: false
    min: 0
    meaning: Breaths that both saw.
  mean_error:
    type: float
    nullable: true
    meaning: Device minus reference.
  sd_error:
    type: float
    nullable: true
    min: 0
    meaning: Standard deviation of the errors.
  pearson_r:
    type: float
    nullable: true
    meaning: Correlation of the two.
  mae:
    type: float
    nullable: true
    min: 0
    meaning: Mean absolute error.
  mape_percent:
    type: float
    nullable: true
    unit: "%"
    min: 0
    meaning: Mean absolute error relative to the reference.
  shapiro_p:
    type: float
    nullable: true
    min: 0
    max: 1
    meaning: Shapiro-Wilk test that the errors are normal, on at most 5000 of them.
  paired_t_p:
    type: float
    nullable: true
    min: 0
    max: 1
    meaning: Paired t-test that the mean error is zero. Breaths are not independent, so it runs low.
  pearson_p:
    type: float
    nullable: true
    since: 3
    min: 0
    max: 1
    meaning: Two-sided test that `pearson_r` is zero. It runs low for the same reason.
