"""The `envelope` detector: the published 50% rule."""
