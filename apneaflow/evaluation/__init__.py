"""Detected events held against scored ones, and indices held against each other."""
