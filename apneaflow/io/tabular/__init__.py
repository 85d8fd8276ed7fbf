"""CSV, TSV and xlsx: a file goes in, and a `Table` or a sensor's `Recording` comes out.

Start at `table.py`, then at `sensor_table.py`.
"""
