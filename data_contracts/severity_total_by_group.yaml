version: 4
scope: cohort
one_row_a: subgroup, population, detector and channel
like: severity_total
columns:
  group_by:
    type: string
    nullable: false
    meaning: The manifest column that `cohort.group_by` names.
  subgroup:
    type: string
    nullable: false
    meaning: Its value, or the range that `cohort.group_cuts` gives.
