# MESA Sleep. Made from the cohort's documentation, not tested on its files.
channels:
  nasal_pressure: Flow
  thermistor: [Therm, Aux_AC]
  eeg: EEG3  # C4-M1
scoring:
  reference_rule: 1A  # its hypopneas were marked without regard to desaturation, and filtered afterwards
  labels:
    Unsure: hypopnea  # a reduction of over 50% here; in CHAT the same word is a mixed apnea
input:
  supine_codes: [1]
  ignore: ["*-rpoint.csv", actigraphy/*, datasets/*, documentation/*, overlap/*]  # tables that are no recordings
