version: 1
scope: cohort
one_row_a: stored night
columns:
  subject_id:
    type: string
    nullable: false
    meaning: The subject, as in the manifest.
  night:
    type: string
    nullable: false
    meaning: The night; "1" unless the manifest names it.
  included:
    type: bool
    nullable: false
    meaning: Whether it was scored, and is pooled in the other cohort tables. One without an index is pooled too.
  remark:
    type: string
    nullable: true
    meaning: Why not, or why its result may be stale.
  code:
    type: string
    nullable: true
    since: 4
    meaning: The [finding](findings.md) for which it is left out. Null if it is included.
