"""Detected and scored events go in, and the rows of a night's tables come out.

Start at `evaluate_night` in `night.py`. Every rate here comes from `model/night_time.py`.
"""
