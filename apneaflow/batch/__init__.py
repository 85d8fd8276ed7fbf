"""A run on a results folder: planning, scoring each night, committing, and worker processes."""
