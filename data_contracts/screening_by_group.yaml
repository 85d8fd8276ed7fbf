version: 4
scope: cohort
one_row_a: subgroup, population, detector, channel and severity cut
like: screening
columns:
  group_by:
    type: string
    nullable: false
    meaning: The manifest column that `cohort.group_by` names.
  subgroup:
    type: string
    nullable: false
    meaning: Its value, or the range that `cohort.group_cuts` gives.
