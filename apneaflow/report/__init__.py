"""The HTML report, and exports for other programs."""
