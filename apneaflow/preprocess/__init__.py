"""Between a sensor and a detector: quality masks, spikes, the envelope, clocks and the oximeter."""
