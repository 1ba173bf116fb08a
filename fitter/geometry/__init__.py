"""Viewing angles with the origin of the light integrated out. docs/geometry.md has the method."""
