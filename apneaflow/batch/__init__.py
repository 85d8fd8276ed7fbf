"""One run on a results folder: a `Request` goes in, and stored nights and a `RunSummary` come out.

Start at `run.py`. `planning` says which nights are due, `scoring` scores one, and `write` prepares its files.
"""
