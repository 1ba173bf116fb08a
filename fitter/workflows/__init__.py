"""Whole jobs, which run the steps in turn: fit, optimize, compare, batch, calibrate."""
