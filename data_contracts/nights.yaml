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
    meaning: From the manifest, or from BIDS's `participants.tsv`.
  simulated:
    type: bool
    nullable: false
    meaning: Whether the simulator wrote a recording of this night.
  sleep_s:
    type: float
    nullable: true
    unit: s
    min: 0
    meaning: Sleep with the lights out; null without stages. See `staging`.
  reference_scorer:
    type: string
    nullable: true
    meaning: The first scorer, who gives the reference. `ResMed machine` and `automatic scoring` are never the final result.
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
  staging:
    type: string
    nullable: true
    since: 2
    values: [scored, automatic, estimated]
    meaning: Where the stages came from; null without any. `estimated` is sleep and wake by a [calibration](calibration.md). Only the sleep figures, and a final result that is automatic, then follow it.
  therapy_from_s:
    type: float
    nullable: true
    since: 2
    unit: s
    min: 0
    meaning: When therapy began. 0 for a night wholly on therapy; null without therapy.
  cheyne_stokes_s:
    type: float
    nullable: true
    since: 2
    unit: s
    min: 0
    meaning: Time in Cheyne-Stokes breathing. Null under two hours, or where the events without a type are enough for it.
  arousals_per_hour:
    type: float
    nullable: true
    since: 2
    unit: 1/h
    min: 0
    meaning: The arousal index, an hour of sleep. An automatic one is over the sleep in which its three leads work.
  spo2_mean_percent:
    type: float
    nullable: true
    since: 2
    unit: "%"
    meaning: Mean SpO2 in counted time.
  spo2_lowest_percent:
    type: float
    nullable: true
    since: 2
    unit: "%"
    meaning: Lowest SpO2 in counted time.
  in_bed_s:
    type: float
    nullable: true
    since: 2
    unit: s
    min: 0
    meaning: Lights out, within the recording that was staged. Without stages, lights out within the recording, less the time in which a mattress is empty.
  sleep_efficiency:
    type: float
    nullable: true
    since: 2
    min: 0
    max: 1
    meaning: Sleep as a share of the time in bed.
  sleep_latency_s:
    type: float
    nullable: true
    since: 2
    unit: s
    min: 0
    meaning: From lights off to the first sleep.
  rem_latency_s:
    type: float
    nullable: true
    since: 2
    unit: s
    min: 0
    meaning: From the first sleep to the first REM.
  wake_after_onset_s:
    type: float
    nullable: true
    since: 2
    unit: s
    min: 0
    meaning: Time awake between the first sleep and lights on.
  n1_share:
    type: float
    nullable: true
    since: 2
    min: 0
    max: 1
    meaning: N1 as a share of sleep.
  n2_share:
    type: float
    nullable: true
    since: 2
    min: 0
    max: 1
    meaning: N2 as a share of sleep.
  n3_share:
    type: float
    nullable: true
    since: 2
    min: 0
    max: 1
    meaning: N3 as a share of sleep.
  rem_share:
    type: float
    nullable: true
    since: 2
    min: 0
    max: 1
    meaning: REM as a share of sleep.
  odi_baseline:
    type: string
    nullable: true
    since: 3
    values: [held, mean, peak]
    meaning: What the falls of the ODI and `desaturations` were measured from (`oximetry.baseline`). Null without SpO2.
  scoring_shift_s:
    type: float
    nullable: true
    since: 3
    unit: s
    meaning: "How much later than the drops in breathing a scorer's events lie, if they fit far better elsewhere. The night is then left out of the cohort. Null again once the manifest's column of this name corrects it."
  final_source:
    type: string
    nullable: true
    since: 3
    values: [review, scorer, automatic]
    meaning: "Whose the final result is: the review's, else the first scorer's, else the primary detection's. A scorer's doubtful normal, or a scoring that fits nowhere, gives way to the detection. Null if the night was not scored."
  final_events_per_hour:
    type: float
    nullable: true
    since: 3
    unit: 1/h
    min: 0
    meaning: The final index; null if `final_reason` is given.
  final_severity:
    type: string
    nullable: true
    since: 3
    values: [normal, mild, moderate, severe]
    meaning: Its class.
  final_hours:
    type: float
    nullable: true
    since: 3
    unit: h
    min: 0
    meaning: The hours that it counts over. This and the other `final_` columns below are null for a scorer's result that an older release stored.
  final_reason:
    type: string
    nullable: true
    since: 3
    meaning: Why there is no final index.
  final_rem_per_hour:
    type: float
    nullable: true
    since: 3
    unit: 1/h
    min: 0
    meaning: As in `indices`, of the final events. So is each other `final_` column that `indices` has.
  final_non_rem_per_hour:
    type: float
    nullable: true
    since: 3
    unit: 1/h
    min: 0
    meaning: In other sleep.
  final_supine_per_hour:
    type: float
    nullable: true
    since: 3
    unit: 1/h
    min: 0
    meaning: Lying on the back.
  final_non_supine_per_hour:
    type: float
    nullable: true
    since: 3
    unit: 1/h
    min: 0
    meaning: In any other known position.
  final_ahi3_per_hour:
    type: float
    nullable: true
    since: 3
    unit: 1/h
    min: 0
    meaning: By rule 1A; null for a review that began with rule 1B.
  final_ahi3_severity:
    type: string
    nullable: true
    since: 3
    values: [normal, mild, moderate, severe]
    meaning: Its class.
  final_ahi4_per_hour:
    type: float
    nullable: true
    since: 3
    unit: 1/h
    min: 0
    meaning: By rule 1B.
  final_ahi4_severity:
    type: string
    nullable: true
    since: 3
    values: [normal, mild, moderate, severe]
    meaning: Its class.
  final_hypoxic_burden_percent_min_per_hour:
    type: float
    nullable: true
    since: 3
    unit: "%·min/h"
    min: 0
    meaning: Desaturation area after the final events, and after those that their hypopnea rule left out.
  signed_by:
    type: string
    nullable: true
    since: 3
    meaning: The reviewer; null without a review.
  signed_at:
    type: string
    nullable: true
    since: 3
    meaning: When the review was signed, as its file says. The page writes it in UTC.
  signed_comment:
    type: string
    nullable: true
    since: 3
    meaning: The reviewer's comment.
  signed_events_per_hour:
    type: float
    nullable: true
    since: 3
    unit: 1/h
    meaning: The index that the page showed at signing. If the final one differs, the night is to review again.
  pulse_mean_bpm:
    type: float
    nullable: true
    since: 3
    unit: 1/min
    meaning: Mean of the pulse channel in counted time; null without one.
  pulse_lowest_bpm:
    type: float
    nullable: true
    since: 3
    unit: 1/min
    meaning: Its lowest 11 s median.
  pulse_highest_bpm:
    type: float
    nullable: true
    since: 3
    unit: 1/min
    meaning: Its highest.
  signed_hypopnea_rule:
    type: string
    nullable: true
    since: 3
    values: [1A, 1B, chicago]
    meaning: The rule of the events that the review began as. Null for `graded`, or if its file does not say.
  review_began_as:
    type: string
    nullable: true
    since: 4
    values: [automatic, scorer]
    meaning: Whose events the review began as. Null if its file does not say.
  review_marked_awake_s:
    type: float
    nullable: true
    since: 4
    unit: s
    min: 0
    meaning: Counted time that the reviewer took out as awake. Null without a review.
  review_estimated_wake_s:
    type: float
    nullable: true
    since: 4
    unit: s
    min: 0
    meaning: The same for a calibration's estimated wake that the reviewer left as it was.
  review_marked_unusable_s:
    type: float
    nullable: true
    since: 4
    unit: s
    min: 0
    meaning: The same for time that the reviewer took out as unusable.
  lights_off_s:
    type: float
    nullable: true
    since: 4
    unit: s
    meaning: When the lights went off, by the manifest or a scoring; null if neither says.
  lights_on_s:
    type: float
    nullable: true
    since: 4
    unit: s
    meaning: When they went on.
  under_90_share:
    type: float
    nullable: true
    since: 4
    min: 0
    max: 1
    meaning: "`under_90_s` as a share of the counted time with valid SpO2."
  final_event_count:
    type: int
    nullable: true
    since: 4
    min: 0
    meaning: The events that the final index counts.
  final_hypopnea_rule:
    type: string
    nullable: true
    since: 4
    values: [graded, 1A, 1B, chicago]
    meaning: The rule that chose them. Null for a scorer's events as they were marked, and for a review that began as `graded`.
  final_obstructive_apnea_per_hour:
    type: float
    nullable: true
    since: 4
    unit: 1/h
    min: 0
    meaning: Final events of type `obstructive_apnea`.
  final_central_apnea_per_hour:
    type: float
    nullable: true
    since: 4
    unit: 1/h
    min: 0
    meaning: Final events of type `central_apnea`.
  final_mixed_apnea_per_hour:
    type: float
    nullable: true
    since: 4
    unit: 1/h
    min: 0
    meaning: Final events of type `mixed_apnea`.
  final_apnea_per_hour:
    type: float
    nullable: true
    since: 4
    unit: 1/h
    min: 0
    meaning: Final events of type `apnea`.
  final_hypopnea_per_hour:
    type: float
    nullable: true
    since: 4
    unit: 1/h
    min: 0
    meaning: Final events of type `hypopnea`.
  final_uses_arousals:
    type: bool
    nullable: true
    since: 4
    meaning: Whether arousals could confirm hypopneas. If not, an index by rule 1A and `final_ahi3_per_hour` rest on desaturations alone, and read low.
  final_ahi3_without_arousals_per_hour:
    type: float
    nullable: true
    since: 4
    unit: 1/h
    min: 0
    meaning: As `final_ahi3_per_hour`, when only a 3% desaturation confirms a hypopnea.
  final_rem_hours:
    type: float
    nullable: true
    since: 4
    unit: h
    min: 0
    meaning: Counted time in REM.
  final_rem_count:
    type: int
    nullable: true
    since: 4
    min: 0
    meaning: Events in REM.
  final_non_rem_hours:
    type: float
    nullable: true
    since: 4
    unit: h
    min: 0
    meaning: Counted time in non-REM.
  final_non_rem_count:
    type: int
    nullable: true
    since: 4
    min: 0
    meaning: Events in non-REM.
  final_supine_hours:
    type: float
    nullable: true
    since: 4
    unit: h
    min: 0
    meaning: Counted time on the back.
  final_supine_count:
    type: int
    nullable: true
    since: 4
    min: 0
    meaning: Events on the back.
  final_non_supine_hours:
    type: float
    nullable: true
    since: 4
    unit: h
    min: 0
    meaning: Counted time in any other known position.
  final_non_supine_count:
    type: int
    nullable: true
    since: 4
    min: 0
    meaning: Events in any other known position.
  final_other_stage_count:
    type: int
    nullable: true
    since: 4
    min: 0
    meaning: "The remaining events: a scorer's in epochs of wake, and those in sleep of no stated stage."
  final_other_position_count:
    type: int
    nullable: true
    since: 4
    min: 0
    meaning: Events in an unknown position.
  final_obstructive_apnea_mean_s:
    type: float
    nullable: true
    since: 4
    unit: s
    min: 0
    meaning: Mean length of the events of type `obstructive_apnea`. Events without a length are left out.
  final_obstructive_apnea_longest_s:
    type: float
    nullable: true
    since: 4
    unit: s
    min: 0
    meaning: The longest of them.
  final_central_apnea_mean_s:
    type: float
    nullable: true
    since: 4
    unit: s
    min: 0
    meaning: Mean length of the events of type `central_apnea`.
  final_central_apnea_longest_s:
    type: float
    nullable: true
    since: 4
    unit: s
    min: 0
    meaning: The longest of them.
  final_mixed_apnea_mean_s:
    type: float
    nullable: true
    since: 4
    unit: s
    min: 0
    meaning: Mean length of the events of type `mixed_apnea`.
  final_mixed_apnea_longest_s:
    type: float
    nullable: true
    since: 4
    unit: s
    min: 0
    meaning: The longest of them.
  final_apnea_mean_s:
    type: float
    nullable: true
    since: 4
    unit: s
    min: 0
    meaning: Mean length of the events of type `apnea`.
  final_apnea_longest_s:
    type: float
    nullable: true
    since: 4
    unit: s
    min: 0
    meaning: The longest of them.
  final_hypopnea_mean_s:
    type: float
    nullable: true
    since: 4
    unit: s
    min: 0
    meaning: Mean length of the events of type `hypopnea`.
  final_hypopnea_longest_s:
    type: float
    nullable: true
    since: 4
    unit: s
    min: 0
    meaning: The longest of them.
  reference_hypopnea_rule:
    type: string
    nullable: true
    since: 4
    meaning: In words, the rule that `scoring.reference_rule` applied to the first scorer's hypopneas. Null if all count.
