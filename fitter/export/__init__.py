"""A fit's spectrum and forecasts, for other programs and for proposals."""
