"""The data that passes between the steps of a night. Start at `types.py`."""
