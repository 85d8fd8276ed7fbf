"""Files in: recordings, scorings and manifests."""
