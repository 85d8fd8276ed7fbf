"""Files go in, and a `Recording` or `ScoringFile` comes out, as its file has it.

Start at those types in `parsed.py`, then at `recording.py` or `scorings/`. `discovery/` finds the nights.
"""
