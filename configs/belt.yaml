# Every recording is a piezoelectric or strain belt (Saatchi et al. 2024).
input:
  sensor: belt
belt:
  pause_s: 10  # the paper offers 10 to 20
  threshold_v: 0.3  # applies where the signal's unit is V or mV
