"""The published 50% rule: an envelope goes in, and its drops come out. Start at `detect` in `detector.py`.

`array_steps.py` has the first two steps for a caller's own arrays.
"""
