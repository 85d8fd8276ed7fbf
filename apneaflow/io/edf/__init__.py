"""EDF, EDF+ and BDF: a file goes in, and a `Recording` comes out. Start at `read_edf` in `reader.py`."""
