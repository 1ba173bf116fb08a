"""Particle paths through a solved field, in units of R_LC, so that they serve every pulsar."""
