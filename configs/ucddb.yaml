# St. Vincent's University Hospital / University College Dublin database.
channels:
  thermistor: Flow
scoring:
  labels:  # REM is 1 here. The undocumented code 8 is left unmapped, so it is unscored and reported.
    0: wake
    1: rem
    2: n1
    3: n2
    4: n3
    5: n3
    6: unscored  # artefact
    7: unscored  # indeterminate
    PB: ignore  # periodic breathing
    CS: ignore  # Cheyne-Stokes breathing
    POSSIBLE: ignore
input:
  ignore: ["*_lifecard.edf", SubjectDetails.*, RECORDS, SHA256SUMS.txt]  # the Holter ECG, and lists
