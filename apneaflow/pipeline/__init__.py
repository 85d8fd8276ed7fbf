"""One night from its files to its tables, and a batch of nights into a results folder."""
