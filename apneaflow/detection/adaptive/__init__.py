"""The `adaptive` detector: graded evidence against a baseline that follows the night."""
