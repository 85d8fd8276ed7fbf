"""The public Python functions. A caller's files, arrays and DataFrames go in, and DataFrames come out.

Start at `scoring.py`. `matching.py` compares any two lists of events.
"""
