# Every finding, under its `notes.kind`. A code is never renamed, and never given another meaning.
#
#   says       Its wording. A text from a user's file stands in single quotes, where io/privacy.py finds it.
#   remedy     What to do. A finding with a remedy is a flag, and one without is only a note.
#   flag_over  It is a flag only if its share of the night or of the events is over this. A tenth is the
#              usual limit: an epoch or an event here and there is less, and a tenth seldom moves a class.
#   withholds  The night's index, or that only if it is normal, or its reference:
#              the scorer's index and the agreement with it.
#   left_out   It takes the night out of the cohort, and this is the remark in `members`.

repair:
  header_length_wrong:
    says: "{file}: wrong header length; computed it from the number of signals"
  annotation_signal_missing:
    says: "{file}: marked {family}+ but has no annotation signal; read as plain {family}"
  decimal_commas:
    says: "{file}: decimal commas in {where} were read as points"
  record_count_missing:
    says: "{file}: the header gives no record count; counted {count} from the file size"
  recording_truncated:
    says: "{file}: truncated: {seconds:g} s that the header promises are missing"
    remedy: Export or copy it again
  surplus_bytes:
    says: "{file}: {count} surplus bytes ({seconds:g} s) after the last declared record were not read"
    remedy: Export it again
    flag_over: 0
  start_time_unreadable:
    says: "{file}: the start time is unreadable, so clock times cannot be placed"
  start_date_unknown:
    says: "{file}: the start date is anonymised or invalid; only the time of day is used"
  time_stamps_unusable:
    says: "{file}: unusable record time stamps; read as continuous"
    remedy: If the recording was paused, export it again
  gaps:
    says: "{file}: {count} gap(s), {seconds:g} s in all, kept as missing data"
  samples_out_of_range:
    says: "{file}: {count} samples of '{label}' are clipped: they lie outside its digital range"
  part_rescaled:
    says: "'{label}' was scaled by {factor:.3g} in one part of the night"
  rows_without_time:
    says: "{file}: {count} rows without a readable time were left out"
  cells_without_number:
    says: "{file}: {count} cells of '{label}' hold no number and count as missing"
    remedy: Check the file's separator and decimal mark
    flag_over: 0.01  # one missing sample masks its whole second
  array_lengths_differ:
    says: "{file}: '{label}' lasts {seconds:g} s and another {longest_s:g} s"
    remedy: Check their rates
  spo2_rescaled:
    says: "'{label}' is on a 0-1 scale and was multiplied by 100"
  spo2_rounded:
    says: "'{label}' moves in steps of about 1%, so it was rounded to whole percents"
  spo2_dropouts:
    says: "{seconds:g} s of '{label}' are dropouts, and unusable"
  scoring_row_unreadable:
    says: "{file}: {fault}; it was left out"
    remedy: Correct or remove that row
  encoding_guessed:
    says: "{file}: not Unicode, so it was read as {encoding}. If its letters are wrong, set input.encoding"
  columns_guessed:
    says: "{file}: read by their cells: {columns}"
  twelve_hour_clock:
    says: "{file}: its times have no AM or PM, so each was put in the half of the day that the recording shows"
  two_stage_columns:
    says: "{file}: columns {first} and {second} both hold stages, and the first was read"
    remedy: Choose with scoring.label_column
  epoch_length_guessed:
    says: "{file}: its epochs were taken as {seconds} s, which fits the recording"
    remedy: Set scoring.epoch_s if so
  scoring_has_own_start:
    says: "{file}: its seconds count from {start}, the start that it states"
  recording_paused:
    says: "{file}: its epochs show that the recording paused for {seconds:.0f} s in all, and its marks were placed by them"
    remedy: Check on the night's page that they lie on the events

manifest:
  sensor_unreadable:
    says: "scored without {file} and any files that belong to it: {cause}"
    remedy: "{remedy}"
  recording_unreadable:
    says: "scored without {file} and any files that belong to it: {cause}"
    remedy: "{remedy}"
    withholds: normal index  # a file of no stated sensor may be the PSG, or a part of it
  recordings_overlap:
    says: "{file} and {other} both hold {role} at the same time, and were scored as one night"
    remedy: If they are two nights, give each a night of its own in a manifest. If one is a home test, give its rows the sensor home
  home_test_marks_not_used:
    says: "{file} is listed with a home test, and was not used"
    remedy: If it was scored on the PSG, list it in the PSG's row. Otherwise take it out of the manifest
  home_test_without_psg:
    says: "no other file has a PSG's breathing signal, so the home test {file} gives the night's own result"
    remedy: If the night has a PSG, check its file and name its channels. Otherwise give each of its files the sensor home
  paired_by_start_of_name:
    says: "{file} was paired with this night only by the start of its name"
    remedy: Rename it, or move it away if it is another night's
  column_misspelt:
    says: "the manifest's column '{name}' has no effect"
    remedy: "Did you mean '{meant}'?"
  age_unknown:
    says: "the age is not known, so an adult's rules were used: {cause}"
    remedy: Correct participants.tsv, or give age_years
  long_nap_left_out:
    says: "the sleep from {start} is left out as a nap, but is nearly as long as this night"
    remedy: To score it, list its files in a manifest
  review_not_named:
    says: "{file} is not used, since another review is named"
    remedy: Name it instead, or remove it

unmapped_channel:
  channel_not_used:
    says: "{file}: '{label}' is not used"

channel:
  channel_guessed:
    says: "'{label}' was taken as {role}, by its values"
  channel_chosen:
    says: "{role}: chose '{label}' by signal quality, from {choices}"
  channel_in_doubt:
    says: "scored without {what}, but '{label}' looks like it"
    remedy: "If it is, set channels.{role} to '{label}', and if not, to []"
  airflow_not_named:
    says: "scored without airflow, but '{label}' looks like it"
    remedy: "If it is, set channels.nasal_pressure, channels.thermistor or channels.flow to '{label}'"
  belt_not_named:
    says: "scored without {roles}, but these unused signals breathe: {labels}"
    remedy: Name each belt in channels.thorax or channels.abdomen, or set a role that the night lacks to []
  breathes_without_airflow:
    says: "'{label}' is not used, but breathes in the time that has no airflow"
    remedy: If it is a therapy mask's flow, name it in channels.mask_flow. Otherwise give it its role, or set channels.mask_flow to []
  marked_as_bad:
    says: "{file}: it marks {count} spans as bad, {seconds} s in all, and no event that touches one is detected"
    remedy: Look for missed events there. If the breathing signals were sound, map its label to ignore in scoring.labels
  named_channel_missing:
    says: "{file}: channels.{role} matches no label, so the night is scored without it"
    remedy: Add this file's label to the setting
  named_channel_not_needed:
    says: "{file}: channels.{role} matches no label"
  channel_unreadable:
    says: "{file}: '{label}' is unusable: {cause}"
    remedy: Check that sensor, or export the recording again
  sensor_unusable:
    says: "{role}: {file}: {cause}"
    remedy: "{remedy}"
  spo2_guess_rejected:
    says: "'{label}' is not used: it does not fall after drops in breathing"
  position_codes_unknown:
    says: "'{label}' is not used until input.supine_codes is set"
  dead_mattress_channels:
    says: "mattress: ignored the dead channels {labels}"
  belt_not_in_volts:
    says: "belt: not in volts, so the pause test uses belt.relative_threshold"
  imu_tilts:
    says: "imu: it moves mostly sideways or tilts, so its displacement may be far too large"
  imu_without_age:
    says: "imu: an adult is assumed; skin to skin, this is the mother's breathing"
    remedy: Give age_years
  imu_unit_unknown:
    says: "imu: the unit is unknown, so there is no pause test"
    remedy: Set imu.unit
  staged_automatically:
    says: "sleep was staged automatically from {labels}"
  eeg_frontal:
    says: "'{label}' is frontal; the classifier was trained on a central EEG"
  eeg_slow:
    says: "'{label}' has {rate_hz:g} Hz; the classifier was not made for EEG under {slowest_hz} Hz"
  eeg_of_infant:
    says: "the EEG is not used: its models were not made for infants"
  eeg_extra_missing:
    says: the EEG is not used
    remedy: "For stages and arousals, {remedy}"
  arousals_need_eeg:
    says: "no arousals: no EEG was found"
    remedy: If there is one, set channels.eeg
  arousals_need_leads:
    says: "no arousals: they need a working EOG and chin EMG"
    remedy: Check those leads, or set channels.eog and channels.emg
  arousals_of_child:
    says: the arousal model was trained on adults, and not made for children

clock:
  no_common_clock:
    says: "{file}: no common clock; taken to start with {other}"
  recording_of_other_date:
    says: "{file}: its date is not that of {other}; it was aligned by time of day"
    remedy: Check that it is the same night
  clock_corrected:
    says: "{channel}: clock corrected by {offset_s:+.2f} s and {ppm:+.0f} ppm"
  clock_not_corrected:
    says: "{channel}: no clear match with {belt}; its own clock was kept"
  scoring_moved:
    says: "{file}: moved {seconds:g} s {direction}, as the manifest says"
  scoring_shifted:
    says: "{files}: its events lie {seconds:.0f} s {direction} than the drops in breathing"
    remedy: "In a manifest, set scoring_shift_s to {shift_s:g}, and hypnogram_shift_s too if the same program saved a hypnogram"
    left_out: scored on another clock
  scoring_partly_shifted:
    says: "{files}: its events from about minute {first_min:.0f} to {last_min:.0f} of the recording lie {seconds:.0f} s {direction} than the drops in breathing"
    remedy: Was the recording paused? Correct their times
    left_out: scored on another clock

unmapped_label:
  label_unknown:
    says: "{file}: label '{label}' ({count}x) is unknown"
    remedy: Map it in scoring.labels, to a type of event, a stage, ignore, or another of the meanings in docs/inputs.md
  label_garbled:
    says: "{file}: label '{label}' ({count}x) is unknown, and its code page was guessed"
    remedy: If its letters are wrong, set input.encoding. Otherwise map it in scoring.labels

scoring:
  scoring_fits_nowhere:
    says: "{files}: its events lie on drops in breathing no more than by chance"
    remedy: Check that it is this night's. If it is, set scoring_shift_s to 0 in a manifest
    left_out: with a scoring that does not fit its signals
  own_export_as_scoring:
    says: "{file}: apneaflow exported these events, so they cannot validate it"
    remedy: Give them as a review, or remove the file
    left_out: with apneaflow's own events as the scoring
  scoring_not_used:
    says: "{file}: {count} of {total} {marks} lie outside the signal; it does not fit the recording and was not used"
    remedy: "Check that its times are in seconds, or set {column} in a manifest"
  label_may_be_apnea:
    says: "{file}: no reference index until the label '{label}', {reason}, is mapped"
    remedy: Map it in scoring.labels, to obstructive_apnea, central_apnea, mixed_apnea, apnea, hypopnea or ignore
    withholds: reference
  no_known_event:
    says: "{file}: no known respiratory event, so no reference"
    remedy: Map its labels in scoring.labels, or give it as the hypnogram
    withholds: reference
  labels_of_epochs:
    says: "{file}: its apnea labels are by minute or epoch, and those are not events, so they give no reference"
    remedy: Export the events with their times
    withholds: reference
  only_automatic_events:
    says: "{file}: all of its respiratory events are a program's, so they are compared with ours, but are not the final result"
    remedy: If a scorer has accepted them, set scoring.count_automatic to true, and if not, to false
  automatic_marks_left_out:
    says: "{file}: {count} marks that a program made are left out of the reference"
    remedy: If the scorer has accepted them, set scoring.count_automatic to true, and if not, to false
  stages_of_two_sources:
    says: "{file}: a person's stages have no lengths and stand beside a program's, so it is not sure how long they last"
    remedy: Give them lengths, or export the person's hypnogram alone
  typed_note:
    says: "{file}: '{label}' was taken as a typed note, and is not used"
    remedy: If it is a stage, map it in scoring.labels. If not, remove its rows
    flag_over: 0.1  # of the night, which it would hold as a stage
  automatic_events_on_drops:
    says: "{file}: no reference index, as most of its events are a program's, and these lie on drops in breathing"
    remedy: If the scorer has accepted them, set scoring.count_automatic to true, and if not, to false
    withholds: reference
  lengths_not_borne_out:
    says: "{file}: the column that was taken for lengths does not fit the drops in breathing, so its events count, but cannot be matched"
    remedy: Head the column of lengths duration_s
  lights_mark_passed_over:
    says: "the mark {mark} at minute {minute:.0f} is not used, as it would cut off {minutes:.0f} min of the night's sleep"
    remedy: If the mark is right, give it as {mark} in a manifest
  far_fewer_events:
    says: "the {whose}'s index is {severity}, yet {per_hour:.0f} an hour are detected"
    remedy: Check that its file is complete
  events_by_epoch:
    says: "{file}: its events have an epoch but no time; each counts as one, and matches any event in its epoch"
    remedy: Export the events with their times
  events_too_long:
    says: "{file}: {count} events are too long to be true (the first lasts {seconds:g} s, at {onset_s:.0f} s), so their lengths were dropped"
    remedy: Correct their lengths
  events_without_length:
    says: "{file}: {count} respiratory events have no duration; they count, but cannot be matched"
    remedy: Export their lengths too
  machine_events_without_length:
    says: "{file}: the machine gives {count} events no length; they count, but cannot be matched"
  scoring_span_differs:
    says: "{file}: its {edge} is {minutes:.0f} min from that of {other}"
    remedy: Check that it is of the same patient and night
  scoring_of_other_date:
    says: "{file}: its date is not the recording's; it was aligned by time of day"
    remedy: Check that it is of the same night
  clock_steps_back:
    says: "{file}: its clock steps back an hour"
    remedy: For daylight saving, set input.timezone
  clocks_went_back:
    says: "{file}: the clocks went back that night, and its times may be an hour off"
    remedy: Check on the night's page that its late events lie on the signal's
  times_have_zone:
    says: "{file}: its times have a zone"
    remedy: Set input.timezone to the recording's
  times_may_be_elapsed:
    says: "{file}: its times were read as the clock's"
    remedy: If they count from the start, name their column 'elapsed'
  marks_outside_signal:
    says: "{file}: {count} of {total} {marks} lie outside the signal; they were left out"
    remedy: Check that the recording is whole, and that the file is this night's
    flag_over: 0.1
  time_without_stage:
    says: "{files}: {seconds} s of the recording have no stage and count as unscored"
    remedy: Check that the hypnogram is whole
    flag_over: 0.1
  events_not_compared:
    says: "{scorer}: {count} of {total} events lie in time without a stage or a recording, and are left out"
    remedy: Check that the hypnogram is whole
    flag_over: 0.1
  events_in_wake:
    says: "{scorer}: {count} of {total} events lie in wake, and raise the reference index"
    remedy: Check the stages
  partly_scored:
    says: "{scorer}: only {hours:.1f} h of {total_hours:.1f} h have a scoring, and are compared"
    remedy: If a file covers more parts, list it with each
  events_doubled:
    says: "{whose}: {count} of {total} events lie on top of another, and were counted once"
  scoring_is_copy:
    says: "{file}: a copy of another scoring, so not a second scorer"
  scorings_joined:
    says: "{file}: its events were added to those of {scorer}"
  part_without_events:
    says: "{file}: its part counts as scored, with no respiratory event"
  scorers_not_in_order:
    says: "scoring.scorers names none of this night's scorers, so their order is {names}"
    remedy: Add their names to it, as they are written here
  reference_without_arousals:
    says: the night has no arousals, so rule 1A confirmed the scored hypopneas by desaturations alone
  reference_rule_not_applied:
    says: "scoring.reference_rule was not applied: no desaturations are marked, and there is too little SpO2"
    remedy: Export the scorer's desaturations, or the SpO2 signal
  desaturations_not_marked:
    says: the scoring marks no desaturations, so scoring.reference_rule used those of the signal
    remedy: Export the scorer's desaturations too
  desaturations_ignored:
    says: the config ignores marked desaturations, so scoring.reference_rule used those of the signal

review:
  review_refused:
    says: "a review was refused: {file}: {cause}"
    remedy: "{remedy}"
  review_of_earlier_recording:
    says: "{file} is not used: it is of another night or export, or was withdrawn"
    remedy: Remove it. If it holds for this one too, give it a new signed_at and no recording_id
  part_not_reviewed:
    says: "its stored review is not used, as it does not cover {file}"
    remedy: Review the whole night
  review_of_more_parts:
    says: its stored review is not used, as it also covers files that are no longer this night's
    remedy: Review the night again
  review_superseded:
    says: "{file} is not used, as another review was signed later"
  reviews_not_ordered:
    says: "it is not known whether {file} was signed last, and it is not used"
    remedy: If it is the right one, give it the latest signed_at, as in 2026-03-05T10:00. If not, remove it
  review_in_future:
    says: the review's signed_at lies in the future, so no later review can replace it
    remedy: Withdraw it, and give it again with the right time
  review_events_not_counted:
    says: "{count} of the review's {total} events lie in time that is not counted, such as wake"
    remedy: Check their times, and the stages
    flag_over: 0.1
  events_in_marked_time:
    says: "if the time that the review takes out counted, its index would be {per_hour:.1f}, {severity}"
    remedy: Check the marked time before you rely on the lower class
  review_far_under_scoring:
    says: "the review began as the lab's scoring, but that gives {per_hour:.1f} an hour, {severity}"
    remedy: If the scoring has been corrected since, review the night again
  review_without_index:
    says: "the review gives no index: {reason}"
    remedy: Check that the review's file is whole, and its times, its marks and the signals, or repeat the study
    withholds: index
  review_index_changed:
    says: "the review was signed as {per_hour:.1f} an hour, but its events or the counted time have changed since"
    remedy: Sign it again

signal:
  too_little_signal:
    says: "too little usable signal: {hours:.2f} h of {total_hours:.2f} h; an index needs {needed_hours:g} h"
    remedy: Repeat the study
    withholds: index
  too_little_signal_for_normal:
    says: "too little usable signal to call the night normal: {hours:.2f} h of {total_hours:.2f} h"
    remedy: Repeat the study
    withholds: index
  events_in_restless_time:
    says: "with its restless time the index would be {per_hour:.0f}, so it needs a hypnogram"
    remedy: Give one, or repeat the study with EEG
    withholds: index
  calibration_hides_events:
    says: "the calibration would make it normal, yet with all its time counted it is moderate or severe"
    remedy: Look at the events in estimated wake on its page, or repeat the study with EEG
    withholds: index
  class_rests_on_calibration:
    says: "its class rests on the calibration: {how} all its time counted, it would be {severity}"
    remedy: Look at the events, and at any estimated wake, on the night's page
  rei_far_under_estimate:
    says: "the {whose}'s REI is {own_severity}, yet the calibrated estimate is {per_hour:.1f}, {severity}"
    remedy: Do not rely on the lower class. An REI counts only the events that the sensors show, and any time awake that is not marked
  not_calibrated:
    says: "scored without the calibration, since {why}"
    remedy: Do not compare its index with calibrated ones, or rule apnea out by it
  home_not_calibrated:
    says: "the home result was scored without the calibration, since {why}"
  signal_lost_often:
    says: "the signal is lost {count} times for a few minutes: a loose sensor, or very long apneas"
    remedy: Look at those times on the night's page
    withholds: index
  longer_sensor_finds_disease:
    says: "the {hours:.1f} h of this result look normal, but {channel} gives {per_hour:.0f} an hour over {other_hours:.1f} h"
    remedy: Look at that channel on the night's page
    withholds: index
  detector_cannot_score:
    says: "{reason}"
    remedy: Add adaptive to detectors
    withholds: index
  normal_on_few_hours:
    says: "only {hours:.1f} h were scored, too few to rule apnea out"
    remedy: Repeat the study
  normal_with_desaturations:
    says: "the index is normal, yet SpO2 falls by 3% {per_hour:.0f} times an hour"
    remedy: Look at the breathing before those falls
  normal_but_other_result_high:
    says: "the index is normal, yet {detector} on {channel} gives {per_hour:.0f}"
    remedy: Look at that result on the night's page
  normal_with_central_apneas:
    says: "a child's class leaves out the {per_hour:.0f} central apneas an hour"
    remedy: Have them judged by themselves
  doubtful_dips:
    says: "if the doubtful dips in breathing are events, the index is {per_hour:.1f}, {severity}; SpO2 would settle it"
  rule_without_oximeter:
    says: "hypopnea rule {rule} was not applied: the night has no oximeter"
  rule_without_enough_spo2:
    says: "hypopnea rule {rule} was not applied: too little usable SpO2"
    remedy: Check the hypopneas by eye, or repeat the study
  rule_not_for_children:
    says: children have no 4% rule, so hypopnea rule 1A was used in place of 1B
  rule_without_arousals:
    says: "the settings ask for arousals, but this night has none, so hypopnea rule {rule} may give too low an index"
    remedy: Export its arousals, or its EEG, EOG and chin EMG
  airflow_misses_events:
    says: "poor signal: {channel} alone shows {per_hour:.1f} events an hour, and all sensors {all_per_hour:.1f}"
    remedy: Check that sensor, and look for missed events on the belts and SpO2
  channel_masked:
    says: "poor signal: {channel} is unusable for {share:.0%} of the counted time"
    remedy: Check that sensor
  channel_unrelated:
    says: "{channel}: '{label}' does not follow the breathing on the other sensors for {minutes:.0f} min, which are unusable"
    remedy: Check that sensor
    flag_over: 0.1
  rhythm_too_fast:
    says: "{channel}: its rhythm is too fast for breathing at this age"
    remedy: Give age_years, or check that the sensor does not feel only the pulse
  airflow_clipped:
    says: "{role}: {share:.0%} of the breaths on '{label}' are cut off at its limit, so drops look too small"
    remedy: Look for missed hypopneas, and lower that channel's gain
  spo2_frozen:
    says: "'{label}' does not change for {minutes:.0f} min, which are unusable as frozen"
    remedy: Check the oximeter
    flag_over: 0.5  # a healthy sleeper's may stay on one value for an hour
  spo2_processed:
    says: "'{label}' seems filtered or resampled, which changes its falls"
    remedy: Give the unprocessed signal
  on_therapy:
    says: on therapy all night
    left_out: on therapy all night
  therapy_in_doubt:
    says: "'{label}' and the cannula both breathe all night, which was taken as no therapy"
    remedy: If it was on therapy, set therapy_from in the manifest
  therapy_from_log:
    says: "no signal shows therapy, but a mark at minute {minute:.0f} does, and the night was scored by that"
    remedy: To confirm or change it, set therapy_from in a manifest, to a time or to none
  therapy_mentioned:
    says: "the mark '{label}' seems to be about therapy, but is not used"
    remedy: Map it in scoring.labels, to therapy_on, therapy_off or ignore, or set therapy_from in a manifest
  mask_on_before_therapy:
    says: "the mask was on for {minutes:.0f} min of the time that is scored as diagnostic"
    remedy: Set therapy_from in the manifest if that is wrong
  eeg_unusable:
    says: "the EEG is not used: its electrode is off, or it is under 50 Hz or 5 min, or not in the unit that its header states"
    remedy: Check the EEG, or give a hypnogram
  eeg_partly_unusable:
    says: "{share:.0%} of the night has no usable EEG, and is not counted"
    remedy: Check the EEG, or give a hypnogram
  no_sleep_found:
    says: "no stages: no sleep was found in '{label}'"
    remedy: Check the EEG, or give a hypnogram
  stages_uncertain:
    says: "the automatic stages are uncertain: their mean confidence is {confidence:.0%}"
    remedy: Check the EEG, or give a hypnogram
  lead_faulty:
    says: "'{label}' has no usable signal for {minutes:.0f} min; {stand_ins} took its place"
    remedy: Check the arousals of that time, since another lead may give another arousal index
    flag_over: 0.1  # of the night, and only if arousals were sought on a lead that took its place
  arousal_model_failed:
    says: "no arousals: their model failed"
    remedy: Check the EEG, EOG and chin EMG
  arousals_not_sought:
    says: "for a fault of {cause}, no arousals were sought in {minutes:.1f} min ({share:.0%} of the time not awake). The arousal index leaves that time out, and no arousal confirms a hypopnea in it"
    remedy: Look for missed hypopneas in that time
    flag_over: 0.05  # less seldom holds enough arousals to move the index by 15%

# What later runs, or the other nights, show about a stored night.
stored:
  identical_recording:
    says: "its recording is identical to that of another {other} (both have the fingerprint {fingerprint})"
    remedy: Search the worklist for the fingerprint. If one night is wrong, take its files away, and erase that night
  same_start:
    says: another night of this subject has the same start, so one study may be counted twice
    remedy: If one is an earlier export, take its files away, and erase that night
  may_be_new_export:
    says: it took the name of an earlier night, and its start does not tell it from a new export of that one
    remedy: If it is one, erase the earlier night. Then run once with --force
  subject_changed:
    says: its recording was stored under another subject's id before
    remedy: Check whose it is. With the recording in the inbox under the right id, run once with --force
  no_longer_signed:
    says: it was signed, but its recordings have changed or its review was withdrawn
    remedy: Review it again
  fails_now:
    says: "its earlier results are kept, since it fails now: {failure}"
    remedy: Mend that, and run again
  file_lost:
    says: "it has lost {files}, so its earlier results are kept and its present files are not scored"
    remedy: Put that back, or score what is left with run --prune
  scoring_named_as_review:
    says: "{files} was its scoring, but a name that ends in _review now stands for a review"
    remedy: Rename it to keep it a scoring
  change_needs_files:
    says: "its files have left the inbox, so its new {columns} cannot be applied"
    remedy: Put them back for a run
  kept_by_earlier_release:
    says: "{reason}"
    remedy: Run again to see whether this still holds

# These are only in `members`, and not in `notes`.
members:
  failed:
    left_out: failed
  excluded:
    left_out: "excluded ({reason})"
  table_lost:
    left_out: with a lost or damaged table
  other_settings:
    left_out: scored with other settings
  simulated:
    left_out: simulated, beside real nights
