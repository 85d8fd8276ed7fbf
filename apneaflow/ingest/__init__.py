"""A night's files go in, and a `Study` comes out: signals, stages and scorers' marks on one time line.

Start at `ingest_night` in `night.py`. Signals come from `timeline` and `breathing`, and marks from
`placing`, `scorers` and `references`. `drops` holds the marks against the signals.
"""
