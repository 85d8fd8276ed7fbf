"""PhysioNet's WFDB records and annotations, from local files only, through the optional package `wfdb`."""
