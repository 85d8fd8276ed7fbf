"""CSV, TSV and xlsx files, and the sensor recordings that come in them."""
