"""The live apnea alarm: a stream of samples goes in, and messages come out. Start at `alarm.py`."""
