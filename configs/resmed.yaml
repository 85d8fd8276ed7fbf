# ResMed EVE files give the time at which an event ended.
scoring:
  stamped_at: end
