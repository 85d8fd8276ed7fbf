"""Seeded nights with known truth. Nothing here is shared with the detectors that they test."""
