"""Settings: a preset, file or dict and its overrides go in, and a checked, frozen `Config` comes out.

Start at `Config` in `schema.py`. `loading.py` reads and merges.
"""
