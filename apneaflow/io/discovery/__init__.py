"""A manifest or a folder goes in, and a `NightSpec` for each night comes out. Start at `manifest.py`."""
