"""The `adaptive` detector: runs of reduced breaths, weighed against a baseline that follows the night."""
