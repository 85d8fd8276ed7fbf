version: 1
scope: night
one_row_a: finding
columns:
  subject_id:
    type: string
    nullable: false
    meaning: The subject, as in the manifest.
  night:
    type: string
    nullable: false
    meaning: The night; "1" unless the manifest names it.
  kind:
    type: string
    nullable: false
    values: [repair, manifest, channel, clock, scoring, review, signal, unmapped_label, unmapped_channel, stored]
    meaning: What it is about.
  message:
    type: string
    nullable: false
    meaning: The note.
  needs_attention:
    type: bool
    nullable: false
    meaning: Whether it is a flag. Its message then says what to do.
  label:
    type: string
    nullable: true
    meaning: The unmapped label.
  count:
    type: int
    nullable: true
    min: 0
    meaning: How often it occurs.
  config:
    type: string
    nullable: true
    since: 3
    meaning: A line of config that would settle it, with a guessed meaning or role.
  code:
    type: string
    nullable: true
    since: 4
    meaning: Which [finding](findings.md) it is. Unlike the message, it never changes. Null in an earlier release's results.
