version: 4
scope: cohort
one_row_a: population, detector and channel, over all classes
like: severity
without: [reference_severity]
