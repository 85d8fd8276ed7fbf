"""A results folder: Parquet under contract, provenance and queries."""
