"""The calibrated detector: a filter on relayed readings, its tests and their thresholds."""
