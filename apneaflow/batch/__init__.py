"""One run on a results folder: a `Request` goes in, and stored nights and a `RunSummary` come out.

Start at `run_batch` in `batch.py`. `planning` says which nights are due, `scoring` runs them, and `write`
stages their files, which only the coordinator commits.
"""
