"""Particles carried along the lines, and the curvature radiation that they give off."""
