# Bitbrain Open Access Sleep (OpenNeuro ds005555): BIDS events.tsv with the scorers' stages.
scoring:
  label_column: stage_hum
  labels: {0: wake, 1: n1, 2: n2, 3: n3, 4: rem, 8: unscored}  # 8 is a disconnection
input:
  ignore: ["*_acq-headband_*"]  # the headband has no breathing signal
