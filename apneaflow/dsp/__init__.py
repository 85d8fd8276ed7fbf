"""Filters, intervals, extrema and spectra. Nothing here knows about sleep."""
