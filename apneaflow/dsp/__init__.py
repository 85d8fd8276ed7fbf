"""Filters, intervals, extrema and spectra: arrays in and arrays out, knowing nothing of sleep.

Start at `intervals.py`, whose masks and runs are used everywhere.
"""
