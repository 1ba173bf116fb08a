"""The pulsar's own angles, and the data that bear on the angles alone."""
