"""Many buildings as one: their sum, its calibration, and the events that call on it."""
