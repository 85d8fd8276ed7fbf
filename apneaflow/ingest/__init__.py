"""A night's files on one time line: breathing signals, stages and scored events."""
