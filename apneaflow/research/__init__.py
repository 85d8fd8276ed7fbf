"""What is done to scored nights: a results folder goes in; a rerun, diff, sweep or fit comes out.

Each command has its module. `sweep` and `tune` share `trials.py`, so start there for either.
"""
