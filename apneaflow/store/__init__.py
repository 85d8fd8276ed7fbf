"""A results folder: rows go in, and Parquet under contract, provenance and cohort tables come out.

Start at `layout.py` for where things are, and at `writing.py` for how they change.
"""
