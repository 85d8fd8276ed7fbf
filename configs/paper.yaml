# The method of Guerrero-Mora et al. (CNCA 2013) alone, as the primary result.
detectors: [envelope]
envelope:
  threshold: 0.5  # of the baseline
  min_duration_s: 10
  baseline_s: 60
  activity_window_s: 300
