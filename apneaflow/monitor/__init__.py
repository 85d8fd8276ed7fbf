"""The live apnea alarm."""
