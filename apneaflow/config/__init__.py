"""Settings: their schema, and loading them from presets, files and the command line."""
