version: 2
scope: night
one_row_a: fall of SpO2 by 3% or more
columns:
  subject_id:
    type: string
    nullable: false
    meaning: The subject, as in the manifest.
  night:
    type: string
    nullable: false
    meaning: The night; "1" unless the manifest names it.
  onset_s:
    type: float
    nullable: false
    unit: s
    meaning: Start, from the night's first sample.
  duration_s:
    type: float
    nullable: false
    unit: s
    min: 0
    meaning: Length.
  nadir_s:
    type: float
    nullable: false
    unit: s
    meaning: When SpO2 first came to its lowest.
  nadir_percent:
    type: float
    nullable: false
    unit: "%"
    meaning: The lowest SpO2.
  fall_percent:
    type: float
    nullable: false
    unit: "%"
    meaning: How far that lies under the level before it; see `nights.odi_baseline`.
  is_counted:
    type: bool
    nullable: false
    meaning: Whether it lies in counted time or belongs to a primary event, confirmed or not, and so enters the ODI.
