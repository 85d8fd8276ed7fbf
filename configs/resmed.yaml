# ResMed gives the time at which an event ended. Its own `_EVE.edf` files are read so without this preset.
scoring:
  stamped_at: end
