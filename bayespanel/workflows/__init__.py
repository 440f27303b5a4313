"""Many fits: batches, sets of priors, calibration and planning."""
