version: 2
scope: cohort
one_row_a: population and pair of channels
columns:
  population:
    type: string
    nullable: false
    values: [adult, child, infant]
    meaning: Whose rules and severity cuts apply. Populations are never pooled.
  channel:
    type: string
    nullable: false
    meaning: The channel that is tested.
  reference_channel:
    type: string
    nullable: false
    meaning: The one that it is compared with.
  n_subjects:
    type: int
    nullable: false
    meaning: Subjects with both.
  rate_bpm:
    type: float
    nullable: false
    unit: 1/min
    meaning: Mean over subjects of the breathing rate.
  reference_rate_bpm:
    type: float
    nullable: false
    unit: 1/min
    meaning: The same on the reference channel.
  shapiro_p:
    type: float
    nullable: true
    meaning: Shapiro-Wilk test of the subjects' differences. Null under three subjects.
  paired_t_p:
    type: float
    nullable: true
    meaning: Paired t-test of the same differences.
  rate_min_bpm:
    type: float
    nullable: true
    since: 3
    unit: 1/min
    meaning: The lowest of the subjects' rates.
  rate_max_bpm:
    type: float
    nullable: true
    since: 3
    unit: 1/min
    meaning: The highest.
  rate_sd_bpm:
    type: float
    nullable: true
    since: 3
    unit: 1/min
    meaning: Their standard deviation. Null with one subject.
  reference_rate_min_bpm:
    type: float
    nullable: true
    since: 3
    unit: 1/min
    meaning: As `rate_min_bpm`, on the reference channel.
  reference_rate_max_bpm:
    type: float
    nullable: true
    since: 3
    unit: 1/min
    meaning: As `rate_max_bpm`, on the reference channel.
  reference_rate_sd_bpm:
    type: float
    nullable: true
    since: 3
    unit: 1/min
    meaning: As `rate_sd_bpm`, on the reference channel.
