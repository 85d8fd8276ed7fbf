"""Calls the other folders in order, to take one night from its files to its rows. Start at `night.py`."""
