"""A seed goes in, and nights with known events come out. Nothing is shared with the detectors.

Start at `cohort.py`: it simulates a `sleeper` and records it with `instruments`.
"""
