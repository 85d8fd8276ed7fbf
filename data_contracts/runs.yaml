version: 1
scope: run
one_row_a: run on this folder
columns:
  run_id:
    type: string
    nullable: false
    meaning: Names its folder under `provenance/runs`.
  command:
    type: string
    nullable: false
    meaning: "`run`, `score`, `rerun` or `schedule`."
  started_at:
    type: string
    nullable: false
    meaning: UTC, in ISO 8601.
  finished_at:
    type: string
    nullable: true
    meaning: Null if the run was interrupted.
  apneaflow_version:
    type: string
    nullable: false
    meaning: The release.
  code_hash:
    type: string
    nullable: false
    meaning: Fingerprint of the source that ran.
  config_hash:
    type: string
    nullable: false
    meaning: Fingerprint of the settings that affect results.
  scored:
    type: int
    nullable: true
    min: 0
    meaning: Nights scored in this run.
  unchanged:
    type: int
    nullable: true
    min: 0
    meaning: Nights whose results still held.
  failed:
    type: int
    nullable: true
    min: 0
    meaning: Nights that failed, now or before.
  excluded:
    type: int
    nullable: true
    min: 0
    meaning: Nights that the manifest excludes.
  waiting:
    type: int
    nullable: true
    min: 0
    meaning: Nights whose files were still being copied.
  archived:
    type: int
    nullable: true
    min: 0
    meaning: Stored nights whose recordings are gone.
  removed:
    type: int
    nullable: true
    since: 2
    min: 0
    meaning: Stored nights that `--prune` deleted.
