"""Search, sampling, evidence and their checks."""
