"""Which files make up which night, from a manifest or a folder."""
