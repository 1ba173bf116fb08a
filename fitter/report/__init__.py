"""Figures, tables and pages."""

FIGURES = (
    "light_curves spectra counts own_data peaks phase_resolved departure corner trace rank"
).split()
